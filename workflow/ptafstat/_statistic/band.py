"""A few functions of time that span every sinusoid up to some frequency, to rounding error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids

# The functions are Slepian & Pollak's (1961). See docs/theory.md#the-reduction.
# Cycles over the span. Few steps, so that requests for nearby frequencies get the same band.
_WIDTHS = (16, 24, 32, 40, 52, 64, 80, 104, 128, 168, 208, 256)
_EXTRA_PER_GROUP = 128


@dataclass(frozen=True)
class Band:
    """Prolate functions for up to `cycles` between `start` and `end` in s, then plain sinusoids.

    The sinusoids, at the `extra` frequencies in Hz, serve what lies beyond the widest band.
    """

    start: float
    end: float
    cycles: int
    extra: tuple[float, ...] = ()

    @classmethod
    def covering(cls, start: float, end: float, frequencies: Array) -> "Band":
        beyond = _beyond(_WIDTHS[-1], end - start, frequencies)
        highest = frequencies[~beyond].max(initial=0)
        cycles = next(width for width in _WIDTHS if not _beyond(width, end - start, highest))
        return cls(start, end, cycles, tuple(np.unique(frequencies[beyond]).tolist()))

    def covers(self, frequencies: Array) -> bool:
        beyond = _beyond(self.cycles, self.end - self.start, frequencies)
        return set(frequencies[beyond].tolist()) <= set(self.extra)

    @property
    def size(self) -> int:
        return functions_needed(self.cycles) + 2 * len(self.extra)

    def at(self, toas: Array) -> Array:
        """The functions, shape (TOAs, size)."""
        prolates = _prolates(self.cycles)
        x = (2 * toas - self.start - self.end) / (self.end - self.start)
        values = legvander(x, len(prolates) - 1) @ (_norms(len(prolates))[:, None] * prolates)
        return np.hstack([values, sinusoids(toas, np.array(self.extra))]) if self.extra else values

    def sinusoids(self, frequencies: Array) -> Array:
        """The weights that make each sine and cosine in turn; shape (size, 2 x frequencies)."""
        span, (nodes, projector) = self.end - self.start, _projector(self.cycles)
        beyond = _beyond(self.cycles, span, frequencies)
        # Phases are taken from the middle, where they are small and so lose no digits.
        waves = np.exp(1j * np.outer(nodes, np.pi * span * frequencies))
        waves = (projector @ waves.view(float)).view(complex)
        waves *= np.exp(1j * np.pi * frequencies * (self.start + self.end)) * ~beyond
        weights = np.zeros((self.size, len(frequencies), 2))
        weights[: len(waves)] = np.stack([waves.imag, waves.real], axis=-1)
        rows = len(waves) + 2 * np.searchsorted(self.extra, frequencies[beyond])
        weights[rows, beyond, 0] = weights[rows + 1, beyond, 1] = 1
        return weights.reshape(self.size, 2 * len(frequencies))

    def weights_of(self, signal: Callable[[Array], Array]) -> Array:
        """The weights, shape (..., size), of waveforms with no frequency above the band's top.

        `signal` takes n times in s, and gives the waveforms there, shape (..., n).
        """
        nodes, projector = _projector(self.cycles)
        times = (self.start + self.end + nodes * (self.end - self.start)) / 2
        weights = signal(times) @ projector.T
        return np.concatenate([weights, np.zeros((*weights.shape[:-1], 2 * len(self.extra)))], -1)


def functions_needed(cycles: float) -> int:
    """How many functions leave no sinusoid of the band off by more than rounding, as measured."""
    return math.ceil(2 * cycles + 6 * math.log(math.pi * max(cycles, 1))) + 3


def groups(span: float, frequencies: Array) -> list[Array]:
    """Split `frequencies`, in their order, into runs that each have a band of modest size."""
    run = np.cumsum(_beyond(_WIDTHS[-1], span, frequencies)) // _EXTRA_PER_GROUP
    return np.split(frequencies, np.flatnonzero(np.diff(run)) + 1)


def highest_frequency(span: float) -> float:
    """The top of the widest band in Hz, for a span in s."""
    return _WIDTHS[-1] / span


def _beyond(cycles: int, span: float, frequencies: Array) -> NDArray[np.bool_]:
    return frequencies * span > cycles + 1e-6


def _norms(count: int) -> Array:
    """The factors that give the Legendre polynomials a mean square of 1."""
    return np.sqrt(2 * np.arange(count) + 1)


@lru_cache(maxsize=4)
def _prolates(cycles: int) -> Array:
    """Legendre series of the prolate spheroidal functions, as columns.

    They are eigenvectors of a differential operator with distinct eigenvalues. An SVD of sinusoids
    would span the same space, but with vectors, and so noise draws, that differ between machines.
    """
    c, count = math.pi * cycles, functions_needed(cycles)
    k = np.arange(math.ceil(c + 12 * c ** (1 / 3)) + 30.0)
    diagonal = k * (k + 1) + c**2 * (2 * k * (k + 1) - 1) / ((2 * k + 3) * (2 * k - 1))
    coupling = c**2 * (k + 2) * (k + 1) / ((2 * k + 3) * np.sqrt((2 * k + 1) * (2 * k + 5)))
    vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(coupling[:-2], -2))[1][:, :count]
    return vectors * np.sign(legvander(0.1 / c, len(k) - 1) * _norms(len(k)) @ vectors)


@lru_cache(maxsize=4)
def _projector(cycles: int) -> tuple[Array, Array]:
    """Chebyshev nodes, and the matrix from a function's values there to its prolates' weights."""
    prolates = _prolates(cycles)
    nodes = np.cos(np.pi * (np.arange(len(prolates)) + 0.5) / len(prolates))
    values = legvander(nodes, len(nodes) - 1) * _norms(len(nodes))
    return nodes, np.linalg.solve(values.T, prolates).T.astype(float)
