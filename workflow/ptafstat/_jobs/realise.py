"""Simulate and search a batch of realisations."""

from pathlib import Path

from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._notes import collected_notes
from ptafstat._storing.batches import write_batch


def run(inputs: list[Path], outputs: list[Path], design: Design, indices: range) -> list[str]:
    with collected_notes() as notes:
        rows = list(estimates(design, indices))
    write_batch(outputs[0], rows, notes)
    return notes
