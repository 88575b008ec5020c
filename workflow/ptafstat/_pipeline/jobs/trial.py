"""Search one mock whose truth is known."""

from pathlib import Path

from ptafstat._files.storing.atomic import write_record
from ptafstat._search.trials.trial import run_trial


def run(record: Path, truth: str, number: int, pulsars: int, seed: int) -> None:
    write_record(record, {"trial": run_trial(truth, number, pulsars, seed)})
