"""Read a table as people and spreadsheets save it."""

import math
import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.names import plain_name
from ptafstat._files.tables.formats import REMARK, Sheet, read_sheet
from ptafstat._files.text import as_float
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import DAY, KPC, NANO, YEAR

_DECIMAL_COMMA = re.compile(r"[-+]?[\d:]*,\d+([eE][-+]?\d+)?")
_DECIMAL_POINT = re.compile(r"[-+]?[\d:]*\.\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_CATALOGUES = re.compile(
    r"NGC|IC|UGC|PGC|MCG|ESO|M|Messier|Mrk|Mkn|Markarian|Arp|Ark|Abell|Zw|Ton|[3-9]C|O[A-Z]|PKS|PG|"
    r"TXS|QSO|IRAS|PSR",
    re.IGNORECASE,
)
_BLANKS = {"", "*", "-", "--", "nan", "na", "n/a", "null", "none"}

TIME_UNITS = ("s", "sec", "ms", "us", "ns")
_IN_SI = {
    **{"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    **dict.fromkeys(["d", "day", "days"], DAY),
    **dict.fromkeys(["yr", "year", "years", "a"], YEAR),
    **{"pc": KPC / 1000, "kpc": KPC, "peryr": 1.0, "hz": 1.0, "nhz": NANO},
}


@dataclass(frozen=True)
class Column:
    """What a column may be called, and the units that may follow its name.

    A required column may be absent if one of the columns `unless` is there. Of two headings for
    one column, the one that is `preferred` is read.
    """

    names: tuple[str, ...]
    units: tuple[str, ...] = ("",)
    required: bool = True
    may_be_blank: bool = False
    unless: tuple[str, ...] = ()
    preferred: str = ""

    def unit_in(self, heading: str) -> str | None:
        """The unit that `heading` gives, or None if it is not this column's."""
        letters = _letters(heading)
        matches = (
            unit for name in self.names for unit in ("", *self.units) if letters == name + unit
        )
        return next(matches, None)


def _letters(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).lower().replace("\u03bc", "u")
    plain = re.sub(r"(1\s*)?/\s*(yr|year)\b|\byr\s*(\^|\*\*)?[-\u2212]1", "peryr", plain)
    return re.sub(r"[^a-z0-9]", "", plain.replace("\u00b0", "deg"))


def first_repeat(items: Iterable[Hashable]) -> tuple[int, int] | None:
    """Where the first item that comes twice is: its earlier place, and its later one."""
    first_at: dict[Hashable, int] = {}
    pairs = ((first_at.setdefault(item, place), place) for place, item in enumerate(items))
    return next((pair for pair in pairs if pair[0] != pair[1]), None)


@dataclass(frozen=True)
class Table:
    path: Path
    sheet: Sheet
    columns: Mapping[str, Column]
    lines: list[int]
    cells: dict[str, list[str]]
    headings: dict[str, str]
    units: dict[str, str]

    def error(self, row: int, key: str, problem: str) -> InputError:
        name = self.cells["name"][row] if "name" in self.cells else ""
        owner = f" ({name})" if name else ""
        return InputError(
            f"{self.path}, {self.sheet.counted} {self.lines[row]}{owner}: "
            f"{self.headings[key]} is {self.cells[key][row]!r}; {problem}"
        )

    def names(self) -> list[str]:
        if "" in self.cells["name"]:
            raise self.error(self.cells["name"].index(""), "name", "give the pulsar's name")
        return self.cells["name"]

    def distinct_names(self) -> list[str]:
        if repeat := first_repeat(map(plain_name, self.names())):
            raise self.error(repeat[1], "name", "it is listed twice; keep one row")
        return self.names()

    def number(self, row: int, key: str, text: str) -> float:
        """`text`, which is a cell or part of one, as a finite number."""
        if self._decimal_comma:
            if _MAYBE_THOUSANDS.fullmatch(text) and "." in text:
                raise self.error(row, key, "other cells have decimal commas; use one decimal mark")
            text = text.replace(",", ".")
        if not math.isfinite(value := as_float(text)):
            hint = ", with one decimal mark and no thousands separator"
            raise self.error(
                row, key, "give a finite number" + hint * ("," in self.cells[key][row])
            )
        return value

    def numbers(self, key: str, positive: bool = False) -> Array:
        blanks = _BLANKS if self.columns[key].may_be_blank else ()
        values = np.array(
            [
                math.nan if text.lower() in blanks else self.number(row, key, text)
                for row, text in enumerate(self.cells[key])
            ]
        )
        if positive and values.min() <= 0:
            raise self.error(int(np.argmax(values <= 0)), key, "it must be above zero")
        return values

    def in_si(self, key: str, positive: bool = False) -> Array:
        return self.numbers(key, positive) * _IN_SI[self.units[key]]

    def optional(self, key: str) -> Array:
        """A column in SI units, or NaN for each row if the table lacks it."""
        return self.in_si(key) if key in self.cells else np.full(len(self.lines), math.nan)

    def require_within(self, key: str, values: Array, low: float, high: Any, cure: str) -> None:
        if (outside := (values < low) | (values > high)).any():
            raise self.error(int(outside.argmax()), key, cure)

    @cached_property
    def _decimal_comma(self) -> bool:
        cells = [cell for key, column in self.cells.items() if key != "name" for cell in column]
        with_comma = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
        if not with_comma or not all(map(_MAYBE_THOUSANDS.fullmatch, with_comma)):
            return bool(with_comma)
        # "1,234" alone could be either, unless semicolons show a decimal-comma spreadsheet.
        return self.sheet.separator == ";" and not any(map(_DECIMAL_POINT.fullmatch, cells))


def read_table(path: Path, columns: Mapping[str, Column], example: str) -> Table:
    """Find the header of `columns`, and read the rows below it. `example` is a good header."""

    def lacking(header: Sequence[str]) -> list[str]:
        there = {k for k, c in columns.items() if any(c.unit_in(h) is not None for h in header)}
        return [k for k, c in columns.items() if c.required and not there & {k, *c.unless}]

    sheet = read_sheet(path, lambda header: len(lacking(header)))
    if missing := lacking(sheet.header):
        raise InputError(
            f"{path}: no column for {', '.join(missing)}; the header should read {example}"
        )
    found, units, unused = {}, {}, dict(enumerate(sheet.header))
    for key, column in columns.items():
        if (index := _place(sheet, key, column)) is None:
            continue
        heading, unit = sheet.header[index], _unit(sheet, index, column)
        choices = ", ".join(f"{heading}_{choice}" for choice in column.units if choice)
        if unit in column.units:
            found[key], units[key] = index, unit
            del unused[index]
        elif column.may_be_blank and not unit:
            unused[index] += f" (name its unit: {choices})"
        else:
            raise InputError(f"{sheet.where}: name the unit of {heading!r}: {choices}")
    if names := ", ".join(filter(None, unused.values())):
        warnings.warn(f"{path}: columns not used: {names}", stacklevel=2)

    if not sheet.rows:
        raise InputError(f"{path}: there are no rows below the header")
    needed = max(index for key, index in found.items() if not columns[key].may_be_blank)
    if sheet.separator == " ":  # a cell that is left out would move the others
        needed = max(found.values())
    rows = [_complete(path, sheet, number, row, needed) for number, row in sheet.rows]
    filled = [index for key, index in found.items() if columns[key].required]
    if sheet.separator == " " and "name" in found and len(sheet.header) - 1 not in filled:
        for (number, _), row in zip(sheet.rows, rows, strict=True):
            _refuse_split_name(f"{path}, line {number}", row[found["name"] :])
    cells = {key: [row[index] for row in rows] for key, index in found.items()}
    headings = {key: sheet.header[index] for key, index in found.items()}
    return Table(path, sheet, columns, [number for number, _ in sheet.rows], cells, headings, units)


def _refuse_split_name(place: str, cells: list[str]) -> None:
    """Refuse a row in which the number of a name such as 3C 66 could pass for the next cell."""
    name, after, one, two = [*cells, "", "", ""][:4]
    if re.fullmatch(r"[-+]?\d+[.:][\d.:]+", name):
        raise InputError(f"{place}: the name is {name}; put quotes around a heading of two words")
    is_precise = all(re.search(r"[.:]", cell) for cell in (one, two))  # as two coordinates are
    is_word = re.fullmatch(r"\d*[^\W\d_]+", name) and after.isdecimal() and is_precise
    if is_word or (_CATALOGUES.fullmatch(name) and re.match(r"[-+]?\d", after)):
        raise InputError(
            f'{place}: "{name} {after}" may be one name; put it in quotes, or separate the '
            "columns by commas"
        )


def _place(sheet: Sheet, key: str, column: Column) -> int | None:
    places = [i for i, heading in enumerate(sheet.header) if column.unit_in(heading) is not None]
    places = [i for i in places if _letters(sheet.header[i]) == column.preferred] or places
    if len(places) > 1:
        raise InputError(f"{sheet.where}: two columns give {key}; keep one")
    return places[0] if places else None


def _unit(sheet: Sheet, index: int, column: Column) -> str:
    """A column's unit from the heading, or from what the file states beside it."""
    heading, stated = sheet.header[index], _letters(sheet.units[index])
    named = column.unit_in(heading) or ""
    if column.units == ("",):
        return ""
    if not stated or stated.startswith(named) or named.startswith(stated):
        if stated not in ("", *column.units):
            raise InputError(
                f"{sheet.where}: {heading!r} is in {sheet.units[index]}; "
                f"convert it to one of {', '.join(filter(None, column.units))}"
            )
        return stated or named
    raise InputError(
        f"{sheet.where}: the file says that {heading!r} is in {sheet.units[index]}; "
        "correct the heading or the unit"
    )


def _complete(path: Path, sheet: Sheet, number: int, row: list[str], needed: int) -> list[str]:
    """A cell for each heading, without a remark that follows the cell `needed`."""
    for index in range(needed, len(row)) if sheet.separator else ():
        if remark := REMARK.search(row[index]):
            row = [*row[:index], *filter(None, [row[index][: remark.start()].strip()])]
            break
    if any(row[len(sheet.header) :]) or len(row) <= needed:
        raise InputError(
            f"{path}, line {number}: {len(row)} cell(s) under {len(sheet.header)} headings; "
            "complete the row, put # before a remark, and quote any cell that holds the separator"
        )
    return row + [""] * (len(sheet.header) - len(row))
