"""Pulsar positions in tables, and catalogues of pulsars for forecasts."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import from_equatorial, unit_vectors
from ptafstat._reading.table import TIME_UNITS, Column, Table, read_table

NAME_AND_POSITION = {
    "name": Column(("name", "pulsar", "pulsarname", "psr", "psrj")),
    "ra": Column(("ra", "raj", "rajd", "rightascension"), ("", "deg", "degrees", "hms")),
    "dec": Column(("dec", "decj", "decjd", "declination"), ("", "deg", "degrees", "dms")),
}
_WHITE_NOISE = Column(("whitenoise", "noise", "sigma", "rms"), tuple(TIME_UNITS))
_SEXAGESIMAL_MARKS = re.compile("[:\\shdms\u00b0'\"\u2032\u2033]+", re.IGNORECASE)


@dataclass(frozen=True)
class Catalogue:
    names: list[str]
    positions: Array
    white_noise: Array  # s


def read_catalogue(path: Path) -> Catalogue:
    columns = {**NAME_AND_POSITION, "white_noise": _WHITE_NOISE}
    table = read_table(path, columns, "name,ra_deg,dec_deg,white_noise_ns")
    seen = set()
    for row, name in enumerate(table.names()):
        if name.casefold() in seen:
            raise table.error(row, "name", "it is listed twice; keep one row")
        seen.add(name.casefold())
    positions = np.array([position_in(table, row) for row in range(len(seen))])
    warn_if_not_degrees(table)
    return Catalogue(table.names(), positions, table.seconds("white_noise", positive=True))


def position_in(table: Table, row: int) -> Array:
    """The equatorial unit vector of a row."""
    ra, dec = _degrees(table, row, "ra"), _degrees(table, row, "dec")
    if not 0 <= ra <= 360:
        raise table.error(row, "ra", "give 0 to 360 degrees, or hh:mm:ss below 24 hours")
    if abs(dec) > 90:
        raise table.error(row, "dec", "give -90 to 90 degrees")
    return unit_vectors(*from_equatorial(ra, dec))


def warn_if_not_degrees(table: Table) -> None:
    rows = {text: row for row, text in enumerate(table.cells["ra"])}.values()
    if len(rows) >= 4 and max(_degrees(table, row, "ra") for row in rows) <= 24:
        warnings.warn(
            f"{table.path}: every right ascension is below 24 degrees; "
            "decimal hours and radians must be converted",
            stacklevel=2,
        )


def _degrees(table: Table, row: int, key: str) -> float:
    """A plain number is in degrees. A sexagesimal right ascension is in hours."""
    text, unit = table.cells[key][row], table.units[key]
    fields = [table.number(row, key, part) for part in _SEXAGESIMAL_MARKS.split(text) if part]
    marked_hours, marked_degrees = "h" in text.lower(), bool(re.search("[dD\u00b0]", text))
    if not 1 <= len(fields) <= 3 or not all(0 <= field < 60 for field in fields[1:]):
        raise table.error(
            row, key, "give degrees, or sexagesimal with minutes and seconds below 60"
        )
    if len(fields) == 1 and unit in ("hms", "dms"):
        raise table.error(row, key, "its heading asks for sexagesimal, such as 04:37:15.9")
    in_hours = marked_hours or (key == "ra" and len(fields) > 1 and not marked_degrees)
    if in_hours and unit.startswith("deg") and not marked_hours:
        raise table.error(row, key, "that is hours under a heading of degrees; call the column ra")
    size = sum(abs(field) / 60**place for place, field in enumerate(fields))
    # The sign is read from the text, since -00:30:00 has none in its first number.
    return (-size if text.startswith("-") else size) * (15 if in_hours else 1)
