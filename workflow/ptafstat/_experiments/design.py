"""An experiment with everything looked up: all that its realisations depend on."""

import hashlib
import math
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ptafstat._config.experiment import Experiment
from ptafstat._config.point import SECTIONS, Point, Series
from ptafstat._config.workflow import Config
from ptafstat._experiments.checks import check_array, check_dates, check_design, note
from ptafstat._experiments.pulsar_pool import Grid, PulsarPool
from ptafstat._physics.population import AgnosticModel
from ptafstat._physics.spectra import Background
from ptafstat._physics.units import NANO, YEAR

_MODES_PER_BIN = 4  # of a continuous spectrum


def random_stream(seed: int, name: str, index: int, purpose: str) -> np.random.Generator:
    """A generator that depends on these four alone, so not on job order or batching."""
    key = _as_number(name), index, _as_number(purpose)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _as_number(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


@dataclass(frozen=True)
class Setup:
    """One series at one value of the sweep. `highest` is the top frequency of that sweep, in Hz."""

    point: Point
    series: Series
    pool: PulsarPool
    highest: float

    @property
    def grid(self) -> Grid:
        """The Fourier modes of every red process."""
        settings, span = self.point.background, self.point.span
        if not settings.continuous:
            return settings.modes, span
        # As measured, what lies above this changes SNR squared by 1% at most, even at 1 ns.
        bins = max(settings.modes, math.ceil(1.5 * self.highest * span) + 10)
        return _MODES_PER_BIN * bins, _MODES_PER_BIN * span

    def model(self, amplitude: float) -> Background:
        """The config's background at this amplitude."""
        settings = self.point.background
        return Background(settings.spectrum(amplitude), *self.grid, "hd", settings.pulsar_term)

    @property
    def amplitude(self) -> float:
        """The amplitude of the background in the data."""
        return self.point.background.amplitude if self.series.background_in_data else 0.0

    @property
    def actual(self) -> Background | None:
        """The background in the data."""
        return self.model(self.amplitude) if self.series.background_in_data else None

    @property
    def assumed(self) -> Background | None:
        """The background in the statistic's noise matrix."""
        if self.series.statistic == "standard":
            return None
        settings = self.point.background
        assumed = settings.assumed_amplitude
        return self.model(settings.amplitude if assumed is None else assumed)

    @property
    def is_matched(self) -> bool:
        """Whether the statistic assumes the background that is in the data."""
        return self.assumed == self.actual or not (self.assumed or self.amplitude)

    @property
    def epoch(self) -> float:
        """The middle of the array's span in s, when an evolving source has its frequency."""
        return self.pool.start + self.pool.span / 2

    def continuous_up_to(self, frequency: float) -> "Setup":
        point = self.point.with_keys("background", continuous=True)
        return replace(self, point=point, highest=frequency)

    @property
    def is_reused(self) -> bool:
        """Whether a worker factorises its noise matrix once, for all realisations."""
        varies = self.point.background.amplitude_range is not None
        return self.pool.is_fixed and not self.pool.is_regular and not varies


@dataclass(frozen=True)
class Design:
    """An entry of the config, as a `Setup` for each series at each value of its sweep."""

    name: str
    experiment: Experiment
    setups: dict[tuple[float, str], Setup]  # by sweep value and series
    seed: int
    nside: int
    realisations: int
    population: AgnosticModel | None

    @classmethod
    def of(cls, name: str, config: Config) -> "Design":
        experiment = (config.experiments | config.extensions)[name]
        setups, realisations = _setups(name, experiment), experiment.realisations
        scaled = max(round(config.realisations * experiment.realisations_factor), 1)
        from_population = any(setup.point.source.population for setup in setups.values())
        design = cls(
            name,
            experiment,
            setups,
            config.seed,
            experiment.nside or config.nside,
            scaled if realisations is None else realisations,
            config.population_model() if from_population else None,
        )
        check_design(design)
        return design

    @property
    def quantity(self) -> str | None:
        return self.experiment.sweep.quantity if self.experiment.sweep else None

    @property
    def points(self) -> dict[float, Point]:
        """The first series' settings at each value of the sweep."""
        first = next(iter(self.experiment.series))
        return {value: setup.point for (value, name), setup in self.setups.items() if name == first}

    @property
    def figure_kind(self) -> str:
        return self.experiment.figure_kind

    @property
    def curves(self) -> dict[tuple[float, str], Setup]:
        """The set-ups that have a sensitivity curve: one for each array and background."""
        if (settings := self.experiment.sensitivity) is None:
            return {}
        found: dict[object, tuple[tuple[float, str], Setup]] = {}
        # A curve is for the filter that knows the background, so such a series names it first.
        for key, given in sorted(self.setups.items(), key=lambda item: not item[1].is_matched):
            setup = given.continuous_up_to(settings.fmax_nhz * NANO)
            found.setdefault((setup.pool, setup.actual), (key, setup))
        return dict(found.values())

    def inputs(self) -> dict[str, Any]:
        """What decides a realisation's numbers, and nothing else."""
        pools = {name: setup.pool for (_, name), setup in self.setups.items()}
        by_content: Any = {"array": {"catalogue": True, "add": {"__all__": {"catalogue"}}}}
        return {
            "name": self.name,
            "seed": self.seed,
            "nside": self.nside,
            "quantity": self.quantity,
            "scale": bool(self.experiment.sweep and self.experiment.sweep.scale),
            "points": [
                {"sweep_value": value, **point.model_dump(exclude=by_content)}
                for value, point in self.points.items()
            ],
            "population": self.population and asdict(self.population),
            "shared": self.experiment.model_dump(include=set(SECTIONS), exclude=by_content),
            "listed": {
                name: {
                    "pulsars": [row._asdict() for row in pool.listed],
                    "sha256": pool.fingerprint or None,
                }
                for name, pool in pools.items()
                if pool.listed
            },
        }


def _setups(name: str, experiment: Experiment) -> dict[tuple[float, str], Setup]:
    sweep, read_once, setups = experiment.sweep, cache(PulsarPool.of), {}
    quantity = sweep.quantity if sweep else None
    for label, series in experiment.series.items():
        own = experiment.for_series(label)
        pool = read_once(own.array)
        if series.array and "pulsars" in series.array.model_fields_set:
            count = series.array.pulsars
            if pool.listed and count > len(pool.listed):
                note(
                    name,
                    f"{pool.origin} has {len(pool.listed)} pulsars, so the series {label} gets "
                    f"{count} random ones instead; write "
                    f"{'data' if own.array.data else 'catalogue'}: null in it if that is meant",
                )
                own = own.with_keys("array", catalogue=None, data=None)
                pool = read_once(own.array)
            pool = replace(pool, count=count)  # T stays that of the whole array
        if pool.span != own.span:
            own = own.with_keys("array", span_yr=pool.span / YEAR)
        points = own.points()
        pools = {value: pool.swept(sweep, value) for value in points}
        check_dates(name, pools[max(points)])
        pools = {value: swept.at_its_end() for value, swept in pools.items()}
        # Without a chirp mass, distances only set the phases of the pulsar terms.
        has_masses = own.source.chirp_mass_msun or series.statistic in ("evolving", "resolve")
        uses_distances = bool(own.source.pulsar_terms and has_masses)
        if sweep and sweep.is_change:
            check_array(name, pools[max(points)], uses_distances, None)
            for value, point in points.items():
                points[value] = point.with_keys("array", span_yr=pools[value].span / YEAR)
        else:
            check_array(name, pool, uses_distances, quantity)
        highest = max(point.frequency for point in points.values())
        for value, point in points.items():
            reach = point.frequency if quantity == "span_yr" else highest
            setups[value, label] = Setup(point, series, pools[value], reach)
    return dict(sorted(setups.items(), key=lambda item: item[0][0]))
