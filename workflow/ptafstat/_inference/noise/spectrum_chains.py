"""A Gibbs sampler of the background's power in each bin, beside every pulsar's own noise.

The background is a part that pulsars share and a part that is each one's own, as in `Correlations`.
Given the shared part of the other bins, with all else marginalised, one bin's likelihood has a
closed form under Hellings-Downs. See docs/theory.md#the-free-spectrum.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ptafstat._inference.noise.blocks import marginalised, subtracted, without_own_noise
from ptafstat._inference.noise.noise_chains import NoiseChains
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array

# Of log10 rho in s: the middles of the cells of its uniform prior, which is the EPTA's.
LOWEST, HIGHEST, STEP = -10.0, -4.0, 0.02
GRID = np.arange(LOWEST + STEP / 2, HIGHEST, STEP)
_VARIANCES = 100**GRID


class SpectrumChains:
    """Chains of a free spectrum. Warm `chains` of a power law move the pulsars' own noise.

    Attributes
    ----------
    cells
        Each bin's place in `GRID`, shape (chains, bins).
    ln_conditionals
        The probabilities that they were last drawn from, shape (chains, bins, grid).
    """

    def __init__(self, chains: NoiseChains, orf: Array) -> None:
        self._chains, self._streams = chains, chains.rng.spawn(len(chains))
        values, vectors = np.linalg.eigh(orf)
        values = np.maximum(values, 1e-12)  # without pulsar terms the ORF can be singular
        self._root, self._own = vectors * np.sqrt(values), values[0]
        self._shares = 1 - self._own / values  # of each eigenvector's variance
        start = chains.likelihood.common_variances(chains.parameters[:, -1])[:, ::2]
        self.cells = np.searchsorted(_VARIANCES[:-1], start)
        self.ln_conditionals = np.empty((*self.cells.shape, len(GRID)))
        self._shared = np.zeros((len(chains), len(orf), chains.likelihood.width))

    def sweep(self, due: NDArray[np.bool_] | bool = True) -> Array:
        """Draw the bins that are `due`, and move the pulsars' noise. It gives its positions."""
        self._due = np.broadcast_to(due, self.cells.shape[1])
        if self._due.any():
            self._draw_bins(self._chains.present[0], np.arange(self.cells.shape[1]))
        return self._chains.step_pulsars(self._shared, self._unshared())

    def _unshared(self) -> Array:
        return np.repeat(self._own * _VARIANCES[self.cells], 2, axis=1)[:, None]

    def _draw_bins(self, blocks: Array, bins: NDArray[np.intp]) -> None:
        """Draw each bin in turn. `blocks` are in their modes alone.

        By halves, all bins together cost only a few factorisations of each block.
        """
        if len(bins) == 1:
            blocks = without_own_noise(blocks, self._chains.present[1][..., _modes(bins)])
            for_each(partial(self._draw_bin, blocks, bins[0]), range(len(blocks)))
            return
        first, second = np.array_split(np.arange(len(bins)), 2)
        for kept, removed in (first, second), (second, first):
            if not self._due[bins[kept]].any():
                continue
            order, modes = np.r_[_modes(removed), _modes(kept)], _modes(bins[removed])
            shared = np.zeros((*blocks.shape[:2], 2 * len(bins)))
            shared[..., _modes(removed)] = self._shared[..., modes]
            variances = (self._chains.present[1] + self._unshared())[..., modes]
            rest = subtracted(blocks, shared)
            self._draw_bins(marginalised(rest, rest[..., -1, :], variances, order), bins[kept])

    def _draw_bin(self, blocks: Array, index: int, chain: int) -> None:
        """Its power, and then its shared coefficients.

        With R R' the ORF, let R' G R have the eigenvalues l, and R' g the components z along its
        eigenvectors. Then 2 ln L = sum of z^2 rho^2 / (1 + l rho^2) - ln(1 + l rho^2).
        """
        rng, root, count = self._streams[chain], self._root, len(self._root)
        grams, overlaps = blocks[chain, :, :2, :2], blocks[chain, :, 2, :2]
        matrix = (root.T * grams.transpose(1, 2, 0)[:, :, None]) @ root
        values, vectors = np.linalg.eigh(matrix.swapaxes(1, 2).reshape(2 * count, 2 * count))
        values, along = np.maximum(values, 0), (overlaps.T @ root).ravel() @ vectors
        precisions = 1 + _VARIANCES[:, None] * values
        ln_chances = 0.5 * (_VARIANCES * ((1 / precisions) @ along**2) - np.log(precisions).sum(1))
        ln_chances -= ln_chances.max()
        total = np.cumsum(np.exp(ln_chances))
        cell = np.searchsorted(total, rng.random() * total[-1])
        self.cells[chain, index] = cell
        self.ln_conditionals[chain, index] = ln_chances - np.log(total[-1])

        # The bin's coefficients are rho R u, and u is a shared part plus an own one.
        rho, precision, shares = 10 ** GRID[cell], precisions[cell], self._shares
        noise = rng.standard_normal(2 * count) / np.sqrt(precision)
        unit = (vectors @ (rho * along / precision + noise)).reshape(2, count)
        unit = shares * unit + np.sqrt(shares * (1 - shares)) * rng.standard_normal(unit.shape)
        self._shared[chain, :, 2 * index : 2 * index + 2] = rho * root @ unit.T


def _modes(bins: NDArray[np.intp]) -> NDArray[np.intp]:
    """The columns of their sines and cosines."""
    return (2 * bins[:, None] + np.arange(2)).ravel()
