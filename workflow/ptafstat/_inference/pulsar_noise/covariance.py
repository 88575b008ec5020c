"""One pulsar's covariance, factorised so that its inverse can be applied to anything.

C = D + U U' + T Phi T'. D is white noise, U has a sparse column for each epoch, and T holds the
timing model, whose Phi is infinite, and the processes. P is the inverse of C. With the errors
scaled to 1, two uses of Woodbury's identity make it I - G'G - H H', where G is sparse and H has
the shape of T. Nothing costs more than TOAs x columns^2.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import Rows

# The prior precision of unit timing columns. It keeps one finite whose TOAs were all left out.
_TIMING_PRECISION = 1e-12
_SLICE = 2000  # rows; so that H takes the place of T with no second copy


def indicators(groups: Sequence[Rows], size: int) -> csr_array:
    """A row for each group, with ones at its members."""
    members = np.concatenate([np.empty(0, np.intp), *groups])
    starts = np.cumsum([0, *map(len, groups)])
    return csr_array((np.ones(members.size), members, starts), shape=(len(groups), size))


class Epochs:
    """Groups of TOAs that share ECORR. Those that overlap form clusters, which are small."""

    def __init__(self, groups: Sequence[Rows], size: int) -> None:
        self.members = indicators(groups, size)
        self._clusters = []  # for each size, the epochs of its clusters
        if groups:
            cluster = connected_components(self.members @ self.members.T, directed=False)[1]
            order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster)
            of_size = sizes[cluster[order]]
            self._clusters = [order[of_size == n].reshape(-1, n) for n in np.unique(sizes)]

    def factor(self, deviations: Array, weights: Array) -> tuple[csr_array, float]:
        """G, and ln det(I + U'U), for each epoch's ECORR and each TOA's 1 / error."""
        if not self._clusters:
            return self.members, 0.0
        scaled = csr_array(self.members * deviations[:, None] * weights)
        overlaps, parts, log_determinant = scaled @ scaled.T, [], 0.0
        for epochs in self._clusters:
            size = epochs.shape[1]
            rows, columns = np.repeat(epochs, size, 1).ravel(), np.tile(epochs, size).ravel()
            roots = np.linalg.cholesky(
                overlaps[rows, columns].reshape(-1, size, size) + np.eye(size)
            )
            log_determinant += 2 * np.log(roots.diagonal(axis1=1, axis2=2)).sum()
            parts.append((np.linalg.inv(roots).ravel(), rows, columns))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return csr_array((values, (rows, columns)), shape=overlaps.shape) @ scaled, log_determinant


class Covariance:
    """C, with the residuals r under it.

    Parameters
    ----------
    weights
        1 / error. A TOA of weight 0 is left out.
    timing
        The timing model's columns, about orthonormal once they are weighted.
    bases, variances
        Of each process: its columns, and the variance of each.

    Attributes
    ----------
    ln_likelihood
        With the timing model marginalised, up to a constant that no noise parameter changes.
    weighted
        P r.
    coefficients
        The posterior mean of each column's.
    """

    def __init__(
        self,
        residuals: Array,
        weights: Array,
        epochs: Epochs,
        ecorrs: Array,
        timing: Array,
        bases: Sequence[Array],
        variances: Sequence[Array],
    ) -> None:
        self.weights, self._blocks = weights, [timing, *bases]
        ends = list(accumulate(block.shape[1] for block in self._blocks))
        self._timing, *self.places = map(slice, [0, *ends], ends)
        self._deviations = np.sqrt(np.concatenate([np.ones(timing.shape[1]), *variances]))
        self._prior = np.where(np.arange(ends[-1]) < timing.shape[1], _TIMING_PRECISION, 1)
        self._g, log_determinant = epochs.factor(ecorrs, weights)

        columns, data = self._weighted_columns(), residuals * weights
        self._in_epochs = self._g @ columns
        self._gram = columns.T @ columns - self._in_epochs.T @ self._in_epochs
        self._overlaps = self._less_epochs(data) @ columns
        self._factor = self._cholesky(slice(None))
        unit = scipy.linalg.cho_solve((self._factor, True), self._deviations * self._overlaps)
        self.coefficients = unit * self._deviations
        left = data - columns @ self.coefficients
        self.weighted = weights * self._less_epochs(left)
        # As a sum of squares, since r'Pr would be a small difference under loud red noise.
        self.chi_squared = float(left @ self._less_epochs(left) + unit**2 @ self._prior)
        log_determinant += 2 * np.log(self._factor.diagonal()).sum()
        log_determinant -= 2 * np.log(weights[weights > 0]).sum()
        self.ln_likelihood = -float(self.chi_squared + log_determinant) / 2

    def _weighted_columns(self) -> Array:
        columns = np.empty((self.weights.size, self._prior.size))
        for place, block in zip([self._timing, *self.places], self._blocks, strict=True):
            np.multiply(block, self.weights[:, None], out=columns[:, place])
        return columns

    def _less_epochs(self, columns: Array) -> Array:
        return np.asarray(columns - self._g.T @ (self._g @ columns))

    def _cholesky(self, kept: slice | Rows) -> Array:
        deviations = self._deviations[kept]
        scaled = self._gram[kept][:, kept] * deviations * deviations[:, None]
        return np.linalg.cholesky(scaled + np.diag(self._prior[kept]))

    @cached_property
    def _inverse_factor(self) -> Array:
        identity = np.eye(len(self._factor))
        return np.asarray(scipy.linalg.solve_triangular(self._factor, identity, lower=True))

    @cached_property
    def _h(self) -> Array:
        h, spread = self._weighted_columns(), csr_array(self._g.T)
        upper = self._deviations[:, None] * self._inverse_factor.T
        half = len(upper) // 2  # a quarter of a triangle is zeros
        for rows in (slice(start, start + _SLICE) for start in range(0, len(h), _SLICE)):
            part = h[rows] - spread[rows] @ self._in_epochs if spread.nnz else h[rows].copy()
            h[rows, :half], h[rows, half:] = (
                part[:, :half] @ upper[:half, :half],
                part @ upper[:, half:],
            )
        return h

    def release(self) -> None:
        """Free H, which is as large as the data. It is made again if it is needed."""
        vars(self).pop("_h", None)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of P."""
        taken = (self._g * self._g).sum(axis=0) + np.einsum("tk,tk->t", self._h, self._h)
        return np.asarray(self.weights**2 * (1 - taken))

    def times(self, delay: Array) -> Array:
        """P x."""
        scaled = delay * self.weights
        return self.weights * (self._less_epochs(scaled) - self._h @ (scaled @ self._h))

    def products(self, columns: Array) -> Array:
        """X' P X."""
        scaled = columns * self.weights[:, None]
        in_epochs, in_columns = self._g @ scaled, self._h.T @ scaled
        return np.asarray(scaled.T @ scaled - in_epochs.T @ in_epochs - in_columns.T @ in_columns)

    def sparse_products(self, rows: csr_array) -> Array:
        """X P X', for sparse rows X."""
        scaled = csr_array(rows * self.weights)
        in_epochs, in_columns = scaled @ self._g.T, scaled @ self._h
        white = scaled @ scaled.T - in_epochs @ in_epochs.T
        return np.asarray(white.toarray() - in_columns @ in_columns.T)

    def in_parts(self, rows: csr_array) -> tuple[Array, Array]:
        """For sparse rows x: x'(D + U U')^-1 x, and x'H, whose square takes that to x'Px."""
        scaled = csr_array(rows * self.weights)
        in_epochs = scaled @ self._g.T
        return (scaled * scaled).sum(axis=1) - (in_epochs * in_epochs).sum(axis=1), scaled @ self._h

    def powers(self, rows: csr_array) -> Array:
        """x'Px for each sparse row x."""
        white, in_columns = self.in_parts(rows)
        return np.asarray(white - np.einsum("ek,ek->e", in_columns, in_columns))

    @cached_property
    def measured_shares(self) -> Array:
        """phi t'Pt for each column t: 0 if the prior decides its coefficient, 1 if the data do."""
        inverse = self._inverse_factor.T @ self._inverse_factor
        scaled = self._gram * self._deviations * self._deviations[:, None]
        # The two forms are equal, and each loses its digits where the other keeps them.
        return np.where(scaled.diagonal() < 1, np.sum(inverse * scaled, 1), 1 - inverse.diagonal())

    def without(self, place: slice) -> tuple[Array, Array]:
        """F'PF and F'Pr for a process's columns F, under the covariance that lacks it."""
        others = np.delete(np.arange(self._prior.size), place)
        crossed = np.column_stack([self._gram[others, place], self._overlaps[others]])
        if others.size:
            crossed *= self._deviations[others, None]
            crossed = scipy.linalg.solve_triangular(self._cholesky(others), crossed, lower=True)
        taken = crossed[:, :-1].T @ crossed
        return self._gram[place, place] - taken[:, :-1], self._overlaps[place] - taken[:, -1]
