"""Sinusoids that no single binary made, on which a verdict can be tried.

Each takes the pulsars, the background, a frequency in Hz and random numbers. It gives each pulsar's
weights of the sine and the cosine in s. Their sizes give a Bayes factor against noise of about
e^50 in 16 pulsars of `ptafstat simulate`.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.correlations import CORRELATIONS
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.sky import isotropic
from ptafstat._physics.spectra import Background, residual_power

FalseSource = Callable[[Sequence[Pulsar], Background, float, np.random.Generator], Array]

_CLOCK, _BARYCENTRE, _ONE_PULSAR = 100e-9, 150e-9, 300e-9  # amplitudes in s
_LOUDNESS = 30  # times the background's power in a bin


def _any_phase(rng: np.random.Generator) -> Array:
    phase = rng.uniform(0, math.tau)
    return np.array([math.cos(phase), math.sin(phase)])


def _clock(
    pulsars: Sequence[Pulsar], background: Background, frequency: float, rng: np.random.Generator
) -> Array:
    return np.tile(_CLOCK * _any_phase(rng), (len(pulsars), 1))


def _ephemeris(
    pulsars: Sequence[Pulsar], background: Background, frequency: float, rng: np.random.Generator
) -> Array:
    """The barycentre circles, in a plane taken at random."""
    plane = np.linalg.qr(isotropic(rng, 2).T)[0]
    return np.asarray(_BARYCENTRE * np.array([pulsar.position for pulsar in pulsars]) @ plane)


def _one_pulsar(
    pulsars: Sequence[Pulsar], background: Background, frequency: float, rng: np.random.Generator
) -> Array:
    """A sinusoid in the best timed pulsar."""
    best = np.argmax([np.sum(pulsar.errors**-2.0) for pulsar in pulsars])
    return np.outer(np.arange(len(pulsars)) == best, _ONE_PULSAR * _any_phase(rng))


def _excess(correlation: str) -> FalseSource:
    def draw(
        pulsars: Sequence[Pulsar],
        background: Background,
        frequency: float,
        rng: np.random.Generator,
    ) -> Array:
        orf = CORRELATIONS[correlation].orf(np.array([pulsar.position for pulsar in pulsars]))
        variance = _LOUDNESS * residual_power(background.spectrum, frequency) / array_span(pulsars)
        return np.asarray(np.linalg.cholesky(orf) @ rng.normal(0, variance**0.5, (len(orf), 2)))

    return draw


FALSE_SOURCES: dict[str, FalseSource] = {
    "clock": _clock,
    "ephemeris": _ephemeris,
    "one_pulsar": _one_pulsar,
    "loud_bin": _excess("hd"),
    "uncorrelated": _excess("uncorrelated"),
}
