"""Gather trials, and count their findings."""

from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._search.trials.tally import write_tally


def run(records: list[Path], counts: Path, trials: Path) -> None:
    if not records:
        raise InputError("verdicts.trials: every count is 0; raise one")
    write_tally(records, trials, counts)
