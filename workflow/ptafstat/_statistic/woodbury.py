"""The route for any TOAs: whiten each pulsar, then couple them through the background's modes.

A pulsar's whitened Fourier basis is Q R. Outside the span of Q its noise is white. Inside, the
array's covariance is I + zeta_ab R_a phi R_b', so neither phi nor zeta is ever inverted.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ptafstat._errors import InputError
from ptafstat._machine import for_each, require_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import Background, autocorrelation, mode_deviations, mode_frequencies
from ptafstat._statistic.products import NoiseFit, Products, pair_products
from ptafstat._statistic.sharing import shared
from ptafstat._statistic.whitening import Whitener

# Pulsars x 2 x modes. The coupling matrix then takes 1.2 GB. At 20,000, OpenBLAS's threaded
# Cholesky crashes the process.
MAX_COEFFICIENTS = 12_000


@dataclass(frozen=True)
class _Split:
    """One pulsar's sinusoids and residuals, split into their parts inside and outside Q."""

    waves_inside: Array  # (2 x modes, 2 x frequencies)
    residuals_inside: Array  # (2 x modes, data sets)
    data_outside: Array  # (2 x frequencies, data sets)
    gram_outside: Array  # (3, frequencies)


class _ModeBasis:
    """Q and R of one pulsar. They do not depend on the background's spectrum."""

    def __init__(self, pulsar: Pulsar, span: float, modes: Array) -> None:
        self.whitener = shared(("whitener", id(pulsar), span), lambda: Whitener(pulsar, span))
        whitened = self.whitener(sinusoids(pulsar.toas, modes))
        self._vectors, self.triangle = np.linalg.qr(whitened)
        # A pulsar with fewer TOAs than coefficients is padded, so that all blocks are square.
        if missing := 2 * len(modes) - len(self.triangle):
            self._vectors = np.pad(self._vectors, [(0, 0), (0, missing)])
            self.triangle = np.pad(self.triangle, [(0, missing), (0, 0)])
        self._residuals = self.whitener(pulsar.residuals[:, None])
        self.residuals_inside = self._vectors.T @ self._residuals
        self.power_outside = np.sum((self._residuals - self._vectors @ self.residuals_inside) ** 2)
        self._latest: tuple[bytes, _Split] | None = None

    def split(self, frequencies: Array, residuals: Array | None) -> _Split:
        if residuals is not None:
            return self._split(frequencies, self.whitener(residuals))
        # A fit of the background asks for one frequency hundreds of times.
        latest = self._latest
        if latest is None or latest[0] != frequencies.tobytes():
            latest = self._latest = frequencies.tobytes(), self._split(frequencies, self._residuals)
        return latest[1]

    def _split(self, frequencies: Array, whitened: Array) -> _Split:
        waves = self.whitener(sinusoids(self.whitener.pulsar.toas, frequencies))
        inside = self._vectors.T @ waves
        waves -= self._vectors @ inside
        sine, cosine = waves[:, 0::2], waves[:, 1::2]
        gram = [
            np.einsum("tf,tf->f", *pair)
            for pair in ((sine, sine), (sine, cosine), (cosine, cosine))
        ]
        return _Split(inside, self._vectors.T @ whitened, waves.T @ whitened, np.array(gram))


class _IndependentModes:
    """The inverse covariance inside Q when pulsars are not correlated: a block for each."""

    def __init__(self, roots: Array) -> None:
        factors = np.linalg.cholesky(np.eye(roots.shape[1]) + roots @ roots.swapaxes(1, 2))
        self.log_determinant = 2 * np.log(np.einsum("ikk->ik", factors)).sum()
        self._inverse_factors = np.linalg.inv(factors)

    def solve(self, inside: Array) -> Array:
        return self._inverse_factors.swapaxes(1, 2) @ (self._inverse_factors @ inside)

    def gram(self, waves: Array, outside: Array) -> Array:
        inside = [pair_products(whitened).sum(axis=1) for whitened in self._inverse_factors @ waves]
        return outside + np.stack(inside, axis=-1)


class _CoupledModes:
    """The inverse covariance inside Q under Hellings-Downs, computed once for all frequencies."""

    def __init__(self, roots: Array, zeta: Array) -> None:
        n_pulsars, width, _ = roots.shape
        stacked = roots.reshape(-1, width)
        covariance = stacked @ stacked.T
        covariance.reshape(n_pulsars, width, n_pulsars, width)[...] *= zeta[:, None, :, None]
        covariance[np.diag_indices_from(covariance)] += 1
        try:
            factor = scipy.linalg.cholesky(
                covariance.T, lower=True, overwrite_a=True, check_finite=False
            )
        except np.linalg.LinAlgError:
            raise InputError(
                "the background exceeds the white noise by more than double precision can hold; "
                "check its amplitude, and that errors are in seconds"
            ) from None
        self.log_determinant = 2 * np.log(np.diag(factor)).sum()
        self._inverse = scipy.linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
        # LAPACK fills one triangle. Mirror it in strips, to avoid a second copy.
        for start in range(0, len(stacked), width):
            end = start + width
            self._inverse[end:, start:end] = self._inverse[start:end, end:].T
            self._inverse[start:end, start:end] += np.triu(self._inverse[start:end, start:end], 1).T

    def solve(self, inside: Array) -> Array:
        return (self._inverse @ inside.reshape(len(self._inverse), -1)).reshape(inside.shape)

    def gram(self, waves: Array, outside: Array) -> Array:
        n_pulsars, width, columns = waves.shape
        by_frequency = waves.reshape(n_pulsars, width, -1, 2).transpose(2, 3, 0, 1).copy()
        gram = np.empty((3, columns // 2, n_pulsars, n_pulsars))
        for i, strip in enumerate(self._inverse.reshape(n_pulsars, width, -1)):
            left = (waves[i].T @ strip).reshape(by_frequency.shape)
            for block, (a, b) in enumerate([(0, 0), (0, 1), (1, 1)]):
                gram[block, :, i] = np.einsum("fjk,fjk->fj", left[:, a], by_frequency[:, b])
            gram[:, :, i, i] += outside[..., i]
        return gram


def require_feasible(n_pulsars: int, n_modes: int) -> None:
    size = 2 * n_modes * n_pulsars
    if size > MAX_COEFFICIENTS:
        raise InputError(
            f"{n_pulsars} pulsars with their own TOAs and {n_modes} Hellings-Downs modes make "
            f"{size:,} coefficients, above the limit of {MAX_COEFFICIENTS:,}; use fewer modes or "
            "pulsars, an uncorrelated background, or shared TOAs"
        )
    require_memory(
        10 * size**2, f"A background of {size:,} coefficients", "use fewer modes or pulsars"
    )


class WoodburyRoute:
    """The exact inverse of C for any TOAs, errors, timing models and intrinsic noise."""

    def __init__(
        self, pulsars: Sequence[Pulsar], positions: Array, background: Background | None
    ) -> None:
        span = array_span(pulsars)
        modes, deviations = np.empty(0), np.empty(0)
        if background is not None:
            if background.correlation == "hd":
                require_feasible(len(pulsars), background.n_modes)
            modes = mode_frequencies(background.n_modes, background.span or span)
            deviations = mode_deviations(
                background.spectrum, background.n_modes, background.span or span
            )

        def basis_of(pulsar: Pulsar) -> _ModeBasis:
            # A basis keeps its pulsar alive, so no other can take the id while the key is in use.
            key = "modes", id(pulsar), span, modes.tobytes()
            return shared(key, lambda: _ModeBasis(pulsar, span, modes))

        self._bases = for_each(basis_of, pulsars)
        roots = np.array([basis.triangle for basis in self._bases]) * deviations
        self._modes: _CoupledModes | _IndependentModes
        if background is None:
            self._modes = _IndependentModes(roots)
        elif background.correlation == "hd":
            self._modes = _CoupledModes(roots, hellings_downs(positions, background.pulsar_term))
        else:
            self._modes = _IndependentModes(roots * np.sqrt(autocorrelation(background)))

    def products(
        self, frequencies: Array, residuals: Iterable[Array] | None = None
    ) -> list[Products]:
        if residuals is None:
            splits = for_each(lambda basis: basis.split(frequencies, None), self._bases)
        else:  # in turn, so that one pulsar's simulations are in memory at a time
            pairs = zip(self._bases, residuals, strict=True)
            splits = [basis.split(frequencies, own) for basis, own in pairs]
        waves = np.array([split.waves_inside for split in splits])
        solved = self._modes.solve(np.array([split.residuals_inside for split in splits]))
        data = np.array([split.data_outside for split in splits]) + waves.swapaxes(1, 2) @ solved
        data = np.moveaxis(data, 0, -1).reshape(len(frequencies), 2, -1, len(splits)).copy()
        gram = self._modes.gram(waves, np.stack([split.gram_outside for split in splits], axis=-1))
        return [Products(data[k], gram[:, k : k + 1].copy()) for k in range(len(frequencies))]

    def noise_fit(self) -> NoiseFit:
        inside = np.array([basis.residuals_inside for basis in self._bases])
        outside = sum(basis.power_outside for basis in self._bases)
        whiteners = [basis.whitener for basis in self._bases]
        return NoiseFit(
            float(outside + np.sum(inside * self._modes.solve(inside))),
            sum(whitener.degrees_of_freedom for whitener in whiteners),
            float(self._modes.log_determinant + sum(each.log_determinant for each in whiteners)),
        )

    def surviving_power(self, frequencies: Array) -> Array:
        each = for_each(lambda basis: basis.whitener.surviving_power(frequencies), self._bases)
        return np.sum(each, axis=0)
