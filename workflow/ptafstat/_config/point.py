"""One simulated set-up: an array, a source, a background and the series to compare."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ptafstat._config.base import (
    LOWER_CASE,
    Alpha,
    Count,
    Number,
    Positive,
    SafeName,
    Settings,
    Slope,
    Strain,
    listed,
)
from ptafstat._physics.spectra import Background, BrokenPowerLaw, PowerLaw
from ptafstat._physics.units import DAY, NANO, YEAR

# None, or "random" in a file, draws the angle anew for each realisation.
Angle = Annotated[
    Number | None, BeforeValidator(lambda v: None if str(v).lower() == "random" else v)
]
ChirpMass = Annotated[Number, Field(ge=1e5, le=1e11)]


class ArraySettings(Settings):
    pulsars: Annotated[Count, Field(ge=3)] = 20
    white_noise_ns: Annotated[Number, Field(ge=1e-3, le=1e9)] = 10.0
    catalogue: str | None = None
    span_yr: Positive = 10.0
    cadence_days: Positive = 14.0
    fixed_positions: bool = False

    @property
    def n_toas(self) -> int:
        return math.floor(self.span_yr * YEAR / (self.cadence_days * DAY) + 1e-9) + 1


class SourceSettings(Settings):
    frequency_bin: Annotated[Number, Field(ge=1e-3)] = 5.0
    frequency_nhz: Annotated[Number, Field(ge=1e-3)] | None = None
    strain: Strain = 1.1e-15
    inclination_deg: Angle = 90.0
    polarisation_deg: Angle = 0.0
    phase_deg: Angle = 0.0
    ra_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    dec_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    count: Count | None = None
    min_separation_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    population: bool = False

    def require_possible(self) -> None:
        if (self.ra_deg is None) != (self.dec_deg is None):
            raise ValueError("give both ra_deg and dec_deg, or neither")
        if self.count and self.ra_deg is not None:
            raise ValueError("several sources take random directions; leave out ra_deg and dec_deg")
        if ((self.count or 1) - 1) * math.sin(
            math.radians(self.min_separation_deg) / 2
        ) ** 2 > 0.99:
            raise ValueError("that many sources may not fit on the sky; lower min_separation_deg")
        if self.min_separation_deg and not self.count:
            raise ValueError("min_separation_deg needs source.count")


class BackgroundSettings(Settings):
    amplitude: Strain = 1e-15
    assumed_amplitude: Strain | None = None
    alpha: Alpha = -2 / 3
    reference_frequency_per_yr: Positive = 1.0
    break_frequency_nhz: Positive | None = None
    break_index: Slope | None = None
    modes: Annotated[Count, Field(le=5000)] = 30
    plane_waves: Count = 10_000
    pulsar_term: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.break_frequency_nhz is None) != (self.break_index is None):
            raise ValueError("give both break_frequency_nhz and break_index, or neither")
        return self

    def spectrum(self, amplitude: float) -> PowerLaw:
        reference = self.reference_frequency_per_yr / YEAR
        if self.break_frequency_nhz is None or self.break_index is None:
            return PowerLaw(amplitude, self.alpha, reference_frequency=reference)
        bend = self.break_frequency_nhz * NANO, self.break_index
        return BrokenPowerLaw(amplitude, self.alpha, *bend, reference_frequency=reference)


class Series(Settings):
    statistic: Annotated[Literal["standard", "informed", "fitted"], LOWER_CASE]
    background_in_data: bool = True
    fit_slope: bool = False
    null_background: Annotated[Literal["actual", "assumed"] | None, LOWER_CASE] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fit_slope and self.statistic != "fitted":
            raise ValueError("fit_slope needs statistic: fitted")
        return self


class Point(Settings):
    """Everything that the numbers at one value of a sweep depend on, bar the seed and the map."""

    array: ArraySettings = Field(default_factory=ArraySettings)
    source: SourceSettings = Field(default_factory=SourceSettings)
    background: BackgroundSettings = Field(default_factory=BackgroundSettings)
    series: Annotated[dict[SafeName, Series], Field(min_length=1, validate_default=True)] = {
        name: Series.model_construct(statistic=name) for name in ("standard", "informed")
    }
    refine: bool = False
    region_two_f: Positive = 10.0
    null_simulations: Annotated[Count, Field(ge=99)] = 499

    @field_validator("series", mode="before")
    @classmethod
    def _name_gives_statistic(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = {str(name).lower(): None for name in listed(given)}
        return {
            name: {"statistic": name, **(entry or {})} if isinstance(entry, dict | None) else entry
            for name, entry in given.items()
        }

    @property
    def span(self) -> float:
        return self.array.span_yr * YEAR

    @property
    def frequency(self) -> float:
        nanohertz = self.source.frequency_nhz
        return self.source.frequency_bin / self.span if nanohertz is None else nanohertz * NANO

    def model(self, amplitude: float) -> Background:
        settings = self.background
        return Background(
            settings.spectrum(amplitude), settings.modes, self.span, "hd", settings.pulsar_term
        )

    def actual(self, series: Series) -> Background | None:
        return self.model(self.background.amplitude) if series.background_in_data else None

    def assumed(self, series: Series) -> Background | None:
        amplitude = self.background.assumed_amplitude
        if series.statistic == "standard":
            return None
        return self.model(self.background.amplitude if amplitude is None else amplitude)

    def require_possible(self) -> None:
        array, source, series = self.array, self.source, self.series.values()
        source.require_possible()
        if array.n_toas < 4:
            raise ValueError("span_yr and cadence_days give fewer than 4 TOAs; shorten the cadence")
        nyquist = 0.5 / (array.cadence_days * DAY)
        if self.frequency >= nyquist:
            raise ValueError(
                f"{self.frequency / NANO:.4g} nHz is not below the Nyquist frequency, "
                f"{nyquist / NANO:.4g} nHz; lower the frequency or cadence_days"
            )
        on_a_mode = (
            source.frequency_bin.is_integer() and source.frequency_bin <= self.background.modes
        )
        if source.population and not (on_a_mode and source.frequency_nhz is None):
            raise ValueError(
                "a population is searched at a whole frequency_bin, up to background.modes"
            )
        if source.strain == 0 and not all(entry.null_background for entry in series):
            raise ValueError(
                "a strain or lambda of 0 leaves no source to find; give a positive value"
            )
        if source.count and any(
            entry.statistic == "fitted" or entry.null_background for entry in series
        ):
            raise ValueError(
                "source.count does not combine with a fitted series or null_background"
            )
        if self.background.assumed_amplitude is not None and all(
            e.statistic != "informed" for e in series
        ):
            raise ValueError("assumed_amplitude needs an informed series")
