"""Draws from a chain of noise parameters: PTMCMCSampler's folder, or a CSV or feather table."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.feather

from ptafstat._errors import InputError
from ptafstat._reading.feather import is_feather
from ptafstat._reading.formats import REMARK
from ptafstat._reading.other_formats import refuse_other_format
from ptafstat._reading.text import read_text

_CHAIN_NAMES = ("chain_1.txt", "chain_1.0.txt")
_SAMPLER_COLUMNS = ["lnpost", "lnlike", "chain_accept", "pt_chain_accept"]  # after pars.txt's
# Columns that are no parameters, as samplers and pandas write them.
_BOOKKEEPING = re.compile(
    r"|unnamed.*|_*index.*|(ln|log)_?(p|l|post|prob|like|likelihood|prior)|(pt_)?(chain_)?accept|pt",
    re.IGNORECASE,
)
_PARAMETER = re.compile("log10[_ ]a|gamma", re.IGNORECASE)

Row = tuple[str, Sequence[Any]]  # where it is, and its cells


@dataclass(frozen=True)
class Chain:
    rows: int
    burn_in: int  # rows
    draws: dict[str, dict[str, Any]]  # by where each is; values are not checked yet


def chain_files(given: str) -> list[Path]:
    """The table and, for PTMCMCSampler's, the names of its columns."""
    path = Path(given).expanduser()
    if path.is_dir():
        found = [path / name for name in _CHAIN_NAMES if (path / name).is_file()]
        if len(found) != 1:
            raise InputError(
                f"{path}: a sampler's folder holds one of {' and '.join(_CHAIN_NAMES)}; "
                "name the chain's file"
            )
        (path,) = found
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    if path.name not in _CHAIN_NAMES:
        return [path]
    if not (names := path.with_name("pars.txt")).is_file():
        raise InputError(f"{path}: pars.txt, which names its columns, is missing; add it")
    return [path, names]


def read_chain(given: str, burn_in: float, count: int) -> Chain:
    """Up to `count` evenly spaced rows, after the share `burn_in` of them."""
    path, *names = chain_files(given)
    if names:
        columns, rows, rows_at = _sampler_output(path, *names)
    else:
        columns, rows, rows_at = _feather(path) if is_feather(path) else _text_table(path)
    if not rows:
        raise InputError(f"{path}: this chain has no rows; give a longer one")
    kept = [index for index, name in enumerate(columns) if not _BOOKKEEPING.fullmatch(name)]
    if repeated := [columns[index] for index in kept if columns.count(columns[index]) > 1]:
        raise InputError(f"{path}: two columns are called {repeated[0]}; keep one")

    first, draws = int(burn_in * rows), {}
    chosen = np.linspace(rows - 1, first, min(count, rows - first)).round().astype(int)
    for place, cells in rows_at(set(chosen.tolist())):
        if len(cells) < len(columns) or any(cells[len(columns) :]):
            raise InputError(
                f"{path}, {place}: {len(cells)} values under {len(columns)} names; "
                "correct the row or the names"
            )
        draws[f"{path}, {place}"] = {columns[index]: cells[index] for index in kept}
    return Chain(rows, first, draws)


# The names of the columns, the number of rows, and a function that gives some of those.
_Table = tuple[list[str], int, Callable[[set[int]], Iterable[Row]]]


def _sampler_output(path: Path, names: Path) -> _Table:
    """It can hold gigabytes, so only the chosen lines are kept."""

    def lines() -> Iterator[tuple[int, bytes]]:
        with path.open("rb") as file:
            yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())

    columns, rows, last = read_text(names).split() + _SAMPLER_COLUMNS, 0, b""
    for _, line in lines():
        rows, last = rows + 1, line
    if rows > 1 and len(last.split()) < len(columns) and not last.endswith(b"\n"):
        warnings.warn(f"{path}: its last row is unfinished, and is left out", stacklevel=2)
        rows -= 1

    def rows_at(chosen: set[int]) -> Iterator[Row]:
        for index, (number, line) in enumerate(lines()):
            if index in chosen:
                yield f"line {number}", line.decode("utf-8-sig", "replace").split()

    return columns, rows, rows_at


def _feather(path: Path) -> _Table:
    try:
        table = pyarrow.feather.read_table(path)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path}: this feather file is damaged; copy it again") from None

    def rows_at(chosen: set[int]) -> Iterator[Row]:
        for index in sorted(chosen):
            yield f"row {index + 1}", [column[index].as_py() for column in table.columns]

    return table.column_names, table.num_rows, rows_at


def _text_table(path: Path) -> _Table:
    refuse_other_format(path)
    lines = list(enumerate(read_text(path).split("\n"), 1))
    # A title may mention a parameter too, but the header is the last line that does.
    headers = [(number, line) for number, line in lines[:100] if _PARAMETER.search(line)]
    if not headers:
        raise InputError(
            f"{path}: no header names a parameter such as gw_log10_A; add one, or give "
            "PTMCMCSampler's folder"
        )
    header = max(headers[::-1], key=lambda found: len(_PARAMETER.findall(found[1])))[1]
    start = next(number for number, line in headers if line == header)
    separator = next((mark for mark in ";\t|," if mark in header), " ")

    def cells_of(line: str) -> list[str]:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]

    body = [
        (number, line)
        for number, line in lines[start:]
        if line.strip(f' "{separator}') and line != header and not REMARK.match(line.lstrip())
    ]

    def rows_at(chosen: set[int]) -> Iterator[Row]:
        for number, line in (body[index] for index in sorted(chosen)):
            # No parameter reaches a thousand, so a comma in a cell is a decimal mark.
            yield f"line {number}", [cell.replace(",", ".") for cell in cells_of(line)]

    return [name.replace(" ", "_") for name in cells_of(header.lstrip("# "))], len(body), rows_at
