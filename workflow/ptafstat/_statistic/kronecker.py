"""The route for shared TOAs: C = D (x) I + zeta (x) F phi F', with both factors diagonalised."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import Pulsar, noise_of
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import (
    Background,
    autocorrelation,
    mode_deviations,
    mode_frequencies,
    with_spectrum,
)
from ptafstat._statistic.products import NoiseFit, Products, pair_products
from ptafstat._statistic.sharing import shared
from ptafstat._statistic.whitening import Whitener


def applies_to(pulsars: Sequence[Pulsar]) -> bool:
    """Whether all have the same TOAs and timing model, one error bar each, and no other noise."""
    first = pulsars[0]
    for pulsar in pulsars:
        if noise_of(pulsar).jitter or noise_of(pulsar).red:
            return False
        if not (
            _same(pulsar.toas, first.toas) and _same(pulsar.design_matrix, first.design_matrix)
        ):
            return False
    errors = np.array([pulsar.errors for pulsar in pulsars])
    return bool((errors == errors[:, :1]).all())


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return first.shape == second.shape and first.tobytes() == second.tobytes()


def peak_bytes(n_pulsars: int) -> int:
    """The correlation matrix and the eigensolver's workspace, with a margin."""
    return 4 * 8 * n_pulsars**2


class _TimeBasis:
    """Eigenvectors and eigenvalues of F phi F' at unit amplitude, after the timing model."""

    def __init__(self, pulsar: Pulsar, background: Background | None) -> None:
        span = float(np.ptp(pulsar.toas))
        self.whitener = Whitener(replace(pulsar, errors=np.ones_like(pulsar.toas)), span)
        if background is None:
            self.vectors, self.values = np.empty((pulsar.toas.size, 0)), np.empty(0)
            return
        span = background.span or span
        modes = self.whitener(sinusoids(pulsar.toas, mode_frequencies(background.n_modes, span)))
        deviations = mode_deviations(background.spectrum, background.n_modes, span)
        self.vectors, roots = _left_singular(modes, deviations)
        self.values = roots**2


def _left_singular(modes: Array, scales: Array) -> tuple[Array, Array]:
    """The left singular vectors and the singular values of `modes` with scaled columns."""
    gram = modes.T @ modes
    if np.abs(gram).sum(axis=1).max() >= 1.5 * gram.diagonal().min():
        return np.linalg.svd(modes * scales, full_matrices=False)[:2]
    # Nearly orthogonal columns, as at an even cadence: Cholesky gives their QR just as
    # accurately, and leaves a much smaller decomposition.
    triangle = np.linalg.cholesky(gram).T
    vectors, values, _ = np.linalg.svd(triangle * scales)
    return modes @ (scipy.linalg.lapack.dtrtri(triangle)[0] @ vectors), values


class _PulsarBasis:
    """w zeta w = U diag(values) U' for relative weights w, and the rotation U'w."""

    def __init__(self, positions: Array, weights: Array, pulsar_term: bool) -> None:
        require_memory(
            peak_bytes(len(positions)), f"An array of {len(positions)} pulsars", "use fewer"
        )
        zeta = hellings_downs(positions, pulsar_term)
        zeta *= weights
        zeta *= weights[:, None]
        values, vectors = scipy.linalg.eigh(
            zeta.T, overwrite_a=True, check_finite=False, driver="evd"
        )
        vectors *= weights[:, None]
        self.values, self.rotation = np.maximum(values, 0), vectors.T


class KroneckerRoute:
    """The exact inverse of C. Scaling the white noise or the background only reweights it."""

    def __init__(
        self, pulsars: Sequence[Pulsar], positions: Array, background: Background | None
    ) -> None:
        first = pulsars[0]
        self._residuals = np.array([pulsar.residuals for pulsar in pulsars])
        self._levels = np.array([pulsar.errors[0] for pulsar in pulsars])
        shape = background and with_spectrum(background, amplitude=1.0)
        design = None if first.design_matrix is None else first.design_matrix.tobytes()
        self._time = shared(
            ("time", first.toas.tobytes(), design, shape), lambda: _TimeBasis(first, shape)
        )

        self._rotation, self._precision = None, self._levels**-2
        power = 0.0 if background is None else background.spectrum.amplitude**2
        correlation = np.full(
            len(pulsars), 0.0 if background is None else autocorrelation(background)
        )
        if background is not None and background.correlation == "hd":
            weights, pulsar_term = self._levels.min() / self._levels, background.pulsar_term
            self._basis = shared(
                ("pulsars", positions.tobytes(), weights.tobytes(), pulsar_term),
                lambda: _PulsarBasis(positions, weights, pulsar_term),
            )
            self._rotation, correlation = self._basis.rotation, self._basis.values
            self._precision = np.full(len(pulsars), self._precision.max())
        # Background over white noise, for each pair of a pulsar vector and a time vector.
        self._excess = np.outer(power * correlation * self._precision, self._time.values)

    def products(
        self, frequencies: Array, residuals: Iterable[Array] | None = None
    ) -> list[Products]:
        whitener, vectors = self._time.whitener, self._time.vectors
        sets = (
            self._residuals[:, None]
            if residuals is None
            else np.array([own.T for own in residuals])
        )
        n_pulsars, n_sets, n_toas = sets.shape
        waves = whitener(sinusoids(whitener.pulsar.toas, frequencies))
        inside = vectors.T @ waves
        outside = waves - vectors @ inside
        # The whitener is a projection here, so it can act on the filters instead of the data.
        filtered = sets.reshape(-1, n_toas) @ whitener(np.hstack([outside, vectors]))
        filtered = self._rotate(filtered.reshape(n_pulsars, -1)).reshape(n_pulsars, n_sets, -1)
        damping = 1 / (1 + self._excess)

        columns = waves.shape[1]
        data = filtered[..., :columns] + (filtered[..., columns:] * damping[:, None]) @ inside
        data = (data.T * self._precision).reshape(len(frequencies), 2, n_sets, n_pulsars)
        gram = pair_products(outside).sum(axis=1)[..., None] + (
            damping @ pair_products(inside)
        ).swapaxes(1, 2)
        gram *= self._precision
        return [
            Products(data[k], gram[:, k : k + 1], self._rotation) for k in range(len(frequencies))
        ]

    def noise_fit(self) -> NoiseFit:
        whitener, vectors = self._time.whitener, self._time.vectors
        whitened = whitener(self._residuals.T).T
        inside = whitened @ vectors
        outside = (whitened - inside @ vectors.T) / self._levels[:, None]
        damped = self._rotate(inside) ** 2 * self._precision[:, None] / (1 + self._excess)
        log_determinant = (
            len(self._levels) * whitener.log_determinant
            + 2 * whitener.degrees_of_freedom * np.log(self._levels).sum()
            + np.log1p(self._excess).sum()
        )
        freedom = len(self._levels) * whitener.degrees_of_freedom
        return NoiseFit(float(np.sum(outside**2) + damped.sum()), freedom, float(log_determinant))

    def surviving_power(self, frequencies: Array) -> Array:
        return self._time.whitener.surviving_power(frequencies) * np.sum(self._levels**-2)

    def _rotate(self, by_pulsar: Array) -> Array:
        return by_pulsar if self._rotation is None else self._rotation @ by_pulsar
