"""Importance sampling of sources, which serves for faint ones and starts the chains of the rest."""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ptafstat._inference.chains import FAINT, ln_tilt
from ptafstat._inference.pulsar_phases import cauchy_width
from ptafstat._inference.source_likelihood import (
    TIME_UNIT,
    SourceLikelihood,
    Templates,
)
from ptafstat._inference.source_space import SourceSpace, Trials, with_snr
from ptafstat._physics.arrays import Array

# An SNR for each trial and ln of its weight, from: uniform numbers, the prior's two ends, and each
# trial's true SNR for a nominal one of 1.
SnrProposal = Callable[[Array, Array, Array, Array], tuple[Array, Array]]

NOTHING = -1e9  # ln of the weight of a trial outside the prior; -inf would give NaN in sums


def ln_faint_tilt(snr: Array) -> Array:
    """Between the uniform and the log-uniform prior, so that its draws serve both."""
    return -0.75 * np.log(snr)


def faint_snrs(chance: Array, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
    """Below `FAINT`, with the density of `ln_faint_tilt`."""
    low, high = low**0.25, np.maximum(np.minimum(high, FAINT), low) ** 0.25
    return (low + chance * (high - low)) ** 4, _ln(4 * (high - low)) + np.zeros_like(chance)


def loud_snrs(beta: float) -> SnrProposal:
    """Above `FAINT`, from a log-logistic distribution about a true SNR of 4 / sqrt(`beta`).

    It rises as the tilt does, and has a tail where the likelihood to the power beta has fallen.
    """

    def proposal(chance: Array, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
        low = np.clip(FAINT, low, high)
        scale = np.clip(4 / (gain * math.sqrt(beta) + 1e-12), low, high)
        first, last = 1 / (1 + (low / scale) ** 3), 1 / (1 + (high / scale) ** 3)
        above = first + chance * (last - first)  # the share of the distribution above the draw
        snr = np.clip(scale * np.cbrt(1 / above - 1), low, high)
        inverse_density = (first - last) * scale**3 / (3 * (snr * above) ** 2)
        return snr, _ln(inverse_density) + ln_tilt(snr, beta)

    return proposal


def _ln(values: Array) -> Array:
    return np.log(values, out=np.full(values.shape, NOTHING), where=values > 0)


def _repeats(likelihood: SourceLikelihood) -> int:
    """Batches for each set of templates, so that those take about half of the time."""
    return max(likelihood.served.basis.size // 6, 1)


def weighted_batches(
    space: SourceSpace,
    likelihood: SourceLikelihood,
    proposal: SnrProposal,
    beta: float,
    size: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Trials, Array]]:
    """Ever more batches of `size` trials, with ln of their weights for Lambda^beta."""
    for number in count():
        is_new = number % _repeats(likelihood) == 0
        if is_new:
            geometry = space.draw_geometry(rng, size)
            ends = space.snr_range(geometry)
        trials = geometry | space.draw_orientation(rng, size)
        if space.prior.distance:  # the SNR sets the mass, and so comes before the templates
            if is_new:
                snr, ln_weights = proposal(rng.random(size), *ends, np.ones(size))
                templates = likelihood.templates(space.binaries(with_snr(trials, snr)), size)
        else:
            if is_new:
                templates = likelihood.templates(space.binaries(trials), size)
                power = likelihood.mean_power(templates)
            gain = np.sqrt(power * np.sum(space.circular_sizes(trials) ** 2, axis=0))
            snr, ln_weights = proposal(rng.random(size), *ends, gain)
        trials = with_snr(trials, snr)
        trials, ln_ratios = _leaning(space, trials, templates, beta)
        fit = likelihood.fit(templates, space.amplitudes(trials), trials["phases"], beta)
        ln_ratios += fit.ln_jacobians.sum(axis=0) + beta * likelihood.ln_likelihood_ratio(fit)
        yield trials, ln_weights + ln_ratios


def _leaning(
    space: SourceSpace, trials: Trials, templates: Templates, beta: float
) -> tuple[Trials, Array]:
    """Bend the two uniform phases towards those at which the Earth term fits best.

    In d . s each has a von Mises distribution, for which a wrapped Cauchy one stands in. Also
    returns ln of the prior's density over theirs.
    """
    overlaps = np.einsum("pa...,sa...->ps...", templates.patterns, templates.data[:2])
    plus, cross = (overlaps[:, 0] + 1j * overlaps[:, 1]) / TIME_UNIT
    bent, ln_ratios = dict(trials), np.zeros(len(trials["right"]))
    sides = ("right_phase", plus + 1j * cross), ("left_phase", plus - 1j * cross)
    for (name, overlap), size in zip(sides, space.circular_sizes(trials), strict=True):
        width, offsets = cauchy_width(beta * size * abs(overlap)), np.tan(trials[name] / 2)
        bent[name] = np.angle(overlap) + 2 * np.arctan(width * offsets)
        ln_ratios += np.log(width * (1 + offsets**2) / (1 + (width * offsets) ** 2))
    return bent, ln_ratios
