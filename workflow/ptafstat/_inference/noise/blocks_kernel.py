"""The compiled inner loop of the noise's likelihood: many small Cholesky factorisations at once.

LAPACK takes them one by one, and at these sizes spends most of its time starting and ending loops.
Here the innermost loop runs over matrices, called lanes, so the processor vectorises it. Indices
are made unsigned where that spares Numba its test for negative ones, which would prevent that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ptafstat._compiling import compiled, kernel
from ptafstat._physics.arrays import Array

_VALUES_IN_CACHE = 2**16  # 512 kB
_FEWEST_LANES, _MOST_LANES = 32, 64  # whole numbers of the vectorised loop's steps
_LARGE = 1e150  # a product of pivots goes into the logarithm before it can overflow


@compiled
def _row(i: int, j: int) -> np.uintp:
    """Where entry (i, j) of a lower triangle is kept."""
    return np.uintp(i * (i + 1) // 2 + j)


@compiled
def _load(lower: Array, grams: Array, first: int, modes: NDArray[np.uintp], lanes: int) -> None:
    which = ((first + np.arange(lanes)) % len(grams)).astype(np.uintp)
    for i in range(len(modes)):
        for j in range(i + 1):
            entry, row, column = _row(i, j), modes[i], modes[j]
            for lane in range(lanes):
                lower[entry, lane] = grams[which[lane], row, column]


@compiled
def _eliminate(lower: Array, size: int, count: int, lanes: int) -> None:
    """Cholesky's first `count` columns, and the Schur complement in the rest.

    The diagonal keeps its pivots, without their roots.
    """
    sums, scale = np.empty(lanes), np.ones(lanes)
    one, two, three = np.uintp(1), np.uintp(2), np.uintp(3)
    for j in range(size):
        done = min(j, count)
        scale[:] = 1
        for i in range(j, size):
            entry = _row(i, j)
            for lane in range(lanes):
                sums[lane] = lower[entry, lane]
            for k in range(0, done - 3, 4):  # four terms for each load and store of the sums
                a, b = _row(i, k), _row(j, k)
                for lane in range(lanes):
                    sums[lane] = (
                        sums[lane]
                        - lower[a, lane] * lower[b, lane]
                        - lower[a + one, lane] * lower[b + one, lane]
                        - lower[a + two, lane] * lower[b + two, lane]
                        - lower[a + three, lane] * lower[b + three, lane]
                    )
            for k in range(done - done % 4, done):
                a, b = _row(i, k), _row(j, k)
                for lane in range(lanes):
                    sums[lane] -= lower[a, lane] * lower[b, lane]
            for lane in range(lanes):
                lower[entry, lane] = sums[lane] * scale[lane]
            if i == j < count:
                for lane in range(lanes):
                    scale[lane] = 1 / math.sqrt(sums[lane])


@kernel
def fill_blocks(
    blocks: Array, grams: Array, borders: Array, modes: NDArray[np.uintp], variances: Array
) -> None:
    """See `blocks.marginalised`. The first axes count matrices, and `grams` repeat."""
    (total, count), last = variances.shape, len(modes)
    entries = (last + 1) * (last + 2) // 2
    step = _MOST_LANES if entries * _MOST_LANES < _VALUES_IN_CACHE else _FEWEST_LANES
    lower = np.empty((entries, step))
    for first in range(0, total, step):
        lanes = min(step, total - first)
        _load(lower, grams, first, modes, lanes)
        for lane in range(lanes):
            for j in range(count):
                lower[_row(j, j), lane] += 1 / variances[first + lane, j]
            for j in range(last):
                lower[_row(last, j), lane] = borders[first + lane, modes[j]]
            lower[-1, lane] = borders[first + lane, -1]
        _eliminate(lower, last + 1, count, lanes)
        for lane in range(lanes):
            product = 1.0
            for j in range(count):
                product *= lower[_row(j, j), lane] * variances[first + lane, j]
                if j == count - 1 or not 0 < product < _LARGE:
                    lower[-1, lane] += math.log(product)
                    product = 1.0
        for i in range(last + 1 - count):
            for j in range(i + 1):
                entry = _row(count + i, count + j)
                for lane in range(lanes):
                    item = np.uintp(first + lane)
                    blocks[item, i, j] = blocks[item, j, i] = lower[entry, lane]
