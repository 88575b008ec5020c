"""Each pulsar term's phase, held as its quantile in the distribution that the data give it.

Given the source, a phase has nearly a von Mises distribution about the one that the data favour.
Its quantile there is nearly uniform whatever the source and beta are. Holding the quantiles while
those change is thus nearly as good as integrating the phases out, and with the Jacobian it is
exact. See docs/theory.md#the-pulsar-phases.
"""

from functools import cache

import numpy as np

from ptafstat._statistic.waveforms import Real

_LEVELS, _CELLS = 64, 256  # of the table, in width and in quantile
_CAUCHY_SHARE = 0.04  # mixed in, for tails that reach a phase that the approximation misplaces


def cauchy_width(concentration: Real) -> Real:
    """The width of tan(angle / 2) in the wrapped Cauchy distribution nearest to a von Mises one.

    It joins two limits: equal first moments for a small concentration, and for a large one a width
    of 0.71 standard deviations, near the least variance of importance weights.
    """
    return 1 / np.sqrt(1 + concentration * (8 - 6 / (1 + concentration)))


@cache
def _table() -> tuple[Real, Real]:
    """For each width, the quantiles of arctan(tan(angle / 2) / width), and the steps between them.

    Scaled so, the von Mises distribution's shape changes little with its concentration.
    """
    concentrations = np.geomspace(1e6, 1e-4, 500)
    widths = (np.arange(_LEVELS) + 0.5) / _LEVELS
    edges = np.linspace(-np.pi / 2, np.pi / 2, 4097)
    scaled, quantiles = np.tan((edges[1:] + edges[:-1]) / 2), []
    for width in widths:
        concentration = np.interp(width, cauchy_width(concentrations), concentrations)
        one_plus_cosine = 2 / (1 + (width * scaled) ** 2)
        density = np.exp(concentration * (one_plus_cosine - 2)) * one_plus_cosine * (1 + scaled**2)
        density = (1 - _CAUCHY_SHARE) * density / density.sum() + _CAUCHY_SHARE / density.size
        total = np.append(0, np.cumsum(density))
        quantiles.append(np.interp(np.linspace(0, 1, _CELLS + 1), total, edges))
    table = np.array(quantiles, np.float32)
    return table[:, :-1].ravel(), np.diff(table).ravel()


class PulsarPhases:
    """The last two axes of each array are pulsars and trials.

    Parameters
    ----------
    size
        Of each pulsar term.
    left_over, gram
        d of its sine and cosine once the Earth term is subtracted, and their 2 x 2 block of K.
    beta
        The power of the likelihood.
    """

    def __init__(self, size: Real, left_over: Real, gram: Real, beta: float) -> None:
        x, y = left_over[0] + 1e-12, left_over[1]  # so that blind data favour some direction
        strength = np.sqrt(x * x + y * y)
        # The data may see the sine better than the cosine. This allows for that, to first order.
        (sin_sin, sin_cos), (_, cos_cos) = gram
        share = size / np.maximum(strength, size * ((sin_sin + cos_cos) / 2))
        uneven = (sin_sin - cos_cos) / 2
        x, y = x - share * (uneven * x + sin_cos * y), y - share * (sin_cos * x - uneven * y)
        scale = size / (np.sqrt(x * x + y * y) + 1e-18)
        self._favoured = x * scale, y * scale
        self._width = cauchy_width(beta * size * strength)
        self._first_cell = (self._width * (_LEVELS - 0.001)).astype(np.int32) * _CELLS

    def terms(self, quantiles: Real) -> tuple[Real, Real]:
        """The weights of each term's sine and cosine, and ln of d(phase) / d(2 pi quantile)."""
        starts, steps = _table()
        place = quantiles * np.float32(_CELLS - 0.001)
        cell = place.astype(np.int32)
        place -= cell.astype(np.float32)
        cell += self._first_cell
        step = steps.take(cell, mode="clip")
        scaled = starts.take(cell, mode="clip") + place * step
        # tan(phase / 2) is rise / run. NumPy vectorises a tangent only with AVX-512.
        rise, run = self._width * np.sin(scaled), np.cos(scaled)
        scale = 2 / (rise * rise + run * run)
        sine, cosine, (x, y) = rise * run * scale, run * run * scale - 1, self._favoured
        weights = np.array([x * cosine - y * sine, y * cosine + x * sine])
        return weights, np.log(self._width * scale * step * (_CELLS / (2 * np.pi)))

    def quantiles(self, terms: Real) -> Real:
        """The inverse of `terms`."""
        (x, y), (u, v), (starts, steps) = self._favoured, terms, _table()
        scaled = np.arctan(np.tan(np.arctan2(x * v - y * u, x * u + y * v) / 2) / self._width)
        # Shifting each row of the table above the last lets one search serve them all.
        shifts = np.arange(len(starts)) // _CELLS * 4.0
        cell = np.searchsorted(starts + shifts, scaled + shifts[self._first_cell]) - 1
        cell = cell.clip(self._first_cell, self._first_cell + _CELLS - 1)
        place = cell - self._first_cell + (scaled - starts[cell]) / steps[cell]
        return (place / (_CELLS - 0.001)).clip(0, 1).astype(np.float32)
