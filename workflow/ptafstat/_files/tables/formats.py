"""Split a table's file into headings, units and cells of text, whatever its format."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.text import read_bytes, read_text

_SEPARATORS = [",", ";", "\t", "|", " "]
_HEADER_SEARCH_LINES = 100
_RULE = re.compile(r"[-=_+|\s]*[-=]{3}[-=_+|\s]*")
# A spreadsheet's #N/A or #DIV/0! is a bad cell, and must not pass for a remark.
REMARK = re.compile(r"(^|\s|(?<=\d))#(?!N/A|[A-Z/0]+[!?])")
_TWO_WORDS = re.compile(r"(object|source|target|galaxy|pulsar) name", re.IGNORECASE)  # one heading
_UNIT = re.compile(r"[(\[]\S*[)\]]")


@dataclass(frozen=True)
class Sheet:
    """`where` names the header's place and `counted` what the rows' numbers count, for errors."""

    where: str
    counted: str
    separator: str
    header: list[str]
    units: list[str]  # stated apart from the headings, else ""
    rows: list[tuple[int, list[str]]]


def read_sheet(path: Path, lacking: Callable[[Sequence[str]], int]) -> Sheet:
    """`lacking` counts the columns that a header lacks. The first that lacks fewest is taken."""
    if read_bytes(path, 9) == b"SIMPLE  =":
        return _through_astropy(path, path, "fits")
    text = read_text(path)
    if text.lstrip().startswith("# %ECSV"):
        return _through_astropy(path, text.lstrip().split("\n"), "ascii.ecsv")
    if "<VOTABLE" in text[:2000].upper():
        if re.search(r"<(\w+:)?STREAM[^>]*href", text):
            raise InputError(f"{path}: its rows are in another file; save it with the rows inside")
        body = re.sub(r"<\?xml.*?\?>", "", text, count=1).strip()  # it is UTF-8 now
        return _through_astropy(path, io.BytesIO(body.encode()), "votable")
    return _delimited(path, text.split("\n"), lacking)


def _through_astropy(path: Path, source: Any, kind: str) -> Sheet:
    from astropy.coordinates import SkyCoord  # slow to import
    from astropy.table import Table

    options = {"use_names_over_ids": True} if kind == "votable" else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(source, format=kind, **options)
    except Exception as error:  # each format has errors of its own
        problem = str(error).partition("\n")[0]
        raise InputError(f"{path}: astropy cannot read it ({problem}); save it again") from None
    for name in table.colnames:
        if isinstance(table[name], SkyCoord):
            place = table[name].icrs
            table.remove_column(name)
            table["ra"], table["dec"] = place.ra, place.dec
            if place.distance.unit.is_equivalent("kpc") and "distance" not in table.colnames:
                table["distance"] = place.distance.to("kpc")
    units = [str(getattr(column, "unit", None) or "") for column in table.columns.values()]
    table.convert_bytestring_to_unicode()
    columns = (getattr(column, "value", column) for column in table.columns.values())
    rows = [[str(cell).strip() for cell in row] for row in zip(*columns, strict=True)]
    return Sheet(str(path), "row", "", table.colnames, units, list(enumerate(rows, 1)))


def split_header(
    path: Path, line: str, before: int, lacking: Callable[[Sequence[str]], int]
) -> tuple[str, list[str]]:
    """The separator that leaves the least `lacking` in this line, and the headings under it."""
    splits = [
        (mark, next(split_rows(path, [line.lstrip("#")], before, mark))[1]) for mark in _SEPARATORS
    ]
    mark, header = min(splits, key=lambda split: lacking(split[1]))
    for index in reversed(range(1, len(header))) if mark == " " else ():
        if _TWO_WORDS.fullmatch(both := " ".join(header[index - 1 : index + 1])):
            header[index - 1 : index + 1] = [both]
    return mark, header


def _delimited(path: Path, lines: list[str], lacking: Callable[[Sequence[str]], int]) -> Sheet:
    best: tuple[int, int, str, list[str]] | None = None
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        separator, header = split_header(path, line, start, lacking)
        if best is None or lacking(header) < best[0]:
            best = lacking(header), start, separator, header
        if not best[0]:
            break
    assert best is not None
    _, start, separator, header = best
    units, rows = [""] * len(header), []
    body = [
        (number, row)
        for number, row in split_rows(path, lines[start + 1 :], start + 1, separator)
        if any(row) and row != header and not REMARK.match(row[0])
        if not _RULE.fullmatch(lines[number - 1])
    ]
    # In the ATNF catalogue's plain listings, "#" heads the rows' numbers and units have a row.
    is_listing = separator == " " and lines[start].startswith("# ") and bool(body)
    is_listing = is_listing and (_is_units(body[0][1]) or _is_numbered(body, header))
    for number, row in body:
        is_units = _is_units(row)
        if separator == " " and (is_units or is_listing):
            numbered = is_listing and not is_units and len(row) == len(header) + 1
            row = row[1:] if numbered else _under_headings(lines[start], lines[number - 1])
        if is_units:
            units = ([cell * bool(_UNIT.fullmatch(cell)) for cell in row] + units)[: len(header)]
        else:
            rows.append((number, row))
    return Sheet(f"{path}, line {start + 1}", "line", separator, header, units, rows)


def _is_units(row: list[str]) -> bool:
    """Whether this row holds units in brackets. The rest of a long heading may be beside them."""
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in row)
    has_numbers = any(re.match(r"[-+.]?\d", cell) for cell in row)
    return 2 * units >= sum(map(bool, row)) or (units > 0 and not has_numbers)


def _is_numbered(body: list[tuple[int, list[str]]], header: list[str]) -> bool:
    return all(len(row) > len(header) and row[0].isdecimal() for _, row in body)


def _under_headings(header: str, line: str) -> list[str]:
    """The word that stands under each heading. Between them may be errors and references."""
    words = list(re.finditer(r"\S+", line.expandtabs()))

    def under(heading: re.Match[str]) -> str:
        touching = (w for w in words if w.start() < heading.end() and heading.start() < w.end())
        return next((word[0] for word in touching), "")

    return [under(heading) for heading in re.finditer(r"[^\s#]+", header.expandtabs())]


def split_rows(
    path: Path, lines: Sequence[str], before: int, separator: str
) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, of lines that have `before` others above them."""
    body = [line.strip() if separator == " " else line for line in lines]
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield before + reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(
            f"{path}, line {before + reader.line_num}: {error}; check the quotes"
        ) from None
