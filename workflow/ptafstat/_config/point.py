"""One simulated set-up: an array, a source, a background and the series to compare."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    WrapValidator,
    field_serializer,
    field_validator,
    model_validator,
)

from ptafstat._config.base import (
    LOWER_CASE,
    Alpha,
    Count,
    Gamma,
    Number,
    Positive,
    SafeName,
    Settings,
    Slope,
    Strain,
    listed,
)
from ptafstat._physics.measurements import OF_RELEASE
from ptafstat._physics.spectra import BrokenPowerLaw, PowerLaw
from ptafstat._physics.units import NANO, YEAR


def _number_or_range(given: Any, check: Callable[[Any], float]) -> float | tuple[float, float]:
    if not isinstance(given, list | tuple):
        return check(given)
    if len(given) != 2 or not 0 < check(given[0]) <= check(given[1]):
        raise ValueError("give one number, or a range [low, high] of two positive ones")
    return check(given[0]), check(given[1])


def ends(setting: Any) -> tuple[float, float]:
    """The lowest and highest value of a number or a range."""
    return setting if isinstance(setting, tuple) else (setting, setting)


T = TypeVar("T")
# One such number, or a range of them. Read it with `ends`.
OrRange = Annotated[T, WrapValidator(_number_or_range), PlainSerializer(lambda value: value)]
# None, or "random" in a file, draws the angle anew for each realisation.
Angle = Annotated[
    Number | None, BeforeValidator(lambda v: None if str(v).lower() == "random" else v)
]
ChirpMass = Annotated[Number, Field(ge=1e5, le=1e11)]
WhiteNoise = Annotated[Number, Field(ge=1e-3, le=1e9)]
Paths = Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)]
Names = Annotated[
    tuple[Annotated[str, BeforeValidator(str)], ...], BeforeValidator(listed), Field(min_length=1)
]
SECTIONS = "array", "source", "background"
FROM_A_DATE = "white_noise_ns", "cadence_days"  # the keys that can change while pulsars are timed


def _date(years: float) -> float:
    if not 0 <= years < 1000:
        raise ValueError("give the years after the array's first TOA, and no calendar year or MJD")
    return years


Date = Annotated[Number, AfterValidator(_date)]


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if not 0 < pair[0] < pair[1]:
        raise ValueError("give a range [low, high] of two positive numbers, the lower first")
    return pair


Range = Annotated[tuple[T, T], AfterValidator(_rising)]


class DataSettings(Settings):
    """A real data set. The keys after `files` are arguments of `read_pulsars`."""

    files: Paths
    noise: Paths | None = None
    equad: Annotated[Literal["t2", "tn"] | None, LOWER_CASE] = None
    dm_convention: Annotated[Literal["enterprise", "temponest"] | None, LOWER_CASE] = None
    raw_errors: bool = False
    ephem: str | None = None
    free: list[str] | str | None = None


class Replacements(Settings):
    white_noise_ns: WhiteNoise | None = None
    span_yr: Positive | None = None
    cadence_days: Positive | None = None
    red_amplitude: Strain | None = None
    red_gamma: Gamma | None = None


class Factors(Settings):
    white_noise_ns: Positive | None = None
    span_yr: Positive | None = None
    cadence_days: Positive | None = None
    red_amplitude: Annotated[Number, Field(ge=0)] | None = None


class Change(Settings):
    """An observing strategy: new values, or factors, for the named pulsars or for all."""

    pulsars: Names | None = None
    from_yr: Date | None = None
    replace: Replacements = Field(default_factory=Replacements)
    scale: Factors = Field(default_factory=Factors)

    @model_validator(mode="after")
    def _check(self) -> Self:
        replaced, scaled = (
            set(part.model_dump(exclude_none=True)) for part in (self.replace, self.scale)
        )
        if not replaced | scaled:
            raise ValueError("say what changes, as in scale: {cadence_days: 0.5}")
        if both := replaced & scaled:
            raise ValueError(f"scale or replace {min(both)}, not both")
        if parts := [name for name in self.pulsars or () if OF_RELEASE in name]:
            raise ValueError(f"a change is for a pulsar in all its releases; shorten {parts[0]}")
        if self.from_yr is not None and (lasting := self.keys - {*FROM_A_DATE}):
            raise ValueError(f"{min(lasting)} cannot change at a date; leave out from_yr")
        return self

    @property
    def keys(self) -> set[str]:
        """Those that it changes."""
        return {
            key for own in (self.replace, self.scale) for key, value in own if value is not None
        }


class Addition(Settings):
    """A catalogue of pulsars that join an array. The numbers fill its gaps."""

    catalogue: str
    from_yr: Date | None = None
    white_noise_ns: WhiteNoise | None = None
    cadence_days: Positive | None = None


def _each(given: Any) -> Any:
    return listed(given) if given else ()


class ArraySettings(Settings):
    """The pulsars, and how they are timed. Each draws its own value from a range."""

    pulsars: Annotated[Count, Field(ge=3)] = 20
    white_noise_ns: OrRange[WhiteNoise] = 10.0
    catalogue: str | None = None
    span_yr: OrRange[Positive] = 10.0
    cadence_days: OrRange[Positive] = 14.0
    fixed_positions: bool = False
    uneven: bool = False
    timing_model: Annotated[Literal["none", "quadratic", "astrometry"], LOWER_CASE] = "none"
    red_amplitude: OrRange[Strain] = 0.0
    red_gamma: OrRange[Gamma] = 3.0
    distance_kpc: OrRange[Annotated[Positive, Field(le=100)]] = 1.0
    # As a share of the distance. The default is that of enterprise's placeholder, 1 +- 0.2 kpc.
    distance_error: Annotated[Number, Field(gt=0, le=1)] = 0.2
    data: DataSettings | None = None
    changes: Annotated[tuple[Change, ...], BeforeValidator(_each)] = ()
    add: tuple[Addition, ...] = ()

    @field_validator("add", mode="before")
    @classmethod
    def _catalogue_alone(cls, given: Any) -> Any:
        return [{"catalogue": one} if isinstance(one, str) else one for one in _each(given)]

    @field_validator("data", mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) else given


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
    max_strain: Annotated[Strain, Field(gt=0)] | None = None
    pulsar_terms: bool = False
    chirp_mass_msun: OrRange[ChirpMass] | None = None
    distance_mpc: Annotated[Positive, Field(le=1e6)] | None = None
    evolve: bool = False

    def require_possible(self) -> None:
        for key in "evolve", "distance_mpc":
            if getattr(self, key) and not self.chirp_mass_msun:
                raise ValueError(f"source.{key} needs source.chirp_mass_msun")
        if self.chirp_mass_msun and not (self.pulsar_terms or self.evolve or self.distance_mpc):
            raise ValueError(
                "a chirp mass alone does nothing; set source.pulsar_terms, evolve or distance_mpc"
            )
        if (self.ra_deg is None) != (self.dec_deg is None):
            raise ValueError("give both ra_deg and dec_deg, or neither")
        if self.count and self.ra_deg is not None:
            raise ValueError("several sources take random directions; leave out ra_deg and dec_deg")
        taken_by_each = math.sin(math.radians(self.min_separation_deg) / 2) ** 2  # of the sky
        if self.count and (self.count - 1) * taken_by_each > 0.99:
            raise ValueError("that many sources may not fit on the sky; lower min_separation_deg")
        if self.min_separation_deg and not self.count:
            raise ValueError("min_separation_deg needs source.count")


class BackgroundSettings(Settings):
    amplitude: Strain = 1e-15
    amplitude_range: Range[Strain] | None = None
    assumed_amplitude: Strain | None = None
    alpha: Alpha = -2 / 3
    reference_frequency_per_yr: Positive = 1.0
    break_frequency_nhz: Positive | None = None
    break_index: Slope | None = None
    modes: Annotated[Count, Field(le=5000)] = 30
    plane_waves: Count = 10_000
    pulsar_term: bool = False
    continuous: bool = False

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


Statistic = Literal["standard", "informed", "fitted", "posterior", "evolving", "resolve"]
_ONLY_FOR = {"fit_slope": "fitted", "fit_noise": "posterior", "chirp_mass_prior_msun": "evolving"}
# NANOGrav takes 1e7 to 1e10. This goes further, so that a source of 1e10 is not on its edge.
_CHIRP_MASS_PRIOR_MSUN = 1e7, 3e10


class Series(Settings):
    statistic: Annotated[Statistic, LOWER_CASE]
    background_in_data: bool = True
    fit_slope: bool = False
    fit_noise: bool = False
    realisations: Count | None = None  # at most, for a series that is slower than the others
    chirp_mass_prior_msun: Range[ChirpMass] | None = None
    null_background: Annotated[Literal["actual", "assumed"] | None, LOWER_CASE] = None
    # Only the keys that are given count. They are laid over the experiment's.
    array: ArraySettings | None = None
    source: SourceSettings | None = None
    background: BackgroundSettings | None = None

    @field_serializer(*SECTIONS)
    def _as_given(self, section: Settings | None) -> dict[str, Any] | None:
        return None if section is None else section.model_dump(exclude_unset=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, statistic in _ONLY_FOR.items():
            if getattr(self, key) and self.statistic != statistic:
                raise ValueError(f"{key} needs statistic: {statistic}")
        if self.null_background and self.is_posterior:
            raise ValueError("null_background is for F; a posterior gives a Bayes factor instead")
        return self

    @property
    def is_posterior(self) -> bool:
        return self.statistic in ("posterior", "evolving")

    def chirp_mass_range(self, source: SourceSettings) -> tuple[float, float]:
        """The evolving posterior's prior in solar masses: by default, the one sources come from."""
        low, high = ends(source.chirp_mass_msun)
        drawn = (low, high) if low != high else None
        return self.chirp_mass_prior_msun or drawn or _CHIRP_MASS_PRIOR_MSUN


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
        for name, entry in given.items():
            is_own = str(name).lower() not in get_args(Statistic)
            if is_own and isinstance(entry, dict) and "statistic" not in entry:
                raise ValueError(f"{name} needs a statistic; add one, such as statistic: informed")
        return {
            name: {"statistic": name, **(entry or {})} if isinstance(entry, dict | None) else entry
            for name, entry in given.items()
        }

    @property
    def span(self) -> float:
        return ends(self.array.span_yr)[1] * YEAR

    def with_keys(self, section: str, **keys: Any) -> Self:
        """A copy with other values, which are not checked, in one of the `SECTIONS`."""
        return self.model_copy(update={section: getattr(self, section).model_copy(update=keys)})

    @property
    def frequency(self) -> float:
        nanohertz = self.source.frequency_nhz
        return self.source.frequency_bin / self.span if nanohertz is None else nanohertz * NANO

    def require_possible(self) -> None:
        source, series = self.source, self.series.values()
        source.require_possible()
        if all(entry.realisations for entry in series):
            raise ValueError("every series has realisations; give the most as the experiment's")
        last_bin = 0 if source.frequency_nhz else self.background.modes
        if source.population and source.frequency_bin not in range(1, last_bin + 1):
            raise ValueError(
                "a population is searched at a whole frequency_bin, up to background.modes"
            )
        if any(entry.statistic == "resolve" for entry in series):
            self._require_resolvable()
        fits_noise = any(entry.fit_noise for entry in series)
        judges_noise = (e.null_background or (fits_noise and e.is_posterior) for e in series)
        if source.strain == 0 and not all(judges_noise):
            raise ValueError(
                "a strain or lambda of 0 leaves no source to find; give a positive value"
            )
        is_fitted = any(entry.statistic == "fitted" for entry in series)
        if source.count and (is_fitted or any(e.is_posterior or e.null_background for e in series)):
            raise ValueError(
                "source.count does not combine with fitted, a posterior or null_background"
            )
        if self.background.amplitude_range and is_fitted:
            raise ValueError("a fitted series needs one amplitude; for a range, use fit_noise")
        if self.background.assumed_amplitude is not None and all(
            e.statistic in ("standard", "fitted") or e.fit_noise for e in series
        ):
            raise ValueError("assumed_amplitude needs an informed series")

    def _require_resolvable(self) -> None:
        source, background = self.source, self.background
        if any(e.statistic != "resolve" or e.null_background for e in self.series.values()):
            raise ValueError("statistic: resolve takes no other statistic and no null_background")
        if not (source.population and source.pulsar_terms and background.pulsar_term):
            raise ValueError(
                "statistic: resolve needs source.population, source.pulsar_terms and "
                "background.pulsar_term"
            )
        unused = {
            "source.count": source.count,
            "source.chirp_mass_msun": source.chirp_mass_msun,
            "background.continuous": background.continuous,
            "background.amplitude_range": background.amplitude_range,
            "background.assumed_amplitude": background.assumed_amplitude,
            "background_in_data": not all(e.background_in_data for e in self.series.values()),
        }
        for key in filter(unused.get, unused):
            raise ValueError(f"with statistic: resolve the population is the data; leave out {key}")
        if source.frequency_bin < 2:
            raise ValueError("resolve searches up to source.frequency_bin; give 2 or more")
