"""C^-1 for reduced pulsars, in steps that are each redone only when their own input changes.

Each pulsar is rotated so that the background lies in its first numbers and its red noise in a few
more. The red noise is whitened, and only the background's numbers are coupled to other pulsars.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ptafstat._physics.arrays import Array, inverse_factor
from ptafstat._physics.common_process import CommonProcess
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.spectra import Background, mode_deviations, mode_frequencies
from ptafstat._statistic.band import Band
from ptafstat._statistic.coupling import Coupled, Uncoupled, own_gram
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import Reduction

Red = tuple[tuple[RedNoise, ...], ...]  # each pulsar's achromatic processes


class Truth(NamedTuple):
    """How many simulations have this background and, if it is not the assumed one, red noise."""

    draws: int
    common: CommonProcess
    red: Red | None = None


def red_modes(red: Red, span: float) -> Array:
    grids = {(process.n_modes, process.span or span) for own in red for process in own}
    return np.unique(np.concatenate([[], *(mode_frequencies(*grid) for grid in grids)]))


@dataclass(frozen=True, eq=False)
class Whitened:
    """An array in a band, in coordinates in which each pulsar's own noise is white.

    A signal whose weights in the band's functions are w_a adds `response[a] @ w_a` to `data[a]`.
    C^-1 is `coupling.solve` on each pulsar's first `width` rows, and the identity on the rest.

    Attributes
    ----------
    response, data
        Shapes (pulsars, size, size) and (pulsars, size).
    """

    band: Band
    response: Array
    data: Array
    width: int
    coupling: Coupled | Uncoupled


class Rotated:
    """The background's `modes` in the first `width` rows, and `others` in the first `depth`."""

    def __init__(self, reduction: Reduction, modes: Array, others: Array) -> None:
        self.reduction, band = reduction, reduction.band
        weights, rest = band.sinusoids(modes), band.sinusoids(np.setdiff1d(others, modes))
        first = _spanning(weights)
        both = np.hstack([first, _spanning(rest - first @ (first.T @ rest))])
        self.width, self.depth = first.shape[1], min(both.shape[1], band.size)
        self.rotations = np.linalg.qr(reduction.response @ both, mode="complete")[0].swapaxes(1, 2)
        self.response = self.rotations @ reduction.response
        self.modes = self.response[:, : self.width] @ weights


def _spanning(columns: Array) -> Array:
    """Fewer than `columns` if they are dependent, as modes closer than 1/T are."""
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > 2e-13]


class RedWhitener:
    """A whitener of the red noise. It is upper triangular, so the background keeps its rows."""

    def __init__(self, rotated: Rotated, red: Red) -> None:
        self.rotated, self.weights = rotated, _red_weights(rotated.reduction.band, red)
        roots = rotated.response[:, : rotated.depth] @ self.weights
        self.whiteners = np.tile(np.eye(rotated.depth), (len(red), 1, 1))
        for whitener, root, own in zip(self.whiteners, roots, red, strict=True):
            if columns := sum(2 * process.n_modes for process in own):
                # With the rows reversed before and after, a lower triangle becomes an upper one.
                whitener[...] = inverse_factor(root[::-1, :columns])[::-1, ::-1]
        self.log_determinant = -2 * np.log(np.abs(np.einsum("akk->ak", self.whiteners))).sum()

    def whiten(self, columns: Array) -> Array:
        """Whiten in place, for the shape (pulsars, rows, any)."""
        if self.weights.size:
            top = columns[:, : self.rotated.depth]
            top[...] = self.whiteners[:, : top.shape[1], : top.shape[1]] @ top
        return columns


def _red_weights(band: Band, red: Red) -> Array:
    """A root of each pulsar's red covariance in the band's functions, padded to one width."""
    span = band.end - band.start
    sinusoids = cache(lambda *grid: band.sinusoids(mode_frequencies(*grid)))
    widest = max(sum(2 * process.n_modes for process in own) for own in red)
    weights = np.zeros((len(red), band.size, widest))
    for root, own in zip(weights, red, strict=True):
        start = 0
        for process in own:
            grid, end = (process.n_modes, process.span or span), start + 2 * process.n_modes
            root[:, start:end] = sinusoids(*grid) * mode_deviations(process.spectrum, *grid)
            start = end
    return weights


class Solver:
    """C^-1 in one band. It knows nothing of the data."""

    def __init__(self, red: RedWhitener, background: Background | None) -> None:
        self._red, self._rotated = red, red.rotated
        self.reduction, self.width = red.rotated.reduction, red.rotated.width
        band, roots = self.reduction.band, red.whiten(red.rotated.modes.copy())
        positions = np.array([pulsar.position for pulsar in self.reduction.pulsars])
        common = CommonProcess(background, positions, band.end - band.start)
        roots *= common.deviations
        self.coupling = (
            Coupled(roots, common.orf)
            if common.is_correlated
            else Uncoupled(roots * np.sqrt(common.autocorrelation))
        )

    def log_determinant(self) -> float:
        own = self.reduction.log_determinant + self._red.log_determinant
        return float(own + self.coupling.log_determinant)

    def whitened(self, data: Array) -> Array:
        """Reduced data, shape (pulsars, size, sets), whose noise is now white or background."""
        return self._red.whiten(self._rotated.rotations @ data)

    def whitened_array(self, data: Array) -> Whitened:
        """The whitened array of one reduced data set, shape (pulsars, size, 1)."""
        response, band = self._red.whiten(self._rotated.response.copy()), self.reduction.band
        return Whitened(band, response, self.whitened(data)[..., 0], self.width, self.coupling)

    def waves(self, frequencies: Array) -> Array:
        """Whitened sines and cosines, shape (pulsars, size, 2, frequencies)."""
        size = self.reduction.band.size
        weights = self.reduction.band.sinusoids(frequencies).reshape(size, -1, 2).swapaxes(1, 2)
        waves = self._rotated.response.reshape(-1, size) @ weights.reshape(size, -1)
        waves = self._red.whiten(waves.reshape(-1, size, 2 * len(frequencies)))
        return waves.reshape(-1, size, 2, len(frequencies))

    def solve(self, whitened: Array) -> Array:
        """C^-1 times vectors of shape (pulsars, size, any)."""
        inside, outside = np.split(whitened, [self.width], axis=1)
        return np.concatenate([self.coupling.solve(inside), outside], axis=1)

    def products(self, frequencies: Array, data: Array) -> Iterator[list[Products]]:
        """d and K for reduced data sets of shape (pulsars, size, sets)."""
        solved, (count, size, sets) = self.solve(self.whitened(data)), data.shape
        for chunk in chunks(frequencies, count * (10 * count + 2 * size + 4 * sets)):
            waves = self.waves(chunk)
            inside, outside = np.split(waves, [self.width], axis=1)
            gram = self.coupling.gram(inside, own_gram(outside), len(frequencies))
            overlaps = waves.reshape(count, size, -1).swapaxes(1, 2) @ solved
            overlaps = overlaps.reshape(count, 2, -1, sets).transpose(2, 1, 3, 0).copy()
            yield [Products(own, gram[:, k : k + 1].copy()) for k, own in enumerate(overlaps)]

    def draw(self, truth: Truth, rng: np.random.Generator) -> Array:
        """Reduced noise, shape (pulsars, size, count). The background is drawn last."""
        (count, common, red), reduction = truth, self.reduction
        roots = self._red.weights if red is None else _red_weights(reduction.band, red)
        white = reduction.orientations @ rng.standard_normal((*roots.shape[:2], count))
        weights = roots @ rng.standard_normal((len(roots), roots.shape[2], count))
        weights += reduction.band.sinusoids(common.frequencies) @ common.draw(count, rng)
        return white + reduction.response @ weights
