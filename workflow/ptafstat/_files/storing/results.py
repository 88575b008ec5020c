"""The CSV tables of results."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from ptafstat._files.storing.atomic import atomic

# The start of what a spreadsheet would take for a formula. A number is none.
_FORMULA = r"(?![-+]?[\d.]+(e[-+]?\d+)?$)\s*[-+=@]"
_GUARD = f"^'(?={_FORMULA})"


def write_rows(
    path: str | Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    """Floats keep every digit. Without `columns`, all keys are used, in the order first seen.

    Text that looks like a formula gets an apostrophe, which the readers here take off again.
    """
    if not columns:
        rows = list(rows)
        columns = list(dict.fromkeys(key for row in rows for key in row))
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        for row in chain([{name: name for name in columns}], rows):
            writer.writerow({k: as_text(v) if isinstance(v, str) else v for k, v in row.items()})


def as_text(name: str) -> str:
    """A user's text, such that a spreadsheet does not take it for a formula."""
    return f"'{name}" if re.match(_FORMULA, name) else name


def unguarded(text: str) -> str:
    """The text as it was before `as_text`."""
    return re.sub(_GUARD, "", text)


def read_rows(path: str | Path) -> Iterator[dict[str, str]]:
    with Path(path).open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            yield {unguarded(key): unguarded(cell or "") for key, cell in row.items()}


def read_frame(path: str | Path) -> Any:
    """A pandas DataFrame with exact floats. A series or backend called NA or 10 keeps its name."""
    import pandas as pd  # slow to import

    always_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    exact = {} if always_exact else {"float_precision": "round_trip"}
    texts = {"series": str, "backend": str}
    table = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=[""], **exact)
    return table.rename(columns=unguarded).replace(_GUARD, "", regex=True)
