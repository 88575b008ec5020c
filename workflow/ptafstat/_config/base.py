"""What all settings share: forgiving numbers, strict keys and short errors."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ptafstat._errors import InputError
from ptafstat._physics.sky import require_nside

# Keys that say the same thing in two ways. Giving one overrides an inherited other.
EXCLUSIVE_KEYS = [
    ("frequency_bin", "frequency_nhz"),
    ("catalogue", "pulsars"),
    ("catalogue", "white_noise_ns"),
    *(("data", key) for key in ("catalogue", "pulsars", "white_noise_ns", "span_yr")),
    *(("data", key) for key in ("cadence_days", "uneven", "timing_model")),
    *(("data", key) for key in ("red_amplitude", "red_gamma")),
    ("strain", "max_strain"),
    *(("distance_mpc", key) for key in ("strain", "max_strain", "population")),
    ("amplitude", "amplitude_range"),
    ("population", "max_strain"),
    ("realisations", "realisations_factor"),
    ("amplitude", "log10_amplitude"),
    ("alpha", "gamma"),
    *(
        ("population", key)
        for key in ("strain", "count", "ra_deg", "dec_deg", "min_separation_deg")
    ),
    *(("population", key) for key in ("inclination_deg", "polarisation_deg", "phase_deg")),
]

# The most that a key takes, wherever it stands. More would not end, or would not fit in memory.
LIMITS = {
    "realisations": 1_000_000,
    "realisations_factor": 1_000_000,
    "simulations": 1_000_000,
    "null_simulations": 1_000_000,
    "plane_waves": 10_000_000,
}


def exclusive_in_one_place() -> list[tuple[str, str]]:
    """The keys that exclude each other. Beside a catalogue, white_noise_ns fills its gaps."""
    return [pair for pair in EXCLUSIVE_KEYS if pair != ("catalogue", "white_noise_ns")]


def lost_file(lower: Mapping[str, Any], upper: Mapping[str, Any]) -> str | None:
    """A note, if laying the array keys `upper` over `lower` swaps a file for random pulsars."""
    if "catalogue" in upper or "data" in upper:
        return None
    for file, key in EXCLUSIVE_KEYS:
        if file in ("catalogue", "data") and lower.get(file) and is_given(upper.get(key)):
            return (
                f"array.{key} replaces the {file} with random pulsars; write {file}: null beside "
                f"it if that is meant, and otherwise repeat the {file} there or use a sweep"
            )
    return None


def is_given(value: Any) -> bool:
    return value is not None and str(value).lower() != "false"


def _number(value: Any) -> Any:
    """YAML and --config hand over 1e-15 and -2/3 as text."""
    if isinstance(value, bool):
        raise ValueError(f"give a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    try:
        exact = Fraction(value) if re.fullmatch(r"[-+]?\d+(/\d+)?", value.strip()) else float(value)
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"give a plain number with a decimal point and no unit, not {value!r}"
        ) from None
    return int(exact) if isinstance(exact, Fraction) and exact.denominator == 1 else float(exact)


def _safe_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"{name!r} is no safe file name; use up to 64 letters, digits, _ and -")
    return name


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


LOWER_CASE = BeforeValidator(
    lambda value: value.strip().lower() if isinstance(value, str) else value
)
Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]
Nside = Annotated[Whole, AfterValidator(require_nside)]
Slope = Annotated[Number, Field(ge=-10, le=10)]
SafeName = Annotated[str, BeforeValidator(str), AfterValidator(_safe_name)]


def _strain(value: float) -> float:
    if not 0 <= value <= 1e-9:
        raise ValueError(f"give a strain from 0 to 1e-9, such as 1e-15, not {value:g}")
    return value


Strain = Annotated[Number, AfterValidator(_strain)]


def _alpha(value: float) -> float:
    if value > 1.5:
        raise ValueError(f"alpha is the slope of the strain, up to 1.5; is {value:.3g} a gamma?")
    return value


def _gamma(value: float) -> float:
    if value < 0:
        raise ValueError(f"gamma is 3 - 2 alpha, from 0 up; is {value:.3g} an alpha?")
    return value


Alpha = Annotated[Slope, AfterValidator(_alpha)]
Gamma = Annotated[Slope, AfterValidator(_gamma)]


def nearest(word: str, valid: Iterable[str]) -> str:
    return difflib.get_close_matches(word, list(valid), n=1, cutoff=0)[0]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        if not isinstance(given, dict):
            raise ValueError(
                f"give keys with values here, such as {next(iter(cls.model_fields))}: ..."
            )
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(
                    f"unknown key {key!r}; did you mean {nearest(str(key), cls.model_fields)!r}?"
                )
        for first, second in exclusive_in_one_place():
            if is_given(given.get(first)) and is_given(given.get(second)):
                raise ValueError(f"give {first} or {second}, not both")
        return given

    @field_validator(*LIMITS, check_fields=False)
    @classmethod
    def _within_limit(cls, value: int | None, info: ValidationInfo) -> int | None:
        if value is not None and value > (most := LIMITS[str(info.field_name)]):
            raise ValueError(f"give at most {most:,}, not {value:,}")
        return value


S = TypeVar("S", bound=Settings)


def validated(model: type[S], given: Any, place: Callable[[list[str]], str]) -> S:
    """Validate, or raise the first problem. `place` names a path of keys for the user."""
    try:
        return model.model_validate(given)
    except ValidationError as failure:
        keys, problem = first_problem(failure)
        raise InputError(": ".join(filter(None, [place(keys), problem]))) from None


def first_problem(failure: ValidationError) -> tuple[list[str], str]:
    error = failure.errors()[0]
    keys = [str(key) for key in error["loc"] if key != "[key]"]
    if error["type"] == "value_error":
        return keys, error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        return keys, "this key is required; add it"
    shown = "empty" if error["input"] is None else repr(error["input"])
    return keys, f"{error['msg'].replace('Input should', 'must')}, not {shown}"
