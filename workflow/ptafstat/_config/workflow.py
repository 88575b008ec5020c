"""The whole of config.yaml."""

from dataclasses import fields
from typing import Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from ptafstat._config.base import LIMITS, Count, Nside, Number, Positive, SafeName, Seed, Settings
from ptafstat._config.experiment import Experiment
from ptafstat._config.point import ArraySettings, BackgroundSettings, SourceSettings
from ptafstat._config.verdicts import SearchEntry, VerdictSettings
from ptafstat._physics.population import AgnosticModel

_POPULATION_KEYS: dict[str, Any] = {
    key.name: (Number, key.default) for key in fields(AgnosticModel)
}
PopulationSettings = create_model("PopulationSettings", __base__=Settings, **_POPULATION_KEYS)


class SpectrumSettings(Settings):
    span_yr: Positive = 10.0
    bins: Annotated[Count, Field(ge=3, le=5000)] = 30
    realisations: Count = 100
    amplitude: Annotated[Positive, Field(le=1e-9)] = 2.4e-15
    break_frequency_nhz: Positive = 35.0
    break_index: Number = -1.0


class Defaults(Settings):
    array: ArraySettings | None = None
    source: SourceSettings | None = None
    background: BackgroundSettings | None = None


class Config(Settings):
    seed: Seed = 1
    realisations: Count = 100
    realisations_per_job: Count = 1
    nside: Nside = 32
    bootstrap_samples: Annotated[Count, Field(ge=100, le=100_000)] = 1000
    memory_limit_gb: Positive | None = None
    plot_style: str | None = None
    defaults: Defaults | None = Field(default=None, exclude=True)
    population: PopulationSettings = Field(default_factory=PopulationSettings)  # type: ignore[valid-type]
    spectrum: SpectrumSettings | None = None
    experiments: dict[SafeName, Experiment] = {}
    extensions: dict[SafeName, Experiment] = {}
    searches: dict[SafeName, SearchEntry] = {}
    verdicts: VerdictSettings = VerdictSettings()

    def population_model(self) -> AgnosticModel:
        return AgnosticModel(**dict(self.population))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.population_model()
        for name, experiment in (self.experiments | self.extensions).items():
            if self.realisations * experiment.realisations_factor > LIMITS["realisations"]:
                raise ValueError(
                    f"realisations times the realisations_factor of {name} is over "
                    f"{LIMITS['realisations']:,}; lower one"
                )
        taken = {"spectrum"}
        for name in [*self.experiments, *self.extensions, *self.searches]:
            # Some file systems ignore letter case.
            if name.lower() in taken or name.lower().endswith("_skymap"):
                raise ValueError(
                    f"the name {name!r} would share its files with another entry; rename it"
                )
            taken.add(name.lower())
        return self
