"""Worker processes that outlive jobs.

A process for each job would spend its time on imports. Threads alone would spend it waiting for
each other, since a realisation is thousands of short NumPy calls. So a job is a thread that hands
its work to a standing process.
"""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ptafstat._errors import InputError
from ptafstat._machine import limit_cores, use_one_blas_thread
from ptafstat._notes import collected_notes


class Task(NamedTuple):
    job: str
    inputs: list[Path]
    outputs: list[Path]
    arguments: dict[str, Any]
    cores: int = 1


class Workers:
    """Up to `count` processes, each started when first needed. With none, work is done in place."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._pool: ProcessPoolExecutor | None = None

    def perform(self, task: Task) -> list[str]:
        """Returns the job's notes."""
        if not self._count:
            return _perform(task)
        with self._lock:
            # Spawned, because forking a process that has threads can deadlock.
            context = multiprocessing.get_context("spawn")
            pool = self._pool = self._pool or ProcessPoolExecutor(self._count, context, _prepare)
        # A new worker inherits this, so that Ctrl-C waits until it can die without a word.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(_perform, task).result()
        except BrokenProcessPool:
            self._pool = None  # so that a retry gets new workers
            raise InputError(
                "a worker was killed, most often for want of memory; run again on fewer --cores"
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


def _perform(task: Task) -> list[str]:
    use_one_blas_thread()
    limit_cores(task.cores)
    run = import_module(f"ptafstat._jobs.{task.job}").run
    with collected_notes() as warned:
        returned = run(task.inputs, task.outputs, **task.arguments) or []
    return list(dict.fromkeys(returned + warned))


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """After kill -9 nobody would tell a worker to stop."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
