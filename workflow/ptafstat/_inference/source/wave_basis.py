"""A few functions of time that span every waveform of a prior.

Each term of a signal, the Earth's or a pulsar's, is a sine and a cosine that chirp together:
(1 - r t)^(1/8) times the sine or cosine of the phase in `binary.chirp`, with t from mid-span.
Such a pair is known by its frequency and its inverse time to coalescence r.
"""

import math

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ptafstat._errors import InputError
from ptafstat._inference.source.source_prior import SourcePrior, heaviest_chirp_mass
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import chirp, inverse_coalescence_time
from ptafstat._physics.units import NANO
from ptafstat._statistic.band import Band
from ptafstat._statistic.waveforms import Real

# Of the series in r T. It converges as 5.8^-n, and this keeps a phase of 100 cycles to 1e-5 rad.
_DEGREE = 9
# Directions in which the waveforms have less than this share of their norm are dropped. Red noise
# can magnify that error a hundredfold, which still leaves under 1 of an SNR of 5,000.
_TOLERANCE = 1e-6
_TRAINING = 600  # waveforms; a test checks the basis against others


class Sinusoid:
    """The sine and the cosine of one `frequency` in Hz, with their phase counted from `epoch`."""

    size = 2

    def __init__(self, frequency: float, epoch: float) -> None:
        self.frequency = frequency
        sine, cosine = (
            math.sin(math.tau * frequency * epoch),
            math.cos(math.tau * frequency * epoch),
        )
        self.from_zero = np.array([[cosine, sine], [-sine, cosine]])  # as sinusoids of t itself

    def weights(self, band: Band) -> Array:
        return band.sinusoids(np.array([self.frequency])) @ self.from_zero

    def waves(self, frequency: Array, rate: Array, dtype: type) -> Real:
        """The waves, as of `Chirps.waves`. They are the same for every trial."""
        return np.eye(2, dtype=dtype)[:, None, :, None].repeat(frequency.shape[-1], axis=-1)


class _Series:
    """Chirps at fixed `times` in s, from a Chebyshev series in r T between 0 and 1."""

    def __init__(self, times: Array, span: float) -> None:
        nodes, self._span = chebyshev.chebpts1(_DEGREE + 1), span
        masses = heaviest_chirp_mass(1 / span, span) * ((nodes + 1) / 2) ** 0.6
        self._amplitude, self._phase = (
            chebyshev.chebfit(nodes, values, _DEGREE).T.copy()
            for values in chirp(1 / span, masses[:, None], times)
        )

    def waves(self, frequency: Array, rate: Array, dtype: type) -> Real:
        terms = chebyshev.chebvander((2 * self._span * rate - 1).astype(dtype), _DEGREE).mT
        amplitude = self._amplitude.astype(dtype) @ terms
        # At a given r, the phase is proportional to the frequency.
        phase = self._phase.astype(dtype) @ (
            terms * (frequency * self._span).astype(dtype)[:, None]
        )
        waves: Real = np.empty((2, *phase.shape), dtype)
        np.sin(phase, out=waves[0])
        np.cos(phase, out=waves[1])
        waves *= amplitude
        return waves


class Chirps:
    """Functions whose weights are a waveform's own values at `size` well-chosen times.

    That is empirical interpolation: an SVD of sample waveforms gives their span, and a pivoted QR
    picks the times (Drmac & Gugercin 2016). A pulsar term is at most `lookback` s old.
    """

    def __init__(self, prior: SourcePrior, band: Band, lookback: float) -> None:
        span, epoch = band.end - band.start, (band.start + band.end) / 2
        if prior.up_to * span > band.cycles + 1e-6:
            highest = band.cycles / span * prior.frequency[1] / prior.up_to
            raise InputError(
                f"a range of frequencies or of chirp masses reaches at most {highest / NANO:.4g} "
                "nHz in these data; above that, give one frequency and chirp_mass=None"
            )
        frequency, rate = _family(prior, span, lookback)

        def family(times: Array) -> Array:
            waves = _Series(times - epoch, span).waves(frequency[None], rate[None], float)
            return np.hstack([waves[0, 0], waves[1, 0]]).T

        weights = band.weights_of(family).T
        times = epoch + span / 2 * chebyshev.chebpts1(2 * band.size)
        powers, vectors = np.linalg.eigh(weights @ weights.T)
        vectors = vectors[:, powers > _TOLERANCE**2 * powers[-1]]
        values, self.size = band.at(times) @ vectors, vectors.shape[1]
        chosen = np.sort(scipy.linalg.qr(values.T, mode="r", pivoting=True)[1][: self.size])
        self._weights = vectors @ np.linalg.inv(values[chosen])
        self._series = _Series(times[chosen] - epoch, span)

    def weights(self, band: Band) -> Array:
        """The functions' weights in the band they were made for; shape (band's size, `size`)."""
        return self._weights

    def waves(self, frequency: Array, rate: Array, dtype: type) -> Real:
        """The sine and the cosine, of shape (2, terms, `size`, trials).

        The frequency in Hz and r in 1/s are those at mid-span, and have the shape (terms, trials).
        """
        return self._series.waves(frequency, rate, dtype)


def _family(prior: SourcePrior, span: float, lookback: float) -> tuple[Array, Array]:
    """Frequencies and r of terms that the prior allows, crowded towards its edges."""
    where, mass, age = np.random.default_rng(0).beta(0.4, 0.4, (3, _TRAINING))
    low, high = prior.frequencies(span)
    frequency = low + where * (high - low)
    if not prior.chirp_mass:
        return frequency, np.zeros(_TRAINING)
    lightest, heaviest = (
        inverse_coalescence_time(each, frequency) for each in prior.masses(frequency, span)
    )
    rate = lightest + mass * (heaviest - lightest)
    # Every second one is a pulsar term, whose frequency is lower by `slowing`.
    slowest = (1 + rate * lookback * prior.pulsar_terms) ** (-3 / 8)
    slowing = 1 - (1 - slowest) * age * (np.arange(_TRAINING) % 2)
    return frequency * slowing, rate * slowing ** (8 / 3)
