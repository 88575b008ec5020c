"""Gather the trials of the verdict, and count their findings."""

from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import write_rows
from ptafstat._search.trials.tally import tally


def run(records: list[Path], counts: Path, trials: Path) -> None:
    if not records:
        raise InputError("verdicts.trials: every count is 0; raise one")
    rows = [read_record(path)["trial"] for path in records]
    write_rows(trials, rows)
    write_rows(counts, tally(rows))
