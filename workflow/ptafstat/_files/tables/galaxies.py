"""A table of galaxies that may hold a binary: their positions, distances and frequencies."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.tables.positions import NAME_AND_POSITION, check_positions, position_in
from ptafstat._files.tables.table import Column, Table, read_table
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import flat_cosmology
from ptafstat._physics.units import DAY, MPC, NANO, YEAR

_EXAMPLE = "name,ra,dec,distance_mpc,gw_frequency_nhz"
_LENGTHS = {"mpc": MPC, "gpc": 1000 * MPC, "kpc": MPC / 1000}
_FREQUENCIES = {"hz": 1.0, "nhz": NANO, "uhz": 1e-6}
_TIMES = dict.fromkeys(["yr", "year", "years"], YEAR) | dict.fromkeys(["d", "day", "days"], DAY)
_DISTANCE = ("distance", "dist", "luminositydistance", "dl")
_WAVE = ("gwfrequency", "gwfreq", "fgw", "frequency", "freq")
_ORBIT = ("orbitalfrequency", "orbitfrequency", "forb")
_KINDS = "target", "galaxy", "object", "source"
_LOWEST, _HIGHEST = 1e-11, 1e-5  # Hz; beyond these, the unit is wrong


def _optional(names: tuple[str, ...], *units: str) -> Column:
    """The empty unit is allowed here, so that its absence gets a message of its own."""
    return Column(names, ("", *units), required=False, may_be_blank=True)


def _logarithms(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(prefix + name for prefix in ("log10", "log") for name in names)


MOST_POSTERIORS = 100_000  # in one table; each takes about a second
_COLUMNS = {
    **NAME_AND_POSITION,
    "name": Column(("name", "id", *_KINDS, *(f"{kind}name" for kind in _KINDS)), preferred="name"),
    "distance": _optional(_DISTANCE, *_LENGTHS),
    "log_distance": _optional(_logarithms(_DISTANCE), *_LENGTHS),
    "redshift": _optional(("redshift", "z")),
    "frequency": _optional(_WAVE, *_FREQUENCIES),
    "log_frequency": _optional(_logarithms(_WAVE), *_FREQUENCIES),
    "orbit_frequency": _optional(_ORBIT, *_FREQUENCIES),
    "wave_period": _optional(("gwperiod", "waveperiod", "periodgw", "pgw"), *_TIMES),
    "orbit_period": _optional(("orbitalperiod", "orbitperiod", "periodorb", "porb"), *_TIMES),
    "period": _optional(("period", "p"), *_TIMES),
}
# For each column: its units, that of a heading which has none, and how it is understood.
_DISTANCES = {
    "distance": (_LENGTHS, None, "the luminosity distance"),
    "log_distance": (_LENGTHS, "mpc", "log10 of the luminosity distance"),
}
_TEMPOS = {
    "frequency": (_FREQUENCIES, None, "the wave's observed frequency, twice the orbit's"),
    "log_frequency": (
        _FREQUENCIES,
        "hz",
        "log10 of the wave's observed frequency, which is twice the orbit's",
    ),
    "orbit_frequency": (_FREQUENCIES, None, "the orbit's observed frequency, half the wave's"),
    "wave_period": (_TIMES, None, "the wave's observed period, half the orbit's"),
    "orbit_period": (_TIMES, None, "the orbit's observed period, twice the wave's"),
}
_SPELLED = {"mpc": "Mpc", "gpc": "Gpc", "hz": "Hz", "nhz": "nHz", "uhz": "uHz"}


@dataclass(frozen=True)
class Galaxy:
    """The luminosity `distance` in m and the wave's `frequency` in Hz are None where unknown."""

    name: str
    position: Array
    distance: float | None
    frequency: float | None


def read_galaxies(path: Path) -> list[Galaxy]:
    """Notes say how each column was understood."""
    table = read_table(path, _COLUMNS, _EXAMPLE)
    if (count := len(table.cells["name"])) > MOST_POSTERIORS:
        raise InputError(
            f"{path}: {count:,} targets would take days, and at most {MOST_POSTERIORS:,} are "
            "taken; split the table"
        )
    if "period" in table.cells:
        unit = table.units["period"] or "yr"
        raise InputError(
            f"{path}: is {table.headings['period']!r} the orbit's period or the wave's, which is "
            f"half as long? Call it orbital_period_{unit} or gw_period_{unit}"
        )
    if "" in (names := table.cells["name"]):
        raise table.error(names.index(""), "name", "give the galaxy's name")
    # A galaxy's J name has more digits than a pulsar's, so only the unit of RA is checked.
    nameless = replace(table, cells=table.cells | {"name": [""] * len(names)})
    check_positions(nameless, range(len(names)))
    distances, frequencies = _distances(table), _frequencies(table)
    return [
        Galaxy(name, position_in(table, row), _known(distances[row]), _known(frequencies[row]))
        for row, name in enumerate(names)
    ]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _in_si(
    table: Table, key: str, units: dict[str, float], usual: str | None, meaning: str
) -> Array:
    heading = table.headings[key]
    if not (unit := table.units[key] or usual):
        choices = " or ".join(f"{heading}_{unit}" for unit in list(units)[:2])
        raise InputError(f"{table.path}: name the unit of {heading!r}, as in {choices}")
    warnings.warn(
        f"{table.path}: {heading} is taken as {meaning}, in {_SPELLED.get(unit, unit)}",
        stacklevel=2,
    )
    values = table.numbers(key)
    if key.startswith("log"):
        values = 10 ** values.clip(-100, 100)
    elif (values <= 0).any():
        raise table.error(int(np.argmax(values <= 0)), key, "give a value above zero, or none")
    return values * units[unit]


def _distances(table: Table) -> Array:
    """A stated distance wins over a redshift, which misleads for a nearby galaxy."""
    found = np.full(len(table.lines), math.nan)
    for key in (key for key in _DISTANCES if key in table.cells):
        values = _in_si(table, key, *_DISTANCES[key])
        if (odd := (values < 1e-3 * MPC) | (values > 1e6 * MPC)).any():
            raise table.error(int(odd.argmax()), key, "give 0.001 to 1e6 Mpc; check the unit")
        found = np.where(np.isnan(found), values, found)
    if "redshift" not in table.cells:
        return found
    redshifts, names = table.numbers("redshift"), np.array(table.cells["name"])
    needed = np.isnan(found) & ~np.isnan(redshifts)
    if (odd := needed & ((redshifts <= 0) | (redshifts > 20))).any():
        raise table.error(int(odd.argmax()), "redshift", "give up to 20 and above 0, or a distance")
    implied = np.full(len(found), math.nan)
    if (usable := redshifts > 0).any():
        implied[usable] = flat_cosmology().luminosity_distance(redshifts[usable]).to_value("m")
    if needed.any():
        warnings.warn(
            f"{table.path}: {needed.sum()} distance(s) come from the redshift, in a flat universe "
            "with H0 = 70 km/s/Mpc and a matter density of 0.3",
            stacklevel=2,
        )
    if (apart := (redshifts > 0.01) & (np.abs(np.log(implied / found)) > math.log(1.5))).any():
        warnings.warn(
            f"{table.path}: the distance and the redshift of {some_of(names[apart])} disagree; "
            "the distance is used",
            stacklevel=2,
        )
    return np.where(needed, implied, found)


def _frequencies(table: Table) -> Array:
    found = np.full(len(table.lines), math.nan)
    for key in (key for key in _TEMPOS if key in table.cells):
        values = _in_si(table, key, *_TEMPOS[key])
        values = (1 / values if "period" in key else values) * (2 if "orbit" in key else 1)
        if (odd := (values < _LOWEST) | (values > _HIGHEST)).any():
            row = int(odd.argmax())
            problem = f"that is a wave of {values[row] / NANO:.3g} nHz; check the unit"
            raise table.error(row, key, problem)
        if (apart := np.abs(values / found - 1) > 0.02).any():
            problem = "another column gives another frequency; keep one"
            raise table.error(int(apart.argmax()), key, problem)
        found = np.where(np.isnan(found), values, found)
    return found
