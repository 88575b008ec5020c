"""Evaluate F over the sky, in blocks that stay in the processor's cache."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.units import Array
from ptafstat._statistic.products import Patterns, Products, f_values

_PATTERNS_PER_BLOCK = 24_000
_VALUES_PER_BLOCK = 8192
# With thousands of pulsars the rotation dominates, and BLAS wants long rows.
_MIN_DIRECTIONS = 512


def _blocks(
    batches: Sequence[Products], antenna: Antenna, directions: Directions
) -> Iterator[tuple[int, slice, slice, Array]]:
    """Yield a batch's index, its rows, the directions, and F for those."""
    width = int(np.clip(_PATTERNS_PER_BLOCK // len(antenna.positions), _MIN_DIRECTIONS, 2048))
    for start in range(0, len(directions), width):
        columns = slice(start, start + width)
        values = antenna.patterns(directions[columns])
        rotated: dict[int, Patterns] = {}
        for index, batch in enumerate(batches):
            if id(batch.rotation) not in rotated:
                rotated[id(batch.rotation)] = Patterns(values, batch.rotation)
            patterns = rotated[id(batch.rotation)]
            common = batch.matrix(patterns) if batch.gram.shape[1] == 1 else None
            height = _rows_per_block(batch, width)
            for first in range(0, len(batch), height):
                rows = slice(first, first + height)
                part = batch[rows]
                matrix = common or part.matrix(patterns)
                yield index, rows, columns, f_values(patterns.correlate(part.data), matrix)


def _rows_per_block(batch: Products, width: int) -> int:
    if batch.gram.shape[1] == 1:
        return 4 * _VALUES_PER_BLOCK // width
    if batch.is_diagonal:
        return _VALUES_PER_BLOCK // width
    return max(1, _PATTERNS_PER_BLOCK * 2 // (width * batch.gram.shape[-1]))


def sky_values(
    members: Sequence[Products], antenna: Antenna, directions: Directions
) -> list[Array]:
    """F in every direction for each of `members`, which are batches of one.

    Members share the antenna patterns, and those with one rotation share that too.
    """
    groups: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for index, member in enumerate(members):
        groups[id(member.rotation), member.is_diagonal].append(index)
    batches = [Products.stack([members[index] for index in group]) for group in groups.values()]
    maps = [np.empty((len(batch), len(directions))) for batch in batches]
    for index, rows, columns, values in _blocks(batches, antenna, directions):
        maps[index][rows, columns] = values
    by_member = {
        member: values
        for group, group_maps in zip(groups.values(), maps, strict=True)
        for member, values in zip(group, group_maps, strict=True)
    }
    return [by_member[index] for index in range(len(members))]


def sky_maxima(batches: Sequence[Products], antenna: Antenna, directions: Directions) -> Array:
    """For each data set, the highest F over the sky and all `batches`, which have equal lengths."""
    maxima = np.zeros(len(batches[0]))
    for _, rows, _, values in _blocks(batches, antenna, directions):
        maxima[rows] = np.maximum(maxima[rows], values.max(axis=1))
    return maxima
