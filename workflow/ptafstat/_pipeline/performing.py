"""The two things that a rule calls: `stamp` among its inputs, and `perform` as its body."""

import inspect
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.storing.code import code_digest
from ptafstat._files.storing.freshness import Recipe, date_stamp, digest, file_digests, stamp_of
from ptafstat._pipeline.processes import Processes, logged

_STALE = "This figure is not current. Run the workflow, and give the report the same config."


class Jobs:
    def __init__(self) -> None:
        self.asked: dict[str, Recipe] = {}  # all that the targets need, by their stamps
        # A cluster job is a Snakemake of its own, which reads the config again. It inherits this
        # variable, with the process that submitted it and the digests that were meant.
        self._variable, own = f"PTAFSTAT_PLANNED_{digest(Path.cwd())}", f"{os.getpid()}:"
        self.is_submitted = not os.environ.setdefault(self._variable, own).startswith(own)
        self._processes = Processes(in_place=self.is_submitted)

    def stamp(
        self,
        rule: Any,
        wildcards: Any,
        job: str,
        if_stale: Callable[[], object],
        is_outdated: Callable[[Path], bool],
    ) -> str:
        """The path of a job's stamp, newly dated. `rule` is one of Snakemake's `rules`."""
        files = [item for item in rule.input if item is not rule.input.stamp]
        params = {
            name: value(wildcards) if callable(value) else value
            for name, value in rule.params.items()
            # As in Snakemake, what is derived from the files or the resources is no trigger.
            if not callable(value) or len(inspect.signature(value).parameters) == 1
        }
        recipe = Recipe(
            job,
            digest([params, code_digest(f"_pipeline.jobs.{job}")]),
            # Realisations are named by their digest, and may be deleted to save space.
            tuple(path for path in _paths(files, wildcards) if not path.match("realisations/*/*")),
            tuple(_paths(rule.output, wildcards)),
        )
        stamp = stamp_of(recipe.outputs[0])
        self.asked[str(stamp)] = recipe
        if not self.is_submitted:
            if recipe.digest not in os.environ[self._variable]:
                os.environ[self._variable] += f"{recipe.digest}-"
            if stale := recipe.saved_notes() is None or is_outdated(recipe.outputs[0]):
                if_stale()
            date_stamp(recipe.outputs, stale)
        return str(stamp)

    def perform(self, input: Any, output: Any, params: Any, log: Any, threads: int = 1) -> None:
        """Call the job's `run` with the named inputs, outputs and params, and leave a receipt."""
        recipe, arguments = self.asked[input.stamp], _arguments(input, output, params)
        del arguments["stamp"]
        # Logs are kept as logs/ENTRY/..., and a note starts with its entry's name.
        name = str(log[0]).partition("logs/")[2].partition("/")[0].removesuffix(".log")
        with logged(Path(log[0])) as notes:
            if recipe.digest not in os.environ[self._variable]:
                raise _changed(name)
            read = file_digests(recipe.inputs)
            notes += self._processes.in_new(recipe.job, arguments, threads)
            if file_digests(recipe.inputs) != read:
                raise _changed(name)
            recipe.write_receipt([f"{name}: {note.removeprefix(f'{name}: ')}" for note in notes])
        date_stamp(recipe.outputs, stale=False)  # it may be in the future, if an output was

    def perform_in_worker(self, job: str, output: Any, params: Any, log: Any) -> None:
        """The same for the many short jobs whose outputs are named by their digest."""
        with logged(Path(log[0])) as notes:
            notes += self._processes.in_worker(job, _arguments({}, output, params))

    def caption(self, output: Any) -> dict[str, list[str]]:
        """A figure's entries and the notes behind it, with markup escaped for the report."""
        makers = {path: recipe for recipe in self.asked.values() for path in recipe.outputs}
        if (figure := makers.get(Path(output[0]))) is None:  # it waits for a checkpoint
            return {"entries": [], "notes": [_STALE]}
        behind = [figure]
        for recipe in behind:
            behind += {makers[path] for path in recipe.inputs if path in makers} - {*behind}
        saved = [recipe.saved_notes() for recipe in behind]
        notes = {_STALE} if None in saved else {note for own in saved for note in own or []}
        return {
            "entries": [path.parent.name for path in figure.inputs if path in makers],
            "notes": [re.sub(r"([^\w ]|_)", r"\\\1", " ".join(n.split())) for n in sorted(notes)],
        }


def _changed(name: str) -> InputError:
    return InputError(f"the settings, files or code of {name} changed while it waited; run again")


def _paths(items: Any, wildcards: Any) -> Iterator[Path]:
    """A rule's file patterns and input functions, for one job."""
    for item in items:
        found = item(wildcards) if callable(item) else str(item).format(**wildcards)
        found = found.values() if isinstance(found, dict) else found
        yield from map(Path, [found] if isinstance(found, str | Path) else found)


def _arguments(input: Any, output: Any, params: Any) -> dict[str, Any]:
    files = {
        name: Path(value) if isinstance(value, str) else list(map(Path, value))
        for name, value in [*input.items(), *output.items()]
    }
    return files | {name: value for name, value in params.items() if name != "caption"}
