"""The page of a search, from its record and its figures."""

from pathlib import Path

from ptafstat._files.storing.atomic import read_record
from ptafstat._search.report.page import write_report


def run(record: Path, figures: list[Path], kinds: list[str], page: Path) -> None:
    write_report(page, read_record(record), dict(zip(figures, kinds, strict=True)))
