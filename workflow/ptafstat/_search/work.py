"""Run one stage of a search, and keep what it found."""

from collections.abc import Callable

from ptafstat._notes import collected_notes
from ptafstat._search import limits, localisation, noise_fit, scan, significance, targets
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.files import stage_file
from ptafstat._search.stages import Task
from ptafstat._storing.atomic import write_record

_WHOLE: dict[str, Callable[[Analysis], Row]] = {
    "noise_fit": noise_fit.noise_fit,
    "scan": scan.scan,
    "sources": significance.sources,
    "limits": limits.sky_table,
    "limits_map": limits.sky_map,
    "localisation": localisation.localisation,
    "target": targets.directions_table,
    "targets": targets.galaxies_table,
}
_IN_CHUNKS: dict[str, Callable[[Analysis, Task], Row]] = {
    "simulations_chunk": significance.simulations,
    "limits_chunk": limits.sky_chunk,
    "limits_map_chunk": limits.map_chunk,
    "target_chunk": targets.directions_chunk,
    "targets_chunk": targets.galaxies_chunk,
}


def run_stage(analysis: Analysis, task: Task, show_note: Callable[[str], object]) -> None:
    """Its warnings are shown as they come, and kept as its notes."""
    with collected_notes(show_note) as notes:
        if task.stage in _IN_CHUNKS:
            found = _IN_CHUNKS[task.stage](analysis, task) | {"chunks": task.chunks}
            path = stage_file(task.stage, task.chunk)
        else:
            found, path = _WHOLE[task.stage](analysis), stage_file(task.stage)
    write_record(analysis.folder / path, found | {"notes": notes})
