"""Simulate and search a batch of realisations."""

from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._files.storing.batches import write_batch
from ptafstat._notes import collected_notes


def run(table: Path, design: Design, digest: str, indices: range) -> list[str]:
    if table.parent.name != digest:  # a cluster job reads the config again when it starts
        raise InputError(
            f"the settings, files or code of {design.name} changed while it waited; run again"
        )
    with collected_notes() as notes:
        rows = estimates(design, indices)
    write_batch(table, rows, notes)
    return notes
