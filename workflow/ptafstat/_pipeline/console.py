"""Show a run as a progress bar, its errors and a closing summary. The log file keeps the rest."""

import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

_PLAIN_LINES = 5
_ECHOES = ("Exiting because a job execution failed", "At least one job did not complete")


class Console(logging.Handler):
    """Stands in for Snakemake's own printer once jobs are to be run.

    Dry runs, logger plugins, --verbose and --quiet are left as Snakemake has them.
    """

    def __init__(self, workflow: Any) -> None:
        super().__init__()
        self.summary: Callable[[], list[str]] = list
        self._workflow, self._start = workflow, time.monotonic()
        self._begun = self._idle = self._interrupted = False
        self._total = self._done = self._lines = 0
        self._bar: Any = None
        self._shown: set[str] = set()
        self._job_error: logging.LogRecord | None = None
        _hide_interrupts()

        logger, settings = workflow.logger_manager.logger, workflow.output_settings
        printer = next((h for h in logger.handlers if h.name == "DefaultStreamHandler"), None)
        if printer and not (settings.dryrun or settings.verbose or settings.quiet):
            self._printer: logging.StreamHandler[Any] = printer
            logger.removeHandler(printer)
            logger.addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        event, message, details = getattr(record, "event", None), str(record.msg), vars(record)
        if event == "workflow_started":
            self._begun = True
            signal.signal(signal.SIGINT, self._interrupt)
        elif not self._begun:
            self._printer.handle(record)
        elif self._interrupted:
            return
        elif event == "run_info" and "stats" in details:
            self._begin(details["stats"]["total"])
        elif message.startswith("Nothing to be done"):
            self._idle = True
        elif event == "progress":
            self._advance(details["done"], details["total"])
        elif event == "job_error":
            self._show_job_error(record)
        elif details.get("exception") == "RuleException":
            self._job_error = record  # shown only if the job's log does not say more
        elif record.levelno >= logging.WARNING and not any(text in message for text in _ECHOES):
            self._show(self._printer.format(record))

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
        if self._begun:
            self._begun = False
            logs = ", ".join(map(os.path.relpath, self._workflow.logger_manager.get_logfile()))
            for line in self._outcome() + ([f"Whole log: {logs}"] if logs else []):
                self._show(line)
        super().close()

    def _outcome(self) -> list[str]:
        if self._interrupted:
            return ["Interrupted. What is finished is kept; run the same command to go on."]
        if self._idle:
            return ["Nothing to be done: all is current.", *self.summary()]
        if not self._total:
            return []
        if self._done < self._total:
            return [f"Stopped after {self._done} of {self._total} jobs."]
        seconds = time.monotonic() - self._start
        return [f"Finished {_jobs(self._total)} in {seconds:.0f} s.", *self.summary()]

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        self._interrupted = True
        interrupt_outside_logging(number, frame)

    def _begin(self, total: int) -> None:
        self._total = total
        if not self._printer.stream.isatty():
            self._show(f"Running {_jobs(total)}")
            return
        from rich import console, progress

        self._bar = progress.Progress(
            "Running",
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "jobs",
            progress.TimeElapsedColumn(),
            console=console.Console(file=self._printer.stream),
            refresh_per_second=4,
            transient=True,
        )
        self._bar.add_task("", total=total)
        self._bar.start()

    def _advance(self, done: int, total: int) -> None:
        self._done = done
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        elif done < total and done * _PLAIN_LINES // total > self._lines:
            self._lines = done * _PLAIN_LINES // total
            self._show(f"{done} of {total} jobs done after {time.monotonic() - self._start:.0f} s")

    def _show_job_error(self, record: logging.LogRecord) -> None:
        details = vars(record)
        log = next(map(Path, details["log"]), None)
        said = log.read_text(encoding="utf-8").strip() if log and log.is_file() else ""
        if not said.startswith(("error:", "Traceback")):
            records = filter(None, [self._job_error, record])
            self._show("\n".join(map(self._printer.format, records)))
        elif said not in self._shown:  # every batch of an experiment may fail alike
            self._shown.add(said)
            self._show(f"{said}\n  (rule {details['rule_name']}, log {log})")
        self._job_error = None

    def _show(self, text: str) -> None:
        if self._bar and self._bar.live.is_started:
            self._bar.console.out(text, highlight=False)
        else:
            print(text, file=self._printer.stream, flush=True)


def _jobs(count: int) -> str:
    return f"{count} job{'s' * (count != 1)}"


def interrupt_outside_logging(number: int, frame: FrameType | None) -> None:
    """Raised inside `logging`, it can leave a handler locked, and the jobs then never end."""
    if all(caller.f_globals is not vars(logging) for caller, _ in traceback.walk_stack(frame)):
        raise KeyboardInterrupt
    threading.Timer(0.001, signal.pthread_kill, (threading.get_ident(), number)).start()


def _hide_interrupts() -> None:
    previous = sys.excepthook
    sys.excepthook = lambda kind, *rest: (
        None if issubclass(kind, KeyboardInterrupt) else previous(kind, *rest)
    )
