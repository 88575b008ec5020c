"""Sky maps as HEALPix FITS files, in RING order and equatorial coordinates."""

from pathlib import Path

import healpy
import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._storing.atomic import atomic


def write_map(
    path: Path, frequency: float, columns: dict[str, Array], *cards: tuple[str, float, str]
) -> None:
    """`cards` are further lines of the header: a key, a value and a comment."""
    with atomic(path) as scratch:
        healpy.write_map(
            str(scratch),
            list(columns.values()),
            coord="C",
            column_names=list(columns),
            dtype=np.float64,
            extra_header=[("FREQ", frequency, "[Hz] gravitational-wave frequency"), *cards],
        )
