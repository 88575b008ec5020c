"""The inverse of one pulsar's own noise, with its timing model marginalised."""

from functools import cached_property

import numpy as np
import scipy.sparse

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import Pulsar, noise_of

# Unit-length timing columns that are dependent to this level count once.
_RANK_TOLERANCE = 1e-13


class Whitener:
    """A linear map W with W'W = N^-1, built without any matrix of TOAs by TOAs.

    It acts in three steps: undo white noise and ECORR, project out the timing model, and
    project out the red processes together with their prior, which adds rows.
    """

    def __init__(self, pulsar: Pulsar, span: float) -> None:
        self.pulsar = pulsar
        self._log_determinant = 2 * np.log(pulsar.errors).sum()
        self._epochs: scipy.sparse.csr_array | None = None
        self._timing: Array | None = None
        self._red: Array | None = None
        self._factor_jitter()
        self._factor_timing_model()
        self._factor_red_noise(span)

    def __call__(self, columns: Array) -> Array:
        """W times `columns`, shape (TOAs, any)."""
        whitened = self._without_timing_model(self._white(columns))
        if self._red is None:
            return whitened
        extended = self._red @ -(self._red[: len(whitened)].T @ whitened)
        extended[: len(whitened)] += whitened
        return extended

    def surviving_power(self, frequencies: Array) -> Array:
        """The white-weighted power of a unit sine plus a cosine that the timing model leaves."""
        left = self._without_timing_model(self._white(sinusoids(self.pulsar.toas, frequencies)))
        return np.einsum("ij,ij->j", left, left).reshape(-1, 2).sum(axis=1)

    @property
    def degrees_of_freedom(self) -> int:
        return self.pulsar.toas.size - (0 if self._timing is None else self._timing.shape[1])

    @cached_property
    def log_determinant(self) -> float:
        """ln det(2 pi G'NG), where G is an orthonormal basis of what the timing model leaves."""
        total = self._log_determinant + self.degrees_of_freedom * np.log(2 * np.pi)
        if self._timing is not None:
            preimage = self.pulsar.design_matrix @ self._timing_coefficients
            total -= 2 * np.log(np.linalg.svdvals(preimage)).sum()
        return float(total)

    def _white(self, columns: Array) -> Array:
        whitened = columns / self.pulsar.errors[:, None]
        if self._epochs is not None:
            whitened -= self._epochs.T @ (self._epochs @ whitened)
        return whitened

    def _without_timing_model(self, whitened: Array) -> Array:
        if self._timing is not None:
            whitened -= self._timing @ (self._timing.T @ whitened)
        return whitened

    def _factor_jitter(self) -> None:
        """An epoch's covariance is I + j w w' after scaling, whose inverse root is I - k w w'."""
        jitter = noise_of(self.pulsar).jitter
        if jitter is None:
            return
        weights = 1 / self.pulsar.errors[jitter.toa]
        total_weight = np.bincount(jitter.epoch, weights**2)
        log_growth = np.log1p(jitter.deviation**2 * total_weight)
        root_k = np.sqrt(-np.expm1(-log_growth / 2) / total_weight)
        self._epochs = scipy.sparse.csr_array(
            (weights * root_k[jitter.epoch], (jitter.epoch, jitter.toa)),
            shape=(len(root_k), self.pulsar.toas.size),
        )
        self._log_determinant += log_growth.sum()

    def _factor_timing_model(self) -> None:
        design = self.pulsar.design_matrix
        if design is None or not design.any():
            return
        whitened = self._white(design)
        lengths = np.linalg.norm(whitened, axis=0)
        lengths[lengths == 0] = 1
        left, values, right = np.linalg.svd(whitened / lengths, full_matrices=False)
        rank = np.count_nonzero(values > _RANK_TOLERANCE * values[0])
        if rank >= len(design):
            raise InputError(
                f"{self.pulsar.name}: its timing model absorbs all {len(design)} TOAs; "
                "leave the pulsar out"
            )
        self._timing = left[:, :rank]
        self._timing_coefficients = right[:rank].T / values[:rank] / lengths[:, None]

    def _factor_red_noise(self, span: float) -> None:
        bases = [process.basis(self.pulsar.toas, span) for process in noise_of(self.pulsar).red]
        if not bases:
            return
        whitened = self(np.hstack(bases))
        with_prior = np.vstack([whitened, np.eye(whitened.shape[1])])
        self._red, triangle = np.linalg.qr(with_prior)
        self._log_determinant += 2 * np.log(np.abs(np.diag(triangle))).sum()
