"""Work on one pulsar in each process, where threads would wait for each other."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import Any, TypeVar

from loky import BrokenProcessPool, ProcessPoolExecutor

from ptafstat._machine import installed_bytes, one_blas_thread, usable_cores

T = TypeVar("T")

_BYTES_A_JOB = 2e9  # allows for reading or fitting 60,000 TOAs with 400 timing parameters
KILLED = "a process was killed, perhaps for memory; run again"


def on_every_core(
    function: Callable[[Any], T], items: Sequence[Any]
) -> Iterator[tuple[Any, T | None]]:
    """Each item with its result as that is ready, or with None if its process was killed.

    Give the largest first, so that none is left running alone at the end.
    """
    workers = min(len(items), usable_cores(), int(installed_bytes() / _BYTES_A_JOB))
    if workers <= 1:
        yield from ((item, _on_one_thread(function, item)) for item in items)
        return
    pool = ProcessPoolExecutor(workers)  # loky's does not run a user's script again in each
    # loky takes a worker whose memory has grown for one that leaks, and starts it afresh.
    warnings.filterwarnings("ignore", category=UserWarning, module="loky")
    try:
        futures = {pool.submit(_on_one_thread, function, item): item for item in items}
        for future in as_completed(futures):
            is_killed = isinstance(future.exception(), BrokenProcessPool)
            yield futures[future], None if is_killed else future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_one_thread(function: Callable[[Any], T], item: Any) -> T:
    with one_blas_thread():
        return function(item)
