"""Fit the work to this machine's memory and cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ptafstat._errors import InputError

T = TypeVar("T")

_MAX_THREADS = 8  # each holds a few copies of one pulsar's design matrix
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@cache
def installed_bytes() -> int:
    """The machine's memory, or its container's limit if that is lower."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def require_memory(needed: float, subject: str, cure: str, available: float | None = None) -> None:
    """Raise unless `needed` bytes fit in `available` bytes, by default this machine's."""
    available = available or installed_bytes()
    if needed > available:
        raise InputError(
            f"{subject} needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available; {cure}"
        )


@cache
def use_one_blas_thread() -> None:
    """For the rest of this process.

    Sums are then the same on any number of cores. On matrices of these sizes more threads gain
    little, and they lose a great deal when other jobs share the cores.
    """
    import scipy.linalg  # noqa: F401  (only loaded libraries can be limited)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


@contextmanager
def pulsars_in_parallel() -> Iterator[None]:
    """Within this block, spend the cores on separate pulsars instead of on BLAS threads."""
    use_one_blas_thread()
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS)) as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def for_each(function: Callable[[Any], T], pulsars: Iterable[Any]) -> list[T]:
    """In turn, unless within `pulsars_in_parallel`. The results are the same either way."""
    pool = _pool.get()
    return list(pool.map(function, pulsars) if pool else map(function, pulsars))
