"""Gibbs sampling between one loud source and the noise. See docs/theory.md#a-loud-source.

Signals are each pulsar's weights in the band, in s.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ptafstat._noise.noise_chains import NoiseChains
from ptafstat._noise.noise_draws import NoiseDraws, Signal
from ptafstat._noise.noise_fit import FittedNoise, fit_from
from ptafstat._noise.noise_likelihood import NoiseLikelihood
from ptafstat._noise.reweighting import Sampled, sample_directly, sample_noise
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import is_correlated
from ptafstat._source import stopping_rule
from ptafstat._source.posterior import run_of
from ptafstat._source.products_by_draw import ISLANDS, ProductsByDraw, products_under
from ptafstat._source.sampler_run import SamplerRun
from ptafstat._source.saved_chains import SavedChains
from ptafstat._source.source_prior import SourcePrior
from ptafstat._statistic.likelihood import Likelihood

_MAX_ROUNDS = 6  # a cap; they end once the likelihood stops rising
_SETTLING = (8, 12)  # sweeps between renewals of the proposal, after the data have changed
SIGNALS = 16  # draws of the source in a full joint fit
# For the evidence of the noise, to about 0.3 in ln Z. A loud source needs no more.
_BEFORE_EVIDENCE = (10, 15, 25)
_RED_DRAWS, _COMMON_DRAWS = 12, 24  # the first for each pulsar of the array
_FEWEST_RED_DRAWS = 400  # they cost little in a small array, and halve its error
_LN_B_ERROR = 0.12  # that takes several runs, and one alone has only eight draws of the noise
_FEWEST_DRAWS, _MAX_SWEEPS = 32, 300


def first_favoured(
    by_draw: ProductsByDraw, priors: Sequence[SourcePrior], rng: np.random.Generator
) -> SavedChains | None:
    """A start for `GibbsSampler.settle`, which then tries all the `priors`. Put the cheapest first.

    Draws of noise alone understate a loud source's ln B, so any source that they favour will do.
    """
    pilots = (stopping_rule.pilot(by_draw, [prior], rng) for prior in priors)
    return next((run.chains for run in pilots if run.ln_bayes_factor > 0 and run.chains), None)


class GibbsSampler:
    """It starts from `draws` of the noise, in a band that reaches `up_to` Hz."""

    def __init__(
        self,
        draws: NoiseDraws,
        rng: np.random.Generator,
        effort: float,
        up_to: float,
    ) -> None:
        assert draws.model
        self._likelihood, self._model = draws.likelihood, draws.model
        self._rng, self._effort, self._up_to = rng, effort, up_to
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

    def products(self, parameters: Array, effort: float) -> ProductsByDraw:
        """The whole data under some of these draws of the noise."""
        draws = NoiseDraws(self._likelihood, parameters, self._model)
        by_draw = products_under(draws, self._up_to, effort)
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
        others: Array | None = None,
    ) -> tuple[SavedChains, Array]:
        """Chains under the best of the `priors`, and one signal that fits well.

        `saved` and its `signals` were sampled under a fit of noise alone. That can absorb a
        binary's pulsar terms, and leave what looks like an Earth term alone, or like a far heavier
        binary. So a source that may evolve is sought afresh once the noise has made room.
        `others` is the signal of any other sources, which stays subtracted.
        """
        saved, by_draw, signal = self._alternate(saved, signals, others)
        if any(prior.chirp_mass for prior in priors):
            saved = stopping_rule.pilot(by_draw, priors, self._rng).chains or saved
            signals = saved.signals(by_draw, ISLANDS, self._rng)
            del by_draw  # it can take much memory
            saved, _, signal = self._alternate(saved, signals, others)
        return saved, signal

    def _alternate(
        self, saved: SavedChains, signals: Array, others: Array | None
    ) -> tuple[SavedChains, ProductsByDraw, Array]:
        """Until the likelihood stops rising. It gives the last chains, noise and best signal.

        No result rests on these rounds being exact, so they leave out the correlations.
        """
        before = -math.inf
        for _ in range(_MAX_ROUNDS):
            chains = self._chains(signals if others is None else signals + others)
            by_draw = self.products(chains.parameters, effort=0)
            if others is not None:
                by_draw = by_draw.less(np.array(len(by_draw) * [others]))
            saved, signals = saved.under(by_draw, self._rng)
            ln_likelihoods = chains.ln_likelihoods(0.0)
            if ln_likelihoods.mean() - before < ln_likelihoods.std():
                break
            before = ln_likelihoods.mean()
        # Some chains may still sit where the noise had absorbed the source.
        best = max(signals, key=lambda one: by_draw.ln_likelihood_ratios(one).mean())
        return saved, by_draw, best

    def weigh_source(self, signal: Array, prior: SourcePrior) -> tuple[SamplerRun, ProductsByDraw]:
        """The source's Bayes factor and rough samples, from draws of the noise given this `signal`.

        Weighted by Z(signal) / Z(0) over the signal's likelihood ratio under each, they stand
        for the noise-only posterior, and they lie where the source's Bayes factor is largest.
        """
        _, ln_alone, error_alone = self.evidence(0 * signal)
        given, ln_given, error = self.evidence(signal, max(100 * self._effort, _FEWEST_DRAWS))
        by_draw = self.products(given.parameters, self._effort / 4)
        by_draw.ln_weights = ln_given - ln_alone - by_draw.ln_likelihood_ratios(signal)
        by_draw.ln_weights_error = math.hypot(error, error_alone)
        self.go_on_from(given)
        found = stopping_rule.sample(
            by_draw,
            prior,
            self._rng,
            self._effort,
            loud_error=_LN_B_ERROR,
            keep_chains=True,
            for_limit=False,
        )
        return run_of(found), by_draw

    def evidence(
        self, signal: Array, wanted: float = _FEWEST_DRAWS
    ) -> tuple[Sampled, float, float]:
        """Draws of the noise in the data less `signal`, and ln Z of those data with its error."""
        start = self._latest if signal.any() else self._first
        chains = NoiseChains(self._reduced, self._model.prior, self._rng, ISLANDS, start)
        chains.use(self._less(np.broadcast_to(signal, (ISLANDS, *signal.shape))))
        chains.warm_up(_BEFORE_EVIDENCE)
        # The variance of ln Z is about the pulsars over the draws of each one's red noise.
        red_draws = max(_RED_DRAWS * len(signal), _FEWEST_RED_DRAWS)
        ln_evidence, error = chains.ln_evidence(red_draws, _COMMON_DRAWS)
        sampled = sample_noise(chains, wanted, self._correlated, False, max_sweeps=_MAX_SWEEPS)
        if self._correlated:
            ln_evidence += sampled.ln_bayes_factor
            error = math.hypot(error, sampled.ln_bayes_factor_error)
        return sampled, ln_evidence, error

    def fit_noise(
        self,
        draw_signals: Callable[[int], Array],
        wanted: float,
        progress: Callable[[float], object] = lambda share: None,
    ) -> FittedNoise:
        """The noise with the sources marginalised, to `wanted` effective draws.

        `draw_signals` gives as many draws of their signal as it is asked for.
        """
        signals = draw_signals(SIGNALS if wanted > 100 else ISLANDS)
        # Each has two chains of the noise, since one alone could not be seen to be stuck.
        chains, likelihood = self._chains(np.tile(signals, (2, 1, 1))), self._likelihood
        if self._degenerate:
            sampled = sample_directly(chains, wanted, progress)
            fit = FittedNoise(likelihood, sampled, self._model.prior, wanted)
        else:
            fit = fit_from(likelihood, chains, wanted, progress)
        fit.signal = Signal(signals, self._up_to)
        return fit
