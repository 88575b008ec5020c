"""LAPACK's Cholesky factorisation in place, while other threads run.

NumPy's copies the matrix three times and always in double precision, and SciPy's holds Python's
lock. So SciPy's Cython interface is called through ctypes, which releases it.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from ptafstat._statistic.waveforms import Real


@cache
def _routine(name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address  # slow to import

    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *5 * [ctypes.c_void_p])(address)


def factorise(matrix: Real) -> bool:
    """Turn the upper triangle of A into R, with R'R = A. False if A is not positive definite."""
    assert matrix.flags.carray
    assert matrix.shape == 2 * (len(matrix),)
    routine = _routine({np.float32: "spotrf", np.float64: "dpotrf"}[matrix.dtype.type])
    size, status = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    routine(b"L", size, matrix.ctypes.data, size, ctypes.byref(status))  # Fortran sees A transposed
    return status.value == 0
