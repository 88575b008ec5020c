"""Run the stages of a search in one process, but not those whose results are still current.

That is decided by the workflow's receipts: of a stage's options, code, inputs and outputs.
"""

import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path

from ptafstat._files.storing.code import code_digest
from ptafstat._files.storing.freshness import Recipe, digest
from ptafstat._physics.pulsar import array_span
from ptafstat._search import files
from ptafstat._search.analysis import Analysis
from ptafstat._search.cost import Costs, on_this_machine
from ptafstat._search.progress import announce_if_long
from ptafstat._search.stage_table import STAGES, Stage, stages_of
from ptafstat._search.work import run_stage

CONVERTED = "converted"  # the folder of the feather files that par and tim files have become


def run_missing_stages(
    analysis: Analysis, has_objects: bool, show_note: Callable[[str], object]
) -> None:
    """Run the stages that are not current. With `has_objects`, the pulsars are digested."""
    settings = analysis.settings
    data = hashlib.sha256(pickle.dumps(analysis.as_read)).hexdigest() if has_objects else ""
    recipes = {stage.name: _recipe(analysis, stage, data) for stage in stages_of(settings)}
    for name, recipe in recipes.items():
        if recipe.saved_notes() is None:
            run_stage(analysis, STAGES[name].task(settings), show_note)
            recipe.write_receipt([])  # its notes are with its findings
        if name == "checks":
            missing = [STAGES[key] for key, one in recipes.items() if one.saved_notes() is None]
            announce_if_long("This search", _expected_seconds(analysis, missing))


def _recipe(analysis: Analysis, stage: Stage, data: str) -> Recipe:
    def made_by(stage: Stage) -> tuple[Path, ...]:
        return tuple(analysis.folder / name for name in (stage.findings(), *stage.files))

    task, given = stage.task(analysis.settings), files.input_files(analysis.settings, stage.tables)
    earlier = (path for name in task.earlier for path in made_by(STAGES[name]))
    converted = sorted(analysis.folder.glob(f"{CONVERTED}/*.feather"))  # a clock may have changed
    inputs = *filter(Path.exists, given), *converted, *earlier
    return Recipe(
        "search", digest([task, code_digest("_pipeline.jobs.search"), data]), inputs, made_by(stage)
    )


def _expected_seconds(analysis: Analysis, stages: list[Stage]) -> float:
    settings, galaxies = analysis.settings, analysis.settings.targets and analysis.galaxies[0]
    sizes = len(analysis.as_read), array_span(analysis.as_read), len(analysis.frequencies)
    bins = len(analysis.limit_bins) if settings.limit_bins else None
    costs = Costs(settings, *sizes, len(galaxies or []), bins)
    return on_this_machine(sum(one.seconds(costs) for one in stages if one.seconds))
