"""Compile inner loops with Numba, which is slow to import, so only the kernels' modules do."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numba

# "contract" fuses products with sums, and leaves NaN and infinity their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a `kernel`."""
    return numba.njit(**_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled on first use. That takes seconds, so it is kept on disk, unless the cache fails."""
    versions = [compiled(function)]
    with suppress(RuntimeError):  # neither the package's folder nor the user's cache is writable
        versions.append(numba.njit(cache=True, **_OPTIONS)(function))

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with suppress(Exception):  # a damaged cache can raise anything, before the kernel starts
            return versions[-1](*arguments)
        del versions[1:]
        return versions[0](*arguments)

    return run
