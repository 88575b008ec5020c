"""The store of realisations: a table FIRST-LAST.csv for each batch, with any notes beside it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.storing.atomic import read_record, write_record
from ptafstat._files.storing.results import read_rows, write_rows


def batch_files(folder: Path, total: int, size: int) -> list[Path]:
    """Batches that together cover realisations 0 to `total` - 1, keeping every one that is done."""
    names = (re.fullmatch(r"(\d+)-(\d+)\.csv", path.name) for path in folder.glob("*.csv"))
    done = dict(sorted((int(name[1]), int(name[2])) for name in names if name))
    starts = iter(done)
    files, first, next_done = [], 0, -1
    while first < total:
        while next_done <= first:
            next_done = next(starts, total)
        last = done.get(first, min(first + size, next_done, total) - 1)
        files.append(folder / f"{first}-{last}.csv")
        first = max(last, first) + 1
    return files


def write_batch(path: Path, rows: list[dict[str, Any]], notes: list[str]) -> None:
    if notes:
        write_record(path.with_suffix(".json"), {"notes": notes})
    write_rows(path, rows)


def batch_rows(path: Path) -> Iterator[dict[str, str]]:
    """Raises at the end if a copy of the file was cut short."""
    last = None
    for row in read_rows(path):
        last = None if None in row.values() else row["realisation"]
        yield row
    if last != path.stem.partition("-")[2]:
        raise InputError(f"{path} is cut short; delete it, and run again")


def batch_notes(path: Path) -> list[str]:
    record = path.with_suffix(".json")
    return read_record(record)["notes"] if record.exists() else []
