"""Marginalise Fourier modes from many small matrices at once.

A *block* is [[G, g], [g', -2 ln L]], as in `noise_likelihood`. Marginalising modes of variances phi
leaves the Schur complement of their G + 1/phi, whose corner gains ln det(G + 1/phi) + ln det phi.
Noise 1e8 times above the white noise exceeds double precision, and gives NaN.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ptafstat._inference.noise.cholesky import factorise
from ptafstat._physics.arrays import Array

# Beyond these LAPACK is quicker, since the kernel needs many matrices in the cache at once.
_MOST_MODES, _FEWEST_MATRICES = 160, 16


def marginalised(
    grams: Array, borders: Array, variances: Array, modes: NDArray[np.intp] | None = None
) -> Array:
    """The blocks that are left when the first `modes`, of these `variances`, are removed.

    `borders` are the last rows, [g', -2 ln L]. `grams` hold G, and may lack the leading axes over
    which it is the same. `modes` are indices of G, by default all in turn.
    """
    *shape, count = variances.shape
    total, size = math.prod(shape), borders.shape[-1] - 1
    order = np.arange(size) if modes is None else modes
    if len(order) > _MOST_MODES or total < _FEWEST_MATRICES:
        if modes is None:
            return _by_lapack(grams[..., :size, :size], borders, variances)
        return _by_lapack(grams[..., modes[:, None], modes], borders[..., [*modes, -1]], variances)
    from ptafstat._inference.noise.blocks_kernel import fill_blocks  # slow to import

    def flat(values: Array, *form: int) -> Array:
        """Always of one layout, so that the kernel is compiled once."""
        return np.require(values, float, ["C", "W"]).reshape(form)

    left = len(order) + 1 - count
    blocks, grams = np.empty((total, left, left)), flat(grams, -1, *grams.shape[-2:])
    borders, variances = flat(borders, total, size + 1), flat(variances, total, count)
    fill_blocks(blocks, grams, borders, order.astype(np.uintp), variances)
    return blocks.reshape(*shape, left, left)


def uncorrelated_ln_likelihoods(blocks: Array, variances: Array) -> Array:
    """Each pulsar's ln L if the background's modes have these `variances`, red noise included."""
    variances = np.maximum(variances, 1e-100)  # a mode that holds nothing
    corners = marginalised(blocks, blocks[..., -1, :], variances)[..., 0, 0]
    return np.fmax(-0.5 * corners, -1e100)  # NaN rejects the step


def subtracted(blocks: Array, coefficients: Array) -> Array:
    """The blocks of the data less these coefficients c of the background's modes, in s.

    g becomes g - G c, and -2 ln L gains c'G c - 2 c'g.
    """
    blocks, before = blocks.copy(), blocks[..., -1, :-1]
    after = before - np.einsum("...ij,...j->...i", blocks[..., :-1, :-1], coefficients)
    blocks[..., -1, :-1] = blocks[..., :-1, -1] = after
    blocks[..., -1, -1] -= np.sum(coefficients * (before + after), axis=-1)
    return blocks


def without_own_noise(blocks: Array, variances: Array) -> Array:
    """The blocks once each pulsar's own noise in their modes is marginalised too.

    That noise is a second copy of the modes, with these `variances`.
    """
    twice = np.tile(np.arange(variances.shape[-1]), 2)
    return marginalised(blocks, blocks[..., -1, :], np.maximum(variances, 1e-100), twice)


def _by_lapack(grams: Array, borders: Array, variances: Array) -> Array:
    count, size = variances.shape[-1], borders.shape[-1]
    matrices = np.empty((*borders.shape, size))
    matrices[..., :-1, :-1] = grams
    matrices[..., -1, :] = matrices[..., -1] = borders
    blocks, diagonal = matrices[..., count:, count:].copy(), np.einsum("...kk->...k", matrices)
    diagonal[..., :count] += 1 / variances
    diagonal[..., count:] = 1e100  # the first rows of the factor do not depend on these
    for matrix in matrices.reshape(-1, size, size):
        if not factorise(matrix):
            matrix[:] = np.nan
    beside = matrices[..., :count, count:]
    blocks -= beside.mT @ beside
    blocks[..., -1, -1] += np.log(diagonal[..., :count] ** 2 * variances).sum(axis=-1)
    return blocks
