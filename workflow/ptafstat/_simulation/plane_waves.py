"""The paper's background: a sum of plane waves from random directions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_count
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, sinusoids
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.spectra import Background, autocorrelation, mode_deviations, mode_frequencies


def plane_wave_coefficients(
    positions: Array, n_modes: int, n_waves: int, rng: np.random.Generator
) -> Array:
    """Earth-term Fourier coefficients, shape (pulsars, 2 x modes), with covariance zeta (x) I.

    The waves' frequencies are log-uniform. Each coefficient of each of the n waves in a bin has
    variance 1.5 / n, because zeta is 3/2 of the sky average of F+ F+ + Fx Fx.
    """
    widths = np.diff(np.log(np.arange(n_modes + 1) + 0.5))
    counts = np.maximum(rng.multinomial(n_waves, widths / widths.sum()), 1)
    total = counts.sum()
    waves = Directions.at(np.arccos(rng.uniform(-1, 1, total)), rng.uniform(0, 2 * np.pi, total))
    weights = rng.standard_normal((2, total, 2))

    antenna = Antenna(positions)
    block_size = max(64, 50_000 // len(positions))
    coefficients = np.zeros((len(positions), n_modes, 2))
    for mode, (count, end) in enumerate(zip(counts, np.cumsum(counts), strict=True)):
        for start in range(end - count, end, block_size):
            block = slice(start, min(start + block_size, end))
            plus, cross = antenna.patterns(waves[block]) @ weights[:, block]
            coefficients[:, mode] += plus + cross
    coefficients *= np.sqrt(1.5 / counts)[:, None]
    return coefficients.reshape(len(positions), -1)


def background_residuals(
    positions: Array, toas: Array, background: Background, n_waves: int, rng: np.random.Generator
) -> Array:
    """One background in s, shape (pulsars, TOAs). More pulsars extend the same draw."""
    shape = (len(positions), 2 * background.n_modes)
    if background.correlation == "uncorrelated":
        coefficients = np.sqrt(autocorrelation(background)) * rng.standard_normal(shape)
    else:
        coefficients = plane_wave_coefficients(positions, background.n_modes, n_waves, rng)
        if background.pulsar_term:
            coefficients += np.sqrt(0.5) * rng.standard_normal(shape)
    span = background.span or float(np.ptp(toas))
    coefficients *= mode_deviations(background.spectrum, background.n_modes, span)
    return coefficients @ sinusoids(toas, mode_frequencies(background.n_modes, span)).T


def simulate_residuals(
    positions: ArrayLike,
    toas: ArrayLike,
    white_noise: ArrayLike,
    sources: Sequence[Source] = (),
    background: Background | None = None,
    *,
    n_waves: int = 10_000,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Residuals in s, shape (pulsars, TOAs), of pulsars that share their TOAs.

    Parameters
    ----------
    positions
        Unit vectors, shape (pulsars, 3).
    toas
        In s.
    white_noise
        Standard deviation in s: one for all pulsars, or one for each.
    sources
        Their Earth terms are added.
    background
        Drawn as `n_waves` plane waves.
    """
    positions, toas = (
        np.atleast_2d(np.asarray(positions, dtype=float)),
        np.asarray(toas, dtype=float),
    )
    levels = np.asarray(white_noise, dtype=float).reshape(-1, 1)
    if len(levels) not in (1, len(positions)) or not (levels >= 0).all():
        raise InputError("white_noise must be one level of 0 s or more, or one for each pulsar")
    require_count("n_waves", n_waves)
    rng = np.random.default_rng(seed)
    residuals = levels * rng.standard_normal((len(positions), len(toas)))
    for source in sources:
        residuals += source.residuals(positions, toas)
    if background is not None:
        residuals += background_residuals(positions, toas, background, n_waves, rng)
    return residuals
