"""The strain that an array can detect, from K alone: no residual is used and nothing is drawn."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_probability
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import modes_of, orf_of
from ptafstat._physics.orientation import unit_amplitudes
from ptafstat._physics.plausible import as_numbers, doubt
from ptafstat._physics.sky import healpix_directions, hellings_downs
from ptafstat._physics.spectra import residual_power
from ptafstat._physics.units import NANO
from ptafstat._statistic.elimination import UPPER
from ptafstat._statistic.fstatistic import (
    FStatistic,
    checked_frequencies,
    checked_frequency,
    likelihood_of,
)
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.products import Patterns, Products

# A curve averages over 768 directions with 8 orientations each, and a map's pixel over 512.
_NSIDE, _ORIENTATIONS_IN_CURVE, _ORIENTATIONS_IN_MAP = 8, 8, 512
# SNR squared is binned by its logarithm, relative to its mean.
_STEP = 0.05
_BINS = np.arange(-14, 4, _STEP)
_PIXELS_PER_BLOCK, _AT_ONCE = 1024, 4  # what stays in the cache
_PAIRS_AT_ONCE = 5000  # of pulsars and trial signals, which keeps their arrays below 200 MB


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How an array responds to the Earth term of a source. Made by `sensitivity`.

    Attributes
    ----------
    frequencies
        In Hz.
    """

    frequencies: Array
    _mean: Array = field(repr=False)  # SNR squared at h0 = 1
    _spread: Array = field(repr=False)  # the share of sources in each of _BINS
    _likelihood: Likelihood = field(repr=False)

    def snr(self, h0: ArrayLike) -> Any:
        """The rms SNR over sky and orientation at each frequency, for a source of this h0."""
        strain = as_numbers("h0", h0)
        if not (strain >= 0).all():
            raise InputError(f"h0 must be a strain of 0 or more (not its log10), not {strain}")
        return strain * np.sqrt(self._mean)

    def h0(self, detection: float = 0.95, false_alarm: float = 1e-3) -> Array:
        """The h0 at which the share `detection` of isotropic sources is found, at each frequency.

        `false_alarm` is for one trial: 2F in the source's own direction and at its frequency. For
        a blind search, divide the rate that you want by its number of independent trials.
        """
        return np.sqrt(_needed(self._spread, detection, false_alarm) / self._mean)

    def skymap(
        self, frequency: float, nside: int = 32, detection: float = 0.95, false_alarm: float = 1e-3
    ) -> Array:
        """`h0` in each HEALPix pixel, in RING order, for sources of any orientation."""
        frequency, sky = checked_frequency(frequency), healpix_directions(nside)
        products, strains = self._likelihood.products_at(frequency), []
        for start in range(0, len(sky), _PIXELS_PER_BLOCK):
            values = self._likelihood.antenna.patterns(sky[start : start + _PIXELS_PER_BLOCK])
            matrix = _matrix(products, Patterns(values, products.rotation))[:, 0]
            squares = matrix.T @ _orientations(_ORIENTATIONS_IN_MAP)
            means = squares.mean(axis=1)
            needed = _needed(_binned(squares / means[:, None]), detection, false_alarm)
            strains.append(2 * math.pi * frequency * np.sqrt(needed / means))
        return np.concatenate(strains)


def sensitivity(statistic: FStatistic, frequencies: ArrayLike) -> Sensitivity:
    """The sensitivity of `statistic` at `frequencies` in Hz, if its noise model is the true one."""
    likelihood, frequencies = likelihood_of(statistic), checked_frequencies(frequencies)
    sky, earth = healpix_directions(_NSIDE), hellings_downs(likelihood.positions, False)
    orientations = _orientations(len(sky) * _ORIENTATIONS_IN_CURVE).reshape(10, len(sky), -1)
    orientations = orientations.swapaxes(1, 2).copy()
    top = modes_of(likelihood.background, likelihood.span).max(initial=0)
    patterns, means, spreads, too_high = None, [], [], []
    for chunk, members in likelihood.batches(frequencies):
        for start in range(0, len(chunk), _AT_ONCE):
            batch = Products.stack(members[start : start + _AT_ONCE])
            # An amplitude's mean square is 4/5 (h0 / 2 pi f)^2, and F+ F+ + Fx Fx gives 2/3 zeta.
            means.append(8 / 15 * batch.overlap(earth))
            patterns = patterns or Patterns(likelihood.antenna.patterns(sky), batch.rotation)
            matrix = _matrix(batch, patterns) / means[-1][:, None]
            ratios = np.einsum("kop,knp->nop", orientations, matrix)
            spreads.append(_binned(ratios.reshape(len(batch), -1)))
        for frequency, products in zip(chunk, members, strict=True):
            if 0 < top < frequency and _missing_loss(likelihood, frequency, products, earth) > 0.02:
                too_high.append(frequency)
    if too_high:
        doubt(
            f"the background's modes stop at {top / NANO:.3g} nHz, where it still matters, so the "
            f"sensitivity is too optimistic up to {max(too_high) / NANO:.3g} nHz; add modes"
        )
    _warn_if_between_modes(likelihood, frequencies[frequencies < top])
    mean = np.concatenate(means) / (2 * math.pi * frequencies) ** 2
    return Sensitivity(frequencies, mean, np.concatenate(spreads), likelihood)


def loss_without_each(statistic: FStatistic, frequency: float) -> Array:
    """The share of the mean SNR squared at `frequency` in Hz that each pulsar's removal costs.

    The shares need not add up to 1, since the other pulsars help to subtract the background.
    """
    likelihood = likelihood_of(statistic)
    earth = hellings_downs(likelihood.positions, False)
    whole = float(likelihood.products_at(frequency).overlap(earth)[0])
    # Over sky and orientation, a source's sine and cosine each have the covariance `earth`. So
    # the mean SNR squared is a sum over the columns of its square root.
    variances, vectors = np.linalg.eigh(earth)
    root, left = vectors * np.sqrt(variances.clip(0)), np.zeros(len(earth))
    for columns in np.array_split(root, min(root.size // _PAIRS_AT_ONCE + 1, len(root)), axis=1):
        mixing = np.zeros((len(earth), 3, 2 * columns.shape[1]))  # of sine, cosine and data
        mixing[:, 0, ::2] = mixing[:, 1, 1::2] = columns
        left += np.trace(likelihood.gram_without_each(frequency, mixing), axis1=1, axis2=2)
    return 1 - left / whole


def _missing_loss(
    likelihood: Likelihood, frequency: float, products: Products, earth: Array
) -> float:
    """To first order, the share of SNR squared that a background at `frequency` would take."""
    background, gram = likelihood.background, products.blocks()[::2].sum(axis=0)
    assert background is not None
    variance = residual_power(background.spectrum, frequency) / likelihood.span
    zeta = orf_of(background, likelihood.positions)
    return float(variance / 2 * np.vdot(gram @ earth, zeta @ gram) / np.vdot(earth, gram))


def _warn_if_between_modes(likelihood: Likelihood, frequencies: Array) -> None:
    background = likelihood.background
    if background is None or not background.spectrum.amplitude:
        return
    period = background.span or likelihood.span
    between = np.abs(frequencies * period - np.round(frequencies * period)) > 0.05
    unfitted = any(pulsar.design_matrix is None for pulsar in likelihood.pulsars)
    if between.any() and unfitted and period < 1.5 * likelihood.span:
        doubt(
            f"the background has power only at multiples of {1 / period / NANO:.4g} nHz, so the "
            "sensitivity between them is too optimistic; give the pulsars a timing model, and the "
            "background four times its span and modes"
        )


def _matrix(batch: Products, patterns: Patterns) -> Array:
    """M's entries, shape (10, members, directions)."""
    matrix = batch.matrix(patterns)
    return np.array([matrix[pair] for pair in UPPER])


@cache
def _orientations(count: int) -> Array:
    """The weights of M's entries in SNR squared, for evenly spread orientations; (10, count)."""
    # An additive recurrence fills the cube more evenly than random points. Its steps are the
    # inverse powers of the root of x^4 = x + 1, the golden ratio's kin in three dimensions.
    points = (0.5 + np.outer(np.arange(count), 1.2207440846057596 ** -np.arange(1.0, 4))) % 1
    right, left = np.pi * points.T[1:]  # half of the phases of the two circular polarisations
    amplitudes = unit_amplitudes(2 * points[:, 0] - 1, (right - left) / 2, (right + left) / 2)
    return np.array([(1 + (i != j)) * amplitudes[i] * amplitudes[j] for i, j in UPPER])


def _binned(ratios: Array) -> Array:
    """The share of each row's values in each of _BINS."""
    places = np.log(ratios.astype(np.float32).clip(*np.exp(_BINS[[0, -1]]).tolist()))
    places *= 1 / _STEP
    places += 0.5 - _BINS[0] / _STEP
    bins = places.astype(np.intp)
    bins += len(_BINS) * np.arange(len(ratios))[:, None]
    counts = np.bincount(bins.ravel(), minlength=len(ratios) * len(_BINS))
    return counts.reshape(len(ratios), -1) / ratios.shape[1]


def _needed(spreads: Array, detection: float, false_alarm: float) -> Array:
    """For each row of shares in _BINS, the mean SNR squared that gives this rate of detection."""
    from scipy.special import chdtri, chndtr  # slow to import

    require_probability("detection", detection)
    require_probability("false_alarm", false_alarm)
    if detection <= false_alarm:
        raise InputError("detection must be above false_alarm; were they swapped?")
    # 2F is noncentral chi-squared. On these grids a bin times a trial mean is on the grid too.
    trials = np.arange(-16, 24, _STEP)
    squares = np.exp(_BINS[0] + trials[0] + _STEP * np.arange(len(_BINS) + len(trials) - 1))
    missed = chndtr(chdtri(4, false_alarm), 4, np.minimum(squares, 1e5))
    rates = 1 - spreads @ np.lib.stride_tricks.sliding_window_view(missed, len(trials)).copy()
    return np.exp([np.interp(detection, row, trials) for row in rates])
