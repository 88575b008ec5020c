"""Judge the paper's claims."""

from pathlib import Path

from ptafstat._experiments.verdicts import as_markdown, judge
from ptafstat._files.storing.atomic import read_record, write_text
from ptafstat._files.storing.results import read_frame, write_rows


def run(
    estimates: list[Path],
    spectrum: list[Path],
    page: Path,
    table: Path,
    departures: dict[str, list[str]],
    seed: int,
    samples: int,
) -> None:
    tables = {path.parent.name: read_frame(path) for path in estimates}
    fit = None
    if spectrum:
        tables["spectrum"], fit = read_frame(spectrum[0]), read_record(spectrum[1])
    rows = judge(tables, fit, departures, seed, samples)
    write_rows(table, rows)
    write_text(page, as_markdown(rows, departures, fit))
