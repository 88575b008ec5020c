"""Judge the paper's claims."""

from pathlib import Path

from ptafstat._experiments.verdicts import as_markdown, judge
from ptafstat._storing.atomic import read_record, write_text
from ptafstat._storing.results import read_frame, write_rows


def run(
    inputs: list[Path],
    outputs: list[Path],
    departures: dict[str, list[str]],
    seed: int,
    samples: int,
) -> None:
    page, table = outputs
    tables = {path.parent.name: read_frame(path) for path in inputs if path.suffix == ".csv"}
    fit = next((read_record(path) for path in inputs if path.name == "fit.json"), None)
    rows = judge(tables, fit, departures, seed, samples)
    write_rows(table, rows)
    write_text(page, as_markdown(rows, departures, fit))
