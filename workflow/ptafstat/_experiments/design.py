"""An experiment with everything looked up: all that its realisations depend on."""

import hashlib
import math
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ptafstat._config.experiment import Experiment
from ptafstat._config.point import SECTIONS, Point, Series, ends
from ptafstat._config.workflow import Config
from ptafstat._errors import InputError
from ptafstat._experiments.pulsar_pool import PulsarPool
from ptafstat._inference.source.source_prior import heaviest_chirp_mass
from ptafstat._physics.binary import inverse_coalescence_time
from ptafstat._physics.population import AgnosticModel
from ptafstat._physics.simulation.observing import TIMING_COLUMNS
from ptafstat._physics.spectra import Background
from ptafstat._physics.units import NANO, SOLAR_MASS, YEAR

_MODES_PER_BIN = 4  # of a continuous spectrum
NO_TIMING_MODEL = (
    "with no timing model to absorb it, the background's power below 1/(4T) is missing, so the "
    "lowest frequencies are too optimistic; set array.timing_model"
)


def random_stream(seed: int, name: str, index: int, purpose: str) -> np.random.Generator:
    """A generator that depends on these four alone, so not on job order or batching."""
    name_key, purpose_key = (
        int.from_bytes(hashlib.sha256(s.encode()).digest()[:4]) for s in (name, purpose)
    )
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(name_key, index, purpose_key))
    )


@dataclass(frozen=True)
class Setup:
    """One series at one value of the sweep. `highest` is the top frequency of that sweep, in Hz."""

    point: Point
    series: Series
    pool: PulsarPool
    highest: float

    @property
    def grid(self) -> tuple[int, float]:
        """The number of Fourier modes of every red process, and their span in s."""
        settings, span = self.point.background, self.point.span
        if not settings.continuous:
            return settings.modes, span
        # As measured, what lies above this changes SNR squared by 1% at most, even at 1 ns.
        bins = max(settings.modes, math.ceil(1.5 * self.highest * span) + 10)
        return _MODES_PER_BIN * bins, _MODES_PER_BIN * span

    def model(self, amplitude: float) -> Background:
        settings = self.point.background
        return Background(settings.spectrum(amplitude), *self.grid, "hd", settings.pulsar_term)

    @property
    def amplitude(self) -> float:
        """The amplitude of the background in the data."""
        return self.point.background.amplitude if self.series.background_in_data else 0.0

    @property
    def actual(self) -> Background | None:
        return self.model(self.amplitude) if self.series.background_in_data else None

    @property
    def assumed(self) -> Background | None:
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
        background = self.point.background.model_copy(update={"continuous": True})
        point = self.point.model_copy(update={"background": background})
        return replace(self, point=point, highest=frequency)

    @property
    def is_reused(self) -> bool:
        """Whether a worker factorises its noise matrix once, for all realisations."""
        varies = self.point.background.amplitude_range is not None
        return self.pool.is_fixed and not self.pool.is_regular and not varies


@dataclass(frozen=True)
class Design:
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
        for setup in setups.values():
            design._require_enough_pulsars(setup)
            design._require_enough_toas(setup)
            design._require_no_merger(setup)
        if design.realisations:
            design._check_frequencies()
            design._warn_if_too_optimistic()
            design._check_evolving_priors()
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

    def inputs(self) -> dict[str, Any]:
        """What decides a realisation's numbers, and nothing else."""
        pools = {name: setup.pool for (_, name), setup in self.setups.items()}
        listed = next(iter(pools.values())).listed
        by_content: Any = {"array": {"catalogue"}}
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
            "catalogue": [[row.position for row in listed], [row.white_noise for row in listed]]
            if listed
            else None,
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

    def _check_frequencies(self) -> None:
        # A bin is 1/T wide, so it is another frequency for another span.
        in_bins = [
            (value, setup.point.span)
            for (value, _), setup in self.setups.items()
            if setup.point.source.frequency_nhz is None
        ]
        if len(set(in_bins)) > len(dict(in_bins)):
            raise InputError(
                f"{self.name}: its series differ in span, so a frequency_bin is not one frequency; "
                "give frequency_nhz"
            )
        if in_bins and self.quantity == "span_yr":
            self._note("the source's frequency follows the span; give frequency_nhz to hold it")
        for setup in self.setups.values():
            array, point = setup.pool.settings, setup.point
            near_a_year = abs(point.frequency - 1 / YEAR) * point.span < 1
            if near_a_year and (array.data or array.timing_model == "astrometry"):
                self._note("the timing models absorb a source near 1/yr, so its estimates are poor")

    def _warn_if_too_optimistic(self) -> None:
        between: dict[float, set[float]] = {}
        for setup in self.setups.values():
            point, fitted = setup.point, setup.pool.has_timing_model
            cycles, modes = point.frequency * point.span, point.background.modes
            if setup.series.statistic == "resolve":  # its binaries lie between the modes
                continue
            if not (point.background.amplitude or setup.pool.extremes("red_amplitude")[1]):
                continue
            if point.background.continuous:
                if not fitted:
                    self._note(NO_TIMING_MODEL)
            # A timing model blurs the modes into a continuum, except near the last.
            elif (
                cycles > 0.7 * modes
                if fitted
                else abs(cycles - min(max(round(cycles), 1), modes)) > 0.05
            ):
                between.setdefault(point.span, set()).add(point.frequency / NANO)
        for span, frequencies in between.items():
            listed = ", ".join(f"{nanohertz:.4g}" for nanohertz in sorted(frequencies))
            self._note(
                f"the simulated background has power only at some multiples of "
                f"{1 / span / NANO:.4g} nHz, so the forecast at {listed} nHz is too optimistic; "
                "set background.continuous and array.timing_model"
            )

    def _check_evolving_priors(self) -> None:
        setups = self.setups.values()
        evolving = [setup for setup in setups if setup.series.statistic == "evolving"]
        has_distances = evolving or any(setup.series.statistic == "resolve" for setup in setups)
        if not has_distances and "distance_error" in self.experiment.array.model_fields_set:
            self._note("array.distance_error is not used, since no series is evolving")
        for setup in evolving:
            source = setup.point.source
            low, high = setup.series.chirp_mass_range(source)
            if source.chirp_mass_msun and not all(
                low <= m <= high for m in ends(source.chirp_mass_msun)
            ):
                self._note(
                    f"a chirp mass lies outside the prior, {low:.3g} to {high:.3g}, so the "
                    "regions may be wrong; widen the series' chirp_mass_prior_msun"
                )

    def _note(self, text: str) -> None:
        warnings.warn(f"{self.name}: {text}", stacklevel=2)

    def _require_enough_pulsars(self, setup: Setup) -> None:
        pool, needed = setup.pool, 3 * (setup.point.source.count or 1)
        count = pool.count
        if pool.listed and count > len(pool.listed):
            raise InputError(
                f"{pool.origin}: {self.name} sweeps to {count} pulsars, and there are "
                f"{len(pool.listed)}; lower sweep.values"
            )
        if pool.listed:
            count = len(
                np.unique(np.round([row.position for row in pool.listed[:count]], 9), axis=0)
            )
        if count < needed:
            raise InputError(
                f"{pool.origin or self.name}: {count} pulsars at different positions are too few "
                f"to localise the source(s); give at least {needed}"
            )

    def _require_no_merger(self, setup: Setup) -> None:
        point = setup.point
        if not point.source.evolve:
            return
        heaviest = ends(point.source.chirp_mass_msun)[1]
        top = point.background.modes / point.span if point.source.population else point.frequency
        # The posterior's rule. A chirp that ends sooner also sweeps beyond any band of frequencies.
        if heaviest * SOLAR_MASS > heaviest_chirp_mass(top, point.span):
            left = 1 / inverse_coalescence_time(heaviest * SOLAR_MASS, top)
            raise InputError(
                f"{self.name}: a binary of {heaviest:.3g} solar masses at {top / NANO:.4g} nHz "
                f"merges {left / YEAR:.3g} years after the middle of the span, which is too soon; "
                "lower chirp_mass_msun or the frequency"
            )

    def _require_enough_toas(self, setup: Setup) -> None:
        pool, curve = setup.pool, self.experiment.sensitivity
        needed = 4 + TIMING_COLUMNS[pool.settings.timing_model]
        if not pool.settings.data and pool.toas_range()[0] < needed:
            raise InputError(
                f"{self.name}: a pulsar's span and cadence give fewer than {needed} TOAs; "
                "lengthen span_yr or shorten cadence_days"
            )
        if curve and (lowest := curve.band(pool.span)[0]) >= curve.fmax_nhz:
            raise InputError(f"{self.name}: sensitivity.fmax_nhz must be above {lowest:.4g} nHz")
        nyquist = 0.5 / pool.extremes("cadence")[0]
        for frequency in [setup.point.frequency] + ([curve.fmax_nhz * NANO] if curve else []):
            if frequency >= nyquist:
                raise InputError(
                    f"{self.name}: {frequency / NANO:.4g} nHz is not below the Nyquist frequency, "
                    f"{nyquist / NANO:.4g} nHz; lower the frequency or cadence_days"
                )


def _setups(name: str, experiment: Experiment) -> dict[tuple[float, str], Setup]:
    sweep = experiment.sweep
    quantity = sweep.quantity if sweep else None
    read_once = cache(PulsarPool.of)
    setups = {}
    for label, series in experiment.series.items():
        own = experiment.for_series(label)
        pool = read_once(own.array)
        if series.array and "pulsars" in series.array.model_fields_set:
            count = series.array.pulsars
            if pool.listed and count > len(pool.listed):
                warnings.warn(
                    f"{name}: {pool.origin} has {len(pool.listed)} pulsars, so the series "
                    f"{label} gets {count} random ones instead; write "
                    f"{'data' if own.array.data else 'catalogue'}: null in it if that is meant",
                    stacklevel=2,
                )
                array = own.array.model_copy(update={"catalogue": None, "data": None})
                own, pool = own.model_copy(update={"array": array}), read_once(array)
            pool = pool.first(count)
        points = (own.spanning(pool.span / YEAR) if pool.span != own.span else own).points()
        pools = {value: pool.swept(sweep, value) for value in points}
        if sweep and sweep.is_change:
            pools[max(points)].note_gaps(name, own.source.pulsar_terms, None)
            points = {v: point.spanning(pools[v].span / YEAR) for v, point in points.items()}
        else:
            pool.note_gaps(name, own.source.pulsar_terms, quantity)
        highest = max(point.frequency for point in points.values())
        for value, point in points.items():
            reach = point.frequency if quantity == "span_yr" else highest
            setups[value, label] = Setup(point, series, pools[value], reach)
    return dict(sorted(setups.items(), key=lambda item: item[0][0]))
