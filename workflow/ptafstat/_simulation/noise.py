"""Gaussian noise with exactly the covariance of a noise model, on any TOAs."""

from collections.abc import Iterator, Sequence

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import Pulsar, array_span, noise_of
from ptafstat._physics.spectra import (
    Background,
    autocorrelation,
    correlation_matrix,
    mode_deviations,
    mode_frequencies,
)


class NoiseSampler:
    """Draws each pulsar's own noise plus `background`."""

    def __init__(self, pulsars: Sequence[Pulsar], background: Background | None) -> None:
        self._pulsars, self._background = pulsars, background
        self._span = array_span(pulsars)
        self._correlation_root = None
        if background is not None and background.correlation == "hd":
            positions = np.array([pulsar.position for pulsar in pulsars])
            # Not Cholesky: without pulsar terms zeta can be singular.
            values, vectors = np.linalg.eigh(correlation_matrix(background, positions))
            self._correlation_root = vectors * np.sqrt(np.maximum(values, 0))

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Each pulsar's noise in s, shape (TOAs, count), one pulsar at a time to save memory."""
        if self._background is None:
            yield from (self._own_noise(pulsar, count, rng) for pulsar in self._pulsars)
            return
        n_modes, span = self._background.n_modes, self._background.span or self._span
        coefficients = rng.standard_normal((len(self._pulsars), 2 * n_modes, count))
        if self._correlation_root is None:
            coefficients *= np.sqrt(autocorrelation(self._background))
        else:
            coefficients = np.tensordot(self._correlation_root, coefficients, axes=1)
        coefficients *= mode_deviations(self._background.spectrum, n_modes, span)[:, None]
        for pulsar, own in zip(self._pulsars, coefficients, strict=True):
            common = sinusoids(pulsar.toas, mode_frequencies(n_modes, span)) @ own
            yield common + self._own_noise(pulsar, count, rng)

    def _own_noise(self, pulsar: Pulsar, count: int, rng: np.random.Generator) -> Array:
        noise = pulsar.errors[:, None] * rng.standard_normal((pulsar.toas.size, count))
        if jitter := noise_of(pulsar).jitter:
            by_epoch = jitter.deviation[:, None] * rng.standard_normal(
                (jitter.deviation.size, count)
            )
            np.add.at(noise, jitter.toa, by_epoch[jitter.epoch])
        for process in noise_of(pulsar).red:
            basis = process.basis(pulsar.toas, self._span)
            noise += basis @ rng.standard_normal((basis.shape[1], count))
        return noise
