"""An experiment's pulsars: what a catalogue or a data set says of them, and the config's ranges."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptafstat._config.base import nearest
from ptafstat._config.experiment import Sweep
from ptafstat._config.point import ArraySettings, Change, DataSettings, ends
from ptafstat._errors import InputError
from ptafstat._experiments.data_set import (
    fingerprint_of,
    kept_data,
    no_longer_timed,
    read_data,
    timed_until,
)
from ptafstat._experiments.listed import KEYS, Listed, added_rows, catalogue_rows, row_of
from ptafstat._files.names import pulsar_key
from ptafstat._files.releases import joined
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import OwnNoise, RedNoise
from ptafstat._physics.pulsar import Pulsar, design_of, time_range
from ptafstat._physics.simulation.observing import (
    TIMING_COLUMNS,
    Era,
    changing_sampling,
    count_toas,
    even_sampling,
    uneven_sampling,
)
from ptafstat._physics.simulation.simulator import Observation
from ptafstat._physics.sky import isotropic
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma
from ptafstat._physics.units import YEAR

Streams = Callable[[str], np.random.Generator]  # a generator for each purpose
Grid = tuple[int, float]  # the number of Fourier modes, and their span in s

_FEWEST_TOAS = 4 + TIMING_COLUMNS["astrometry"]
_LOG_UNIFORM = "white_noise", "red_amplitude"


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
    waiting
        Pulsars that join later, until `at_its_end` takes them in.
    is_altered
        Whether that has added pulsars, or left out some that start after a shorter span.
    stopped
        The names of a data set's pulsars that are no longer timed.
    """

    settings: ArraySettings
    listed: tuple[Listed, ...]
    count: int
    span: float
    extension: float = 0.0
    fingerprint: str = ""
    data_bytes: int = 0
    start: float = 0.0
    waiting: tuple[Listed, ...] = field(default=(), compare=False)
    is_altered: bool = False
    stopped: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: ArraySettings) -> "PulsarPool":
        if settings.data is not None:
            pool = cls._of_data(settings, settings.data)
        else:
            listed = catalogue_rows(settings.catalogue) if settings.catalogue else ()
            pool = cls(settings, listed, len(listed) or settings.pulsars, 0.0)
        # A change may name a pulsar that joins, so the span is found without the changes of others.
        spans = [change for change in settings.changes if "span_yr" in change.keys]
        plain = replace(pool, settings=settings.model_copy(update={"changes": tuple(spans)}))
        span = pool.span or plain._spanned().span
        added = [row for addition in settings.add for row in added_rows(addition, settings, span)]
        names = Counter(pulsar_key(row.name) for row in (*pool.listed, *added))
        for row in (row for row in added if names[pulsar_key(row.name)] > 1):
            raise InputError(
                f"array.add: {row.name} is in the array already; remove its row, and give it "
                "array.changes with from_yr"
            )
        return replace(pool, span=span, waiting=tuple(added))

    @classmethod
    def _of_data(cls, settings: ArraySettings, data: DataSettings) -> "PulsarPool":
        pulsars = joined(parts := read_data(data))
        start, end = time_range(pulsars)
        # What has been observed cannot change, so a change with no date starts after it.
        today = {"from_yr": (end - start) / YEAR}
        changes = [c.model_copy(update=today) if c.from_yr is None else c for c in settings.changes]
        return cls(
            settings.model_copy(update={"changes": tuple(changes)}),
            tuple(row_of(pulsar, end, settings) for pulsar in pulsars),
            len(pulsars),
            end - start,
            fingerprint=fingerprint_of(data),
            data_bytes=sum(design_of(one).nbytes + 25 * one.toas.nbytes for one in pulsars),
            start=start,
            stopped=tuple(no_longer_timed(parts)),
        )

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
                listed, waiting = (
                    tuple(row._replace(white_noise=None) for row in rows)
                    for rows in (self.listed, self.waiting)
                )
                return replace(self, settings=settings, listed=listed, waiting=waiting)
        return self

    def at_its_end(self) -> "PulsarPool":
        """With the pulsars that have been timed for long enough by then, and the changes so far."""
        changes = [c for c in self.settings.changes if (c.from_yr or 0) * YEAR < self.span - 1]
        settings = self.settings.model_copy(update={"changes": tuple(changes), "add": ()})
        pool, own = replace(self, settings=settings), list(self.listed[: self.count])
        if not (self.waiting or (own and self.extension < 0)):
            return pool

        def is_ready(row: Listed) -> bool:
            cadence = row.cadence or self._range("cadence")[1]
            return (row.span or 0) + self.extension >= max(YEAR, _FEWEST_TOAS * cadence)

        listed = [row for row in own if self.extension >= 0 or row.span is None or is_ready(row)]
        listed += filter(is_ready, self.waiting)
        if listed == own:
            return pool
        waiting = tuple(row for row in (*self.listed, *self.waiting) if row not in listed)
        return replace(
            pool, listed=tuple(listed), count=len(listed), waiting=waiting, is_altered=True
        )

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
        return self.origin, self.is_fixed, tuple(self.names) * self.is_altered

    @property
    def is_regular(self) -> bool:
        """Whether the pulsars share their TOAs and have white noise alone, the fast case."""
        settings = self.settings
        is_dated = any(change.from_yr is not None for change in settings.changes)
        if settings.data or settings.uneven or is_dated or self.bounds("red_amplitude").any():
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
        """The file's values, with `filling` in its gaps, after the changes that have no date."""
        given = self.given(quantity)
        values = np.where(np.isnan(given), filling, given)
        for change in self.settings.changes:
            rows = self.rows_of(change)
            if change.from_yr is None:
                values[rows] = _changed(values[rows], quantity, change)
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
        known = [row.name for row in (*self.listed, *self.waiting)]
        for name in change.pulsars:
            if not self.listed:
                raise InputError(f"random pulsars have no names such as {name}; give a catalogue")
            if pulsar_key(name) not in map(pulsar_key, known):
                raise InputError(
                    f"{self.origin}: it lists no {name}; did you mean {nearest(name, known)}?"
                )
        return [index for index, name in enumerate(self.names) if _is_for(change, name)]

    def eras(self, name: str, first: Era) -> list[Era]:
        """How a pulsar is timed, after each change that has a date. A data set's all have one."""
        eras = [first]
        dated = [change for change in self.settings.changes if change.from_yr is not None]
        for change in sorted(dated, key=lambda change: change.from_yr or 0):
            if _is_for(change, name):
                white, cadence = (
                    _changed(getattr(eras[-1], quantity), quantity, change)
                    for quantity in ("white_noise", "cadence")
                )
                start = self.start + (change.from_yr or 0) * YEAR
                eras.append(Era(max(start, first.start), white, cadence))
        return eras

    def plan(self, positions: Array, grid: Grid, streams: Streams) -> list[Observation]:
        """How each pulsar is timed, with any red noise on the modes of `grid`."""
        white, spans, cadences, amplitudes, gammas = (
            self.values(quantity, streams).tolist() for quantity in KEYS if quantity != "distance"
        )
        real, model = self._real(grid), self.settings.timing_model
        model, end = "astrometry" if real else model, self.start + self.span
        rng, plan = streams("sampling") if self.settings.uneven else None, []
        for i, (name, position) in enumerate(zip(self.names, positions, strict=True)):
            if name in real:
                plan.append(Observation.of(real[name]))
                continue
            # To the second, so that rounding in a sweep of the span moves no pulsar's start.
            start, errors = self.start + round(self.span - self.extension - spans[i]), white[i]
            if (eras := self.eras(name, Era(start, white[i], cadences[i])))[1:]:
                toas, design, errors = changing_sampling(eras, end, model, rng)
            else:
                times = start, end, cadences[i], model
                toas, design = uneven_sampling(*times, rng) if rng else even_sampling(*times)
            red = PowerLaw(amplitudes[i], alpha_from_gamma(gammas[i]))
            noise = OwnNoise(red=(RedNoise(red, grid[0], span=grid[1]),) if amplitudes[i] else ())
            plan.append(Observation(name, position, toas, errors, design, noise))
        return plan

    def _real(self, grid: Grid) -> dict[str, Pulsar]:
        """The data set's pulsars, up to the end of the span."""
        if self.settings.data is None:
            return {}
        parts, end = kept_data(self.settings.data, self.fingerprint), self.start + self.span
        if self.extension:
            return {p.name: p for p in timed_until(parts, end, grid[0] / grid[1], self.eras)}
        return {pulsar.name: pulsar for pulsar in joined(parts)}


def _is_for(change: Change, name: str) -> bool:
    return change.pulsars is None or pulsar_key(name) in map(pulsar_key, change.pulsars)


def _changed(values: Any, quantity: str, change: Change) -> Any:
    """Values in SI units, after a change."""
    key, unit = KEYS[quantity]
    if (value := getattr(change.replace, key, None)) is not None:
        return value * unit
    return values if (factor := getattr(change.scale, key, None)) is None else values * factor
