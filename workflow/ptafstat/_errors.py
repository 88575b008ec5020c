"""The one exception that bad input raises, and the checks that many modules share."""

import math


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


def is_finite(value: object) -> bool:
    """False also for what is no real number."""
    try:
        return math.isfinite(value)  # type: ignore[arg-type]
    except TypeError:
        return False


def require_positive(name: str, value: float) -> None:
    if not (is_finite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value}")


def require_probability(name: str, value: float) -> None:
    if not (is_finite(value) and 0 < value < 1):
        raise InputError(f"{name} lies between 0 and 1, and {value} does not")


def require_count(name: str, value: int) -> None:
    if not hasattr(value, "__index__") or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value}")
