"""Read a table as people and spreadsheets save it."""

import csv
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._reading.text import read_text

_SEPARATORS = [",", ";", "\t", "|", " "]
_HEADER_SEARCH_LINES = 100
_DECIMAL_COMMA = re.compile(r"[-+]?[\d:]*,\d+([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+]?[\d:]*\.\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")

TIME_UNITS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


@dataclass(frozen=True)
class Column:
    """What a column may be called, and the units that may follow its name."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ("",)
    required: bool = True

    def unit_in(self, heading: str) -> str | None:
        """The unit that `heading` gives, or None if it is not this column's."""
        plain = unicodedata.normalize("NFKC", heading).lower().replace("\u03bc", "u")
        letters = re.sub(r"[^a-z0-9]", "", plain.replace("\u00b0", "deg"))
        matches = (
            unit for name in self.names for unit in ("", *self.units) if letters == name + unit
        )
        return next(matches, None)


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    lines: list[int]
    cells: dict[str, list[str]]
    headings: dict[str, str]
    units: dict[str, str]

    def error(self, row: int, key: str, problem: str) -> InputError:
        owner = f" ({self.cells['name'][row]})" if self.cells["name"][row] else ""
        return InputError(
            f"{self.path}, line {self.lines[row]}{owner}: "
            f"{self.headings[key]} is {self.cells[key][row]!r}; {problem}"
        )

    def names(self) -> list[str]:
        if "" in self.cells["name"]:
            raise self.error(self.cells["name"].index(""), "name", "give the pulsar's name")
        return self.cells["name"]

    def number(self, row: int, key: str, text: str) -> float:
        """`text`, which is a cell or part of one, as a finite number."""
        if self._decimal_comma:
            if _MAYBE_THOUSANDS.fullmatch(text) and "." in text:
                raise self.error(row, key, "other cells have decimal commas; use one decimal mark")
            text = text.replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            hint = (
                ", with one decimal mark and no thousands separator"
                if "," in text + self.cells[key][row]
                else ""
            )
            raise self.error(row, key, f"give a finite number{hint}")
        return value

    def numbers(self, key: str, positive: bool = False) -> Array:
        values = np.array([self.number(row, key, text) for row, text in enumerate(self.cells[key])])
        if positive and values.min() <= 0:
            raise self.error(int(np.argmax(values <= 0)), key, "it must be above zero")
        return values

    def seconds(self, key: str, positive: bool = False) -> Array:
        return self.numbers(key, positive) * TIME_UNITS[self.units[key]]

    @cached_property
    def _decimal_comma(self) -> bool:
        cells = [cell for key, column in self.cells.items() if key != "name" for cell in column]
        with_comma = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
        if not with_comma or not all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
            return bool(with_comma)
        # "1,234" alone could be either, unless semicolons show a decimal-comma spreadsheet.
        return self.separator == ";" and not any(map(_DECIMAL_POINT.fullmatch, cells))


def read_table(path: Path, columns: Mapping[str, Column], example: str) -> Table:
    """Find the header of `columns`, and read the rows below it. `example` is a good header."""
    lines = read_text(path).split("\n")
    start, separator, header, found = _find_header(path, lines, columns, example)
    units = {key: columns[key].unit_in(header[index]) or "" for key, index in found.items()}
    for key, index in found.items():
        if units[key] not in columns[key].units:
            choices = ", ".join(f"{header[index]}_{unit}" for unit in columns[key].units)
            raise InputError(
                f"{path}, line {start + 1}: name the unit of {header[index]!r}: {choices}"
            )
    if unused := [
        name for index, name in enumerate(header) if name and index not in found.values()
    ]:
        warnings.warn(f"{path}: columns not used: {', '.join(unused)}", stacklevel=2)

    numbers, rows = [], []
    for number, row in _rows(path, lines, start + 1, separator):
        if not any(row) or row[0].startswith("#") or row == header:
            continue
        if any(row[len(header) :]) or len(row) <= max(found.values()):
            raise InputError(
                f"{path}, line {number}: {len(row)} cell(s) under {len(header)} headings; complete "
                "the row, put # before a remark, and quote any cell that holds the separator"
            )
        numbers.append(number)
        rows.append(row)
    if not rows:
        raise InputError(f"{path}: there are no rows below the header")
    cells = {key: [row[index] for row in rows] for key, index in found.items()}
    return Table(
        path, separator, numbers, cells, {key: header[i] for key, i in found.items()}, units
    )


def _rows(
    path: Path, lines: Sequence[str], start: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells."""
    body = [line.strip() if separator == " " else line for line in lines[start:]]
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield start + reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start + reader.line_num}: {error}; check the quotes"
        ) from None


def _find_header(
    path: Path, lines: Sequence[str], columns: Mapping[str, Column], example: str
) -> tuple[int, str, list[str], dict[str, int]]:
    """The header's line index, the separator, the headings, and where each column is."""
    required = [key for key, column in columns.items() if column.required]
    fewest_missing = required
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        for separator in _SEPARATORS:
            _, header = next(_rows(path, [line.lstrip("#")], 0, separator))
            places = {
                key: [
                    index for index, name in enumerate(header) if column.unit_in(name) is not None
                ]
                for key, column in columns.items()
            }
            missing = [key for key in required if not places[key]]
            if missing:
                fewest_missing = min(fewest_missing, missing, key=len)
                continue
            for key, indices in places.items():
                if len(indices) > 1:
                    raise InputError(f"{path}, line {start + 1}: two columns give {key}; keep one")
            return start, separator, header, {key: at[0] for key, at in places.items() if at}
    raise InputError(
        f"{path}: no column for {', '.join(fewest_missing)}; the header should read {example}"
    )
