"""Pulsars' positions in a table, in any usual frame and unit, checked against their names."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import cache

from ptafstat._files.tables.table import Column, Table
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import from_equatorial, separation, unit_vectors

_DEGREES = {"": 1.0, "deg": 1.0, "degrees": 1.0, "dms": 1.0, "rad": math.degrees(1)}
_HOURS = dict.fromkeys(["h", "hr", "hours", "hourangle", "hms"], 15.0)
_ANGLE = tuple(_DEGREES)

NAME_AND_POSITION = {
    "name": Column(
        ("name", "names", "pulsar", "pulsarname", "psr", "psrj", "jname", "objectname"),
        preferred="psrj",
    ),
    "ra": Column(
        ("ra", "raj", "rajd", "raj2000", "rightascension"),
        (*_ANGLE, *_HOURS),
        unless=("elong", "gl", "phi"),
        preferred="raj",
    ),
    "dec": Column(
        ("dec", "decj", "decjd", "dej2000", "decj2000", "declination"),
        _ANGLE,
        unless=("elat", "gb", "theta"),
        preferred="decj",
    ),
    "elong": Column(("elong", "elon", "eclipticlongitude"), _ANGLE, required=False),
    "elat": Column(("elat", "eclipticlatitude"), _ANGLE, required=False),
    "gl": Column(("gl", "glon"), _ANGLE, required=False),
    "gb": Column(("gb", "glat"), _ANGLE, required=False),
    "phi": Column(("phi",), _ANGLE, required=False),
    "theta": Column(("theta",), _ANGLE, required=False),
}
_FRAMES = {
    ("ra", "dec"): "icrs",
    ("elong", "elat"): "barycentricmeanecliptic",
    ("gl", "gb"): "galactic",
    ("phi", "theta"): "icrs",  # in radians unless stated, and theta is the colatitude
}
_SEXAGESIMAL_MARKS = re.compile("[:\\shdms\u00b0'\"\u2032\u2033]+", re.IGNORECASE)
_J_NAME = re.compile(r"(?:PSR[ _]?)?J(\d\d)(\d\d)([-+])(\d\d)(\d\d)?(?!\d)", re.IGNORECASE)


def position_keys(table: Table) -> tuple[str, str]:
    """The columns of the longitude and latitude. Equatorial ones come first."""
    for keys in _FRAMES:
        if set(keys) <= set(table.cells):
            return keys
    raise table.error(0, "name", "its two coordinates are in different frames; give ra and dec")


def position_in(table: Table, row: int) -> Array:
    """The equatorial unit vector of a row."""
    keys = position_keys(table)
    longitude, latitude = (_degrees(table, row, key) for key in keys)
    if keys[1] == "theta":
        latitude = 90 - latitude
    if not (0 if keys[0] == "ra" else -180) <= longitude <= 360:
        raise table.error(row, keys[0], "give 0 to 360 degrees, or hh:mm:ss below 24 hours")
    if abs(latitude) > 90:
        raise table.error(row, keys[1], "give a latitude of -90 to 90 degrees")
    vector = unit_vectors(*from_equatorial(longitude, latitude))
    return vector if _FRAMES[keys] == "icrs" else _to_equatorial(_FRAMES[keys]) @ vector


def check_positions(table: Table, rows: Sequence[int]) -> None:
    """Compare one row of each pulsar with its J name, which gives a position too."""
    keys, names = position_keys(table), table.cells["name"]
    named = {row: place for row in rows if (place := _named_position(names[row])) is not None}

    def degrees_off(row: int, position: Array) -> float:
        """0 if it is within what the name leaves open."""
        place, slack = named[row]
        off = math.degrees(separation(position, place))
        return off if off > slack else 0

    wrong = {row: off for row in named if (off := degrees_off(row, position_in(table, row)))}
    is_plain = keys[0] == "ra" and not table.units["ra"]
    for unit, factors in ("h", (15, 1)), ("rad", (math.degrees(1),) * 2):
        if is_plain and len(wrong) > len(named) / 2:
            scaled = {
                row: [f * _degrees(table, row, key) for f, key in zip(factors, keys, strict=True)]
                for row in named
            }
            if not any(degrees_off(r, unit_vectors(*from_equatorial(*scaled[r]))) for r in named):
                headings = "ra_h and dec_deg" if unit == "h" else "ra_rad and dec_rad"
                problem = f"in degrees that contradicts its name; call the columns {headings}"
                raise table.error(next(iter(wrong)), "ra", problem)
    if wrong:
        listed = ", ".join(f"{names[row]} by {off:.1f}" for row, off in list(wrong.items())[:5])
        warnings.warn(
            f"{table.path}: {len(wrong)} position(s) contradict the pulsar's name ({listed} "
            "degrees), and are used as given; check their units and signs",
            stacklevel=2,
        )
    elif len(rows) >= 4 and not named and all(_degrees(table, r, keys[0]) <= 24 for r in rows):
        warnings.warn(
            f"{table.path}: every longitude is below 24 degrees; "
            "for decimal hours or radians, call the column ra_h or ra_rad",
            stacklevel=2,
        )


def _named_position(name: str) -> tuple[Array, float] | None:
    """The position that a J name is cut from, and how many degrees it may be off."""
    if not (match := _J_NAME.match(name)):
        return None
    hours, minutes, sign, degrees, arcminutes = match.groups("30")
    dec = (int(degrees) + int(arcminutes) / 60) * (-1 if sign == "-" else 1)
    ra = 15 * (int(hours) + int(minutes) / 60)
    return unit_vectors(*from_equatorial(ra, dec)), 0.5 if match[5] else 1.5


@cache
def _to_equatorial(frame: str) -> Array:
    from astropy.coordinates import SkyCoord  # slow to import

    return SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame=frame).icrs.cartesian.xyz.value


def _degrees(table: Table, row: int, key: str) -> float:
    """A plain number is in its column's unit, or degrees. A sexagesimal ra is in hours."""
    text, unit = table.cells[key][row], table.units[key] or "rad" * (key in ("phi", "theta"))
    fields = [table.number(row, key, part) for part in _SEXAGESIMAL_MARKS.split(text) if part]
    marked_hours, marked_degrees = "h" in text.lower(), bool(re.search("[dD\u00b0]", text))
    if not 1 <= len(fields) <= 3 or not all(0 <= field < 60 for field in fields[1:]):
        raise table.error(
            row, key, "give degrees, or sexagesimal with minutes and seconds below 60"
        )
    if len(fields) == 1 and unit in ("hms", "dms") and not text.lstrip("+-").isdecimal():
        raise table.error(row, key, "its heading asks for sexagesimal, such as 04:37:15.9")
    in_hours = marked_hours or (key == "ra" and len(fields) > 1 and not marked_degrees)
    if in_hours and unit.startswith("deg") and not marked_hours:
        raise table.error(row, key, "that is hours under a heading of degrees; call the column ra")
    is_bare = len(fields) == 1 and not (marked_hours or marked_degrees)
    factor = (_DEGREES | _HOURS)[unit] if is_bare else 15 if in_hours else 1
    size = sum(abs(field) / 60**place for place, field in enumerate(fields))
    # The sign is read from the text, since -00:30:00 has none in its first number.
    return (-size if text.startswith("-") else size) * factor
