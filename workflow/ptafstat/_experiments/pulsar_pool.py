"""An experiment's pulsars: what a catalogue or a data set says of them, and the config's ranges."""

import hashlib
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptafstat._config.base import nearest
from ptafstat._config.experiment import Sweep
from ptafstat._config.point import ArraySettings, Change, DataSettings, ends
from ptafstat._errors import InputError
from ptafstat._files.names import plain_name
from ptafstat._files.noise.building import fitted_background
from ptafstat._files.pulsars import HAS_BACKGROUND, read_pulsars
from ptafstat._files.tables.catalogue import read_catalogue
from ptafstat._files.timing.loading import expand, input_files
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import OwnNoise, RedNoise
from ptafstat._physics.pulsar import Pulsar, design_of, time_range
from ptafstat._physics.simulation.observing import count_toas, even_sampling, uneven_sampling
from ptafstat._physics.simulation.simulator import Observation
from ptafstat._physics.sky import isotropic
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma
from ptafstat._physics.units import DAY, KPC, NANO, YEAR

Streams = Callable[[str], np.random.Generator]  # a generator for each purpose
Grid = tuple[int, float]  # the number of Fourier modes, and their span in s

# For each of a pulsar's quantities: the config's key, and its unit in SI.
KEYS = {
    "white_noise": ("white_noise_ns", NANO),
    "span": ("span_yr", YEAR),
    "cadence": ("cadence_days", DAY),
    "distance": ("distance_kpc", KPC),
    "red_amplitude": ("red_amplitude", 1.0),
    "red_gamma": ("red_gamma", 1.0),
}
_LOG_UNIFORM = "white_noise", "red_amplitude"


class Listed(NamedTuple):
    """One pulsar of a file, in SI units. None is a gap, which the config fills."""

    name: str
    position: tuple[float, ...]
    white_noise: float | None = None
    span: float | None = None
    cadence: float | None = None
    distance: float | None = None
    red_amplitude: float | None = None
    red_gamma: float | None = None
    distance_error: float | None = None


@dataclass(frozen=True)
class PulsarPool:
    """The pulsars that realisations are drawn from: a file's, or isotropic ones.

    It is small and hashable, since it goes to the workers with every job and keys what they keep.

    Attributes
    ----------
    listed
        Empty for isotropic pulsars. The first `count` are used.
    span
        The array's, in s. All pulsars are timed up to its end.
    extension
        The s that a sweep of the span has added to every pulsar's.
    fingerprint, data_bytes, start
        Of a data set: the digest of its files, its size once read, and its first TOA in s.
    """

    settings: ArraySettings
    listed: tuple[Listed, ...]
    count: int
    span: float
    extension: float = 0.0
    fingerprint: str = ""
    data_bytes: int = 0
    start: float = 0.0

    @classmethod
    def of(cls, settings: ArraySettings) -> "PulsarPool":
        if settings.data is not None:
            pulsars = _read(settings.data)
            listed = tuple(map(_summary, pulsars))
            (start, end), fingerprint = time_range(pulsars), _fingerprint(settings.data)
            size = sum(design_of(one).nbytes + 25 * one.toas.nbytes for one in pulsars)
            return cls(settings, listed, len(listed), end - start, 0.0, fingerprint, size, start)
        listed = _catalogue(settings.catalogue) if settings.catalogue else ()
        return cls(settings, listed, len(listed) or settings.pulsars, 0.0)._spanned()

    def _spanned(self) -> "PulsarPool":
        return replace(self, span=float(self.bounds("span").max()))

    def swept(self, sweep: Sweep | None, value: float) -> "PulsarPool":
        """These pulsars at one value of a sweep."""
        if sweep and sweep.is_change:
            changes = {"changes": (*self.settings.changes, sweep.change(value))}
            return replace(self, settings=self.settings.model_copy(update=changes))._spanned()
        match sweep and sweep.quantity:
            case "pulsars":
                return replace(self, count=int(value))
            case "span_yr":
                return replace(self, span=value * YEAR, extension=value * YEAR - self.span)
            case "white_noise_ns":
                settings = self.settings.model_copy(update={"white_noise_ns": value})
                listed = tuple(row._replace(white_noise=None) for row in self.listed)
                return replace(self, settings=settings, listed=listed)
        return self

    @property
    def origin(self) -> str | None:
        data = self.settings.data
        return ", ".join(data.files) if data else self.settings.catalogue

    @property
    def is_fixed(self) -> bool:
        """Whether the array is the same in every realisation."""
        return bool(self.listed) or self.settings.fixed_positions

    @property
    def sky(self) -> object:
        """Pools that agree in this have the same positions, as far as both go."""
        return self.origin, self.is_fixed

    @property
    def is_regular(self) -> bool:
        """Whether the pulsars share their TOAs and have white noise alone, the fast case."""
        if self.settings.data or self.settings.uneven or self.bounds("red_amplitude").any():
            return False
        return not (np.ptp(self.bounds("span")) or np.ptp(self.bounds("cadence")))

    @property
    def has_timing_model(self) -> bool:
        return self.settings.data is not None or self.settings.timing_model != "none"

    @property
    def fits_astrometry(self) -> bool:
        return self.settings.data is not None or self.settings.timing_model == "astrometry"

    def toas_range(self) -> tuple[int, int]:
        """The fewest and the most TOAs that a pulsar can have."""
        ratios = (self.bounds("span") + self.extension) / self.bounds("cadence")[::-1]
        return count_toas(ratios.min(), 1.0), count_toas(ratios.max(), 1.0)

    @property
    def names(self) -> list[str]:
        return [row.name for row in self.listed[: self.count]] or list(map(str, range(self.count)))

    def positions(self, streams: Streams) -> Array:
        if self.listed:
            return np.array([row.position for row in self.listed[: self.count]])
        return isotropic(streams("pulsars"), self.count)

    def given(self, quantity: str) -> Array:
        """Each pulsar's value in the file, in SI units, or NaN where there is none."""
        given, rows = np.full(self.count, math.nan), self.listed[: self.count]
        given[: len(rows)] = [getattr(row, quantity) for row in rows]
        return given

    def filled(self, quantity: str, filling: Array | float) -> Array:
        """The file's values, with `filling` in its gaps, after the config's changes."""
        given = self.given(quantity)
        values, (key, unit) = np.where(np.isnan(given), filling, given), KEYS[quantity]
        for change in self.settings.changes:
            if (factor := getattr(change.scale, key, None)) is not None:
                values[self.rows_of(change)] *= factor
            if (value := getattr(change.replace, key, None)) is not None:
                values[self.rows_of(change)] = value * unit
        return values

    def bounds(self, quantity: str) -> Array:
        """Each pulsar's lowest and highest possible value in SI units, shape (2, pulsars)."""
        return np.array([self.filled(quantity, end) for end in self._range(quantity)])

    def values(self, quantity: str, streams: Streams) -> Array:
        """Each pulsar's value in SI units. More pulsars extend the same draw."""
        low, high = self._range(quantity)
        if low == high:
            return self.filled(quantity, low)
        rng = streams(f"{quantity} values")
        if quantity in _LOG_UNIFORM:
            return self.filled(quantity, low * (high / low) ** rng.random(self.count))
        return self.filled(quantity, rng.uniform(low, high, self.count))

    def _range(self, quantity: str) -> tuple[float, float]:
        key, unit = KEYS[quantity]
        low, high = ends(getattr(self.settings, key))
        return low * unit, high * unit

    def rows_of(self, change: Change) -> list[int] | slice:
        """The indices of the pulsars that a change names."""
        if change.pulsars is None:
            return slice(None)
        rows = {plain_name(row.name): index for index, row in enumerate(self.listed)}
        for name in change.pulsars:
            if not self.listed:
                raise InputError(f"random pulsars have no names such as {name}; give a catalogue")
            if plain_name(name) not in rows:
                known = nearest(name, (row.name for row in self.listed))
                raise InputError(f"{self.origin}: it lists no {name}; did you mean {known}?")
        return sorted({rows[plain_name(name)] for name in change.pulsars} & set(range(self.count)))

    def plan(self, positions: Array, grid: Grid, streams: Streams) -> list[Observation]:
        """How each pulsar is timed, with any red noise on the modes of `grid`."""
        if self.settings.data is not None:
            return _data_plan(self.settings.data, self.fingerprint)[: self.count]
        white, spans, cadences, amplitudes, gammas = (
            self.values(quantity, streams).tolist() for quantity in KEYS if quantity != "distance"
        )
        rng, plan = streams("sampling") if self.settings.uneven else None, []
        for i, (name, position) in enumerate(zip(self.names, positions, strict=True)):
            # To the second, so that rounding in a sweep of the span moves no pulsar's start.
            start = round(self.span - self.extension - spans[i])
            times = start, self.span, cadences[i], self.settings.timing_model
            toas, design = uneven_sampling(*times, rng) if rng else even_sampling(*times)
            red = PowerLaw(amplitudes[i], alpha_from_gamma(gammas[i]))
            noise = OwnNoise(red=(RedNoise(red, grid[0], span=grid[1]),) if amplitudes[i] else ())
            plan.append(Observation(name, position, toas, white[i], design, noise))
        return plan


def _catalogue(path: str) -> tuple[Listed, ...]:
    catalogue = read_catalogue(Path(path).expanduser())
    columns = np.array([getattr(catalogue, key) for key in Listed._fields[2:]]).T.tolist()
    return tuple(
        Listed(name, tuple(position), *(None if math.isnan(value) else value for value in row))
        for name, position, row in zip(
            catalogue.names, catalogue.positions.tolist(), columns, strict=True
        )
    )


def _read(data: DataSettings) -> list[Pulsar]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HAS_BACKGROUND)  # it says what a search would do
        pulsars = read_pulsars(data.files, **data.model_dump(exclude={"files"}))
    if fitted := fitted_background(pulsars):
        values = ", ".join(f"{key} {value:.5g}" for key, value in fitted.items())
        warnings.warn(
            f"{data.files[0]}: the noise model's background ({values}) is not used; "
            "an experiment has the config's, so set background.amplitude and pulsar_term",
            stacklevel=2,
        )
    return pulsars


def _summary(pulsar: Pulsar) -> Listed:
    span = float(np.ptp(pulsar.toas))
    cadence = span / max(pulsar.toas.size - 1, 1)
    return Listed(pulsar.name, tuple(pulsar.position.tolist()), span=span, cadence=cadence)


def _fingerprint(data: DataSettings) -> str:
    paths = input_files(data.files)
    for given in data.noise or ():
        path = Path(given).expanduser()
        paths += sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else expand(path)
    whole = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


@lru_cache(maxsize=2)
def _data_plan(data: DataSettings, fingerprint: str) -> list[Observation]:
    if _fingerprint(data) != fingerprint:
        raise InputError(f"{data.files[0]}: the data changed while this job waited; run again")
    with warnings.catch_warnings(action="ignore"):  # they were noted when the run was planned
        return [Observation.of(pulsar) for pulsar in _read(data)]
