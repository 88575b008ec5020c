"""What the user changes in every par file: the options `ephem` and `free`."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptafstat._errors import InputError
from ptafstat._files.timing.record import Timing
from ptafstat._notes import ArrayNotes


class Overrides(NamedTuple):
    """Changes to par files, in upper case. `free` names parameters, or groups such as DMX.

    `agreed` has the EPHEM and the CLK that all get, as (key, value), where their own differ.
    """

    ephem: str | None = None
    free: tuple[str, ...] = ()
    agreed: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, ephem: str | None, free: str | Iterable[str] | None) -> "Overrides":
        """The overrides from the options as they were typed."""
        ephem = None if ephem is None else str(ephem).strip().upper()
        if ephem is not None and not re.fullmatch(r"\w+", ephem):
            raise InputError(f"ephem (--ephem) is {ephem!r}; give a name, such as DE440")
        typed = free if isinstance(free, str) else " ".join(map(str, free or ()))
        return cls(ephem, tuple(sorted(set(typed.upper().replace(",", " ").split()))))


AS_WRITTEN = Overrides()


def frees(name: str, key: str) -> bool:
    """Whether `--free name` covers a par file's key. DMX is every DMX_ line, but DM is no DM1."""
    family = {"FD": r"\d+", "FB": r"\d+", "FDJUMP": r"\d+|DM"}.get(name, r"_\d+")
    return bool(re.fullmatch(rf"{re.escape(name)}({family})?", key))


def require_applied(overrides: Overrides, timings: Sequence[Timing], notes: ArrayNotes) -> None:
    """Say which data the options have not reached, since only par files can be changed."""
    if overrides == AS_WRITTEN:
        return
    for timing in timings:
        if timing.freed is None:
            notes.add("ephem and free change only par files, so not these data", timing.name)
        elif overrides.ephem not in (None, timing.ephemeris) or {*overrides.free} - {*timing.freed}:
            raise InputError(
                f"{timing.origin} was converted without this --ephem or --free; give them to "
                "ptafstat convert"
            )
    freed = [timing.freed for timing in timings if timing.freed is not None]
    if not freed:
        raise InputError(
            "ephem and free change par files, and these data have none; leave them out"
        )
    for name in overrides.free:
        if not any(each[name] for each in freed):
            raise InputError(f"no par file has a parameter {name} to free; check its spelling")
