"""Where a job's work is done. The job itself is only a thread of Snakemake's, which waits.

Threads would share matplotlib's style and Python's warnings, and wait for each other's short NumPy
calls. A `script:` would spend seconds on imports. So the work goes to a fork of a process that has
done the imports. Realisations take milliseconds and share factorisations, so their workers stay.
"""

import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._machine import limit_cores, one_blas_thread, usable_cores
from ptafstat._notes import collected_notes

# Each fork imports the main script anew, and with it Snakemake.
_SLOW_IMPORTS = [
    __name__,
    "snakemake.cli",
    "healpy",
    "ptafstat._pipeline.jobs.realise",
    "ptafstat._pipeline.jobs.figure",
]


class Processes:
    """Both methods call `run` of a module in `_pipeline/jobs`, and return its notes."""

    def __init__(self, in_place: bool) -> None:
        self._in_place, self._lock = in_place, threading.Lock()
        self._workers: ProcessPoolExecutor | None = None

    def in_new(self, job: str, arguments: dict[str, Any], cores: int) -> list[str]:
        if self._in_place:
            return _run(job, arguments, cores)
        with _pool(1) as pool:
            return self._await(pool, job, arguments, cores)

    def in_worker(self, job: str, arguments: dict[str, Any]) -> list[str]:
        if self._in_place:
            return _run(job, arguments, 1)
        with self._lock:
            pool = self._workers = self._workers or _pool(usable_cores())
        return self._await(pool, job, arguments, 1)

    def _await(self, pool: ProcessPoolExecutor, *task: Any) -> list[str]:
        # A new process inherits this, so that Ctrl-C waits until it can die without a word.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(_run, *task).result()
        except BrokenProcessPool:
            self._workers = None  # so that a retry gets new ones
            raise InputError(
                "a job was killed, most often for want of memory; run again on fewer --cores"
            ) from None
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


@contextmanager
def logged(log: Path) -> Iterator[list[str]]:
    """Keep a job's log: its notes and the time taken, or its error."""
    start, notes = time.perf_counter(), list[str]()
    with log.open("w", encoding="utf-8") as file:
        try:
            yield notes
        except (InputError, OSError) as error:
            print(f"error: {error}", file=file)
            raise
        except Exception:
            traceback.print_exc(file=file)
            raise
        file.writelines(f"note: {note}\n" for note in notes)
        file.write(f"done in {time.perf_counter() - start:.2f} s\n")


def _pool(size: int) -> ProcessPoolExecutor:
    context = multiprocessing.get_context("forkserver")  # Snakemake has threads, so cannot fork
    context.set_forkserver_preload(_SLOW_IMPORTS)
    return ProcessPoolExecutor(size, context, _prepare)


def _run(job: str, arguments: dict[str, Any], cores: int) -> list[str]:
    one_blas_thread()
    limit_cores(cores)
    run = import_module(f"ptafstat._pipeline.jobs.{job}").run
    with collected_notes() as warned:
        returned = run(**arguments) or []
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
