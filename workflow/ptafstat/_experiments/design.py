"""An experiment with everything looked up: all that its realisations depend on."""

import hashlib
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._config.experiment import Experiment
from ptafstat._config.point import Point
from ptafstat._config.workflow import Config
from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.population import AgnosticModel
from ptafstat._physics.units import NANO
from ptafstat._reading.catalogue import Catalogue, read_catalogue


def random_stream(seed: int, name: str, index: int, purpose: str) -> np.random.Generator:
    """A generator that depends on these four alone, so not on job order or batching."""
    name_key, purpose_key = (
        int.from_bytes(hashlib.sha256(s.encode()).digest()[:4]) for s in (name, purpose)
    )
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(name_key, index, purpose_key))
    )


@dataclass(frozen=True)
class Design:
    name: str
    experiment: Experiment
    points: dict[float, Point]
    seed: int
    nside: int
    realisations: int
    population: AgnosticModel | None
    catalogue: Catalogue | None

    @classmethod
    def of(cls, name: str, config: Config) -> "Design":
        experiment = (config.experiments | config.extensions)[name]
        path = experiment.array.catalogue
        design = cls(
            name,
            experiment,
            experiment.points(),
            config.seed,
            experiment.nside or config.nside,
            experiment.realisations or config.realisations * experiment.realisations_factor,
            config.population_model() if experiment.source.population else None,
            None if path is None else read_catalogue(Path(path).expanduser()),
        )
        design._require_enough_pulsars()
        design._warn_if_between_modes()
        return design

    @property
    def quantity(self) -> str | None:
        return self.experiment.sweep.quantity if self.experiment.sweep else None

    @property
    def inference(self) -> str | None:
        """What is measured beyond one source's place: sources, detection or background."""
        point = next(iter(self.points.values()))
        if point.source.count:
            return "sources"
        if any(series.null_background for series in point.series.values()):
            return "detection"
        if any(series.statistic == "fitted" for series in point.series.values()):
            return "background"
        return None

    @property
    def most_pulsars(self) -> int:
        return max(map(self.n_pulsars, self.points.values()))

    def n_pulsars(self, point: Point) -> int:
        if self.catalogue is None or self.quantity == "pulsars":
            return point.array.pulsars
        return len(self.catalogue.names)

    def white_noise(self, point: Point) -> Array:
        """Each pulsar's level in s."""
        if self.catalogue is None or self.quantity == "white_noise_ns":
            return np.full(self.n_pulsars(point), point.array.white_noise_ns * NANO)
        return self.catalogue.white_noise[: self.n_pulsars(point)]

    def inputs(self) -> dict[str, Any]:
        """What decides a realisation's numbers, and nothing else."""
        catalogue = self.catalogue and [
            self.catalogue.positions.tolist(),
            self.catalogue.white_noise.tolist(),
        ]
        return {
            "name": self.name,
            "seed": self.seed,
            "nside": self.nside,
            "quantity": self.quantity,
            "points": [
                {"sweep_value": value, **point.model_dump(exclude={"array": {"catalogue"}})}
                for value, point in self.points.items()
            ],
            "population": self.population and asdict(self.population),
            "catalogue": catalogue,
        }

    def _warn_if_between_modes(self) -> None:
        between = set()
        for point in self.points.values():
            cycles = point.frequency * point.span
            nearest = min(max(round(cycles), 1), point.background.modes)
            if abs(cycles - nearest) > 0.05 and point.background.amplitude:
                between.add(point.frequency / NANO)
        if between:
            listed = ", ".join(f"{nanohertz:.4g}" for nanohertz in sorted(between))
            warnings.warn(
                f"{self.name}: the simulated background has power only at multiples of "
                f"{1 / self.experiment.span / NANO:.4g} nHz, so the forecast at {listed} nHz "
                "is too optimistic; use a whole frequency_bin, up to background.modes",
                stacklevel=2,
            )

    def _require_enough_pulsars(self) -> None:
        path = self.experiment.array.catalogue
        if self.catalogue is not None and self.most_pulsars > len(self.catalogue.names):
            raise InputError(
                f"{path}: {self.name} sweeps to {self.most_pulsars} pulsars, and there are "
                f"{len(self.catalogue.names)}; lower sweep.values"
            )
        for point in self.points.values():
            count, needed = self.n_pulsars(point), 3 * (point.source.count or 1)
            if self.catalogue is not None:
                count = len(np.unique(self.catalogue.positions[:count].round(9), axis=0))
            if count < needed:
                raise InputError(
                    f"{path or self.name}: {count} pulsars at different positions are too few "
                    f"to localise the source(s); give at least {needed}"
                )
