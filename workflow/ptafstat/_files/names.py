"""Recognise one pulsar under two names, such as B1855+09 and J1857+0943."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import separation

_NAME = re.compile(r"([bj])\d{4}[-+]\d{2,4}([a-z]{0,2})")
_SAME_PLACE = math.radians(0.1)  # allows for positions that are rounded to a tenth of a degree
_PRECESSION = math.radians(0.8)  # from B1950 to J2000, no position moves further


def plain_name(name: str) -> str:
    """A pulsar's name in lower case and without "PSR", for comparing."""
    return re.sub(r"^psr[ _]?(?=[bj]\d)", "", name.strip().casefold())


def find_twin(
    name: str, position: ArrayLike, names: Sequence[str], positions: Sequence[ArrayLike] | Array
) -> int | None:
    """The index of the pulsar among `names` that is this one, under its B or its J name.

    Positions are unit vectors. The pulsars of a globular cluster differ only in their last letters.
    """
    if not (own := _NAME.fullmatch(plain_name(name))):
        return None
    for index, other_name in enumerate(names):
        other = _NAME.fullmatch(plain_name(other_name))
        if other and other[1] != own[1] and (other[2] or "a") == (own[2] or "a"):
            pair = [np.asarray(place, dtype=float) for place in (position, positions[index])]
            if pair[0].shape == pair[1].shape == (3,) and _same_place(
                *pair[:: 1 if own[1] == "b" else -1]
            ):
                return index
    return None


def first_twins(
    names: Sequence[str], positions: Sequence[ArrayLike] | Array
) -> tuple[int, int] | None:
    """The indices, in order, of the first pulsar that is there under both its B and its J name."""
    for index, name in enumerate(names):
        if plain_name(name).startswith("b"):
            twin = find_twin(name, positions[index], names, positions)
            if twin is not None:
                return min(index, twin), max(index, twin)
    return None


def _same_place(of_b_name: Array, of_j_name: Array) -> bool:
    """enterprise stores B1950 coordinates for many pulsars with B names, so those count too."""
    angle = separation(of_b_name, of_j_name)
    if not _SAME_PLACE < angle < _PRECESSION:
        return bool(angle <= _SAME_PLACE)
    from astropy.coordinates import FK5, SkyCoord  # slow to import

    place = SkyCoord(*of_j_name, representation_type="cartesian", frame="fk5")
    in_1950 = place.transform_to(FK5(equinox="B1950")).cartesian.xyz.value
    return bool(separation(of_b_name, in_1950) <= _SAME_PLACE)
