"""An experiment: a set-up, and the quantity that is swept."""

import warnings
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from ptafstat._config.base import (
    LOWER_CASE,
    Count,
    Nside,
    Number,
    Positive,
    SafeName,
    Settings,
    Whole,
    exclusive_in_one_place,
    first_problem,
    is_given,
    listed,
    lost_file,
)
from ptafstat._config.point import (
    FROM_A_DATE,
    SECTIONS,
    ArraySettings,
    Change,
    ChirpMass,
    Names,
    Point,
    Replacements,
)
from ptafstat._physics.spectra import strain_at_fraction
from ptafstat._physics.units import NANO

PAPER_EXPERIMENTS = "case1", "case2", "case3", "case4", "case5", "hard", "easy"

# Each is a key of one of the `SECTIONS`, but for `sources`, which is `count`, and for `lambda`.
Quantity = Literal[
    "white_noise_ns",
    "lambda",
    "strain",
    "amplitude",
    "assumed_amplitude",
    "pulsars",
    "frequency_nhz",
    "frequency_bin",
    "sources",
    "span_yr",
    "chirp_mass_msun",
    "distance_mpc",
    "cadence_days",
    "red_amplitude",
]


class Sweep(Settings):
    quantity: Annotated[Quantity, LOWER_CASE]
    values: Annotated[list[Number], BeforeValidator(listed), Field(min_length=1)]
    vary: Annotated[Literal["strain", "amplitude"], LOWER_CASE] = "strain"
    scale: bool = False
    pulsars: Names | None = None

    @property
    def is_change(self) -> bool:
        """Whether its values are applied to the pulsars as `array.changes` are."""
        always = self.quantity in ("cadence_days", "red_amplitude")
        return always or self.scale or bool(self.pulsars)

    def change(self, value: float) -> Change:
        how = "scale" if self.scale else "replace"
        return Change.model_validate({"pulsars": self.pulsars, how: {self.quantity: value}})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.values)) < len(self.values):
            raise ValueError("a value is listed twice; keep one")
        if "vary" in self.model_fields_set and self.quantity != "lambda":
            raise ValueError("vary belongs to a sweep of lambda; remove it")
        if self.is_change and self.quantity not in Replacements.model_fields:
            raise ValueError(
                "scale and pulsars belong to a sweep of white_noise_ns, span_yr, cadence_days or "
                "red_amplitude; remove them"
            )
        if self.quantity == "lambda":
            for value in self.values:
                if not 0 <= value < 1 or (value == 0 and self.vary == "amplitude"):
                    raise ValueError(
                        f"lambda is a share of the power, between 0 and 1; remove {value:g}"
                    )
        return self


class SensitivitySettings(Settings):
    fmin_nhz: Annotated[Number, Field(ge=1e-3)] | None = None
    fmax_nhz: Positive = 100.0
    frequencies: Annotated[Count, Field(ge=2, le=10_000)] = 100
    detection: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    false_alarm: Annotated[Number, Field(gt=0, lt=1)] | None = None
    chirp_mass_msun: ChirpMass = 1e9
    universes: Annotated[Count, Field(ge=10, le=1_000_000)] = 1000

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.detection <= self.in_one_trial:
            raise ValueError("detection must be above false_alarm; were they swapped?")
        return self

    @property
    def in_one_trial(self) -> float:
        """The false-alarm probability for a known target."""
        return self.false_alarm or 1e-3

    def band(self, span: float) -> tuple[float, float]:
        """The lowest and highest frequency in nHz, for an array of this span in s."""
        return self.fmin_nhz or 1 / span / NANO, self.fmax_nhz


class Experiment(Point):
    sweep: Sweep | None = None
    nside: Nside | None = None
    realisations: Annotated[Whole, Field(ge=0)] | None = None
    realisations_factor: Positive = 1
    example_map_at: Number | None = None
    sensitivity: SensitivitySettings | None = None
    figure: SafeName | None = None
    title: Annotated[str, Field(max_length=100)] | None = None

    @field_validator("sensitivity", mode="before")
    @classmethod
    def _true_gives_defaults(cls, given: Any) -> Any:
        return {} if str(given).lower() == "true" else given if is_given(given) else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.realisations == 0 and not self.sensitivity:
            raise ValueError(
                "realisations: 0 is for an entry with sensitivity; "
                "add sensitivity: true, or give 1 or more"
            )
        if self.realisations == 0 and (self.figure or self.example_map_at is not None):
            raise ValueError("figure and example_map_at need realisations; give 1 or more")
        if self.title and not self.figure:
            raise ValueError("a title heads a column of a shared figure; give figure too")
        if self.figure and self.figure_kind == "resolved_sources":
            raise ValueError("statistic: resolve has a figure of its own; leave out figure")
        for name in self.series:
            own = self.for_series(name)
            if note := lost_file(dict(self.array), _laid_over(self.array, self.series[name].array)):
                warnings.warn(f"series {name}: {note}", stacklevel=2)
            own._require_sweepable()
            points = own.points()
            for point in points.values():
                point.require_possible()
        if self.example_map_at is not None:
            if self.example_map_at not in points:
                values = ", ".join(f"{value:g}" for value in points)
                raise ValueError(f"example_map_at must be null or a value of the sweep ({values})")
            if (
                not {"standard", "informed"} <= set(self.series)
                or points[self.example_map_at].source.count
                or any(one.array or one.source or one.realisations for one in self.series.values())
            ):
                raise ValueError(
                    "example_map_at needs one source, one array, and series standard and informed"
                )
        return self

    def _require_sweepable(self) -> None:
        quantity = self.sweep and self.sweep.quantity
        for key, given, held in [
            ("a population", self.source.population, ("lambda", "strain", "sources")),
            ("distance_mpc", self.source.distance_mpc, ("lambda", "strain")),
            ("amplitude_range", self.background.amplitude_range, ("lambda", "amplitude")),
            ("max_strain", self.source.max_strain, ("lambda", "strain", "distance_mpc")),
            ("a data set", self.array.data, (*FROM_A_DATE, "red_amplitude")),
        ]:
            if given and quantity in held:
                raise ValueError(f"{key} brings its own values, so it cannot sweep {quantity}")
        array, changed = self.array, {key for one in self.array.changes for key in one.keys}
        changed |= {self.sweep.quantity} if self.sweep and self.sweep.is_change else set()
        if array.data and (lasting := changed - {*FROM_A_DATE}):
            raise ValueError(
                f"a data set's {min(lasting)} cannot be changed; change white_noise_ns or "
                "cadence_days, and sweep span_yr for the whole array"
            )
        if array.add and not (array.data or array.catalogue):
            raise ValueError("array.add needs a catalogue or a data set to add to")
        if array.add and "span_yr" in changed:
            raise ValueError("beside array.add, sweep span_yr for the whole array")

    @property
    def has_dates(self) -> bool:
        """Whether it forecasts the sensitivity for several spans."""
        sweep = self.sweep
        return bool(
            self.sensitivity
            and sweep
            and sweep.quantity == "span_yr"
            and sweep.values[1:]
            and not sweep.is_change
        )

    @property
    def figure_kind(self) -> str:
        """The first kind of figure that fits what is measured."""
        pairs = [(own, self.for_series(name).source) for name, own in self.series.items()]
        quantity = self.sweep and self.sweep.quantity
        found = {
            "resolved_sources": any(series.statistic == "resolve" for series, _ in pairs),
            "sources": quantity == "sources" or any(source.count for _, source in pairs),
            "noise_fit": any(series.fit_noise for series, _ in pairs),
            "detection": any(series.null_background for series, _ in pairs),
            "background": any(series.statistic == "fitted" for series, _ in pairs),
            "calibration": any(one.is_posterior and source.max_strain for one, source in pairs),
            "sweep": quantity is not None,
            "forecast": self.sensitivity is not None,
        }
        return next((kind for kind, fits in found.items() if fits), "cumulative")

    def for_series(self, name: str) -> Self:
        """The settings with that series' own array, source and background keys in force."""
        given = {key: getattr(self.series[name], key) for key in SECTIONS}
        return self.model_copy(
            update={key: _overlaid(getattr(self, key), own) for key, own in given.items() if own}
        )

    def points(self) -> dict[float, Point]:
        """The settings at each value of the sweep. Without a sweep, the one value is 0."""
        base = Point.model_construct(**{key: getattr(self, key) for key in Point.model_fields})
        if self.sweep is None:
            return {0.0: base}
        return {value: self._at(base, self.sweep, value) for value in sorted(self.sweep.values)}

    def _at(self, base: Point, sweep: Sweep, value: float) -> Point:
        key, setting = "count" if sweep.quantity == "sources" else sweep.quantity, value
        if key == "lambda":
            key, setting = sweep.vary, self._amplitude_at(value, sweep.vary)
        section = next(name for name in SECTIONS if hasattr(getattr(base, name), key))
        try:
            if sweep.is_change:
                return base.with_keys("array", changes=(*base.array.changes, sweep.change(value)))
            keys = {key: getattr(getattr(base, section).model_validate({key: setting}), key)}
        except ValidationError as failure:
            problem = first_problem(failure)[1]
            raise ValueError(f"sweep.values: {key} of {setting:g}: {problem}") from None
        if key == "frequency_bin":
            keys["frequency_nhz"] = None
        return base.with_keys(section, **keys)

    def _amplitude_at(self, share: float, varied: str) -> float:
        """The source's strain, or the background's amplitude, at which lambda is `share`."""
        held = self.background.amplitude if varied == "strain" else self.source.strain
        if held == 0:
            raise ValueError("lambda compares two amplitudes; make the one that is held positive")
        ratio = strain_at_fraction(share, self.background.spectrum(1.0), self.frequency, self.span)
        return held * ratio if varied == "strain" else held / ratio


def _laid_over(lower: Settings, upper: Settings | None) -> dict[str, Any]:
    """The keys that a series' section `upper` sets in the experiment's `lower`."""
    given = {key: getattr(upper, key) for key in upper.model_fields_set} if upper else {}
    if isinstance(lower, ArraySettings):
        if (lower.catalogue or lower.data) and not {"catalogue", "data"} & set(given):
            given.pop("pulsars", None)  # it counts the file's pulsars, once they are read
        for key in {"changes", "add"} & set(given):
            given[key] = getattr(lower, key) + given[key]
    return given


def _overlaid(lower: Settings, upper: Settings) -> Settings:
    keys = {key: getattr(lower, key) for key in lower.model_fields_set}
    given = _laid_over(lower, upper)
    for pair in exclusive_in_one_place():
        if any(is_given(given.get(key)) for key in pair):
            keys = {key: value for key, value in keys.items() if key not in pair}
    return type(lower).model_construct(**keys | given)
