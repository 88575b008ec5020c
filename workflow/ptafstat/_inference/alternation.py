"""Gibbs sampling between one loud source and the noise. See docs/theory.md#a-loud-source.

Signals are each pulsar's weights in the band, in s.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ptafstat._inference import sampling
from ptafstat._inference.ensemble import ISLANDS, Ensemble, ensemble_of
from ptafstat._inference.noise_chains import NoiseChains
from ptafstat._inference.noise_draws import FittedDraws
from ptafstat._inference.noise_fit import FittedNoise, Signal, fit_from
from ptafstat._inference.noise_likelihood import NoiseLikelihood
from ptafstat._inference.noise_sampling import Sampled, sample_directly, sample_noise
from ptafstat._inference.population import Population
from ptafstat._inference.posterior_summary import Posterior
from ptafstat._inference.source_prior import SourcePrior
from ptafstat._physics.arrays import Array

_MAX_ROUNDS = 6  # a cap; they end once the likelihood stops rising
_SETTLING = (8, 12)  # sweeps between renewals of the proposal, after the data have changed
_SIGNALS = 32  # draws of the source, each with a chain of the noise, in a full joint fit
# For the evidence of the noise, to about 0.3 in ln Z. A loud source needs no more.
_BEFORE_EVIDENCE = (10, 15, 25)
_RED_DRAWS, _COMMON_DRAWS = 12, 24  # the first for each pulsar of the array
_FEWEST_RED_DRAWS = 400  # they cost little in a small array, and halve its error
_LN_B_ERROR = 0.12  # that takes several runs, and one alone has only eight draws of the noise
_FEWEST_DRAWS, _MAX_SWEEPS = 32, 300


class Alternation:
    """It starts from `draws` of the noise, in a band that reaches `up_to` Hz."""

    def __init__(
        self,
        draws: FittedDraws,
        rng: np.random.Generator,
        effort: float,
        up_to: float,
    ) -> None:
        background = draws.likelihood.background
        assert background is not None
        self._draws, self._rng, self._effort = draws, rng, effort
        self._up_to, self._correlated = up_to, background.correlation == "hd"
        self._model = NoiseLikelihood(draws.likelihood, background, draws.red, up_to)
        self._latest = draws.parameters  # from which the next chains go on
        self._degenerate = False  # whether the weights for Hellings-Downs were, beside the signal

    def _less(self, signals: Array) -> Array:
        return self._model.data - (self._model.response @ signals[..., None])[..., 0]

    def _chains(self, signals: Array) -> NoiseChains:
        """One for each of `signals`, which is subtracted from its data."""
        chains = NoiseChains(self._model, self._draws.prior, self._rng, len(signals), self._latest)
        chains.use(self._less(signals))
        self._latest = chains.parameters_at(chains.warm_up(_SETTLING))
        return chains

    def _ensemble(self, parameters: Array, effort: float) -> Ensemble:
        draws = FittedDraws(self._draws.likelihood, parameters, self._draws.prior)
        ensemble = ensemble_of(draws, self._up_to, effort)
        assert ensemble.band == self._model.band
        return ensemble

    def settle(
        self, population: Population, signals: Array, priors: Sequence[SourcePrior]
    ) -> tuple[Population, Array]:
        """Chains under the best of the `priors`, and one signal that fits well.

        `population` and its `signals` were sampled under a fit of noise alone. That can absorb a
        binary's pulsar terms, and leave what looks like an Earth term alone, or like a far heavier
        binary. So a source that may evolve is sought afresh once the noise has made room.
        """
        population, ensemble, signal = self._alternate(population, signals)
        if any(prior.chirp_mass for prior in priors):
            population = sampling.pilot(ensemble, priors, self._rng)._last or population
            signals = population.signals(ensemble, ISLANDS, self._rng)
            del ensemble  # it can take much memory
            population, _, signal = self._alternate(population, signals)
        return population, signal

    def _alternate(
        self, population: Population, signals: Array
    ) -> tuple[Population, Ensemble, Array]:
        """Until the likelihood stops rising. It gives the last chains, noise and best signal.

        No result rests on these rounds being exact, so they leave out the correlations.
        """
        before = -math.inf
        for _ in range(_MAX_ROUNDS):
            chains = self._chains(signals)
            ensemble = self._ensemble(chains.parameters, effort=0)
            population, signals = population.under(ensemble, self._rng)
            heights = chains.ln_likelihoods(0.0)
            if heights.mean() - before < heights.std():
                break
            before = heights.mean()
        # Some chains may still sit where the noise had absorbed the source.
        best = max(signals, key=lambda one: ensemble.ln_likelihood_ratios(one).mean())
        return population, ensemble, best

    def beside(self, signal: Array, prior: SourcePrior) -> tuple[Posterior, Ensemble]:
        """The source's posterior and Bayes factor, from draws of the noise given this `signal`.

        Weighted by Z(signal) / Z(0) over the signal's likelihood ratio under each, they stand
        for the noise-only posterior, and they lie where the source's Bayes factor is largest.
        """
        _, ln_alone, error_alone = self._evidence(0 * signal, _FEWEST_DRAWS)
        given, ln_given, error = self._evidence(signal, max(100 * self._effort, _FEWEST_DRAWS))
        ensemble = self._ensemble(given.parameters, self._effort / 4)
        ensemble.ln_weights = ln_given - ln_alone - ensemble.ln_likelihood_ratios(signal)
        ensemble.ln_weights_error = math.hypot(error, error_alone)
        self._latest = given.parameters
        found = sampling.sample(ensemble, prior, self._rng, self._effort, loud_error=_LN_B_ERROR)
        return found, ensemble

    def _evidence(self, signal: Array, wanted: float) -> tuple[Sampled, float, float]:
        """Draws of the noise in the data less `signal`, and ln Z of those data with its error."""
        start = self._latest if signal.any() else self._draws.parameters
        chains = NoiseChains(self._model, self._draws.prior, self._rng, ISLANDS, start)
        chains.use(self._less(np.broadcast_to(signal, (ISLANDS, *signal.shape))))
        chains.warm_up(_BEFORE_EVIDENCE)
        # The variance of ln Z is about the pulsars over the draws of each one's red noise.
        red_draws = max(_RED_DRAWS * len(signal), _FEWEST_RED_DRAWS)
        ln_evidence, error = chains.ln_evidence(red_draws, _COMMON_DRAWS)
        sampled = sample_noise(chains, wanted, self._correlated, False, max_sweeps=_MAX_SWEEPS)
        self._degenerate = sampled.annealed
        if self._correlated:
            ln_evidence += sampled.ln_bayes_factor
            error = math.hypot(error, sampled.ln_bayes_factor_error)
        return sampled, ln_evidence, error

    def joint_fit(
        self,
        population: Population,
        ensemble: Ensemble,
        wanted: float,
        progress: Callable[[float], object] = lambda share: None,
    ) -> FittedNoise:
        """The noise with the source marginalised, to `wanted` effective draws."""
        count = _SIGNALS if wanted > 100 else ISLANDS
        signals = population.signals(ensemble, count, self._rng)
        chains, likelihood = self._chains(signals), self._draws.likelihood
        if self._degenerate:
            sampled = sample_directly(chains, wanted, progress)
            fit = FittedNoise(likelihood, sampled, self._draws.prior, wanted)
        else:
            fit = fit_from(likelihood, chains, wanted, progress)
        fit.signal = Signal(signals[0], self._up_to)
        return fit
