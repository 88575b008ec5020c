"""The settings of trials: the targets `verdicts` and `pp_test`, and a search's injections."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from ptafstat._config.base import Count, Positive, Settings, Whole
from ptafstat._config.search import SearchSettings

Trials = Annotated[Whole, Field(ge=0, le=10_000)]
INJECTION_FIGURES = "efficiency", "pp"


class TrialCounts(Settings):
    """How many searches there are of each truth. A trial's seed has its truth's place here."""

    noise: Trials = 100
    clock: Trials = 20
    ephemeris: Trials = 20
    one_pulsar: Trials = 20
    loud_bin: Trials = 20
    uncorrelated: Trials = 0
    source: Trials = 40


class VerdictSettings(Settings):
    pulsars: Annotated[Count, Field(ge=3, le=300)] = 16
    trials: TrialCounts = TrialCounts()
    pp_mocks: Annotated[Trials, Field(ge=1)] = 100


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the first end is above the second; swap them")
    return ends


Ends = Annotated[tuple[Positive, Positive], AfterValidator(_in_order)]


class Injections(Settings):
    """How many binaries are injected, and from which ranges. None is one that suits the data."""

    count: Annotated[Trials, Field(ge=1)]
    h0: Ends | None = None
    frequency_nhz: Ends | None = None
    chirp_mass_msun: Ends | None = None

    @model_validator(mode="before")
    @classmethod
    def _count_alone(cls, given: Any) -> Any:
        return {"count": given} if isinstance(given, int | float | str) else given

    @property
    def ranges(self) -> dict[str, tuple[float, float] | None]:
        return self.model_dump(exclude={"count"})


class SearchEntry(SearchSettings):
    """A search in the config."""

    injections: Injections | None = None
