"""Worker processes that outlive jobs.

A process for each job would spend its time on imports. Threads alone would spend it waiting for
each other, since a realisation is thousands of short NumPy calls. So a job is a thread that hands
its work to a standing process.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from ptafstat._machine import use_one_blas_thread

T = TypeVar("T")


class Workers:
    """Up to `count` processes, each started when first needed. With none, work is done in place."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._pool: ProcessPoolExecutor | None = None

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        if not self._count:
            use_one_blas_thread()
            return function(*arguments)
        with self._lock:
            # Spawned, because forking a process that has threads can deadlock.
            context = multiprocessing.get_context("spawn")
            pool = self._pool = self._pool or ProcessPoolExecutor(self._count, context, _prepare)
        try:
            return pool.submit(function, *arguments).result()
        except BrokenProcessPool:
            self._pool = None  # so that a retry gets new workers
            raise


def _prepare() -> None:
    use_one_blas_thread()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """After kill -9 nobody would tell a worker to stop."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
