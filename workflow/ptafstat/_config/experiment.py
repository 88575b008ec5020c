"""An experiment: a set-up, and the quantity that is swept."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ptafstat._config.base import (
    LOWER_CASE,
    Count,
    Nside,
    Number,
    Settings,
    first_problem,
    listed,
)
from ptafstat._config.point import Point
from ptafstat._physics.spectra import strain_at_fraction

# Where each swept quantity goes. Lambda sets one of the two amplitudes.
_SWEPT_KEYS = {
    "white_noise_ns": ("array", "white_noise_ns"),
    "pulsars": ("array", "pulsars"),
    "strain": ("source", "strain"),
    "frequency_nhz": ("source", "frequency_nhz"),
    "frequency_bin": ("source", "frequency_bin"),
    "sources": ("source", "count"),
    "amplitude": ("background", "amplitude"),
    "assumed_amplitude": ("background", "assumed_amplitude"),
}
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
]


class Sweep(Settings):
    quantity: Annotated[Quantity, LOWER_CASE]
    values: Annotated[list[Number], BeforeValidator(listed), Field(min_length=1)]
    vary: Annotated[Literal["strain", "amplitude"], LOWER_CASE] = "strain"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.values)) < len(self.values):
            raise ValueError("a value is listed twice; keep one")
        if "vary" in self.model_fields_set and self.quantity != "lambda":
            raise ValueError("vary belongs to a sweep of lambda; remove it")
        if self.quantity == "lambda":
            for value in self.values:
                if not 0 <= value < 1 or (value == 0 and self.vary == "amplitude"):
                    raise ValueError(
                        f"lambda is a share of the power, between 0 and 1; remove {value:g}"
                    )
        return self


class Experiment(Point):
    sweep: Sweep | None = None
    nside: Nside | None = None
    realisations: Count | None = None
    realisations_factor: Count = 1
    example_map_at: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            self.source.population
            and self.sweep
            and self.sweep.quantity in ("lambda", "strain", "sources")
        ):
            raise ValueError(
                f"a population draws its own sources, so it cannot sweep {self.sweep.quantity}"
            )
        points = self.points()
        for point in points.values():
            point.require_possible()
        if self.example_map_at is not None:
            if self.example_map_at not in points:
                values = ", ".join(f"{value:g}" for value in points)
                raise ValueError(f"example_map_at must be null or a value of the sweep ({values})")
            if (
                not {"standard", "informed"} <= set(self.series)
                or points[self.example_map_at].source.count
            ):
                raise ValueError(
                    "example_map_at needs one source, and the series standard and informed"
                )
        return self

    def points(self) -> dict[float, Point]:
        """The settings at each value of the sweep. Without a sweep, the one value is 0."""
        base = Point.model_construct(**{key: getattr(self, key) for key in Point.model_fields})
        if self.sweep is None:
            return {0.0: base}
        return {value: self._at(base, self.sweep, value) for value in sorted(self.sweep.values)}

    def _at(self, base: Point, sweep: Sweep, value: float) -> Point:
        quantity, setting = sweep.quantity, value
        if quantity == "lambda":
            quantity, setting = sweep.vary, self._amplitude_at(value, sweep.vary)
        section, key = _SWEPT_KEYS[quantity]
        old = getattr(base, section)
        try:
            checked = type(old).model_validate({key: setting})
        except ValidationError as failure:
            raise ValueError(
                f"sweep.values: {key} of {setting:g}: {first_problem(failure)[1]}"
            ) from None
        cleared = {"frequency_nhz": None} if key == "frequency_bin" else {}
        new = old.model_copy(update={key: getattr(checked, key), **cleared})
        return base.model_copy(update={section: new})

    def _amplitude_at(self, fraction: float, varied: str) -> float:
        if (self.background.amplitude if varied == "strain" else self.source.strain) == 0:
            raise ValueError("lambda compares two amplitudes; make the one that is held positive")
        ratio = strain_at_fraction(
            fraction, self.background.spectrum(1.0), self.frequency, self.span
        )
        return (
            ratio * self.background.amplitude if varied == "strain" else self.source.strain / ratio
        )
