"""Fit the work to this machine's memory and cores."""

import os
import resource
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import loky

from ptafstat._errors import InputError

T = TypeVar("T")

MAX_THREADS = 8  # each holds a few copies of one pulsar's design matrix
PYTHON_BYTES = 6e8  # a job with its libraries, before any data
START_UP_MINUTES = 10  # generous, for imports from a cluster's shared disk
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_job_cores: ContextVar[int] = ContextVar("job_cores", default=MAX_THREADS)


@cache
def installed_bytes(root: Path = Path("/")) -> int:
    """The machine's memory, or less if a ulimit, a control group or SLURM says so."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    limits += [limit for limit in own if limit != resource.RLIM_INFINITY]
    limits += _group_limits(root)
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * (_slurm("CPUS_ON_NODE") or 1)
    return min(filter(None, [*limits, megabytes * 2**20]))


@cache
def usable_cores() -> int:
    """The cores that CPU affinity, a container and a SLURM allocation leave to this process."""
    return min(loky.cpu_count(), _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE") or sys.maxsize)


def _group_limits(root: Path) -> Iterator[int]:
    """The memory of this process's control groups in versions 1 and 2, and of all above them."""
    for line in _lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            top, group = root / "sys/fs/cgroup" / (controllers and "memory"), Path(path.lstrip("/"))
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in group, *group.parents:  # no limit is written as max or -1
                yield from map(int, filter(str.isdecimal, _lines(top / folder / name)))


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def limit_cores(count: int) -> None:
    """Hold `pulsars_in_parallel` to a job's share of the cores from now on."""
    _job_cores.set(count)


def require_memory(needed: float, subject: str, cure: str, available: float | None = None) -> None:
    """Raise unless `needed` bytes fit in `available` bytes, by default this machine's."""
    available = available or installed_bytes()
    if needed > available:
        raise InputError(
            f"{subject} needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available; {cure}"
        )


def one_blas_thread() -> AbstractContextManager[object]:
    """Within this block, or if it is not used as one, for the rest of this process.

    Sums are then the same on any number of cores. On matrices of these sizes more threads gain
    little, and they lose a great deal when other jobs share the cores.
    """
    import scipy.linalg  # noqa: F401  (only loaded libraries can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def keep_freed_memory() -> None:
    """Once it has freed a block this large, glibc reuses smaller ones instead of mapping them anew.

    That saves a third of a sampler's time, which makes many arrays of about a megabyte.
    """
    bytes(30_000_000)


@contextmanager
def pulsars_in_parallel() -> Iterator[None]:
    """Within this block, spend the cores on separate pulsars instead of on BLAS threads."""
    if _pool.get() is not None:
        yield
        return
    with one_blas_thread(), ThreadPoolExecutor(min(usable_cores(), _job_cores.get())) as pool:
        token = _pool.set(pool)
        try:
            yield
        finally:
            _pool.reset(token)


def for_each(function: Callable[[Any], T], pulsars: Iterable[Any]) -> list[T]:
    """Map over pulsars: in threads within `pulsars_in_parallel`, with the same results."""
    pool = _pool.get()
    return list(pool.map(function, pulsars) if pool else map(function, pulsars))
