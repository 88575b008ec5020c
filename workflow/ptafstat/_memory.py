"""Refuse work that cannot fit in memory before it starts."""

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
