"""The array type, and storage on which vector instructions run at full speed."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Allocator = Callable[[tuple[int, ...]], Array]

_LINE = 8  # numbers in a cache line


def aligned(shape: tuple[int, ...]) -> Array:
    """An empty array that starts on a cache line, as NumPy's own do not."""
    size = math.prod(shape)
    raw = np.empty(size + _LINE)
    start = -raw.ctypes.data // raw.itemsize % _LINE
    return raw[start : start + size].reshape(shape)


class Scratch:
    """Hands out aligned arrays from one buffer. Setting `used` back takes them back.

    A map takes half as long when each block reuses the last one's memory, which is in the cache.
    """

    def __init__(self, size: int) -> None:
        self._buffer, self.used = aligned((size,)), 0

    def __call__(self, shape: tuple[int, ...]) -> Array:
        start, size = self.used, math.prod(shape)
        if start + size > len(self._buffer):
            return np.empty(shape)
        self.used += size + -size % _LINE
        return self._buffer[start : start + size].reshape(shape)


def product(left: Array, right: Array, empty: Allocator) -> Array:
    """A matrix times a matrix, or times a stack of them."""
    return np.matmul(left, right, empty((*right.shape[:-2], len(left), right.shape[-1])))


def qr_triangle(matrices: Array) -> Array:
    """The R of a QR: the same products between columns, in no more rows than columns."""
    rows, columns = matrices.shape[-2:]
    if matrices.ndim > 2 or not 0 < 4 * columns < rows:
        return np.asarray(np.linalg.qr(matrices, mode="r"))
    from scipy.linalg.lapack import dtpqrt  # slow to import

    # A tall matrix goes twice as fast in slices, which stay in the cache.
    triangle = np.zeros((columns, columns), order="F")
    for part in np.split(matrices, range(700, rows, 700)):
        triangle = dtpqrt(0, min(32, columns), triangle, part, overwrite_a=True)[0]
    return triangle


def inverse_factor(root: Array) -> Array:
    """L^-1 for a lower triangle L with L L' = I + A A'. A QR gives it without squaring A."""
    from scipy.linalg.lapack import dtpqrt, dtrtri  # slow to import

    upper = dtpqrt(0, min(16, len(root)), np.eye(len(root), order="F"), root.T, overwrite_a=True)[0]
    return np.asarray(dtrtri(upper, overwrite_c=True)[0].T)


def lower_inverses(triangles: Array) -> Array:
    """The inverses of a stack of lower triangles. NumPy's would take six times the work."""
    from scipy.linalg.lapack import dtrtri  # slow to import

    return np.array([dtrtri(own, lower=True)[0] if own.size else own for own in triangles])
