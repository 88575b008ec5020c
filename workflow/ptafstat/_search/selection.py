"""The pulsars and TOAs that a search takes."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ptafstat._config.base import nearest
from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._files.names import pulsar_key
from ptafstat._files.timing.loading import pulsar_in
from ptafstat._notes import some_of
from ptafstat._physics.measurements import OF_RELEASE
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.units import DAY

_NONE_LEFT = "exclude: every pulsar is left out; keep at least three"


def is_excluded(item: Any, settings: SearchSettings) -> bool:
    """Whether this file or object holds just one pulsar, which is excluded."""
    if not settings.exclude:
        return False
    pulsar = pulsar_in(item)
    return any(_names(typed, pulsar) for typed in settings.exclude)


def _names(typed: str, pulsar: str) -> bool:
    """Whether a name stands for this pulsar. With a release, it stands for that part alone."""
    wanted, release = (name.casefold().partition(OF_RELEASE)[2] for name in (typed, pulsar))
    return pulsar_key(typed) == pulsar_key(pulsar) and wanted in ("", release)


def less_excluded(items: list[Any], settings: SearchSettings) -> tuple[list[Any], list[str]]:
    """What is to be read, and the names of the rest, so that a fault in those stops nothing."""
    unread = [item for item in items if is_excluded(item, settings)]
    if len(unread) == len(items):
        raise InputError(_NONE_LEFT)
    kept = [item for item in items if not any(item is other for other in unread)]
    return kept, list(map(pulsar_in, unread))


def selected(
    pulsars: list[Pulsar], settings: SearchSettings, unread: Sequence[str] = ()
) -> list[Pulsar]:
    """The pulsars that are not excluded, with their TOAs between the dates."""
    names, excluded = [*unread, *(pulsar.name for pulsar in pulsars)], settings.exclude or []
    for typed in excluded:
        if not any(_names(typed, name) for name in names):
            raise InputError(
                f"exclude: there is no pulsar {typed}; did you mean {nearest(typed, names)}?"
            )
    if not (kept := [p for p in pulsars if not any(_names(one, p.name) for one in excluded)]):
        raise InputError(_NONE_LEFT)
    if settings.mjd_min is None and settings.mjd_max is None:
        return kept
    first = -np.inf if settings.mjd_min is None else settings.mjd_min
    last = np.inf if settings.mjd_max is None else settings.mjd_max
    return _between(kept, first, last)


def _between(pulsars: list[Pulsar], first_mjd: float, last_mjd: float) -> list[Pulsar]:
    kept, lost = [], []
    for pulsar in pulsars:
        rows = (pulsar.toas >= first_mjd * DAY) & (pulsar.toas <= last_mjd * DAY)
        if rows.sum() > _timing_parameters(pulsar, rows):
            kept.append(pulsar.select(rows))
        else:
            lost.append(pulsar.name)
    toas = np.concatenate([pulsar.toas for pulsar in pulsars])
    if not kept:
        raise InputError(
            f"too few TOAs lie between mjd_min and mjd_max; the data run from MJD "
            f"{toas.min() / DAY:.0f} to {toas.max() / DAY:.0f}"
        )
    warnings.warn(
        f"the dates keep {sum(pulsar.toas.size for pulsar in kept):,} of {toas.size:,} TOAs"
        + (f", and too few of {some_of(lost)}, which are left out" if lost else ""),
        stacklevel=2,
    )
    return kept


def _timing_parameters(pulsar: Pulsar, rows: np.ndarray) -> int:
    """How many act on these TOAs. A DMX window or a jump may lie wholly outside them."""
    design = pulsar.design_matrix
    return 0 if design is None else int(design[rows].any(axis=0).sum())
