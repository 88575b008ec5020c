"""Compile inner loops with Numba, which is slow to import, so only the kernels' modules do."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """On first use, which takes a few seconds, so the result is kept on disk where that can be."""
    # "contract" fuses products with sums, and leaves NaN and infinity their meaning.
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return numba.njit(**options)(function)
