"""One realisation's mock data. Its pulsars, directions and unit noise hold across the sweep."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from ptafstat._config.point import Point, ends
from ptafstat._errors import InputError
from ptafstat._experiments.design import Design, Setup, random_stream
from ptafstat._experiments.pulsar_pool import PulsarPool, Streams
from ptafstat._inference.source.source_prior import GROWTH
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, averaged_strain, highest_frequency, waves_of
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.simulation.simulator import (
    BackgroundDraw,
    Observation,
    draw_background,
    draw_own_noise,
    observe,
)
from ptafstat._physics.sky import angles, from_equatorial, isotropic, separation
from ptafstat._physics.spectra import Background, mode_frequencies
from ptafstat._physics.units import MPC, SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood

T = TypeVar("T")
# A chirp spills over its highest frequency, so its band is wider by this many cycles in the span.
_CHIRP_MARGIN = 4


class _Memo(dict[Hashable, Any]):
    """Called with a key and a function, it gives what the function first made for that key."""

    def __call__(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self:
            self[key] = make()
        return self[key]


@lru_cache(maxsize=2)  # jobs of two experiments may take turns
def _kept_between_jobs(seed: int, name: str) -> _Memo:
    return _Memo()


def _under(
    memo: _Memo, key: Hashable, pulsars: Callable[[], list[Pulsar]], background: Background | None
) -> Likelihood:
    """Likelihoods of the same pulsars come from the first, so that their TOAs are reduced once."""
    first = memo(("first", key), lambda: Likelihood(pulsars(), background))
    if first.background == background:
        return first
    return memo(("under", key, background), lambda: first.under(background))


class Realisation:
    """The mock data of every set-up. What they have in common is drawn once, and kept in `memo`."""

    def __init__(self, design: Design, index: int) -> None:
        self.design, self.index, self.memo = design, index, _Memo()

    def stream(self, purpose: str) -> np.random.Generator:
        return random_stream(self.design.seed, self.design.name, self.index, purpose)

    def drawn(self, setup: Setup) -> Setup:
        """The set-up with this realisation's amplitude of the background, if that has a range."""
        settings = setup.point.background
        if settings.amplitude_range is None:
            return setup
        amplitude = _log_uniform(*settings.amplitude_range, self.stream("amplitude"))
        return replace(setup, point=setup.point.with_keys("background", amplitude=amplitude))

    def likelihood(self, setup: Setup) -> Likelihood:
        """Its data, under the background that its series assumes."""
        point, background = setup.point, setup.model(setup.amplitude)
        if not setup.is_reused:
            same_data = setup.pool, point.source, background, point.background.plane_waves
            return _under(self.memo, same_data, lambda: self._with_data(setup), setup.assumed)
        kept, key = _kept_between_jobs(self.design.seed, self.design.name), (setup.pool, setup.grid)
        factorised = _under(kept, key, lambda: self.noiseless(setup), setup.assumed)
        # Even with no amplitude, the background's modes give every series the same draws.
        simulated = partial(factorised.simulated, self.stream("noise"), background)
        positions, distances = factorised.positions, self._distances(setup)
        sources, up_to = self.sources(setup), setup.highest
        if setup.series.statistic == "evolving":
            up_to *= GROWTH
        if not point.source.evolve:
            waves = [wave for source in sources for wave in waves_of(source, positions, distances)]
            return simulated(waves, up_to)

        def signal(times: Array) -> Array:
            return np.sum([one.residuals(positions, times, distances) for one in sources], axis=0)

        span = setup.pool.span
        top = max(highest_frequency(source, setup.epoch + span / 2) for source in sources)
        return simulated([], max(up_to, top + _CHIRP_MARGIN / span), signal)

    def positions(self, pool: PulsarPool) -> Array:
        return self._all_positions(pool)[: pool.count]

    def sources(self, setup: Setup) -> list[Source]:
        """All the sources that are injected."""
        point = setup.point
        key = point.source, point.span, point.background.modes, setup.epoch
        draw = self._population if point.source.population else self._stated
        return self.memo(key, lambda: self._with_chirp_mass(setup, draw(point)))

    def searched(self, setup: Setup) -> list[Source]:
        """The sources at the frequency searched."""
        frequency = setup.point.frequency
        return [source for source in self.sources(setup) if source.frequency == frequency]

    def measured_distances(self, setup: Setup) -> Array:
        """What an analyst knows of each pulsar: its distance and the error in m; (pulsars, 2).

        The true distance lies a normal number of errors from the measured one, and above 0.
        """
        from scipy.special import ndtr, ndtri  # slow to import

        pool = setup.pool
        true = pool.values("distance", self._pulsar_streams(pool))
        relative = pool.given("distance_error") / pool.given("distance")
        relative[np.isnan(relative)] = pool.settings.distance_error
        deviates = -ndtri(self.stream("distances").random(len(true)) * ndtr(1 / relative))
        measured = true / (1 + relative * deviates)
        return np.column_stack([measured, relative * measured])

    def observed(
        self, setup: Setup, sources: list[Source], background: BackgroundDraw | None
    ) -> list[Pulsar]:
        """Its pulsars with their own noise, these sources and this background."""
        plan = self._plan(setup)
        own_noise = self.memo(
            ("own noise", setup.pool, setup.grid),
            lambda: draw_own_noise(plan, setup.point.span, self.stream("white noise")),
        )
        residuals = observe(plan, own_noise, background, sources, self._distances(setup))
        return list(map(Observation.pulsar, plan, residuals))

    def noiseless(self, setup: Setup, *sources: Source) -> list[Pulsar]:
        """Its pulsars and their noise models, with only `sources` in the residuals."""
        plan = self._plan(setup)
        zeros = [np.zeros_like(one.toas) for one in plan]
        residuals = observe(plan, zeros, None, sources, self._distances(setup))
        return list(map(Observation.pulsar, plan, residuals))

    def _with_data(self, setup: Setup) -> list[Pulsar]:
        common = self._unit_background(setup).scaled(setup.amplitude) if setup.amplitude else None
        return self.observed(setup, self.sources(setup), common)

    def _pulsar_streams(self, pool: PulsarPool) -> Streams:
        index = 0 if pool.is_fixed else self.index
        return partial(random_stream, self.design.seed, self.design.name, index)

    def _all_positions(self, pool: PulsarPool) -> Array:
        """The positions of the largest array that `pool` is the start of."""

        def drawn() -> Array:
            alike = (one.pool for one in self.design.setups.values() if one.pool.sky == pool.sky)
            return max(alike, key=lambda other: other.count).positions(self._pulsar_streams(pool))

        return self.memo(("positions", pool.sky), drawn)

    def _plan(self, setup: Setup) -> list[Observation]:
        pool, grid, positions = setup.pool, setup.grid, self.positions(setup.pool)
        streams = self._pulsar_streams(pool)
        return self.memo(("plan", pool, grid), lambda: pool.plan(positions, grid, streams))

    def _distances(self, setup: Setup) -> Array | None:
        if not setup.point.source.pulsar_terms:
            return None
        return setup.pool.values("distance", self._pulsar_streams(setup.pool))

    def _unit_background(self, setup: Setup) -> BackgroundDraw:
        settings, model = setup.point.background, setup.model(1.0)
        # Shared among the modes of a continuous spectrum, plane waves would be too few in each.
        n_waves = None if settings.continuous else settings.plane_waves
        positions, span = self._all_positions(setup.pool), setup.point.span
        return self.memo(
            (setup.pool.sky, model, n_waves),
            lambda: draw_background(model, positions, span, self.stream("background"), n_waves),
        )

    def _with_chirp_mass(self, setup: Setup, sources: list[Source]) -> list[Source]:
        settings = setup.point.source
        if not settings.chirp_mass_msun:
            return sources
        rng, changed = self.stream("chirp masses"), []
        for source in sources:
            mass = _log_uniform(*ends(settings.chirp_mass_msun), rng) * SOLAR_MASS
            source = replace(source, chirp_mass=mass)
            if settings.distance_mpc:
                strain = averaged_strain(mass, settings.distance_mpc * MPC, source.frequency)
                source = replace(source, strain=float(strain))
            if settings.evolve:
                source = replace(source, evolve=True, epoch=setup.epoch)
            changed.append(source)
        return changed

    def _population(self, point: Point) -> list[Source]:
        """The loudest binary of each bin."""
        model, rng = self.design.population, self.stream("sources")
        assert model
        frequencies = mode_frequencies(point.background.modes, point.span)
        loudest, _ = model.draw(frequencies, point.span, self.stream("population"))
        if loudest[int(point.source.frequency_bin) - 1] == 0:
            raise InputError(
                f"{self.design.name}: the searched bin holds no binary; raise the merger rate"
            )
        return [
            Source(*random_direction(rng), frequency, strain, **random_orientation(rng))
            for frequency, strain in zip(frequencies.tolist(), loudest.tolist(), strict=True)
        ]

    def _stated(self, point: Point) -> list[Source]:
        """The config's source, or several like it."""
        settings, rng, sources = point.source, self.stream("sources"), list[Source]()
        for _ in range(settings.count or 1):
            theta, phi = random_direction(rng, sources, math.radians(settings.min_separation_deg))
            if settings.ra_deg is not None and settings.dec_deg is not None:
                theta, phi = from_equatorial(settings.ra_deg, settings.dec_deg)
            orientation = random_orientation(rng)
            for name in orientation:
                if (degrees := getattr(settings, f"{name}_deg")) is not None:
                    orientation[name] = math.radians(degrees)
            strain = rng.uniform(0, settings.max_strain) if settings.max_strain else settings.strain
            sources.append(Source(theta, phi, point.frequency, strain, **orientation))
        return sources


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return low * (high / low) ** rng.random()


def random_direction(
    rng: np.random.Generator, others: Sequence[Source] = (), gap: float = 0.0
) -> tuple[float, float]:
    """An isotropic theta and phi, more than `gap` radians from the `others`."""
    while True:
        direction = isotropic(rng, 1)[0]
        if all(separation(direction, other.position) > gap for other in others):
            theta, phi = angles(direction)
            return float(theta), float(phi)
