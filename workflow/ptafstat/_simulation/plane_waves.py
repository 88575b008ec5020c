"""The paper's background: a sum of plane waves from random directions."""

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import Antenna, Directions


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
