"""What the rules call: it tells Snakemake which steps are stale, and carries them out."""

import math
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._machine import usable_cores
from ptafstat._pipeline.freshness import current_notes, write_receipt
from ptafstat._pipeline.plan import Plan, Step
from ptafstat._pipeline.shares import Shares
from ptafstat._pipeline.workers import Task, Workers
from ptafstat._storing.batches import batch_files

# A job in a process of its own reads the config again, and finds here what it was submitted for.
_PLANNED = "PTAFSTAT_PLANNED"
_STALE = "This figure is not current. Run the workflow, and give the report the same config."
_PROCESS_BATCH = 25
_MOST_BATCHES = 1000  # scheduling time grows with the square of this


class Runner:
    """`workflow` is Snakemake's, and `show_note` gets an entry's notes before it runs."""

    def __init__(
        self, plan: Plan, workflow: Any, insist_on_batch: bool, show_note: Callable[[str], object]
    ) -> None:
        self.plan, self._workflow, self._show_note = plan, workflow, show_note
        self._insist_on_batch = insist_on_batch
        self._prefixes = workflow.modifier.path_modifier
        self._workers = Workers(usable_cores() if workflow.is_main_process else 0)
        self._by_output = {str(self.path(name)): step for name, step in plan.steps.items()}
        self.shares = Shares(plan, workflow)
        self.asked: dict[str, Step] = {}  # the steps that the targets need
        self._settled: set[str] = set()  # those that are current, as is all behind them
        if workflow.is_main_process:
            os.environ.setdefault(_PLANNED, "")
            workflow.register_envvars(_PLANNED)

    def path(self, name: str) -> Path:
        """Where a file is, under any prefix that an importing workflow has given."""
        return Path(self._prefixes.replace_prefix(name))

    def saved_notes(self, step: Step) -> list[str] | None:
        """Each starts with its entry's name. None unless the result is current."""
        files, name = self._paths(step.inputs + step.outputs), f"{step.owner or step.job}: "
        notes = current_notes(self._receipt(step), step.digest, files)
        return notes and [name + note.removeprefix(name) for note in notes]

    def notes(self, figure: str) -> list[str]:
        """For its caption in the report: those of the results that it shows, with no markup."""
        step = self.plan.figures[figure]
        stale = self._workflow.executor_plugin is None and self.saved_notes(step) is None
        notes = [_STALE] if stale else self._notes_behind(step)
        return [re.sub(r"([^\w ]|_)", r"\\\1", " ".join(note.split())) for note in notes]

    def inputs(self, output: str) -> Callable[[Any], list[str]]:
        """The input function of the rule whose first output is this."""

        def listed(wildcards: Any) -> list[str]:
            name = output.format(**wildcards)
            needs = [] if self._hides_inputs(name) else self.plan.steps[name].needs
            return [need.outputs[0] for need in needs]  # a rule lists no optional output

        return listed

    def batches(self, wildcards: Any) -> list[str]:
        name, workflow = wildcards.experiment, self._workflow
        if self._hides_inputs(f"results/{name}/estimates.csv"):
            return []
        design, size = self.plan.designs[name], self.plan.config.realisations_per_job
        settings = workflow.execution_settings
        in_threads = workflow.local_exec and (settings is None or settings.use_threads)
        if size == 1 and not in_threads and not self._insist_on_batch:
            size = _PROCESS_BATCH
        size *= math.ceil(design.experiment.realisations_factor)
        size = max(size, math.ceil(design.realisations / _MOST_BATCHES))
        folder = f"results/{name}/realisations/{self.plan.digests[name]}"
        files = batch_files(self.path(folder), design.realisations, size)
        return [f"{folder}/{path.name}" for path in files]

    def realise(self, wildcards: Any, output: Any, log: Any) -> None:
        name, indices = wildcards.experiment, range(int(wildcards.first), int(wildcards.last) + 1)
        with _logged(log) as notes:
            if wildcards.digest != self.plan.digests[name]:
                raise _changed(name)
            arguments = {"design": self.plan.designs[name], "indices": indices}
            notes += self._workers.perform(Task("realise", [], [Path(output[0])], arguments))

    def make(self, output: Any, log: Any, threads: int = 1) -> None:
        step = self._by_output[str(Path(output[0]))]
        inputs, outputs = self._paths(step.inputs), self._paths(step.outputs)
        with _logged(log) as notes:
            if step.digest not in os.environ.get(_PLANNED, step.digest):
                raise _changed(step.owner or step.job)
            notes += self._workers.perform(Task(step.job, inputs, outputs, step.arguments, threads))
            if step.files and step.digest_now() != step.digest:
                raise _changed(step.owner)
            write_receipt(
                self._receipt(step), step.digest, self._paths(step.inputs + step.outputs), notes
            )

    def _ask(self, step: Step) -> None:
        """Have Snakemake run this step and those behind it if they are stale."""
        output = step.outputs[0]
        if output in self.asked or not self._workflow.is_main_process:
            return
        self.shares.announce()
        self.asked[output] = step
        os.environ[_PLANNED] += f"{step.digest}-"
        for need in step.needs:
            self._ask(need)
        if self.saved_notes(step) is None:
            self._workflow.dag.forcefiles.add(str(self.path(output)))
            if step.owner and not step.needs:
                self._prepare(step.owner)
        elif all(need.outputs[0] in self._settled for need in step.needs):
            self._settled.add(output)

    def _hides_inputs(self, output: str) -> bool:
        """A settled step is given none, so that no file's time can rerun it.

        (`ancient` will not do: Snakemake then skips even a forced job behind a rerun one.)
        A report, a forced run and a comparison of old and new inputs need the whole graph.
        """
        self._ask(self.plan.steps[output])
        settings = self._workflow.dag_settings
        return (
            output in self._settled
            and self._workflow.executor_plugin is not None
            and not (settings.forceall or settings.forcerun or settings.forcetargets)
            and all(trigger.name != "INPUT" for trigger in settings.rerun_triggers)
        )

    def _prepare(self, name: str) -> None:
        """For an entry that has work to do."""
        try:
            self.shares.admit(name)
        except InputError as error:
            sys.exit(f"error: {error}")
        for note in self.plan.entries[name].notes:
            self._show_note(note)

    def _notes_behind(self, step: Step) -> list[str]:
        behind = [note for need in step.needs for note in self._notes_behind(need)]
        own = self.saved_notes(step) if step.job != "figure" else None
        return list(dict.fromkeys(behind + (own or [])))

    def _paths(self, names: Sequence[str]) -> list[Path]:
        return list(map(self.path, names))

    def _receipt(self, step: Step) -> Path:
        return self.path(f"results/.receipts/{step.outputs[0]}.json")


def _changed(name: str) -> InputError:
    return InputError(f"the settings, files or code of {name} changed while it waited; run again")


@contextmanager
def _logged(log: Any) -> Iterator[list[str]]:
    """Keep a job's log: its notes and the time taken, or its error."""
    start, notes = time.perf_counter(), list[str]()
    with Path(log[0]).open("w", encoding="utf-8") as file:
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
