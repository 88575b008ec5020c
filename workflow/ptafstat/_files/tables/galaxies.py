"""A table of galaxies that may hold a binary: their places, frequencies and masses."""

import math
import re
import warnings
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.tables.positions import NAME_AND_POSITION, check_positions, position_in
from ptafstat._files.tables.table import Column, Table, read_table
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import flat_cosmology
from ptafstat._physics.measurements import Mask
from ptafstat._physics.units import DAY, MPC, NANO, SOLAR_MASS, YEAR

_EXAMPLE = "name,ra,dec,distance_mpc,gw_frequency_nhz"
_LENGTHS = {"mpc": MPC, "gpc": 1000 * MPC, "kpc": MPC / 1000}
_FREQUENCIES = {"hz": 1.0, "nhz": NANO, "uhz": 1e-6}
_TIMES = dict.fromkeys(["yr", "year", "years"], YEAR) | dict.fromkeys(["d", "day", "days"], DAY)
_DISTANCE = ("distance", "dist", "luminositydistance", "dl")
_WAVE = ("gwfrequency", "gwfreq", "fgw", "frequency", "freq")
_ORBIT = ("orbitalfrequency", "orbitfrequency", "forb")
_MASSES = dict.fromkeys(["msun", "msol", "solmass", "m"], SOLAR_MASS)
_FRAMES = {
    **dict.fromkeys(["rest", "restframe", "source", "sourceframe"], "rest-frame"),
    **dict.fromkeys(["redshifted", "observed", "obs", "detectorframe"], "redshifted"),
}
_ERRORS = "error", "err", "sigma", "uncertainty"
_KINDS = "target", "galaxy", "object", "source"
_LOWEST, _HIGHEST = 1e-11, 1e-5  # Hz; beyond these, the unit is wrong
ERRORS_SPANNED = 2  # by a frequency's prior on either side, which holds 95% of a normal


def _optional(names: tuple[str, ...], *units: str) -> Column:
    """The empty unit is allowed here, so that its absence gets a message of its own."""
    return Column(names, ("", *units), required=False, may_be_blank=True)


def _logarithms(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(prefix + name for prefix in ("log10", "log") for name in names)


def _mass_column(*kinds: str) -> Column:
    """Such as log10_Mc, rest_chirp_mass_msun or Mtot_obs."""
    pairs = product(["", *_FRAMES], kinds)
    names = tuple(name for frame, kind in pairs for name in (frame + kind, kind + frame))
    return _optional(names + _logarithms(names), *_MASSES)


def _error_column(of: Column) -> Column:
    """Such as gw_frequency_error_nhz or orbital_period_yr_err."""
    return _optional(tuple(map("".join, product(of.names, of.units, _ERRORS))), *of.units)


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
    "chirp_mass": _mass_column("chirpmass", "mc", "mchirp"),
    "total_mass": _mass_column("totalmass", "mtot", "mtotal"),
    "mass_ratio": _optional(("massratio", "q")),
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
_COLUMNS |= {f"{key}_error": _error_column(_COLUMNS[key]) for key in _TEMPOS}
_SPELLED = {"mpc": "Mpc", "gpc": "Gpc", "hz": "Hz", "nhz": "nHz", "uhz": "uHz"}
_SPELLED |= dict.fromkeys(_MASSES, "solar masses")


@dataclass(frozen=True)
class Galaxy:
    """One row of the table. What is unknown is None.

    Attributes
    ----------
    distance, redshift
        The luminosity distance in m, and z. Either gives the other.
    frequency, frequency_error
        The wave's, in Hz, and the standard error of its logarithm.
    chirp_mass, frame
        The proposed mass in kg, and whether it is "rest-frame" or "redshifted".
    """

    name: str
    position: Array
    frame: str | None
    distance: float | None
    redshift: float | None
    frequency: float | None
    frequency_error: float | None
    chirp_mass: float | None

    def frequencies(self, band: tuple[float, float]) -> tuple[float, float]:
        """The ends of its frequency's prior in Hz: the `band`, if it has no frequency."""
        factor = math.exp(ERRORS_SPANNED * (self.frequency_error or 0))
        return (self.frequency / factor, self.frequency * factor) if self.frequency else band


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
    masses, frame = _masses(table)
    numbers = np.column_stack([*_distances(table), *_frequencies(table), masses])
    known = np.where(np.isnan(numbers), np.array(None), numbers)
    return [Galaxy(name, position_in(table, n), frame, *known[n]) for n, name in enumerate(names)]


def _refuse(table: Table, key: str, odd: Mask, problem: str) -> None:
    """Name the first of the rows that are `odd`."""
    if odd.any():
        raise table.error(int(odd.argmax()), key, problem)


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
    if heading.lower().startswith("log"):
        return 10 ** values.clip(-100, 100) * units[unit]
    _refuse(table, key, values <= 0, "give a value above zero, or none")
    return values * units[unit]


def _distances(table: Table) -> tuple[Array, Array]:
    """In m, and the redshifts. A stated distance wins, as z misleads for a nearby galaxy."""
    found = redshifts = np.full(len(table.lines), math.nan)
    for key in (key for key in _DISTANCES if key in table.cells):
        values = _in_si(table, key, *_DISTANCES[key])
        odd = (values < 1e-3 * MPC) | (values > 1e6 * MPC)
        _refuse(table, key, odd, "give 0.001 to 1e6 Mpc; check the unit")
        found = np.where(np.isnan(found), values, found)
    if "redshift" in table.cells:
        redshifts = table.numbers("redshift")
        odd = (redshifts <= np.where(np.isnan(found), 0, -0.01)) | (redshifts > 20)
        _refuse(table, "redshift", odd, "give up to 20 and above 0, or a distance alone")
    distance_at, grid = flat_cosmology().luminosity_distance, np.geomspace(1e-8, 100, 4001)
    implied, ladder = (distance_at(z).to_value("m") for z in (redshifts.clip(1e-8), grid))
    if count := np.sum(np.isnan(found) != np.isnan(redshifts)):
        warnings.warn(
            f"{table.path}: {count} row(s) have only one of distance and redshift; the other is "
            "that of a flat universe with H0 = 70 km/s/Mpc and a matter density of 0.3",
            stacklevel=2,
        )
    if (apart := (redshifts > 0.01) & (np.abs(np.log(implied / found)) > math.log(1.5))).any():
        names = some_of(np.array(table.cells["name"])[apart])
        warnings.warn(
            f"{table.path}: the distance and the redshift of {names} disagree; the distance is "
            "used for h0, and the redshift for rest-frame masses",
            stacklevel=2,
        )
    redshifts = np.where(np.isnan(redshifts), np.interp(found, ladder, grid), redshifts)
    return np.where(np.isnan(found), implied, found), redshifts


def _frequencies(table: Table) -> tuple[Array, Array]:
    """The wave's in Hz, and the standard errors of their logarithms."""
    found = errors = np.full(len(table.lines), math.nan)
    for key in (key for key in _TEMPOS if key in table.cells):
        stated = _in_si(table, key, *_TEMPOS[key])
        values = (1 / stated if "period" in key else stated) * (2 if "orbit" in key else 1)
        odd = (values < _LOWEST) | (values > _HIGHEST)
        problem = f"that is a wave of {values[odd.argmax()] / NANO:.3g} nHz; check the unit"
        _refuse(table, key, odd, problem)
        apart = np.abs(values / found - 1) > 0.02
        _refuse(table, key, apart, "another column gives another frequency; keep one")
        found = np.where(np.isnan(found), values, found)
        if f"{key}_error" in table.cells:
            errors = np.fmax(errors, _relative_errors(table, key, stated))
    for key in _TEMPOS.keys() - table.cells.keys():
        if heading := table.headings.get(f"{key}_error"):
            raise InputError(f"{table.path}: {heading!r} is the error of no column; name it alike")
    return found, errors


def _relative_errors(table: Table, of: str, values: Array) -> Array:
    """Of the column `of`, whose `values` are in SI. An error with no unit has the column's."""
    key, units = f"{of}_error", _TEMPOS[of][0]
    bare = re.sub("|".join(_ERRORS), "", table.headings[key].lower())
    unit = table.units[key] or _COLUMNS[of].unit_in(bare) or table.units[of]
    errors = table.numbers(key) * (math.log(10) if "log" in of else units[unit] / values)
    problem = "give one standard error, of 0 to half the value; check the unit"
    _refuse(table, key, (errors < 0) | (errors > 0.5), problem)
    warnings.warn(
        f"{table.path}: {table.headings[key]} is taken as one standard error, and the frequency "
        f"as log-uniform within {ERRORS_SPANNED} of those",
        stacklevel=2,
    )
    return errors


def _masses(table: Table) -> tuple[Array, str | None]:
    """The proposed chirp masses in kg, and their frame if the heading names it."""
    if not (key := next((key for key in ("chirp_mass", "total_mass") if key in table.cells), None)):
        return np.full(len(table.lines), math.nan), None
    heading = table.headings[key]
    frame = next((frame for word, frame in _FRAMES.items() if word in heading.lower()), None)
    kind = key.replace("_", " ")
    meaning = f"the proposed {frame} {kind}" if frame else f"the proposed {kind}, in either frame"
    masses = _in_si(table, key, _MASSES, "msun", "log10 of " * ("log" in heading.lower()) + meaning)
    odd = (masses < 1e4 * SOLAR_MASS) | (masses > 1e12 * SOLAR_MASS)
    _refuse(table, key, odd, "give 1e4 to 1e12 solar masses, or begin the heading with log10")
    if key == "chirp_mass":
        return masses, frame
    ratios = np.full(len(masses), math.nan)
    if "mass_ratio" in table.cells:
        ratios = table.numbers("mass_ratio")
        _refuse(table, "mass_ratio", ratios <= 0, "give a ratio above zero, or none")
    if lacking := np.sum(np.isnan(ratios) > np.isnan(masses)):
        warnings.warn(
            f"{table.path}: {lacking} total mass(es) give no chirp mass, so they are not tested; "
            "give their mass_ratio, which is 1 for equal masses",
            stacklevel=2,
        )
    return masses * ratios**0.6 / (1 + ratios) ** 1.2, frame
