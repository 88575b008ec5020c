"""Run one stage of a search, and keep what it found."""

from collections.abc import Callable
from importlib import import_module

from ptafstat._files.storing.atomic import write_record, write_text
from ptafstat._notes import collected_notes
from ptafstat._search.analysis import Analysis
from ptafstat._search.stage_table import STAGES, Task


def run_stage(analysis: Analysis, task: Task, show_note: Callable[[str], object]) -> None:
    """Its warnings are shown as they come, and kept as its notes.

    What it finds may name files and figures as `omitted`, such as the regions of no binary. If it
    finds nothing, all are. A rule's outputs are fixed beforehand, so those files are left empty.
    """
    stage, analysis.earlier = STAGES[task.stage], task.earlier
    module, function = stage.work.split(".")
    work = getattr(import_module(f"ptafstat._search.stages.{module}"), function)
    with collected_notes(show_note) as notes:
        if stage.presumes_noise and analysis.result("scan")["noise_failure"]:
            found = {}
        else:
            found = work(analysis, task) if stage.chunks else work(analysis)
    omitted = found.pop("omitted", []) if found else [*stage.files, *stage.figures]
    for name in set(omitted) & set(stage.files):
        write_text(analysis.folder / name, "")
    about = {"notes": notes, "omitted": omitted, "chunks": task.chunks}
    write_record(analysis.folder / stage.findings(task.chunk), found | about)
