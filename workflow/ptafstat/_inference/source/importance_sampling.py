"""Importance sampling of sources, which serves for faint ones and starts the chains of the rest."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ptafstat._inference.sampling.adaptive_proposal import AdaptiveProposal
from ptafstat._inference.source.pulsar_phases import cauchy_width
from ptafstat._inference.source.source_chains import FAINT, ln_tilt
from ptafstat._inference.source.source_likelihood import TIME_UNIT, SourceLikelihood
from ptafstat._inference.source.source_space import SourceSpace, Trials, with_snr
from ptafstat._physics.arrays import Array
from ptafstat._statistic.waveforms import Real

# An SNR for each trial and ln of its weight, from: uniform numbers, the prior's two ends, and each
# trial's true SNR for a nominal one of 1.
SnrProposal = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


class Proposal(NamedTuple):
    """How trials are drawn for Lambda^`beta`. Unless `adaptive`, their geometry is the prior's."""

    snrs: SnrProposal
    beta: float
    adaptive: AdaptiveProposal | None = None


NOTHING = -1e9  # ln of the weight of a trial outside the prior; -inf would give NaN in sums
# Over their number, the share of trials in the long tail. Tuned on limits in 3 to 20 pulsars.
_TAIL_PULSARS = 3


def ln_faint_tilt(snr: Array) -> Array:
    """Between the uniform and the log-uniform prior, so that its draws serve both."""
    return -0.75 * np.log(snr)


def faint_snrs(chance: Array, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
    """Below `FAINT`, with the density of `ln_faint_tilt`."""
    low, high = low**0.25, np.maximum(np.minimum(high, FAINT), low) ** 0.25
    return (low + chance * (high - low)) ** 4, _ln(4 * (high - low)) + np.zeros_like(chance)


class _LogLogistic:
    """1 / (1 + (x / `scale`)^`power`) of it lies above x, before it is cut at `low` and `high`."""

    def __init__(self, power: int, scale: Array, low: Array, high: Array) -> None:
        self._power, self._scale, self._ends = power, scale, (low, high)
        self._above_low = self._above(low)
        self._within = np.maximum(self._above_low - self._above(high), 1e-100)

    def _above(self, x: Array) -> Array:
        return 1 / (1 + (x / self._scale) ** self._power)

    def quantile(self, chance: Array) -> Array:
        above = self._above_low - chance * self._within
        return np.clip(self._scale * (1 / above - 1) ** (1 / self._power), *self._ends)

    def density(self, x: Array) -> Array:
        above = self._above(x)
        return self._power * above * (1 - above) / (x * self._within)


def loud_snrs(beta: float, n_pulsars: int) -> SnrProposal:
    """Above `FAINT`, from two log-logistic distributions about a true SNR of 4 / sqrt(`beta`).

    The first rises as the tilt does, and falls where the likelihood to the power beta has fallen.
    The second has a long tail. Each pulsar's term can cancel its Earth term, so in few pulsars a
    very loud source can hide, and a limit that seldom tries those comes out too low.
    """
    share = min(_TAIL_PULSARS / n_pulsars, 0.5)

    def proposal(chance: Array, low: Array, high: Array, gain: Array) -> tuple[Array, Array]:
        low = np.clip(FAINT, low, high)
        scale = np.clip(4 / (gain * math.sqrt(beta) + 1e-12), low, high)
        main, tail = _LogLogistic(3, scale, low, high), _LogLogistic(1, scale, low, high)
        in_tail = chance < share
        chance = np.where(in_tail, chance / share, (chance - share) / (1 - share))
        snr = np.where(in_tail, tail.quantile(chance), main.quantile(chance))
        density = share * tail.density(snr) + (1 - share) * main.density(snr)
        return snr, np.where(low < high, ln_tilt(snr, beta) - np.log(density), NOTHING)

    return proposal


def _ln(values: Array) -> Array:
    return np.log(values, out=np.full(values.shape, NOTHING), where=values > 0)


def _repeats(likelihood: SourceLikelihood) -> int:
    """Batches for each set of templates, so that those take about two thirds of the time.

    More would add little, since heavy binaries' weights vary most with what the templates hold.
    """
    return 1 + likelihood.in_basis.basis.size // 24


def weighted_batches(
    space: SourceSpace,
    likelihood: SourceLikelihood,
    proposal: Proposal,
    size: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Trials, Array]]:
    """Ever more batches of `size` trials, with ln of their weights."""
    snrs, beta, adaptive = proposal
    while True:
        if adaptive:
            points, ln_shared = adaptive.draw(size, rng)
        else:
            points, ln_shared = rng.random((space.dimensions, size)), np.zeros(size)
        trials = space.trials_at(points, rng)
        ends, circular = space.snr_range(trials), np.sum(space.circular_sizes(trials) ** 2, axis=0)
        if space.prior.distance:  # the SNR sets the mass, and so comes before the templates
            snr, ln_snr = snrs(rng.random(size), *ends, np.ones(size))
            trials = with_snr(trials, snr)
        templates = likelihood.templates(space.binaries(trials), size)
        gain, batches = np.sqrt(likelihood.mean_power(templates) * circular), []
        for repeat in range(_repeats(likelihood)):
            if not space.prior.distance:
                snr, ln_snr = snrs(rng.random(size), *ends, gain)
            trials = with_snr(trials, snr) | (space.draw_phases(rng, size) if repeat else {})
            proposed, ln_ratios = with_fitting_phases(
                space, trials, templates.patterns, templates.data[:2], beta
            )
            fit = likelihood.fit(templates, space.amplitudes(proposed), proposed["phases"], beta)
            ln_ratios += fit.ln_jacobians.sum(axis=0) + beta * likelihood.ln_likelihood_ratio(fit)
            batches.append((proposed, ln_shared + ln_snr + ln_ratios))
        # The first trials only adapt the proposal, since their weights scatter the most.
        only_adapts = adaptive and not adaptive.has_learnt
        if adaptive:
            adaptive.learn(points, np.logaddexp.reduce([weights for _, weights in batches]), rng)
        yield from [] if only_adapts else batches


def with_fitting_phases(
    space: SourceSpace, trials: Trials, patterns: Real, data: Real, beta: float
) -> tuple[Trials, Array]:
    """Shift the two uniform phases towards those at which the Earth term fits best.

    In d . s each has a von Mises distribution, for which a wrapped Cauchy one stands in. Also
    returns ln of the prior's density over theirs. `patterns` and the Earth term's `data` are as
    in `Templates`.
    """
    overlaps = np.einsum("pa...,sa...->ps...", patterns, data)
    plus, cross = (overlaps[:, 0] + 1j * overlaps[:, 1]) / TIME_UNIT
    proposed, ln_ratios = dict(trials), np.zeros(len(trials["right"]))
    sides = ("right_phase", plus + 1j * cross), ("left_phase", plus - 1j * cross)
    for (name, overlap), size in zip(sides, space.circular_sizes(trials), strict=True):
        width, offsets = cauchy_width(beta * size * abs(overlap)), np.tan(trials[name] / 2)
        proposed[name] = np.angle(overlap) + 2 * np.arctan(width * offsets)
        ln_ratios += np.log(width * (1 + offsets**2) / (1 + (width * offsets) ** 2))
    return proposed, ln_ratios
