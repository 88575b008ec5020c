"""How likely each bin's loudest binary is to be detected, over the background of the others.

Every universe has its own background, so the array's whole covariance cannot be factorised for
each. See docs/theory.md#the-first-binary.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chndtr

from ptafstat._inference.joint.peaks import OVERSAMPLING
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.common_process import without_correlations
from ptafstat._physics.orientation import unit_amplitudes
from ptafstat._physics.sky import Directions, hellings_downs
from ptafstat._statistic.likelihood import Likelihood


class AmplitudeNoise(NamedTuple):
    """The covariance of the pulsars' sine or cosine amplitudes at one frequency, diagonalised.

    It is the identity plus s `gains` in the rows of `whitener`, where the background has s times
    its usual power.
    """

    whitener: Array
    gains: Array

    def snr_squared(self, amplitudes: Array, powers: Array) -> Array:
        """Of complex `amplitudes` in s, shape (pulsars, sources), each under its own s."""
        weights = 1 / (1 + np.outer(self.gains, powers))
        return np.asarray(np.sum(abs(self.whitener @ amplitudes) ** 2 * weights, axis=0))


def amplitude_noise(likelihood: Likelihood, frequencies: Array) -> Iterator[AmplitudeNoise]:
    """At each frequency in Hz. Each pulsar's variance is exact, and its correlations are not.

    The part of it that is the background's is correlated as far as two pulsars' spans overlap.
    """
    first, last = np.array([(p.toas.min(), p.toas.max()) for p in likelihood.pulsars]).T
    overlaps = (np.minimum.outer(last, last) - np.maximum.outer(first, first)).clip(0)
    shared = hellings_downs(likelihood.positions, True) * overlaps
    shared /= np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
    each = (
        likelihood.under(background).products(frequencies)
        for background in (None, without_correlations(likelihood.background))
    )
    for pair in zip(*each, strict=True):
        own, total = (2 / np.einsum("baa->a", one.blocks()[::2]).clip(1e-300) for one in pair)
        ratios = np.sqrt((total / own - 1).clip(0))
        gains, vectors = np.linalg.eigh(np.outer(ratios, ratios) * shared)
        yield AmplitudeNoise(vectors.T / np.sqrt(own), gains.clip(0))


def detection_chances(
    likelihood: Likelihood,
    universes: tuple[Array, Array],
    span: float,
    band: Sequence[float],
    threshold: float,
    rng: np.random.Generator,
) -> Array:
    """The probability that 2F of each binary's Earth term passes the `threshold` because of it.

    `universes` has the h_s of the loudest binary and the h_c of the rest, in bins of 1/`span` from
    the first on. They and the result have the shape (universes, bins). A binary lies anywhere in
    its bin, and is missed outside the `band` in Hz. The likelihood's background sets only the
    shape of the spectrum about each bin.
    """
    assert likelihood.background
    (strains, rests), spectrum = universes, likelihood.background.spectrum
    centres = np.arange(1, strains.shape[1] + 1) / span
    powers = (rests / spectrum.characteristic_strain(centres)) ** 2
    offsets = (np.arange(OVERSAMPLING) + 0.5) / OVERSAMPLING - 0.5
    grid = np.add.outer(centres, offsets / span)
    bins, places = np.nonzero((band[0] <= grid) & (grid <= band[1]))
    drawn, chances = rng.integers(OVERSAMPLING, size=strains.shape), np.zeros(strains.shape)
    if_absent = chndtr(threshold, 4, 0)  # the chance to stay below; a false alarm is no binary
    noises = amplitude_noise(likelihood, grid[bins, places])
    for column, place, noise in zip(bins, places, noises, strict=True):
        if not (rows := np.flatnonzero(drawn[:, column] == place)).size:
            continue
        cos_theta, cos_iota, *turns = rng.uniform(-1, 1, (5, rows.size))
        phi, polarisation, phase = math.pi * np.array(turns)
        plus, cross = likelihood.antenna.patterns(Directions.at(np.arccos(cos_theta), phi))
        unit = unit_amplitudes(cos_iota, polarisation, phase)
        size = strains[rows, column] * H0_PER_STRAIN / (2 * math.pi * grid[column, place])
        amplitudes = size * (plus * (unit[0] + 1j * unit[1]) + cross * (unit[2] + 1j * unit[3]))
        squares = noise.snr_squared(amplitudes, powers[rows, column])
        chances[rows, column] = if_absent - chndtr(threshold, 4, np.minimum(squares, 1e5))
    return chances.clip(0)
