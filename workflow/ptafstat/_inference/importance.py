"""Importance sampling of sources, which serves for faint ones and starts the chains of the rest."""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from ptafstat._inference.chains import FAINT, ln_tilt
from ptafstat._inference.source_likelihood import (
    TIME_UNIT,
    SourceLikelihood,
    Templates,
    cauchy_width,
)
from ptafstat._inference.source_space import SourceSpace, Trials
from ptafstat._physics.arrays import Array

# From uniform numbers and the prior's range, an SNR for each trial and ln of its weight.
SnrProposal = Callable[[Array, Array, Array], tuple[Array, Array]]

NOTHING = -1e9  # ln of the weight of a trial outside the prior; -inf would give NaN in sums


def ln_faint_tilt(snr: Array) -> Array:
    """Between the uniform and the log-uniform prior, so that its draws serve both."""
    return -0.75 * np.log(snr)


def faint_snrs(chance: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Below `FAINT`, with the density of `ln_faint_tilt`."""
    low, high = low**0.25, np.maximum(np.minimum(high, FAINT), low) ** 0.25
    return (low + chance * (high - low)) ** 4, _ln(4 * (high - low)) + np.zeros_like(chance)


def loud_snrs(beta: float) -> SnrProposal:
    """Above `FAINT`, from a Cauchy distribution as wide as a likelihood to the power `beta`."""

    def proposal(chance: Array, low: Array, high: Array) -> tuple[Array, Array]:
        scale, low = 4 / math.sqrt(beta), np.clip(FAINT, low, high)
        first, last = np.arctan(low / scale), np.arctan(high / scale)
        ratios = np.tan(first + chance * (last - first))
        snr = np.clip(scale * ratios, low, high)
        return snr, _ln(scale * (last - first) * (1 + ratios**2)) + ln_tilt(snr, beta)

    return proposal


def _ln(values: Array) -> Array:
    return np.log(values, out=np.full(values.shape, NOTHING), where=values > 0)


def repeats_of(likelihood: SourceLikelihood) -> int:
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
        is_new = number % repeats_of(likelihood) == 0
        if is_new:
            geometry = space.draw_geometry(rng, size)
        if is_new or not space.prior.distance:  # with a distance, the SNR sets the mass
            snr, ln_weights = proposal(rng.random(size), *space.snr_range(geometry))
        trials = geometry | space.draw_orientation(rng, snr)
        if is_new:
            templates = likelihood.templates(space.binaries(trials), size)
        trials, ln_ratios = _leaning(space, trials, templates, beta)
        fit = likelihood.fit(templates, space.amplitudes(trials), trials["offsets"], beta)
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
    for (name, overlap), amplitude in zip(sides, space.polarisations(trials), strict=True):
        width, offsets = cauchy_width(beta * abs(amplitude * overlap)), np.tan(trials[name] / 2)
        bent[name] = np.angle(overlap) + 2 * np.arctan(width * offsets)
        ln_ratios += np.log(width * (1 + offsets**2) / (1 + (width * offsets) ** 2))
    return bent, ln_ratios
