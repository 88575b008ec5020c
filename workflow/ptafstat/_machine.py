"""Fit the work to this machine's memory and cores."""

import os
from functools import cache
from pathlib import Path

from ptafstat._errors import InputError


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
