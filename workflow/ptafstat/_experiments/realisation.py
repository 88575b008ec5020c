"""One realisation's mock data. Its pulsars, directions and unit noise hold across the sweep."""

import math
from functools import cached_property

import numpy as np

from ptafstat._config.point import Point, Series
from ptafstat._errors import InputError
from ptafstat._experiments.design import Design, random_stream
from ptafstat._physics.binary import Source, random_orientation
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.sky import angles, from_equatorial, isotropic, separation
from ptafstat._physics.spectra import mode_frequencies
from ptafstat._physics.units import DAY
from ptafstat._simulation.simulator import (
    BackgroundDraw,
    Observation,
    draw_background,
    draw_own_noise,
    observe,
)


class Realisation:
    def __init__(self, design: Design, index: int) -> None:
        self.design, self.index = design, index
        array, count = design.experiment.array, design.most_pulsars
        if design.catalogue is not None:
            self.positions = design.catalogue.positions[:count]
        else:
            layout = 0 if array.fixed_positions else index
            self.positions = isotropic(
                random_stream(design.seed, design.name, layout, "pulsars"), count
            )
        self._toas = np.arange(array.n_toas, dtype=float) * (array.cadence_days * DAY)
        self._toas.flags.writeable = False  # so that the pulsars share it
        self._sources: dict[object, list[Source]] = {}
        self._pulsars: dict[object, list[Pulsar]] = {}

    def stream(self, purpose: str) -> np.random.Generator:
        return random_stream(self.design.seed, self.design.name, self.index, purpose)

    def pulsars(self, point: Point, series: Series) -> list[Pulsar]:
        amplitude = point.background.amplitude if series.background_in_data else 0.0
        key = point.array, point.source, amplitude
        if key not in self._pulsars:
            plan = [
                Observation(str(i), self.positions[i], self._toas, level)
                for i, level in enumerate(self.design.white_noise(point))
            ]
            own_noise = draw_own_noise(plan, point.span, self.stream("white noise"))
            common = self._unit_background.scaled(amplitude) if amplitude else None
            residuals = observe(plan, own_noise, common, self.sources(point))
            self._pulsars[key] = list(map(Observation.pulsar, plan, residuals))
        return self._pulsars[key]

    def sources(self, point: Point) -> list[Source]:
        """All that are injected."""
        if point.source not in self._sources:
            self._sources[point.source] = self._draw_sources(point)
        return self._sources[point.source]

    def targets(self, point: Point) -> list[Source]:
        """Those at the frequency searched."""
        return [source for source in self.sources(point) if source.frequency == point.frequency]

    @cached_property
    def _unit_background(self) -> BackgroundDraw:
        experiment = self.design.experiment
        waves = experiment.background.plane_waves
        return draw_background(
            experiment.model(1.0), self.positions, experiment.span, self.stream("background"), waves
        )

    def _draw_sources(self, point: Point) -> list[Source]:
        settings, rng = point.source, self.stream("sources")
        if self.design.population is not None:
            frequencies = mode_frequencies(point.background.modes, point.span)
            loudest, _ = self.design.population.draw(
                frequencies, point.span, self.stream("population")
            )
            if loudest[int(settings.frequency_bin) - 1] == 0:
                raise InputError(
                    f"{self.design.name}: the searched bin holds no binary; raise the merger rate"
                )
            return [
                Source(
                    *_random_direction(rng, [], 0.0), frequency, strain, **random_orientation(rng)
                )
                for frequency, strain in zip(frequencies.tolist(), loudest.tolist(), strict=True)
            ]
        sources: list[Source] = []
        for _ in range(settings.count or 1):
            theta, phi = _random_direction(rng, sources, math.radians(settings.min_separation_deg))
            if settings.ra_deg is not None and settings.dec_deg is not None:
                theta, phi = from_equatorial(settings.ra_deg, settings.dec_deg)
            orientation = random_orientation(rng)
            for name in orientation:
                if (degrees := getattr(settings, f"{name}_deg")) is not None:
                    orientation[name] = math.radians(degrees)
            sources.append(Source(theta, phi, point.frequency, settings.strain, **orientation))
        return sources


def _random_direction(
    rng: np.random.Generator, others: list[Source], gap: float
) -> tuple[float, float]:
    while True:
        direction = isotropic(rng, 1)[0]
        if all(separation(direction, other.position) > gap for other in others):
            theta, phi = angles(direction)
            return float(theta), float(phi)
