"""All that Fe and Fp need from the data at one frequency: d and K, and from them X and M.

See docs/theory.md#fe-and-fp.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ptafstat._physics.arrays import Allocator, Array, product
from ptafstat._statistic.elimination import UPPER, Triangle

_FLOOR = 1e-15  # the rounding error of K
_VALUES_PER_CHUNK = 20_000_000  # 160 MB


class Patterns:
    """Antenna patterns, shape (2, pulsars, directions), in the pulsar basis of some products."""

    def __init__(self, values: Array, rotation: Array | None, empty: Allocator = np.empty) -> None:
        self.empty = empty
        self.values = values if rotation is None else product(rotation, values, empty)
        self._pairs: Array | None = None

    @property
    def pairs(self) -> Array:
        """F+ F+, F+ Fx and Fx Fx, which only a diagonal K needs."""
        if self._pairs is None:
            plus, cross = self.values
            self._pairs = self.empty((3, *plus.shape))
            np.multiply(self.values, plus, self._pairs[:2])
            np.multiply(cross, cross, self._pairs[2])
        return self._pairs

    def correlate(self, vectors: Array) -> Array:
        """Each template times `vectors` of shape (2, n, pulsars); shape (4, n, directions)."""
        _, count, pulsars = vectors.shape
        return product(vectors.reshape(-1, pulsars), self.values, self.empty).reshape(4, count, -1)


@dataclass(frozen=True, eq=False)
class Products:
    """d = S'C^-1 x and K = S'C^-1 S for a batch of n data sets, frequencies or noise models.

    Attributes
    ----------
    data
        Shape (2, n, pulsars): the sine and cosine parts of d.
    gram
        The sin-sin, sin-cos and cos-cos blocks of K. Shape (3, n, pulsars) if they are diagonal,
        else (3, n, pulsars, pulsars). Its n is 1 if the whole batch has one K.
    rotation
        Takes antenna patterns into the basis in which d and K are given. None for the identity.
    """

    data: Array
    gram: Array
    rotation: Array | None = None

    def __len__(self) -> int:
        return self.data.shape[1]

    def __getitem__(self, rows: slice) -> "Products":
        gram = self.gram if self.gram.shape[1] == 1 else self.gram[:, rows]
        return Products(self.data[:, rows], gram, self.rotation)

    @classmethod
    def stack(cls, batches: Sequence["Products"]) -> "Products":
        """Join batches that have one rotation, and a K for each member."""
        data = np.concatenate([batch.data for batch in batches], axis=1)
        gram = np.concatenate([batch.gram for batch in batches], axis=1)
        return cls(data, gram, batches[0].rotation)

    @property
    def is_diagonal(self) -> bool:
        return self.gram.ndim == 3

    def blocks(self) -> Array:
        """The first member's blocks of K in the pulsars' own basis, shape (3, pulsars, pulsars)."""
        gram = self.gram[:, 0]
        if self.rotation is not None:
            return self.rotation.T @ (gram[..., None] * self.rotation)
        return gram[..., None] * np.eye(gram.shape[1]) if self.is_diagonal else gram

    def overlap(self, correlations: Array) -> Array:
        """For each member, the sum of `correlations` times K's sin-sin and cos-cos blocks."""
        if self.rotation is not None:
            correlations = self.rotation @ correlations @ self.rotation.T
        weights = correlations.diagonal() if self.is_diagonal else correlations
        return np.tensordot(self.gram[0] + self.gram[2], weights, weights.ndim)

    def dense(self) -> tuple[Array, Array]:
        """The first member's d and K in the pulsars' own basis: all sines, then all cosines."""
        data = self.data[:, 0] if self.rotation is None else self.data[:, 0] @ self.rotation
        sin_sin, sin_cos, cos_cos = self.blocks()
        return data.ravel(), np.block([[sin_sin, sin_cos], [sin_cos.T, cos_cos]])

    def uncoupled(self) -> tuple["Products", float]:
        """Those of each pulsar's own block D of K alone, and a bound on |s'Ks / s'Ds - 1|."""
        if self.is_diagonal:
            return self, 0.0
        own, sizes = np.einsum("bnaa->bna", self.gram), np.abs(self.gram[:, 0])
        (sin_sin, sin_cos, cos_cos), others = own[:, 0], 1 - np.eye(own.shape[-1])
        softest = (sin_sin + cos_cos) / 2 - np.hypot((sin_sin - cos_cos) / 2, sin_cos)
        scales = np.maximum(softest, 1e-30) ** -0.5
        # Gershgorin's bound, on the rows of the sines and of the cosines.
        rows = np.array([sizes[0] + sizes[1], sizes[1].T + sizes[2]]) * others @ scales * scales
        return Products(self.data, own), float(rows.max())

    def fp(self) -> float:
        """The first member's d'K^-1 d / 2."""
        # The floor keeps K regular where a sine and a cosine are one wave, as at Nyquist.
        if self.is_diagonal:
            (sine, cosine), (sin_sin, sin_cos, cos_cos) = self.data[:, 0], self.gram[:, 0]
            floor = _FLOOR * (sin_sin + cos_cos)
            ratio = sin_cos / (sin_sin + floor)
            rest = (cosine - ratio * sine) ** 2 / (cos_cos + floor - ratio * sin_cos)
            return 0.5 * float(np.sum(sine**2 / (sin_sin + floor) + rest))
        data, gram = self.dense()
        scales = np.tile(gram.diagonal().reshape(2, -1).sum(axis=0) ** -0.5, 2)
        scaled = scales[:, None] * gram * scales + _FLOOR * np.eye(len(gram))
        return 0.5 * float(data * scales @ np.linalg.solve(scaled, data * scales))

    def matrix(self, patterns: Patterns) -> Triangle:
        """M = W'KW, where W holds the patterns. Each entry has the shape (n, directions)."""
        count, pulsars = self.gram.shape[1:3]
        stacked = self.gram.reshape(-1, pulsars)
        # With polarisations p, q and waves s, t, entry (2p + s, 2q + t) is F_p' K_st F_q.
        # The blocks of K and the pairs of patterns are both numbered by the sum of their indices.
        parts = {(i, j): (*divmod(i, 2), *divmod(j, 2)) for i, j in UPPER}
        if self.is_diagonal:
            sums = product(stacked, patterns.pairs, patterns.empty).reshape(3, 3, count, -1)
            return {entry: sums[p + q, s + t] for entry, (p, s, q, t) in parts.items()}
        weighted = product(stacked, patterns.values, patterns.empty)
        weighted, matrix = weighted.reshape(2, 3, count, pulsars, -1), {}
        for entry, (p, s, q, t) in parts.items():
            left, right = (p, q) if s <= t else (q, p)  # cos-sin is the transpose of sin-cos
            matrix[entry] = np.einsum("ap,nap->np", patterns.values[left], weighted[right, s + t])
        return matrix

    def weighted_templates(self, patterns: Patterns) -> Array:
        """The first member's K times each template, shape (2, 4 x directions, pulsars)."""
        rows = patterns.values.swapaxes(1, 2)
        sin_sin, sin_cos, cos_cos = self.gram[:, 0]
        times = np.multiply if self.is_diagonal else np.matmul
        blocks = (sin_sin, sin_cos.T), (sin_cos, cos_cos)
        weighted = np.array([[times(rows, block) for block in pair] for pair in blocks])
        return weighted.swapaxes(1, 2).reshape(2, -1, rows.shape[-1])


def chunks(frequencies: Array, values_each: int) -> list[Array]:
    """Split a scan so that what is held at once stays small."""
    size = min(max(_VALUES_PER_CHUNK // (values_each + 1), 1), 64)
    return [frequencies[start : start + size] for start in range(0, len(frequencies), size)]
