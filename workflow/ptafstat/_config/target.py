"""Directions on the sky, as astronomers type them."""

import re
from typing import Any

_NUMBER = r"(\d+(?:\.\d*)?)"
# Such as 187.7, 12.5h, 12:30:49.4, 12 30 49.4, 12h30m49.4s or -12d23'28".
_ANGLE = re.compile(
    rf"([-+]?) ?{_NUMBER} ?(h|deg|d|)"
    rf"(?:(?:(?<=[hgd ]) ?|:){_NUMBER} ?[m']?(?:(?:(?<=[m' ]) ?|:){_NUMBER} ?(?:s|\"|'')?)?)?"
)
_COMPACT = re.compile(r"J?(\d\d)(\d\d)(\d\d(?:\.\d+)?)([-+]\d\d)(\d\d)(\d\d(?:\.\d+)?)")
# A capital S after a number is south, unless it closes the minutes and seconds of 12D23M28S.
_HEMISPHERE = re.compile(r"([^mM]*?|.*?['\" ]) ?([NS])")
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00b0\u00ba\u2032\u2019\u2033\u201d", "--dd''\"\"")


def directions(given: Any) -> list[tuple[float, float]]:
    """RA and Dec in degrees, of one direction or of a list of them."""
    each = given if isinstance(given, list | tuple) and given else [given]
    found = list(map(_direction, each))
    if None in found and (pair := _direction(given)):
        return [pair]
    if None in found:
        raise ValueError(
            "give RA,DEC in degrees, such as 187.71,-12.39, or sexagesimal, such as "
            f"12:30:49,-12:23:28; not {each[found.index(None)] if len(each) != 2 else given!r}"
        )
    return [direction for direction in found if direction]


def _direction(given: Any) -> tuple[float, float] | None:
    """A plain number is in degrees, and a sexagesimal RA in hours. None if it is no direction."""
    try:
        ra, dec = map(_plain, _halves(_plain(given)) if isinstance(given, str) else given)
        if hemisphere := _HEMISPHERE.fullmatch(dec):
            dec = {"N": "+", "S": "-"}[hemisphere[2]] + hemisphere[1]
        ra_deg, dec_deg = _degrees(ra, is_ra=True), _degrees(dec, is_ra=False)
    except (TypeError, ValueError):
        return None
    return (ra_deg, dec_deg) if 0 <= ra_deg <= 360 and abs(dec_deg) <= 90 else None


def _plain(text: Any) -> str:
    return " ".join(str(text).translate(_PLAIN_SIGNS).split()).strip("()[]")


def _halves(text: str) -> list[str]:
    """Cut at the comma, or else at the declination's sign, or else in the middle."""
    if compact := _COMPACT.fullmatch(text):
        return [":".join(compact.groups()[:3]), ":".join(compact.groups()[3:])]
    if "," in text:
        return text.split(",")
    if len(signed := re.split(r"(?<=[^eE])(?=[-+])", text)) == 2:
        return signed
    words = text.split()
    middle = len(words) // 2 if len(words) in (2, 6) else 0
    return [" ".join(words[:middle]), " ".join(words[middle:])]


def _degrees(text: str, is_ra: bool) -> float:
    if not (match := _ANGLE.fullmatch(text.lower().strip())):
        return float(text)
    sign, first, unit, *others = match.groups()
    fields = [first, *filter(None, others)]
    in_hours = unit == "h" or (is_ra and not unit and len(fields) > 1)
    if (
        (in_hours and not is_ra)
        or any("." in field for field in fields[:-1])
        or any(float(field) >= 60 for field in fields[1:])
        or (text.lower().endswith("s") and "m" not in text.lower())  # seconds, or south?
    ):
        raise ValueError(text)
    size = sum(float(field) / 60**place for place, field in enumerate(fields))
    # The sign is read from the text, since -00:30:00 has none in its first number.
    return (-size if sign == "-" else size) * (15 if in_hours else 1)
