"""A background as one array sees it: Fourier modes, their power, and the ORF between pulsars."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.correlations import CORRELATIONS
from ptafstat._physics.spectra import Background, mode_deviations, mode_frequencies


def is_correlated(background: Background | None) -> bool:
    """Whether it couples the pulsars, so that they must be solved together."""
    return background is not None and background.correlation != "uncorrelated"


def without_correlations(background: Background | None) -> Background | None:
    """The same power in each pulsar, and none shared."""
    return background and replace(background, correlation="uncorrelated")


def autocorrelation(background: Background | None) -> float:
    """The ORF's diagonal. Half of it is the pulsar term."""
    return 1.0 if background is None or background.pulsar_term else 0.5


def modes_of(background: Background | None, span: float) -> Array:
    """The background's frequencies in Hz, for an array of this `span` in s."""
    if background is None:
        return np.empty(0)
    return mode_frequencies(background.n_modes, background.span or span)


def orf_of(background: Background, positions: Array) -> Array:
    """The overlap reduction function, shape (pulsars, pulsars)."""
    orf = CORRELATIONS[background.correlation].orf(positions)
    np.fill_diagonal(orf, autocorrelation(background))
    return orf


class CommonProcess:
    """`background`, or none, in pulsars at `positions` whose TOAs cover `span` in s.

    Its coefficient k in pulsars a and b has the covariance `orf`[a, b] `deviations`[k]^2.

    Attributes
    ----------
    frequencies
        Of the modes, in Hz.
    deviations
        In s, for each mode's sine and cosine.
    """

    def __init__(self, background: Background | None, positions: Array, span: float) -> None:
        self._background, self._positions = background, positions
        self.is_correlated = is_correlated(background)
        self.autocorrelation = autocorrelation(background)
        self.frequencies, self.deviations = modes_of(background, span), np.empty(0)
        if background is not None:
            own_span = background.span or span
            self.deviations = mode_deviations(background.spectrum, background.n_modes, own_span)

    @property
    def orf(self) -> Array:
        assert self._background is not None
        return orf_of(self._background, self._positions)

    @cached_property
    def _root(self) -> Array:
        # Not Cholesky: without pulsar terms the ORF can be singular.
        values, vectors = np.linalg.eigh(self.orf)
        return vectors * np.sqrt(np.maximum(values, 0))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Coefficients in s with exactly that covariance, shape (pulsars, 2 x modes, count)."""
        unit = rng.standard_normal((len(self._positions), len(self.deviations), count))
        if self.is_correlated:
            return np.tensordot(self._root, unit, axes=1) * self.deviations[:, None]
        return unit * (self.deviations * math.sqrt(self.autocorrelation))[:, None]
