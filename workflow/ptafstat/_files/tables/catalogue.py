"""Catalogues of pulsars for forecasts."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ptafstat._files.names import first_twins
from ptafstat._files.tables.positions import NAME_AND_POSITION, check_positions, position_in
from ptafstat._files.tables.table import TIME_UNITS, Column, Table, read_table
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import DAY, KPC, NANO, YEAR

_PERIODS = ("yr", "years", "year", "a", "d", "day", "days")
DISTANCE_ERROR = Column(
    tuple(
        spelling
        for error in ("error", "err", "sigma", "uncertainty", "e")
        for distance in ("distance", "dist", "pdist")
        for spelling in (distance + error, error + distance)
    ),
    ("kpc", "pc"),
    required=False,
    may_be_blank=True,
)
_COLUMNS = {
    **NAME_AND_POSITION,
    "white_noise": Column(("whitenoise", "noise", "sigma", "rms", "wn"), TIME_UNITS, False),
    "span": Column(("span", "tspan", "timespan"), _PERIODS, False, may_be_blank=True),
    "cadence": Column(("cadence",), ("days", "day", "d", "peryr"), False, may_be_blank=True),
    "distance": Column(("distance", "dist"), ("kpc", "pc"), False, may_be_blank=True),
    "distance_error": DISTANCE_ERROR,
    "red_log10_A": Column(
        ("redlog10a", "rednoiselog10a", "rnlog10a", "log10a"), required=False, may_be_blank=True
    ),
    "red_gamma": Column(
        ("redgamma", "rednoisegamma", "rngamma", "gamma"),
        required=False,
        may_be_blank=True,
        preferred="redgamma",
    ),
}
_RANGES = {
    "span": (0.1 * YEAR, 200 * YEAR, "give 0.1 to 200 years"),
    "cadence": (0.01 * DAY, 1000 * DAY, "give the time between TOAs, 0.01 to 1000 days"),
    "distance": (0.01 * KPC, 100 * KPC, "give 0.01 to 100 kpc"),
    "distance_error": (1e-6 * KPC, 100 * KPC, "give an error above 0, or leave the cell empty"),
    "red_log10_A": (-25, -9, "give the log10 of a strain, from -25 to -9"),
    "red_gamma": (0, 10, "give 0 to 10; tempo's RNIDX is minus gamma"),
}


@dataclass(frozen=True)
class Catalogue:
    """Quantities are in SI units, and NaN for a pulsar that the file gives none for."""

    names: list[str]
    positions: Array
    white_noise: Array
    span: Array
    cadence: Array
    distance: Array
    red_amplitude: Array
    red_gamma: Array
    distance_error: Array


def read_catalogue(path: Path) -> Catalogue:
    table = read_table(path, _COLUMNS, "name,ra_deg,dec_deg,white_noise_ns")
    names = table.distinct_names()
    positions = np.array([position_in(table, row) for row in range(len(names))])
    if twins := first_twins(names, positions):
        problem = f"it is listed twice, also as {names[twins[0]]}; keep one row"
        raise table.error(twins[1], "name", problem)
    check_positions(table, range(len(names)))
    if _has_einstein_delay(table):
        warnings.warn(
            f"{path}: {table.headings['red_gamma']} is taken for a binary's Einstein delay and not "
            "used; call a spectral index red_gamma, beside red_log10_A",
            stacklevel=2,
        )
        del table.cells["red_gamma"]

    white_noise = np.full(len(names), math.nan)
    if "white_noise" in table.cells:
        white_noise = table.in_si("white_noise", positive=True)
        if (lowest := white_noise.min()) < NANO:
            owner = names[white_noise.argmin()]
            warnings.warn(f"{path} ({owner}): {below_a_nanosecond(lowest / NANO)}", stacklevel=2)
    own = {key: table.optional(key) for key in _RANGES}
    if table.units.get("cadence") == "peryr":
        own["cadence"] = YEAR / np.maximum(own["cadence"], 1e-9)
    for key, values in own.items():
        table.require_within(key, values, *_RANGES[key])
    amplitude = 10 ** own.pop("red_log10_A")
    if (unpaired := np.isnan(amplitude) != np.isnan(own["red_gamma"])).any():
        key = "red_gamma" if "red_gamma" in table.cells else "red_log10_A"
        problem = "give both red_log10_A and red_gamma, or neither"
        raise table.error(int(unpaired.argmax()), key, problem)
    return Catalogue(names, positions, white_noise, red_amplitude=amplitude, **own)


def below_a_nanosecond(nanoseconds: float) -> str:
    """The note on such white noise. The best pulsars are timed to tens of ns."""
    return (
        f"white noise of {nanoseconds:.3g} ns is far below any real pulsar's, and is used as "
        "given; is it in microseconds?"
    )


def _has_einstein_delay(table: Table) -> bool:
    """The ATNF catalogue's GAMMA is a time, and has no amplitude of red noise beside it."""
    heading = table.headings.get("red_gamma", "")
    if heading.lower() != "gamma":
        return False
    unit = table.sheet.units[table.sheet.header.index(heading)]
    return "red_log10_A" not in table.cells or unit.strip("()[]") in TIME_UNITS
