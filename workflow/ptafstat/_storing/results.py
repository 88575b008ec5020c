"""The CSV tables of results."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ptafstat._storing.atomic import atomic


def write_rows(
    path: str | Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    """Floats keep every digit. Without `columns`, all keys are used, in the order first seen."""
    if not columns:
        rows = list(rows)
        columns = list(dict.fromkeys(key for row in rows for key in row))
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def as_text(name: str) -> str:
    """A user's text, such that a spreadsheet does not take it for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def read_rows(path: str | Path) -> Iterator[dict[str, str]]:
    with Path(path).open(newline="", encoding="utf-8") as file:
        yield from csv.DictReader(file)


def read_frame(path: str | Path) -> Any:
    """A pandas DataFrame with exact floats. A series called NA or 10 keeps its name."""
    import pandas as pd  # slow to import

    always_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    exact = {} if always_exact else {"float_precision": "round_trip"}
    return pd.read_csv(path, dtype={"series": str}, keep_default_na=False, na_values=[""], **exact)
