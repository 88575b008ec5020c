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

from ptafstat._config.point import ArraySettings, DataSettings, ends
from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import OwnNoise, Pulsar, RedNoise, array_span
from ptafstat._physics.sky import isotropic
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma
from ptafstat._physics.units import DAY, KPC, NANO, YEAR
from ptafstat._reading.catalogue import read_catalogue
from ptafstat._reading.noise_model import fitted_background
from ptafstat._reading.pulsars import HAS_BACKGROUND, expand, read_pulsars
from ptafstat._simulation.observing import count_toas, even_sampling, uneven_sampling
from ptafstat._simulation.simulator import Observation
from ptafstat._statistic.whitening import design_of

Streams = Callable[[str], np.random.Generator]

# For each of a pulsar's quantities: the config's key, and its unit in SI.
_KEYS = {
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


@dataclass(frozen=True)
class Roster:
    """Small and hashable: it goes to the workers with every job, and keys what they keep.

    Attributes
    ----------
    listed
        Empty for isotropic pulsars. The first `count` are used.
    span
        The array's, in s. All pulsars are timed up to its end.
    extension
        The s that a sweep of the span has added to every pulsar's.
    fingerprint, data_bytes
        Of a data set's files, and its size once read.
    """

    settings: ArraySettings
    listed: tuple[Listed, ...]
    count: int
    span: float
    extension: float = 0.0
    fingerprint: str = ""
    data_bytes: int = 0

    @classmethod
    def of(cls, settings: ArraySettings) -> "Roster":
        if settings.data is not None:
            pulsars = _read(settings.data)
            listed = tuple(map(_summary, pulsars))
            span, fingerprint = array_span(pulsars), _fingerprint(settings.data)
            size = sum(design_of(one).nbytes + 25 * one.toas.nbytes for one in pulsars)
            return cls(settings, listed, len(listed), span, 0.0, fingerprint, size)
        listed = _catalogue(settings.catalogue) if settings.catalogue else ()
        roster = cls(settings, listed, len(listed) or settings.pulsars, 0.0)
        return replace(roster, span=roster.extremes("span")[1])

    def swept(self, quantity: str | None, value: float) -> "Roster":
        if quantity == "pulsars":
            return replace(self, count=int(value))
        if quantity == "span_yr":
            return replace(self, span=value * YEAR, extension=value * YEAR - self.span)
        if quantity == "white_noise_ns":
            listed = tuple(row._replace(white_noise=None) for row in self.listed)
            return replace(
                self, settings=self.settings.model_copy(update={quantity: value}), listed=listed
            )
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
        """Rosters that agree in this have the same positions, as far as both go."""
        return self.origin, self.is_fixed

    @property
    def is_regular(self) -> bool:
        """Whether the pulsars share their TOAs and have white noise alone, the fast case."""
        if self.settings.data or self.settings.uneven or self.extremes("red_amplitude")[1]:
            return False
        return all(len(set(self.extremes(quantity))) == 1 for quantity in ("span", "cadence"))

    @property
    def has_timing_model(self) -> bool:
        return self.settings.data is not None or self.settings.timing_model != "none"

    def toas_range(self) -> tuple[int, int]:
        """The fewest and the most TOAs that a pulsar can have."""
        spans, cadences = self._filling("span"), self._filling("cadence")
        pairs = [(row.span, row.cadence) for row in self.listed[: self.count]] or [(None, None)]
        counts = [
            count_toas((span or spans[end]) + self.extension, cadence or cadences[1 - end])
            for span, cadence in pairs
            for end in (0, 1)
        ]
        return min(counts), max(counts)

    def extremes(self, quantity: str) -> tuple[float, float]:
        """The lowest and highest value that a pulsar can have, in SI units."""
        given = [value for value in self._given(quantity) if value is not None]
        values = [*given, *(self._filling(quantity) if len(given) < self.count else ())]
        return min(values), max(values)

    def positions(self, streams: Streams) -> Array:
        if self.listed:
            return np.array([row.position for row in self.listed[: self.count]])
        return isotropic(streams("pulsars"), self.count)

    def values(self, quantity: str, streams: Streams) -> Array:
        """Each pulsar's, in SI units. More pulsars extend the same draw."""
        low, high = self._filling(quantity)
        if low == high:
            drawn = np.full(self.count, low)
        elif quantity in _LOG_UNIFORM:
            drawn = low * (high / low) ** streams(f"{quantity} values").random(self.count)
        else:
            drawn = streams(f"{quantity} values").uniform(low, high, self.count)
        given = np.array(self._given(quantity), dtype=float)
        return np.where(np.isnan(given), drawn, given) if self.listed else drawn

    def plan(
        self, positions: Array, grid: tuple[int, float], streams: Streams
    ) -> list[Observation]:
        """How each pulsar is timed. `grid` has the number of modes of red noise, and their span."""
        if self.settings.data is not None:
            return _data_plan(self.settings.data, self.fingerprint)[: self.count]
        white, spans, cadences, amplitudes, gammas = (
            self.values(quantity, streams).tolist() for quantity in _KEYS if quantity != "distance"
        )
        rng, plan = streams("sampling") if self.settings.uneven else None, []
        for i, position in enumerate(positions):
            # To the second, so that rounding in a sweep of the span moves no pulsar's start.
            start = round(self.span - self.extension - spans[i])
            times = start, self.span, cadences[i], self.settings.timing_model
            toas, design = uneven_sampling(*times, rng) if rng else even_sampling(*times)
            one = Observation(
                self.listed[i].name if self.listed else str(i), position, toas, white[i], design
            )
            if amplitudes[i]:
                red = RedNoise(
                    PowerLaw(amplitudes[i], alpha_from_gamma(gammas[i])), grid[0], span=grid[1]
                )
                one = one._replace(noise=OwnNoise(red=(red,)))
            plan.append(one)
        return plan

    def note_gaps(self, name: str, uses_distances: bool, swept: str | None) -> None:
        """Say where the config stands in for a file, and where a file overrules the config."""
        has_red, keys_set = self.extremes("red_amplitude")[1] > 0, self.settings.model_fields_set
        if "red_gamma" in keys_set and not has_red:
            raise InputError(f"{name}: array.red_gamma needs red noise; give red_amplitude too")
        in_use = {
            "distance": uses_distances,
            "red_gamma": has_red,
            "white_noise": swept != "white_noise_ns",
        }
        for quantity, (key, _) in _KEYS.items():
            from_data = self.settings.data and quantity != "distance"
            if not self.listed or from_data or not in_use.get(quantity, True):
                continue
            gaps, setting = self._gaps(quantity), getattr(self.settings, key)
            # A missing column of these leaves a value that nobody chose.
            unchosen = key not in keys_set and quantity in in_use
            if gaps and setting and (unchosen or set(self._given(quantity)) != {None}):
                note = (
                    f"{self.origin} gives no {quantity.replace('_', ' ')} for {gaps} of "
                    f"{self.count} pulsars, so they get {'' if key in keys_set else 'the default '}"
                    f"array.{key}: {np.array(setting).tolist()}"
                )
            elif not gaps and setting != ArraySettings.model_fields[key].default:
                note = f"array.{key} is not used, since {self.origin} gives every pulsar's"
            else:
                continue
            warnings.warn(f"{name}: {note}", stacklevel=2)

    def _gaps(self, quantity: str) -> int:
        rows = self.listed[: self.count]
        if quantity == "red_gamma" and not self._filling("red_amplitude")[1]:
            rows = tuple(row for row in rows if row.red_amplitude)
        return sum(getattr(row, quantity) is None for row in rows)

    def _given(self, quantity: str) -> list[float | None]:
        return [getattr(row, quantity) for row in self.listed[: self.count]]

    def _filling(self, quantity: str) -> tuple[float, float]:
        key, unit = _KEYS[quantity]
        low, high = ends(getattr(self.settings, key))
        return low * unit, high * unit


def _catalogue(path: str) -> tuple[Listed, ...]:
    catalogue = read_catalogue(Path(path).expanduser())
    columns = np.array([getattr(catalogue, quantity) for quantity in _KEYS]).T.tolist()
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
    paths = expand(data.files)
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
