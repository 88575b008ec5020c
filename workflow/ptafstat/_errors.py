"""The one exception that bad input raises, and the checks that many modules share."""

import math


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


def require_positive(name: str, value: float) -> None:
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value}")


def require_count(name: str, value: int) -> None:
    if not hasattr(value, "__index__") or value < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value}")
