"""d and K of any waveform that a band holds, and not only of one sinusoid.

A signal gives each pulsar a some weights s_a in N functions of time. Its log-likelihood ratio is

    ln Lambda = sum_a (d_a . s_a - |R_a s_a|^2 / 2) - sum_ab (U_a s_a)' X_ab (U_b s_b) / 2.

R_a' R_a is pulsar a's own block of K. U_a takes its signal to the few numbers through which the
background couples it to other pulsars, and X is that coupling, with zeros where a = b.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array, lower_inverses
from ptafstat._statistic.coupling import Uncoupled
from ptafstat._statistic.products import Products
from ptafstat._statistic.solver import Whitened

Real = NDArray[Any]  # in single or double precision

# Of the trace of a pulsar's own block. Directions that the timing model absorbs get this much, so
# that R can be inverted. It lies above the square of single precision's rounding error.
_FLOOR = 1e-12


@dataclass(frozen=True, eq=False)
class WaveformProducts:
    """The matrices are in single precision, since many noise models are held at once.

    Attributes
    ----------
    data, root, projections
        d, R and U, of shapes (pulsars, N), (pulsars, N, N) and (pulsars, width, N).
    coupling
        X, with pulsars x width rows and columns.
    """

    data: Array
    root: Real
    projections: Real
    coupling: Real

    @classmethod
    def of_band(cls, whitened: Whitened) -> "WaveformProducts":
        """The products in the band's own functions."""
        count, width, coupling = len(whitened.data), whitened.width, whitened.coupling
        if isinstance(coupling, Uncoupled):
            inverse, own_blocks = None, coupling.diagonal_blocks()
        else:
            subject = f"The posterior of a source that evolves, in {count} pulsars,"
            cure = "use fewer modes of background, or fewer pulsars"
            require_memory(40 * (count * width) ** 2, subject, cure)
            inverse = coupling.inverse()
            own_blocks = np.einsum("aiaj->aij", inverse.reshape(count, width, count, width))
        # With L L' a pulsar's own block of C^-1, L' whitens that pulsar and leaves X dimensionless.
        factors: Real = np.linalg.cholesky(own_blocks)
        inverses = lower_inverses(factors)
        root, data = whitened.response.copy(), whitened.data.copy()
        root[:, :width] = factors.mT @ root[:, :width]
        data[:, :width] = (inverses @ coupling.solve(data[:, :width, None]))[..., 0]
        root = root.astype(np.float32)
        data = np.einsum("ark,ar->ak", root, data)
        if inverse is None:
            return cls(data, root, root[:, :0], np.empty((0, 0), np.float32))
        return cls(data, root, root[:, :width], _between_pulsars(inverse, inverses))

    @classmethod
    def of_sinusoid(cls, products: Products) -> "WaveformProducts":
        """The products in the sine and the cosine of one frequency."""
        data, gram = products.dense()
        count = len(data) // 2
        gram = gram.reshape(2, count, 2, count).transpose(1, 0, 3, 2)
        root = _root(np.einsum("aiaj->aij", gram))
        coupling = _between_pulsars(gram, np.linalg.inv(root).mT)
        root = root.astype(np.float32)
        return cls(data.reshape(2, count).T, root, root, coupling)

    def in_basis(self, weights: Array) -> "WaveformProducts":
        """The products in other functions, whose `weights` in the present ones are the columns."""
        single, coupling = weights.astype(np.float32), self.coupling
        whitened, projections = (self.root @ single).astype(float), self.projections @ single
        if projections.shape[1] > projections.shape[2]:
            axes, projections = np.linalg.qr(projections)
            coupling = transformed(coupling, axes.mT)
        root = _root(whitened.mT @ whitened).astype(np.float32)
        return WaveformProducts(self.data @ weights, root, projections, coupling)

    def coupled(self, signals: Real) -> Array:
        """(U s)' X (U s) of signals of shape (pulsars, N, any)."""
        projections = (self.projections @ signals).reshape(len(self.coupling), signals.shape[-1])
        return np.sum(projections * (self.coupling @ projections), axis=0, dtype=float)

    def coupling_to_others(self, signal: Array) -> Array:
        """U' X U s: what the other pulsars' part of `signal` explains of each pulsar's d."""
        projections = np.einsum("awk,ak->aw", self.projections, signal)
        others = (self.coupling @ projections.ravel().astype(np.float32)).reshape(projections.shape)
        return np.einsum("awk,aw->ak", self.projections, others, dtype=float)

    def less(self, signal: Array) -> "WaveformProducts":
        """The products of the data less a signal s of shape (pulsars, N): d becomes d - K s."""
        own = np.einsum("ark,ar->ak", self.root, np.einsum("ark,ak->ar", self.root, signal))
        return replace(self, data=self.data - own - self.coupling_to_others(signal))

    def ln_likelihood_ratio(self, signal: Array) -> float:
        """ln Lambda of a signal of shape (pulsars, N), against noise alone."""
        own = np.sum(np.einsum("ark,ak->ar", self.root, signal) ** 2)
        return float(np.sum(signal * (self.data - self.coupling_to_others(signal) / 2)) - own / 2)

    def whitened_data(self) -> Real:
        """R'^-1 d, which is about unit white noise where there is no signal."""
        return np.linalg.solve(self.root.mT, self.data[..., None])[..., 0]

    def best_fit(self) -> tuple[float, int]:
        """d' K^-1 d, which is chi-squared under noise alone, and its degrees of freedom."""
        data, root = self.whitened_data(), self.root.astype(float)
        # By Woodbury's identity on K = R' (I + T' X T) R, where T = U R^-1.
        mixing = np.linalg.solve(root.mT, self.projections.mT).mT
        count, width, _ = mixing.shape
        projections = np.einsum("awk,ak->aw", mixing, data).ravel()
        product = mixing @ mixing.mT @ self.coupling.reshape(count, width, projections.size)
        inner = np.eye(projections.size) + product.reshape(self.coupling.shape)
        shared = projections @ self.coupling @ np.linalg.solve(inner, projections)
        powers = np.linalg.svd(root, compute_uv=False) ** 2
        seen = powers > 2 * _FLOOR * powers.sum(axis=1, keepdims=True)
        return float(np.sum(data**2) - shared), int(seen.sum())


def transformed(matrix: Real, blocks: Real) -> Real:
    """B M B' for a symmetric M, and B block-diagonal with `blocks` of shape (pulsars, new, old)."""
    count, new, old = blocks.shape
    half = (blocks @ matrix.reshape(count, old, count * old)).reshape(count * new, count, old)
    return (blocks @ half.transpose(1, 2, 0)).reshape(count * new, count * new)


def _between_pulsars(matrix: Array, whiteners: Real) -> Real:
    count, width, _ = whiteners.shape
    coupling = transformed(matrix, whiteners).astype(np.float32)
    np.einsum("aiaj->aij", coupling.reshape(count, width, count, width))[...] = 0
    return coupling


def _root(blocks: Array) -> Array:
    floors = _FLOOR * np.einsum("akk->a", blocks) + 1e-12
    return np.linalg.cholesky(blocks + floors[:, None, None] * np.eye(blocks.shape[1])).mT
