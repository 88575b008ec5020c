"""Gibbs sampling between sources and the noise. See docs/theory.md#a-loud-source.

Signals are each pulsar's weights in the band, in s.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ptafstat._inference.joint.threshold import VERY_STRONG_LN_B
from ptafstat._inference.noise.noise_chains import NoiseChains
from ptafstat._inference.noise.noise_draws import NoiseDraws, Signal
from ptafstat._inference.noise.noise_fit import (
    FittedNoise,
    draws_wanted,
    fit_from,
    rough_draws,
    warm_chains,
)
from ptafstat._inference.noise.noise_likelihood import NoiseLikelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.noise.reweighting import Sampled, sample_directly, sample_noise
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.products_by_draw import ISLANDS, ProductsByDraw, products_under
from ptafstat._inference.source.sampler_run import SamplerRun
from ptafstat._inference.source.saved_chains import SavedChains
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import is_correlated
from ptafstat._statistic.likelihood import Likelihood

_MAX_ROUNDS = 6  # a cap; they end once the likelihood stops rising
_SETTLING = (8, 12)  # sweeps between renewals of the proposal, after the data have changed
SIGNALS = 16  # draws of the source in a full joint fit
# For the evidence of the noise, to about 0.3 in ln Z. A loud source needs no more.
_BEFORE_EVIDENCE = (10, 15, 25)
_RED_DRAWS, _COMMON_DRAWS = 12, 24  # the first for each pulsar of the array
_FEWEST_RED_DRAWS = 400  # they cost little in a small array, and halve its error
# Four effective draws for each island, and a cap, since the evidence needs no converged chain.
_FEWEST_DRAWS, _MAX_SWEEPS = 32, 300


class NoiseEvidence(NamedTuple):
    """Draws of the noise in some data, and ln Z of those data with its error."""

    draws: Sampled
    ln_z: float
    error: float


def likeliest_pilot(
    by_draw: ProductsByDraw, priors: Sequence[SourcePrior], rng: np.random.Generator
) -> SamplerRun:
    """Every real binary has pulsar terms, so a prior without them needs very strong evidence."""
    runs = (stopping_rule.pilot(by_draw, prior, rng) for prior in priors)
    return max(
        runs, key=lambda run: run.ln_bayes_factor + VERY_STRONG_LN_B * run.prior.pulsar_terms
    )


def fit_given(
    likelihood: Likelihood,
    rng: np.random.Generator,
    prior: NoisePrior,
    signal: Signal | None,
    progress: Callable[[float], object] = lambda share: None,
) -> FittedNoise:
    """The noise with any sources marginalised, of whose sum `signal` has draws."""
    first = signal and signal._replace(weights=signal.weights[0])
    chains = warm_chains(likelihood, rng, True, prior, first)
    if not signal:
        return fit_from(likelihood, chains, draws_wanted(chains), progress)
    gibbs = GibbsSampler(rough_draws(likelihood, chains), rng, signal.up_to)
    return gibbs.fit_noise(signal.weights, draws_wanted(chains), progress)


class GibbsSampler:
    """Samples noise and sources in turn, from `draws` of the noise, in a band to `up_to` Hz."""

    def __init__(self, draws: NoiseDraws, rng: np.random.Generator, up_to: float) -> None:
        assert draws.model
        self._likelihood, self._model = draws.likelihood, draws.model
        self._rng, self._up_to = rng, up_to
        background = self._model.background
        self._correlated = is_correlated(background)
        self._reduced = NoiseLikelihood(draws.likelihood, background, self._model.red, up_to)
        # The next chains go on from the latest values, or from the first for noise alone.
        self._first = self._latest = np.asarray(draws.parameters)
        self._degenerate = False  # whether the weights for Hellings-Downs were, given the signal

    def _less(self, signals: Array) -> Array:
        return self._reduced.data - (self._reduced.response @ signals[..., None])[..., 0]

    def _chains(self, signals: Array) -> NoiseChains:
        """One for each of `signals`, which is subtracted from its data."""
        chains = NoiseChains(
            self._reduced, self._model.prior, self._rng, len(signals), self._latest
        )
        chains.use(self._less(signals))
        self._latest = chains.parameters_at(chains.warm_up(_SETTLING))
        return chains

    def products(self, parameters: Array, most: float) -> ProductsByDraw:
        """The whole data under at `most` so many of these draws of the noise."""
        draws = NoiseDraws(self._likelihood, parameters, self._model)
        by_draw = products_under(draws, self._up_to, most)
        assert by_draw.band == self._reduced.band
        return by_draw

    def given(self, signals: Array) -> NoiseDraws:
        """A draw of the noise for each of `signals`, without correlations."""
        return NoiseDraws(self._likelihood, self._chains(signals).parameters, self._model)

    def likelihood_at(self, values: Array) -> Likelihood:
        return self._likelihood.under(*self._model.at(values))

    def go_on_from(self, sampled: Sampled) -> None:
        """The next chains start from these draws, and sample as those had to."""
        self._latest, self._degenerate = sampled.parameters, sampled.annealed

    def settle(
        self,
        saved: SavedChains,
        signals: Array,
        priors: Sequence[SourcePrior],
        others: Array,
    ) -> tuple[SavedChains, Array]:
        """Chains under the best of the `priors`, and one signal that fits well.

        `saved` and its `signals` were sampled under a fit of noise alone. That can absorb a
        binary's pulsar terms, and leave what looks like an Earth term alone, or like a far heavier
        binary. So a source that may evolve is sought afresh once the noise has made room.
        `others` is the signal of any other sources, which stays subtracted.
        """
        saved, by_draw, signal = self._alternate(saved, signals, others)
        if priors[1:] or priors[0].chirp_mass:
            saved = likeliest_pilot(by_draw, priors, self._rng).chains or saved
            signals = saved.signals(by_draw, ISLANDS, self._rng)
            del by_draw  # it can take much memory
            saved, _, signal = self._alternate(saved, signals, others)
        return saved, signal

    def _alternate(
        self, saved: SavedChains, signals: Array, others: Array
    ) -> tuple[SavedChains, ProductsByDraw, Array]:
        """Take turns until the likelihood stops rising. It gives the last chains, noise and signal.

        No result rests on these rounds being exact, so they leave out the correlations.
        """
        before = -math.inf
        for _ in range(_MAX_ROUNDS):
            chains = self._chains(signals + others)
            by_draw = self.products(chains.parameters, ISLANDS).less(others[None])
            saved, signals = saved.under(by_draw, self._rng)
            ln_likelihoods = chains.ln_likelihoods(0.0)
            if ln_likelihoods.mean() - before < ln_likelihoods.std():
                break
            before = ln_likelihoods.mean()
        # Some chains may still sit where the noise had absorbed the source.
        best = max(signals, key=lambda one: by_draw.ln_likelihood_ratios(one).mean())
        return saved, by_draw, best

    def evidence(self, signal: Array, wanted: float = 0) -> NoiseEvidence:
        """Sample the noise in the data less `signal`, to `wanted` effective draws."""
        start = self._latest if signal.any() else self._first
        chains = NoiseChains(self._reduced, self._model.prior, self._rng, ISLANDS, start)
        chains.use(self._less(np.broadcast_to(signal, (ISLANDS, *signal.shape))))
        chains.warm_up(_BEFORE_EVIDENCE)
        # The variance of ln Z is about the pulsars over the draws of each one's red noise.
        red_draws = max(_RED_DRAWS * len(signal), _FEWEST_RED_DRAWS)
        ln_evidence, error = chains.ln_evidence(red_draws, _COMMON_DRAWS)
        wanted = max(wanted, _FEWEST_DRAWS)
        sampled = sample_noise(chains, wanted, self._correlated, False, max_sweeps=_MAX_SWEEPS)
        if self._correlated:
            ln_evidence += sampled.ln_bayes_factor
            error = math.hypot(error, sampled.ln_bayes_factor_error)
        return NoiseEvidence(sampled, ln_evidence, error)

    def fit_noise(
        self,
        signals: Array,
        wanted: float,
        progress: Callable[[float], object] = lambda share: None,
    ) -> FittedNoise:
        """The noise to `wanted` effective draws, with sources marginalised over their `signals`."""
        signals = signals[: SIGNALS if wanted > 100 else ISLANDS]
        # Each has two chains of the noise, since one alone could not be seen to be stuck.
        chains, likelihood = self._chains(np.tile(signals, (2, 1, 1))), self._likelihood
        if self._degenerate:
            sampled = sample_directly(chains, wanted, progress)
            fit = FittedNoise(likelihood, sampled, self._model.prior, wanted)
        else:
            fit = fit_from(likelihood, chains, wanted, progress)
        fit.signal = Signal(signals, self._up_to)
        fit.signal_draws = [chain % len(signals) for chain in fit.chains]
        return fit
