"""A direction on the sky, as astronomers type it."""

import re
import warnings
from typing import Annotated, Any

from pydantic import BeforeValidator


def _degrees(given: Any) -> tuple[float, float]:
    """RA and Dec. A plain number is in degrees, and a sexagesimal RA in hours."""
    from astropy.coordinates import Angle  # slow to import

    parts = given
    if isinstance(given, str):
        parts = given.split(",") if "," in given else given.split()
    try:
        ra, dec = (str(part).strip().lower() for part in parts)
        with warnings.catch_warnings(action="error"):  # astropy only warns of 60 minutes
            ra_deg = Angle(ra, "hourangle" if re.search(r":|\d\s+\d", ra) else "deg").degree
            dec_deg = Angle(dec, "deg").degree
        if 0 <= ra_deg <= 360 and abs(dec_deg) <= 90 and "h" not in dec:
            return float(ra_deg), float(dec_deg)
    except (TypeError, ValueError, Warning):
        pass
    raise ValueError(
        "give RA,DEC in degrees, such as 187.71,-12.39, or sexagesimal, such as "
        f"12:30:49,-12:23:28; not {given!r}"
    )


Target = Annotated[tuple[float, float], BeforeValidator(_degrees)]
