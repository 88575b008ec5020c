"""Undo one pulsar's white noise and ECORR, and find what its timing model absorbs."""

import numpy as np
import scipy.sparse

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array, qr_triangle
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.noise import Ecorr, RedNoise
from ptafstat._physics.pulsar import Pulsar, design_of
from ptafstat._physics.spectra import residual_power
from ptafstat._physics.units import YEAR

# Unit-length timing columns that are dependent to this level count once.
RANK_TOLERANCE = 1e-13
_MATTERS = 0.1  # red over white power; it raises 2F by that share
_ORDINARY_FREQUENCIES = np.array([1.43, 2.61, 3.37, 4.59, 5.47]) / YEAR


def whiten(pulsar: Pulsar, columns: Array) -> float:
    """Multiply `columns` in place by a root of N^-1, for white noise and ECORR. Gives ln det N."""
    columns /= pulsar.errors[:, None]
    log_determinant = 2 * np.log(pulsar.errors).sum()
    if (ecorr := pulsar.own_noise.ecorr) is not None:
        epochs, powers = _independent_epochs(ecorr, pulsar.errors)
        # With orthogonal rows u, the inverse root of I + sum of u u' is I - sum of k u u'.
        growth = np.log1p(powers)
        k = np.divide(-np.expm1(-growth / 2), powers, out=np.zeros_like(powers), where=powers > 0)
        columns -= epochs.T @ (k[:, None] * (epochs @ columns))
        log_determinant += growth.sum()
    return float(log_determinant)


def _independent_epochs(ecorr: Ecorr, errors: Array) -> tuple[scipy.sparse.csr_array, Array]:
    """Orthogonal rows U with U'U = ECORR's covariance over the errors, and their squared norms."""
    values = ecorr.deviation[ecorr.epoch] / errors[ecorr.toa]
    shape = len(ecorr.deviation), len(errors)
    epochs = scipy.sparse.csr_array((values, (ecorr.epoch, ecorr.toa)), shape=shape)
    if np.bincount(ecorr.toa).max() > 1:
        from scipy.sparse.csgraph import connected_components  # slow to import

        # Rotate each cluster of epochs that share TOAs to its principal axes.
        _, cluster = connected_components(epochs @ epochs.T, directed=False)
        epochs = epochs[np.argsort(cluster, kind="stable")]
        overlaps, ends = epochs @ epochs.T, np.cumsum(np.bincount(cluster))
        blocks = (overlaps[a:b, a:b].toarray() for a, b in zip([0, *ends], ends, strict=False))
        rotations = [np.linalg.eigh(block)[1].T for block in blocks]
        epochs = scipy.sparse.csr_array(scipy.sparse.block_diag(rotations) @ epochs)
    return epochs, (epochs * epochs).sum(axis=1)


class TimingModel:
    """The directions that a pulsar's timing model absorbs.

    `whitened` is its design matrix in any coordinates in which the white noise is the identity.
    """

    def __init__(self, pulsar: Pulsar, whitened: Array) -> None:
        self.degrees_of_freedom, self._design = pulsar.toas.size, design_of(pulsar)
        self._absorbed, self._parameters = whitened, np.empty((0, 0))
        if not whitened.size:
            return
        lengths = np.linalg.norm(whitened, axis=0)
        lengths[lengths == 0] = 1
        left, values, right = np.linalg.svd(whitened / lengths, full_matrices=False)
        rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
        self.degrees_of_freedom -= int(rank)
        if self.degrees_of_freedom <= 0:
            raise InputError(
                f"{pulsar.name}: its timing model absorbs all {pulsar.toas.size} TOAs; "
                "leave the pulsar out"
            )
        self._absorbed = left[:, :rank]
        self._parameters = right[:rank].T / values[:rank] / lengths[:, None]

    def remove(self, columns: Array) -> Array:
        if not self._absorbed.size:
            return columns
        return columns - self._absorbed @ (self._absorbed.T @ columns)

    def log_determinant(self) -> float:
        """ln det(2 pi G'NG) - ln det N, for an orthonormal basis G of what the model leaves."""
        lengths = np.abs(qr_triangle(self._design @ self._parameters).diagonal())
        return float(self.degrees_of_freedom * np.log(2 * np.pi) - 2 * np.log(lengths).sum())


def is_cut_short(process: RedNoise, pulsar: Pulsar, frequency: float, span: float) -> bool:
    """Whether `process` ends below `frequency`, where its power would still matter.

    That is measured against white noise and ECORR. `span` is the array's.
    """
    if frequency * (process.span or span) <= process.n_modes * (1 + 1e-9):
        return False
    scale = np.ones(pulsar.toas.size) * (1 if process.scale is None else process.scale)
    whiten(pulsar, scale[:, None])
    white_power = 2 * np.ptp(pulsar.toas) / np.sum(scale**2)
    return bool(residual_power(process.spectrum, frequency) > _MATTERS * white_power)


def ordinary_waves(toas: Array) -> Array:
    """Sinusoids at frequencies that no timing model absorbs, to compare others with."""
    return sinusoids(toas, _ORDINARY_FREQUENCIES)


def wave_powers(waves: Array) -> Array:
    """The summed squares of each frequency's sine and cosine."""
    return np.einsum("tk,tk->k", waves, waves).reshape(-1, 2).sum(axis=1)
