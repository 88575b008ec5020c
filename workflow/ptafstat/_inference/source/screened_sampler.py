"""Importance sampling in two steps, for faint sources. See docs/theory.md#the-screen.

The `Screen` weighs many trials roughly, under all draws of the noise. A few are kept, with chances
that follow those weights, and get their exact ln Lambda over that chance.

Beside the coordinates of `SourceSpace`, trials here have:

deviates, ln_prior
    Where the proposal drew them, and ln of the prior's density over its own there.
draw, places, h0
    The first is an index of `ManyDraws`, and the second each pulsar's in the pool of distances.
pixel
    Which of a map's directions it has, or 0 if the limit is over the sky.
ln_weight, ln_rough
    For a flat density in h0: without the likelihood, and with the screen's.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from ptafstat._inference.sampling.mixture_proposal import MixtureProposal
from ptafstat._inference.sampling.weights import chances_to_keep, resampled
from ptafstat._inference.source.importance_sampling import (
    NOTHING,
    faint_snrs,
    ln_faint_tilt,
    loud_snrs,
)
from ptafstat._inference.source.many_draws import Indices
from ptafstat._inference.source.products_by_draw import ISLANDS
from ptafstat._inference.source.sampler_run import WeightedSamples
from ptafstat._inference.source.screen import Screen, Spectra, draw_pool
from ptafstat._inference.source.source_chains import FAINT, ln_tilt
from ptafstat._inference.source.source_likelihood import VALUES_IN_CACHE
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.source_space import (
    SourceSpace,
    Trials,
    snr_of,
    taken,
    uniforms,
    with_snr,
)
from ptafstat._machine import keep_freed_memory
from ptafstat._physics.arrays import Array

_BATCH = 2048  # trials in one call
_LEARNT = "deviates", "pixel", "h0", "ln_weight", "ln_rough"  # all that learning needs of a trial

# These were tuned for the least error in a given time, on 48 of NANOGrav's pulsars.
_LEARNING = 4  # first batches, which only adapt the proposal
_REMEMBERED, _LEARNING_POWER = 2048, 0.8  # the trials that it is fitted to, and of their weights
_FAINT_SHARE = 0.12  # of the prior's own trials
_KEEPING_POWER, _EVEN_SHARE = 0.75, 0.05  # of the chances to be kept, against the screen's errors
_FOR_THE_TAIL, _FOR_THE_REST, _FOR_DETECTION = 0.6, 0.3, 0.1  # shares of the importance
_SPREAD = 0.5  # work on trying heavy trials under other draws, over that on new trials
_LATER_RUNS = 1.5  # the power of a run's size in its share, since later ones have better proposals
_FIRST_STEPS, _STEPS = 3, 8  # of fitting the proposal, after a first batch and after a run


class _Importance:
    """How much a trial matters: to the 95% limit, to the rest, and to the log-uniform ln B.

    A quantile's error comes mostly from the draws beyond it. The `sample` shows where that is.
    Each pixel has a limit of its own, and gets its share of the `needs`, however low its evidence.
    """

    def __init__(self, prior: SourcePrior, span: float, sample: Trials, needs: Array) -> None:
        self._priors = [replace(prior, kind=kind) for kind in ("uniform", "log-uniform")]
        self._span, self._needs, pixel, count = span, needs, sample["pixel"], len(needs)
        ln_weights = self._ln_weights(sample)
        top = ln_weights.max(axis=1, keepdims=True)
        totals = np.array([np.bincount(pixel, one, count) for one in np.exp(ln_weights - top)])
        self._ln_totals = top + np.log(np.where(totals > 0, totals, 1))
        weights, order = self._weights(sample)[0], np.lexsort([sample["h0"], pixel])
        ends = np.cumsum(np.bincount(pixel, weights, count))
        at_limits = np.searchsorted(np.cumsum(weights[order]), ends - 0.05)
        self._limits = sample["h0"][order[at_limits]]
        self._beyond = np.bincount(pixel, weights * self._is_beyond(sample), count).clip(0.01)

    def _ln_weights(self, trials: Trials) -> Array:
        where = trials["h0"], np.array(self._priors[0].frequency[:1]), self._span
        ln_densities = np.array([one.ln_density(*where) for one in self._priors])
        return trials["ln_rough"] + np.maximum(ln_densities, NOTHING)

    def _weights(self, trials: Trials) -> Array:
        ln_shares = self._ln_weights(trials) - self._ln_totals[:, trials["pixel"]]
        return np.exp(np.clip(ln_shares, -60, 60))

    def _is_beyond(self, trials: Trials) -> Array:
        # A soft step, since the limit is only roughly known.
        return 1 / (1 + np.minimum(self._limits[trials["pixel"]] / trials["h0"], 100) ** 10)

    def of(self, trials: Trials) -> Array:
        uniform, log_uniform = self._weights(trials)
        tail = _FOR_THE_TAIL * self._is_beyond(trials) / self._beyond[trials["pixel"]]
        own = uniform * (tail + _FOR_THE_REST) + _FOR_DETECTION * log_uniform
        return self._needs[trials["pixel"]] * own


class _Run(NamedTuple):
    """Samples, how much they count in each pixel, and where the `proposal` drew them."""

    samples: WeightedSamples
    shares: Array
    deviates: Array
    proposal: MixtureProposal


class ScreenedSampler:
    """Makes runs for one prior. Each starts from what the earlier ones have learnt.

    With an `nside`, sources lie at the middles of that HEALPix grid's pixels. Those share one
    proposal, and a posterior for each follows from its own samples.

    Attributes
    ----------
    needs
        How much of the next run's work each pixel is to get.
    ln_overrated
        ln of the last run's evidence by the screen, over the exact one.
    """

    def __init__(
        self, spectra: Spectra, prior: SourcePrior, rng: np.random.Generator, nside: int = 0
    ) -> None:
        keep_freed_memory()
        self._nside, self.needs = nside, np.ones(12 * nside**2 or 1)
        self._runs: list[_Run] = []
        self._many, self._screen, self._rng = spectra.many, Screen(spectra, prior), rng
        space = SourceSpace(prior, self._many.by_draw, np.log([1e-14]))
        trials = space.placed_at(rng.random((space.dimensions, 256)))
        gains = self._screen.snrs(space, trials, self._screen.patterns(space, trials))
        self.space = space = space.calibrated(gains[None])
        low, high = space.snr_range(trials)
        self._faint_share = 1.0 if high[0] <= FAINT else _FAINT_SHARE * (low[0] < FAINT)
        self._proposal = MixtureProposal(space.dimensions + 3, rng)  # two phases and the SNR
        self._remembered: list[Trials] = []
        self.ln_overrated = 0.0
        self._pool = draw_pool(space, rng)
        for _ in range(_LEARNING):
            draws = rng.integers(len(self._many), size=_BATCH // 16)
            self._learn(self._screened(*self._proposal.draw(_BATCH, rng), draws), _FIRST_STEPS)

    def run(self, tried: int, kept: int) -> WeightedSamples:
        """Add at least `tried` trials, of which about `kept` get their exact weights.

        It gives the samples of all runs so far.
        """
        count, rng, proposal = len(self._many), self._rng, copy.copy(self._proposal)
        # Each island has its own stretch of the noise's chain, unless there are too few draws.
        by_island = np.resize(np.arange(count), (ISLANDS, count // ISLANDS or count))
        each, self._pool = math.ceil(tried / by_island.size), draw_pool(self.space, rng)
        islands = [
            self._under_each(*self._proposal.draw(each * len(own), rng), own) for own in by_island
        ]
        if by_island.shape[1] > 1:
            importance = self._importance(_joined(islands, _LEARNT))
            heavy = math.ceil(each * _SPREAD)
            pairs = zip(islands, by_island, strict=True)
            islands = [self._spread(own, draws, heavy, importance) for own, draws in pairs]
        importance, parts = self._learn(_joined(islands, _LEARNT), _STEPS), []
        for own in islands:
            scores = importance.of(own) ** _KEEPING_POWER
            own = _thinned(own, scores + _EVEN_SHARE * scores.mean(), kept // ISLANDS, rng)
            parts.append(taken(own, own["draw"].argsort(kind="stable")))
        trials = _joined(parts)
        if self.space.has_distances:
            trials["distances"] = np.take_along_axis(self._pool, trials["places"], axis=1)
        ln_ratios, ln_phases = self._exact(trials)
        ln_weights = trials["ln_weight"] + ln_ratios + ln_phases
        self.ln_overrated = float(logsumexp(trials["ln_rough"]) - logsumexp(ln_weights))
        ln_weights -= math.log(each * by_island.shape[1])
        sources = self.space.sources(trials)
        sources |= {
            "noise_draw": self._many.draws[trials["draw"]].astype(float),
            "ln_likelihood_ratio": ln_ratios,
            "pixel": trials["pixel"],
        }
        folded = {name: values.reshape(ISLANDS, -1) for name, values in sources.items()}
        samples = WeightedSamples(folded, ln_weights.reshape(ISLANDS, -1))
        shares = tried**_LATER_RUNS * self.needs / self.needs.sum()
        self._runs.append(_Run(samples, shares, trials["deviates"], proposal))
        return self._all_samples()

    def _all_samples(self) -> WeightedSamples:
        """Weighted as if drawn from the mixture of all runs' proposals (Cornuet et al. 2012).

        A trial that found a small mode by luck then weighs less once later runs have covered it.
        """
        shares, parts = np.array([run.shares for run in self._runs]), []
        for own, (samples, _, deviates, _) in enumerate(self._runs):
            densities = np.array([run.proposal.density(deviates) for run in self._runs])
            densities *= shares[:, samples.sources["pixel"].ravel().astype(int)]
            ln_shares = np.log(densities[own] / densities.sum(axis=0)).reshape(ISLANDS, -1)
            parts.append(replace(samples, ln_weights=samples.ln_weights + ln_shares))
        return WeightedSamples.joined(parts, [1] * len(parts))

    def _importance(self, sample: Trials) -> _Importance:
        return _Importance(self.space.prior, self._many.by_draw.span, sample, self.needs)

    def _under_each(self, deviates: Array, ln_prior: Array, draws: Indices) -> Trials:
        """`_screened`, in batches that stay in the cache."""
        places, parts = np.arange(len(ln_prior)).reshape(len(draws), -1), []
        step = max(_BATCH // places.shape[1], 1)
        for start in range(0, len(draws), step):
            rows = slice(start, start + step)
            for some in np.array_split(places[rows], math.ceil(places.shape[1] / _BATCH), axis=1):
                parts.append(
                    self._screened(deviates[:, some.ravel()], ln_prior[some.ravel()], draws[rows])
                )
        return _joined(parts)

    def _learn(self, trials: Trials, steps: int) -> _Importance:
        """Fit the proposal to these `trials` and to a sample of all earlier ones."""
        seen = _joined([*self._remembered, trials], _LEARNT)
        importance = self._importance(seen)
        seen = _thinned(seen, importance.of(seen), _REMEMBERED, self._rng)
        weights = importance.of(seen) ** _LEARNING_POWER
        for _ in range(steps):
            self._proposal.fit(seen["deviates"], weights)
        self._remembered = [seen]
        return importance

    def _screened(self, deviates: Array, ln_prior: Array, draws: Indices) -> Trials:
        """The proposal's points as trials, an equal share of them under each of the `draws`."""
        space, screen, many = self.space, self._screen, self._many
        points = ndtr(deviates).clip(1e-12, 1 - 1e-12)
        trials = self._on_pixels(space.placed_at(points[:-3]))
        trials["right_phase"], trials["left_phase"] = math.tau * (points[-3:-1] - 0.5)
        patterns = screen.patterns(space, trials)
        # At a known distance the SNR sets the mass, and with it the waveforms.
        gains = np.ones(1) if space.prior.distance else screen.snrs(space, trials, patterns)
        snr, ln_snr = self._snrs(trials, points[-1], gains)
        found = screen.weigh(space, with_snr(trials, snr), patterns, draws, self._pool, self._rng)
        draws = draws.repeat(len(snr) // len(draws))
        ln_shared = ln_prior + ln_snr + many.by_draw.ln_weights[many.draws[draws]]
        return found.trials | {
            "places": found.places,
            "deviates": deviates,
            "ln_prior": ln_prior,
            "draw": draws,
            "h0": snr_of(found.trials) * space.unit(trials),
            "ln_weight": ln_shared + found.ln_weights,
            "ln_rough": ln_shared + found.ln_rough,
        }

    def _on_pixels(self, trials: Trials) -> Trials:
        """Each at the middle of its pixel. Their areas are equal, so no weight changes."""
        if not self._nside:
            return trials | {"pixel": np.zeros(len(trials["right"]), np.intp)}
        import healpy  # slow to import

        pixel = healpy.ang2pix(self._nside, np.arccos(trials["cos_theta"]), trials["phi"])
        theta, phi = healpy.pix2ang(self._nside, pixel)
        return trials | {"pixel": pixel, "cos_theta": np.cos(theta), "phi": phi}

    def _snrs(self, trials: Trials, chance: Array, gains: Array) -> tuple[Array, Array]:
        """SNRs from uniform numbers, and ln of their weights for a flat density in h0."""
        share, ends = self._faint_share, self.space.snr_range(trials)
        is_faint, loud = chance < share, loud_snrs(1.0, len(self._many.by_draw.positions))
        widths = np.where(is_faint, share, 1 - share)
        given = np.where(is_faint, chance, chance - share) / widths, *ends, gains
        snr, ln_weights = np.where(is_faint, faint_snrs(*given), loud(*given))
        ln_weights -= np.where(is_faint, ln_faint_tilt(snr), ln_tilt(snr, 1))
        return snr, ln_weights + np.log(self.space.unit(trials) / widths)

    def _spread(
        self, trials: Trials, draws: Indices, count: int, importance: _Importance
    ) -> Trials:
        """The `count` heaviest are tried under all `draws`, since most owe much to a lucky one.

        Each then stands for the mean over the draws under which it would have been as heavy. Any
        of those was as likely to be its own, so no expectation changes.
        """
        scores, which = importance.of(trials), np.tile(np.arange(count), len(draws))
        order = np.argsort(-scores, kind="stable")
        heavy, threshold = taken(trials, order[:count]), scores[order[count]]
        again = self._under_each(heavy["deviates"][:, which], heavy["ln_prior"][which], draws)
        passes = (importance.of(again) > threshold) & (again["draw"] != heavy["draw"][which])
        ln_counts, passed = np.log1p(np.bincount(which, passes)), np.flatnonzero(passes)
        shared = (
            _divided(heavy, ln_counts),
            _divided(taken(again, passed), ln_counts[which[passed]]),
        )
        return _joined([*shared, taken(trials, order[count:])])

    def _exact(self, trials: Trials) -> tuple[Array, Array]:
        """ln Lambda, and ln of the weight of the phases that the pulsar terms were given."""
        space, many, parts = self.space, self._many, []
        _, pulsars, size = many.data.shape
        step, count = max(VALUES_IN_CACHE // (pulsars * (size + 32)), 16), len(trials["draw"])
        for some in np.split(np.arange(count), range(step, count, step)):
            own, chances = taken(trials, some), uniforms(self._rng, 2, pulsars, len(some))
            source = space.binaries(own), space.amplitudes(own)
            parts.append(many.ln_likelihood_ratios(own["draw"], *source, chances))
        ln_ratios, ln_phases = np.hstack(parts)
        return ln_ratios, ln_phases


def _joined(parts: Sequence[Trials], names: Sequence[str] = ()) -> Trials:
    return {name: np.hstack([part[name] for part in parts]) for name in names or parts[0]}


def _divided(trials: Trials, ln_divisors: Array) -> Trials:
    return trials | {name: trials[name] - ln_divisors for name in ("ln_weight", "ln_rough")}


def _thinned(trials: Trials, scores: Array, count: int, rng: np.random.Generator) -> Trials:
    """`count` of them, chosen by their `scores`, whose weights stand for all."""
    chances = chances_to_keep(scores, count)
    kept = resampled(chances, count, rng.random())
    return _divided(taken(trials, kept), np.log(chances[kept]))
