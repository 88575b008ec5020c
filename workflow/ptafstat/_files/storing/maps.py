"""Sky maps as HEALPix FITS files, in RING order and equatorial coordinates."""

from pathlib import Path
from typing import NamedTuple

import healpy
import numpy as np

from ptafstat._files.storing.atomic import atomic
from ptafstat._physics.arrays import Array

DIMENSIONLESS = "10**0"  # the FITS standard has no other way to write a unit of 1


class MapColumn(NamedTuple):
    values: Array
    meaning: str
    unit: str = DIMENSIONLESS


def write_map(
    path: Path,
    frequency: float | None,
    columns: dict[str, MapColumn],
    *cards: tuple[str, float, str],
) -> None:
    """`cards` are further lines of the header: a key, a value and a comment."""
    meanings = [(f"TCOMM{n}", column.meaning) for n, column in enumerate(columns.values(), 1)]
    with atomic(path) as scratch:
        healpy.write_map(
            str(scratch),
            [column.values for column in columns.values()],
            coord="C",
            column_names=list(columns),
            column_units=[column.unit for column in columns.values()],
            dtype=np.float64,
            extra_header=[
                *meanings,
                *([("FREQ", frequency, "[Hz] gravitational-wave frequency")] if frequency else []),
                *cards,
            ],
        )
