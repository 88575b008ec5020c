"""One stage of a search, or one chunk of it."""

from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._machine import pulsars_in_parallel
from ptafstat._search.analysis import Analysis
from ptafstat._search.stage_table import Task
from ptafstat._search.work import run_stage


def run(
    task: Task,
    found: Path,
    data: list[Path] | None = None,
    noise: list[Path] | None = None,
    fits: list[Path] | None = None,
) -> list[str]:
    """`found` is in the folder stages/, and the other outputs stand beside that."""
    files = {"files": list(map(str, data or [])), "noise": list(map(str, noise or [])) or None}
    settings = SearchSettings.model_construct(None, **task.options | files)
    analysis = Analysis(settings, found.parents[1])
    analysis.pulsar_fits = fits or []
    notes: list[str] = []
    with pulsars_in_parallel():
        run_stage(analysis, task, notes.append)
    return [*analysis.data_notes, *notes] if task.stage == "checks" else notes
