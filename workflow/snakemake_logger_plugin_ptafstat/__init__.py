"""`snakemake --logger ptafstat`: a progress bar, the errors and a closing summary.

Snakemake's log file keeps the rest. Dry runs, --verbose and --quiet are printed as they come.
Every Snakemake in the environment imports this, so it imports nothing of ptafstat.
The interface promises no field in every record, so none is taken for granted.
"""

import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_PLAIN_LINES = 5
_ECHOES = ("Exiting because a job execution failed", "At least one job did not complete")

# `onsuccess` is not called when there is nothing to do, so a workflow leaves its summary here too.
idle_summaries: list[Callable[[], str]] = []


class LogHandler(LogHandlerBase):
    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        settings = self.common_settings
        self._stream = sys.stdout if settings.stdout else sys.stderr
        self._is_brief = not (settings.dryrun or settings.verbose or settings.quiet)
        self._start = time.monotonic()
        self._begun = self._idle = self._interrupted = False
        self._total = self._done = self._lines = 0
        self._bar: Any = None
        self._closing: list[str] = []
        self._shown: set[str] = set()
        self._exception = ""
        if self._is_brief and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, self._interrupt)

    def emit(self, record: logging.LogRecord) -> None:
        event, message, details = getattr(record, "event", None), str(record.msg), vars(record)
        if self._interrupted:
            return
        if event == LogEvent.WORKFLOW_STARTED and self._is_brief:
            self._begun = True
        elif not self._begun:
            self._show(self.format(record))
        elif event == LogEvent.RUN_INFO:
            # Snakemake 9 gives `stats`, and its interface names `total_job_count`.
            if total := details.get("total_job_count") or (details.get("stats") or {}).get("total"):
                self._begin(total)
        elif event == LogEvent.PROGRESS:
            self._advance(details.get("done", self._done), details.get("total", self._total))
        elif event == LogEvent.JOB_ERROR:
            self._show_job_error(record)
        elif message.startswith("Nothing to be done"):
            self._idle = True
        elif details.get("summary"):
            self._closing.append(message)
        elif message.startswith("Complete log(s): "):
            self._closing.append(f"Whole log: {os.path.relpath(message.partition(': ')[2])}")
        elif details.get("exception") == "RuleException":
            self._exception = self.format(record)  # shown only if the job's log does not say more
        elif record.levelno >= logging.WARNING and not any(text in message for text in _ECHOES):
            self._show(self.format(record))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._begun:
            self._begun = False
            self._show("\n".join(self._outcome() + self._closing))
        super().close()

    def _outcome(self) -> list[str]:
        if self._interrupted:
            return ["Interrupted. What is finished is kept; run the same command to go on."]
        if self._idle:
            return ["Nothing to be done.", *(summary() for summary in idle_summaries)]
        if self._done < self._total:
            return [f"Stopped after {self._done} of {self._total} jobs."]
        seconds = time.monotonic() - self._start
        return [f"Finished {_jobs(self._total)} in {seconds:.0f} s."] if self._total else []

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self._interrupted = True
        sys.excepthook = lambda *error: None  # Ctrl-C needs no traceback
        sys.unraisablehook = repeat_lost_interrupt
        interrupt_outside_logging(number, frame)

    def _begin(self, total: int) -> None:
        self._total = total
        if not self._stream.isatty():
            self._show(f"Running {_jobs(total)}")
        elif not self._bar:
            from rich import console, progress

            self._bar = progress.Progress(
                "Running",
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                "jobs",
                progress.TimeElapsedColumn(),
                console=console.Console(file=self._stream),
                refresh_per_second=4,
                transient=True,
            )
            self._bar.add_task("", total=total)
            self._bar.start()

    def _advance(self, done: int, total: int) -> None:
        self._done, self._total = done, total  # a checkpoint changes the total
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        elif done < total and done * _PLAIN_LINES // total > self._lines:
            self._lines = done * _PLAIN_LINES // total
            self._show(f"{done} of {total} jobs done after {time.monotonic() - self._start:.0f} s")

    def _show_job_error(self, record: logging.LogRecord) -> None:
        details = vars(record)
        log = next(map(Path, details.get("log") or []), None)
        said = log.read_text("utf-8", "replace").strip() if log and log.is_file() else ""
        if not (said.startswith("error:") or "Traceback" in said):
            self._show(f"{self._exception}\n{self.format(record)}".strip())
        elif said not in self._shown:  # every batch of an experiment may fail alike
            self._shown.add(said)
            self._show(f"{said}\n  (rule {details.get('rule_name', 'unknown')}, log {log})")
        self._exception = ""

    def _show(self, text: str) -> None:
        if text in ("", "None"):  # an event with no message
            return
        if self._bar and self._bar.live.is_started:
            self._bar.console.out(text, highlight=False)
        else:
            with suppress(BrokenPipeError):  # as in `snakemake -n | head`
                print(text, file=self._stream, flush=True)


def _jobs(count: int) -> str:
    return f"{count} job{'s' * (count != 1)}"


def interrupt_outside_logging(number: int, frame: FrameType | None) -> None:
    """Raised inside `logging`, it can leave a handler locked, and the jobs then never end."""
    callers = [caller for caller, _ in traceback.walk_stack(frame)]
    if any(
        caller.f_globals is vars(logging) or caller.f_code is repeat_lost_interrupt.__code__
        for caller in callers
    ):
        _interrupt_soon()
    else:
        raise KeyboardInterrupt


def repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python prints what is raised inside a finaliser, and goes on as if nothing had happened."""
    if lost.exc_type is KeyboardInterrupt:
        _interrupt_soon()
    else:
        sys.__unraisablehook__(lost)


def _interrupt_soon() -> None:
    threading.Timer(0.001, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
