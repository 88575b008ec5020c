"""A tim file as TOAs, with its commands carried out. Nothing here needs PINT."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.text import read_text
from ptafstat._files.timing.tempo2.par import NUMBER, Line, line_of, number
from ptafstat._files.timing.tempo2.table import (
    REFUSED,
    TIM_COMMANDS,
    TIM_FLAGS,
    refusal,
    rule_for,
)
from ptafstat._physics.arrays import Array

_SETTINGS = "EFAC", "EQUAD", "SIGMA", "ESET", "EFLOOR", "EMIN", "EMAX", "FMIN", "FMAX"
_MJD = re.compile(r"\d{5}[.,]\d{6}")


class Toa(NamedTuple):
    name: str
    frequency: float  # MHz
    mjd: str  # has more digits than a float
    error: float  # us
    site: str
    flags: list[tuple[str, str]]  # in order, with no dash. One may be repeated
    place: str
    offset: float = 0.0  # s, from TIME


@dataclass
class Tim:
    """A tim file with those that it includes. `lines` are its commands that act as par lines."""

    toas: list[Toa] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    jumps: int = 0  # JUMP commands so far
    skipped: int = 0  # TOAs after SKIP or END
    info: tuple[str, str] | None = None  # the flag that INFO sets

    @cached_property
    def flagged(self) -> dict[str, list[tuple[int, int, str]]]:
        """Each flag's TOA, place among that TOA's flags, and value."""
        found = defaultdict(list)
        for row, toa in enumerate(self.toas):
            for place, (flag, value) in enumerate(toa.flags):
                found[flag].append((row, place, value))
        return dict(found)

    @cached_property
    def flags(self) -> dict[str, NDArray[np.str_]]:
        """A repeated flag gives its last value, as in enterprise."""
        last = {flag: {row: v for row, _, v in found} for flag, found in self.flagged.items()}
        rows = range(len(self.toas))
        return {flag: np.array([of.get(row, "") for row in rows]) for flag, of in last.items()}

    @cached_property
    def dates(self) -> Array:
        """The MJDs, with the offsets that the file adds."""
        return np.array([float(toa.mjd) for toa in self.toas]) + self.offsets / 86400

    @cached_property
    def offsets(self) -> Array:
        """What the file adds to each TOA, in s."""
        return self.total("to") + self.total("addsat") + [toa.offset for toa in self.toas]

    def only(self, kept: Iterable[object], why: str) -> "Tim":
        """A copy with the TOAs that are `kept`, and a note that counts the rest and says `why`."""
        toas = [toa for toa, keep in zip(self.toas, kept, strict=True) if keep]
        if not (lost := len(self.toas) - len(toas)):
            return self
        return replace(self, toas=toas, notes=[*self.notes, f"{lost} TOA(s) {why}"])

    def total(self, flag: str) -> Array:
        """The sum of this flag's values at each TOA."""
        total = np.zeros(len(self.toas))
        for row, _, value in self.flagged.get(flag, ()):
            if not NUMBER.fullmatch(value):
                raise InputError(f"{self.toas[row].place}: -{flag} is {value!r}; give a number")
            total[row] += number(value)
        return total

    def places_of(self, flag: str, value: str, any_case: bool) -> NDArray[np.int_]:
        """Where each TOA first has this flag with this value, or -1. PINT takes any case."""
        places = np.full(len(self.toas), -1)
        for name, found in self.flagged.items():
            if name == flag or (any_case and name.lower() == flag.lower()):
                for row, place, own in reversed(found):
                    if own == value:
                        places[row] = place
        return places


def read_tim(paths: Sequence[Path], by_tempo2: bool) -> Tim:
    """One pulsar's files, joined. `by_tempo2` says that its par file is tempo2's."""
    tim, observed = Tim(), dict[Path, set[object]]()
    for path in paths:
        start = len(tim.toas)
        _add_file(tim, path, by_tempo2, is_free=False, parents=(), settings={})
        observed[path] = set(map(_observation, tim.toas[start:])) if paths[1:] else set()
    for (one, first), (other, second) in combinations(observed.items(), 2):
        if len(first & second) > min(len(first), len(second)) / 2:
            raise InputError(
                f"{one} and {other.name} hold the same observations; name the right one after the "
                "par file, or write a tim file with an INCLUDE line for each that counts"
            )
    if tim.skipped:
        tim.notes.append(f"{tim.skipped} TOA(s) that follow SKIP or END are left out")
    for flag, found in tim.flagged.items():
        if (rule := rule_for(f"-{flag}", TIM_FLAGS)) and rule.fate is REFUSED:
            raise InputError(refusal(tim.toas[found[0][0]].place, f"-{flag}", rule))
    first_of: dict[tuple[object, ...], Toa] = {}
    if twice := [toa for toa in tim.toas if first_of.setdefault(toa[:5], toa) is not toa]:
        tim.notes.append(
            f"{len(twice)} TOA(s) are listed twice and count twice, first at MJD "
            f"{twice[0].mjd[:12]}; remove the copies"
        )
    return tim


def _observation(toa: Toa) -> tuple[int, int]:
    """Its hour and its third of an octave, which another reduction of the same data shares."""
    return int(float(toa.mjd) * 24), int(3 * math.log2(max(toa.frequency, 1)))


def _lines(path: Path) -> Iterator[tuple[str, str, list[str]]]:
    """Each line's place, text and words, but for comments."""
    for count, line in enumerate(read_text(path).split("\n"), 1):
        words = re.split(r"(?:^|\s)#", line)[0].split()
        if words and words[0].upper() not in ("C", "CC"):
            yield f"{path}, line {count}", line, words


def _add_file(
    tim: Tim,
    path: Path,
    by_tempo2: bool,
    is_free: bool,
    parents: tuple[Path, ...],
    settings: dict[str, float],
) -> None:
    """`settings` has the commands in force. tempo2 starts afresh in each file, and PINT goes on."""
    lines = list(_lines(path))
    is_free |= any(words[0].upper() == "FORMAT" for *_, words in lines)
    for place, line, words in lines:
        if words[0].upper() in ("SKIP", "NOSKIP"):
            settings["SKIP"] = words[0].upper() == "SKIP"
            continue
        if settings.get("SKIP") or settings.get("END"):
            tim.skipped += bool(_MJD.search(line))
            continue
        rule = rule_for(words[0].upper(), TIM_COMMANDS)
        is_toa = len(words) >= 5 and all(map(NUMBER.fullmatch, words[1:4]))
        if is_toa and (is_free or any(map(_is_flag, words[5:]))):
            if line[0] in "CI":
                fate = "left out, as in tempo2" if by_tempo2 else "used, though tempo2 skips them"
                tim.notes.append(f"TOAs whose line starts with {line[0]} and no space are {fate}")
                if by_tempo2:
                    continue
            # tempo2 reads flags after a # too.
            free = _free_toa(line.split() if by_tempo2 else words, place, tim)
            _add_toa(tim, free, settings, by_tempo2)
        elif rule and rule.fate is REFUSED:
            raise InputError(refusal(place, words[0], rule))
        elif words[0].upper() == "INCLUDE" and words[1:]:
            part = _included(path, words[1])
            if not part.is_file() or part.resolve() in (*parents, path.resolve()):
                problem = "includes itself" if part.is_file() else "is missing"
                raise InputError(f"{place}: the included {part} {problem}; correct the line")
            carried = {} if by_tempo2 else settings
            _add_file(tim, part, by_tempo2, is_free, (*parents, path.resolve()), carried)
        elif rule:
            _obey(tim, words, place, settings, by_tempo2)
        elif not is_free and (toa := _fixed_toa(line, place)):
            _add_toa(tim, toa, settings, by_tempo2)
        elif any(map(_MJD.search, words)) and line[0] not in "CI":
            raise InputError(
                f"{place}: a TOA is its name, frequency, MJD, error and site, between spaces and "
                "with decimal points; correct the line, or put C before it"
            )
        elif line[0] != "C":
            tim.notes.append(
                f"lines of {path.name} that start with {words[0][:20]} are no TOA or command, and "
                "are skipped as in tempo2"
            )


def _obey(
    tim: Tim, words: list[str], place: str, settings: dict[str, float], by_tempo2: bool
) -> None:
    command = Line(words[0].upper(), tuple(words[1:]), (), words[0], place)
    if command.key in _SETTINGS:
        settings[command.key] = command.number()
    elif command.key == "TIME":
        settings["TIME"] = settings.get("TIME", 0) + command.number()
    elif command.key == "END":
        settings["END"] = True
    elif command.key in ("T2EFAC", "T2EQUAD", "GLOBAL_EFAC"):
        tim.lines.append(line_of(words, place))
    elif command.key == "PHASE" and tim.toas:
        after = float(tim.toas[-1].mjd) + 1 / 86400
        tim.lines.append(command._replace(words=(str(command.number()), repr(after))))
    elif command.key == "INFO":
        flag = "i" if by_tempo2 else "info"
        tim.info = None if words[1:2] in ([], ["-1"]) else (flag, words[1])
    elif command.key == "JUMP":
        tim.jumps += 1


def _add_toa(tim: Tim, toa: Toa, settings: dict[str, float], by_tempo2: bool) -> None:
    def setting(key: str, default: float) -> float:
        return settings[key] if settings.get(key, -1) >= 0 else default  # -1 switches one off

    # tempo2's EFAC scales EQUAD too, and it cuts by the changed error. PINT does neither.
    efac, equad = settings.get("EFAC", 1), settings.get("EQUAD", 0)
    error = math.hypot(efac * toa.error, efac * equad if by_tempo2 else equad)
    error = max(setting("ESET", efac * setting("SIGMA", 0) or error), setting("EFLOOR", 0))
    if not setting("EMIN", 0) <= (error if by_tempo2 else toa.error) <= setting("EMAX", math.inf):
        return
    if not setting("FMIN", -math.inf) <= toa.frequency <= setting("FMAX", math.inf):
        return
    if not (error > 0 and toa.error >= 0 and 1e4 < float(toa.mjd) < 1e5):
        raise InputError(
            f"{toa.place}: a TOA needs an MJD in its third column, and an error above zero in its "
            "fourth; correct the line, or put C before it"
        )
    if tim.info:
        toa.flags.append(tim.info)
    if tim.jumps % 2:  # under PINT's flag, which its par files refer to
        toa.flags.append(("tim_jump", str(tim.jumps // 2 + 1)))
    tim.toas.append(toa._replace(error=error, offset=settings.get("TIME", 0)))


def _free_toa(words: list[str], place: str, tim: Tim) -> Toa:
    flags = []
    for word, after in zip(words[5:], [*words[6:], "-end"], strict=False):
        if word[0] == "-" and _is_flag(word):
            is_bare = after[0] == "-" and _is_flag(after)
            flags.append((word.lstrip("-"), "1" if is_bare else after))
            if is_bare:
                tim.notes.append("flags with no value in the tim file were given the value 1")
    mjd = words[2].lower().replace("d", "e")
    return Toa(words[0], number(words[1]), mjd, number(words[3]), words[4], flags, place)


def _fixed_toa(line: str, place: str) -> Toa | None:
    """One in tempo's Parkes or Princeton format, whose columns are fixed."""
    if line[0] == " " and line[41:42] == "." and len(line) >= 80:
        name, site, flag = line[1:25].strip(), line[79], "padd"
        cells = line[25:34], line[34:55], line[63:71], line[55:63]
    elif line[1:2] == " ":
        name, site, flag = "", line[0], "dmo"
        cells = line[15:24], line[24:44], line[44:53], line[68:78]
    else:
        return None
    frequency, mjd, error, extra = (cell.strip() for cell in cells)
    if not all(map(NUMBER.fullmatch, (frequency, mjd, error))):
        return None
    day, _, fraction = mjd.partition(".")
    if day.isdecimal() and int(day) < 40000:
        mjd = f"{int(day) + 39126}.{fraction}"  # tempo's old count of days, from 1966
    flags = [(flag, extra)] if NUMBER.fullmatch(extra) and number(extra) else []
    return Toa(name, number(frequency), mjd, number(error), site, flags, place)


def _included(tim: Path, name: str) -> Path:
    """An included file: beside the tim file, or if that is a link, beside its target."""
    beside, beside_target = tim.parent / name, tim.resolve().parent / name
    return beside_target if beside_target.is_file() and not beside.is_file() else beside


def included_files(tim: Path) -> list[Path]:
    """All that a tim file includes, as far as they can be read. Reading it names any fault."""
    found = {tim.resolve(): tim}
    waiting = [tim]
    while waiting:
        path = waiting.pop(0)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            for name in re.findall(r"(?im)^[ \t]*INCLUDE[ \t]+(\S+)", read_text(path)):
                part = _included(path, name)
                if part.is_file() and found.setdefault(part.resolve(), part) is part:
                    waiting.append(part)
    return list(found.values())[1:]


@lru_cache(1000)
def _is_flag(word: str) -> bool:
    """Whether a word is a flag, and no negative number or declination."""
    return bool(re.match(r"-+(?!(nan|inf)$)[^-:][^:]*$", word)) and not NUMBER.fullmatch(word)
