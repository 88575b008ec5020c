"""Catch values of the wrong type, and warn of numbers that look as if they had another unit."""

import inspect
import math
import reprlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array

# A Julian Date is 2.5e6, and no pulsar timing array is only a month long.
SHORTEST_TIME = 3e6  # s
LARGEST_ERROR = 0.01  # s


def doubt(message: str) -> None:
    """Warn at the user's own line, however deep in the library the doubt arose."""
    package, frame, level = str(Path(__file__).parents[1]), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith((package, "<string>")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def as_numbers(name: str, values: Any) -> Array:
    """A float array. An astropy quantity is converted to SI, where NumPy would drop its unit."""
    try:
        if type(values) is np.ndarray and values.dtype == float:
            return values
        if values is None or np.iscomplexobj(values):
            raise TypeError
        return np.asarray(getattr(values, "si", values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {reprlib.repr(values)}") from None


def as_number(name: str, value: Any) -> float:
    if isinstance(value, str) or (number := as_numbers(name, value)).size != 1:
        raise InputError(f"{name} must be one number, not {reprlib.repr(value)}")
    return number.item()


def as_directions(name: str, values: Any) -> Array:
    """Unit vectors, shape (..., 3)."""
    vectors = as_numbers(name, values)
    if vectors.shape[-1:] != (3,) or not vectors.size:
        raise InputError(f"{name} must be unit vectors, of shape (n, 3) and not {vectors.shape}")
    if not np.abs(np.einsum("...i,...i", vectors, vectors) - 1).max() < 2e-3:
        doubt(f"{name} are not unit vectors (x, y, z); were arguments swapped?")
    return vectors


def check_times(name: str, seconds: Array | float) -> None:
    """TOAs or a span."""
    if 0 < max(map(abs, _range(seconds))) < SHORTEST_TIME:
        doubt(
            f"{name} of under a month in seconds: is that days or years, or a swapped argument? "
            "Times are in seconds"
        )


def check_size(name: str, seconds: float, largest: float) -> None:
    if seconds > largest:
        doubt(
            f"{name} above {largest} s: is that microseconds or nanoseconds, or a swapped "
            "argument? Give seconds"
        )


def check_frequencies(name: str, hertz: Array | float) -> None:
    lowest, highest = _range(hertz)
    if highest > 1.001e-3:
        doubt(f"{name} of {highest:.4g} Hz looks like nHz or 1/yr; frequencies are in Hz")
    elif 0 < lowest < 1e-13:
        doubt(f"{name} of {lowest:.4g} Hz has a period of many millennia; check its unit")


def check_direction(theta: Array | float, phi: Array | float) -> None:
    turn, (low, high) = 2 * math.pi + 1e-6, _range(theta)
    if max(-low, high, *map(abs, _range(phi))) > turn:
        doubt("theta or phi is above 2 pi and looks like degrees; angles are in radians")
    elif low < -1e-6 or high > turn / 2:
        doubt("theta is the colatitude, from 0 to pi; is this a declination, or swapped with phi?")


def _range(values: Array | float) -> tuple[float, float]:
    if not isinstance(values, np.ndarray):  # as fast as possible, since sweeps check thousands
        return values, values
    return (values.min(), values.max()) if values.size else (0, 0)
