"""Work out an experiment's sensitivity curves and maps."""

from pathlib import Path

import healpy
import numpy as np

from ptafstat._config.experiment import SensitivitySettings
from ptafstat._experiments.design import Design
from ptafstat._experiments.sensitivity import curves
from ptafstat._files.storing.atomic import atomic, write_record
from ptafstat._files.storing.results import write_rows
from ptafstat._notes import collected_notes
from ptafstat._software import software


def run(
    table: Path,
    maps: Path,
    record: Path,
    contributions: Path,
    design: Design,
    settings: SensitivitySettings,
    notes: list[str],
) -> list[str]:
    with collected_notes() as warned:
        found = curves(design, settings)
    notes = list(dict.fromkeys(notes + warned))
    write_rows(table, (row for curve in found for row in curve.rows))
    write_rows(contributions, (row for curve in found for row in curve.contributions))
    with atomic(maps) as scratch:
        names = [f"H0_{number}" for number in range(len(found))]
        values = [curve.skymap for curve in found]
        healpy.write_map(str(scratch), values, coord="C", column_names=names, dtype=np.float64)
    own = {**settings.model_dump(), "curves": [curve.record for curve in found], "notes": notes}
    write_record(record, own | design.inputs() | software())
    return notes
