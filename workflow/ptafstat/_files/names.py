"""Recognise one pulsar under two names, such as B1855+09 and J1857+0943."""

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import whole_name
from ptafstat._physics.sky import separation

_NAME = re.compile(r"([bj])\d{4}[-+]\d{2,4}([a-z]{0,2})")
_SAME_PLACE = math.radians(0.1)  # allows for positions that are rounded to a tenth of a degree
_PRECESSION = math.radians(0.8)  # from B1950 to J2000, no position moves further
# The millisecond pulsars that some arrays call by their B names.
_J_NAMES = {
    "b1257+12": "j1300+1240", "b1534+12": "j1537+1155", "b1620-26": "j1623-2631",
    "b1821-24": "j1824-2452a", "b1821-24a": "j1824-2452a", "b1855+09": "j1857+0943",
    "b1937+21": "j1939+2134", "b1953+29": "j1955+2908", "b1957+20": "j1959+2048",
}  # fmt: skip


def plain_name(name: str) -> str:
    """A pulsar's name in lower case and without "PSR", for comparing."""
    return re.sub(r"^psr[ _]?(?=[bj]\d)", "", name.strip().casefold())


@cache
def pulsar_key(name: str) -> str:
    """What a pulsar's names have in common: B or J, and in any release."""
    plain = plain_name(whole_name(name))
    return _J_NAMES.get(plain, re.sub(r"^(?=\d{4}[-+]\d{4})", "j", plain))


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


def same_pulsars(names: Sequence[str], positions: Sequence[ArrayLike]) -> list[list[int]]:
    """The indices of each pulsar, in the order of its first. Those with its J name lead."""
    # NANOGrav also publishes some pulsars for each telescope alone, as in B1937+21ao.
    keys = [pulsar_key(re.sub(r"(?<=[-+]\d\d)(\d\d)?(ao|gbt)$", r"\1", name)) for name in names]
    groups: dict[str, list[int]] = {}
    for index, key in enumerate(keys):
        twin = find_twin(key, positions[index], keys, positions) if key.startswith("b") else None
        groups.setdefault(key if twin is None else keys[twin], []).append(index)

    def rank(index: int) -> tuple[bool, int]:
        return plain_name(names[index]).startswith("b"), len(whole_name(names[index]))

    return [sorted(group, key=rank) for group in groups.values()]


def could_be_one(position: ArrayLike, other: ArrayLike) -> bool:
    """Whether two unit vectors agree, even if one of them is B1950."""
    return bool(separation(np.asarray(position), np.asarray(other)) < _PRECESSION)


def _same_place(of_b_name: Array, of_j_name: Array) -> bool:
    """enterprise stores B1950 coordinates for many pulsars with B names, so those count too."""
    angle = separation(of_b_name, of_j_name)
    if not _SAME_PLACE < angle < _PRECESSION:
        return bool(angle <= _SAME_PLACE)
    from astropy.coordinates import FK5, SkyCoord  # slow to import

    place = SkyCoord(*of_j_name, representation_type="cartesian", frame="fk5")
    in_1950 = place.transform_to(FK5(equinox="B1950")).cartesian.xyz.value
    return bool(separation(of_b_name, in_1950) <= _SAME_PLACE)
