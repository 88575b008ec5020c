"""A source's posterior with the noise marginalised, also where a noise-only fit absorbs it.

A faint source reweights the draws of the noise by its Bayes factor under each. A loud one would
leave one draw with all the weight, so the noise is drawn again with the source subtracted.
See docs/theory.md#a-loud-source.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptafstat._inference import sampling
from ptafstat._inference.draws import Draws
from ptafstat._inference.ensemble import ISLANDS, Ensemble
from ptafstat._inference.noise_chains import Chains
from ptafstat._inference.noise_draws import FittedDraws, NoiseDraws
from ptafstat._inference.noise_fit import EFFECTIVE_DRAWS, FittedNoise, fit_likelihood
from ptafstat._inference.noise_likelihood import NoiseLikelihood, can_correlate
from ptafstat._inference.noise_sampling import Sampled, sample_directly, sample_noise
from ptafstat._inference.posterior_summary import Posterior
from ptafstat._inference.source_prior import CHIRP_MASSES, GROWTH, SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import healpix_directions
from ptafstat._statistic.band import highest_frequency
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.sky_maps import sky_peaks

_DRAWS = 512  # of the noise, at an effort of 1
_FEW_DRAWS, _FEW_SHARE = 10, 0.25  # effective draws below either of these make a source loud
_PILOT_EFFORT = 1e-3  # for a single run: more would be spent in vain on a loud source
_MAX_ROUNDS = 6
_SETTLING = (8, 12)  # sweeps between renewals of the proposal, after the data have changed
_SIGNALS = 32  # draws of the source, each with a chain of the noise, in a full joint fit
# For the evidence of the noise, to about 0.3 in ln Z. A loud source needs no more.
_BEFORE_EVIDENCE = (10, 15, 25)
_RED_DRAWS, _COMMON_DRAWS = 12, 24  # the first for each pulsar of the array
_FEWEST_DRAWS, _MAX_SWEEPS = 32, 300
_WORTH_A_POSTERIOR = 23.5 / 2  # the F that noise passes once in 10,000 directions
DETECTED = 3.0  # the ln B that Kass & Raftery (1995) call strong


class _Spread(Sequence[Likelihood]):
    """Draws that are made on demand, in an order in which any first few span the whole chain."""

    def __init__(self, draws: NoiseDraws, count: int) -> None:
        self._draws = draws
        golden = np.arange(len(draws)) * (math.sqrt(5) - 1) / 2 % 1
        self._order = np.argsort(golden)[:count].tolist()

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, index: Any) -> Any:
        return self._draws.likelihood_under(self._order[index])


def ensemble_of(draws: NoiseDraws, up_to: float, effort: float = 1.0) -> Ensemble:
    """The draws as the source's sampler takes them, for priors that reach `up_to` Hz."""
    ensemble = Ensemble(_Spread(draws, max(round(_DRAWS * effort), ISLANDS)), up_to)
    ensemble.prepare()
    return ensemble


def rests_on_few_draws(found: Posterior, ensemble: Ensemble) -> bool:
    """Whether reweighting is not enough for this source."""
    tried = len(np.unique(found._draws.sources["noise_draw"]))
    fewest = max(_FEW_SHARE * tried, min(_FEW_DRAWS, len(ensemble) / 2))
    return sampling.effective_draws(found) < fewest


def marginal_posterior(
    draws: NoiseDraws, prior: SourcePrior, rng: np.random.Generator, effort: float = 1.0
) -> tuple[Posterior, NoiseDraws]:
    """The source's posterior, and the noise's: `draws` itself, unless the source is loud.

    A user's chain cannot be continued, so its draws are only ever reweighted.
    """
    ensemble = ensemble_of(draws, prior.up_to, effort)
    if isinstance(draws, FittedDraws):
        pilot = sampling.sample(ensemble, prior, rng, _PILOT_EFFORT)
        if rests_on_few_draws(pilot, ensemble) or _holds_source_of(draws, prior):
            alternation = _Alternation(draws, prior, rng, effort)
            signal = alternation.settled_signal(pilot, ensemble)
            del ensemble  # it can take a gigabyte
            return alternation.with_joint_fit(*alternation.beside(signal))
    return sampling.sample(ensemble, prior, rng, effort), draws


def _holds_source_of(draws: FittedDraws, prior: SourcePrior) -> bool:
    """Whether these draws were made beside a source that the prior allows, within a bin."""
    (low, high), frequency = prior.frequency, draws.source_frequency
    margin = 1 / draws.likelihood.span
    return frequency is not None and low - margin < frequency < high + margin


def fit_beside_source(
    likelihood: Likelihood,
    rng: np.random.Generator,
    frequencies: Array,
    slope: bool = False,
    progress: Callable[[float], object] = lambda share: None,
) -> FittedNoise:
    """`fit_likelihood`, together with the loudest source at these frequencies if it is detected.

    Its `source_frequency` then says so.
    """
    fit = fit_likelihood(likelihood, rng, slope, progress=lambda share: progress(0.6 * share))
    priors = _priors_of_candidate(fit.likelihood, frequencies)
    if priors:
        ensemble = ensemble_of(fit, priors[-1].up_to, effort=0.05)
        each = [(sampling.sample(ensemble, prior, rng, _PILOT_EFFORT), prior) for prior in priors]
        found, prior = max(each, key=lambda pair: pair[0].ln_bayes_factor)
        progress(0.7)
        # Noise-only draws understate a loud source's ln B, so any source that they favour is tried.
        if found.ln_bayes_factor > 0:
            alternation = _Alternation(fit, prior, rng, effort=0.25, up_to=priors[-1].up_to)
            signal = alternation.settled_signal(found, ensemble)
            del ensemble  # it can take a gigabyte
            found, ensemble = alternation.beside(signal)
            progress(0.85)
            # The source must also pay for the frequencies that were tried.
            own = math.log(prior.frequency[1] / prior.frequency[0])
            trials = max(math.log(frequencies.max() / frequencies.min()) / own, 1)
            if found.ln_bayes_factor > max(DETECTED, math.log(trials)):
                fit = alternation.joint_fit(found, ensemble, EFFECTIVE_DRAWS)
    progress(1.0)
    return fit


def _priors_of_candidate(likelihood: Likelihood, frequencies: Array) -> list[SourcePrior]:
    """The Earth term alone and an evolving binary, around the highest F. None if that is low."""
    frequencies = frequencies[GROWTH * frequencies < highest_frequency(likelihood.span) * 0.99]
    if not frequencies.size or len(likelihood.pulsars) < 3:
        return []
    sky = healpix_directions(8)
    batches = likelihood.batches(frequencies, len(sky))
    peaks = np.concatenate([sky_peaks(each, likelihood.antenna, sky) for _, each in batches])
    if peaks.max() < _WORTH_A_POSTERIOR:
        return []
    centre, half_bin = float(frequencies[peaks.argmax()]), 0.5 / likelihood.span
    around = max(centre - half_bin, centre / 2), centre + half_bin
    return [
        SourcePrior(around, pulsar_terms=False, kind="log-uniform"),
        SourcePrior(around, chirp_mass=CHIRP_MASSES, kind="log-uniform"),
    ]


class _Alternation:
    """Gibbs sampling between one source and the noise. Signals are weights of the band."""

    def __init__(
        self,
        draws: FittedDraws,
        prior: SourcePrior,
        rng: np.random.Generator,
        effort: float,
        up_to: float | None = None,
    ) -> None:
        background = draws.likelihood.background
        assert background is not None
        self._draws, self._prior, self._rng, self._effort = draws, prior, rng, effort
        self._up_to, self._correlated = up_to or prior.up_to, background.correlation == "hd"
        self._model = NoiseLikelihood(draws.likelihood, background, draws.red, self._up_to)
        self._latest = draws.parameters  # from which the next chains go on
        self._degenerate = False  # whether the weights for Hellings-Downs were, beside the signal

    def _less(self, signals: Array) -> Array:
        return self._model.data - (self._model.response @ signals[..., None])[..., 0]

    def _chains(self, signals: Array) -> Chains:
        """One for each of `signals`, which is subtracted from its data."""
        chains = Chains(self._model, self._draws.prior, self._rng, len(signals), self._latest)
        chains.use(self._less(signals))
        self._latest = chains.parameters_at(chains.warm_up(_SETTLING))
        return chains

    def _ensemble(self, parameters: Array, effort: float) -> Ensemble:
        draws = FittedDraws(self._draws.likelihood, parameters, self._draws.prior)
        return ensemble_of(draws, self._up_to, effort)

    def _signals(self, found: Posterior, ensemble: Ensemble, count: int) -> Array:
        band, signals = sampling.signal_draws(found, ensemble, count, self._rng)
        assert band == self._model.band
        return signals

    def settled_signal(self, found: Posterior, ensemble: Ensemble) -> Array:
        """Alternate until the likelihood stops rising. It gives one typical signal.

        No result rests on these rounds being exact, so they leave out the correlations.
        """
        before = -math.inf
        for _ in range(_MAX_ROUNDS):
            chains = self._chains(self._signals(found, ensemble, ISLANDS))
            ensemble = self._ensemble(chains.parameters, effort=0)
            found = sampling.continued(found, ensemble, self._rng)
            heights = chains.ln_likelihoods(0.0)
            if heights.mean() - before < heights.std():
                break
            before = heights.mean()
        return np.asarray(self._signals(found, ensemble, 1)[0])

    def beside(self, signal: Array) -> tuple[Posterior, Ensemble]:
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
        return sampling.sample(ensemble, self._prior, self._rng, self._effort), ensemble

    def _evidence(self, signal: Array, wanted: float) -> tuple[Sampled, float, float]:
        """Draws of the noise in the data less `signal`, and ln Z of those data with its error."""
        start = self._latest if signal.any() else self._draws.parameters
        chains = Chains(self._model, self._draws.prior, self._rng, ISLANDS, start)
        chains.use(self._less(np.broadcast_to(signal, (ISLANDS, *signal.shape))))
        chains.warm_up(_BEFORE_EVIDENCE)
        # The variance of ln Z is about the pulsars over the draws of each one's red noise.
        ln_evidence, error = chains.ln_evidence(_RED_DRAWS * len(signal), _COMMON_DRAWS)
        sampled = sample_noise(chains, wanted, self._correlated, False, max_sweeps=_MAX_SWEEPS)
        self._degenerate = sampled.annealed
        if self._correlated:
            ln_evidence += sampled.ln_bayes_factor
            error = math.hypot(error, sampled.ln_bayes_factor_error)
        return sampled, ln_evidence, error

    def joint_fit(self, found: Posterior, ensemble: Ensemble, wanted: float) -> FittedNoise:
        """The noise, with the source marginalised."""
        chains = self._chains(self._signals(found, ensemble, _SIGNALS if wanted > 100 else ISLANDS))
        if self._degenerate:
            sampled = sample_directly(chains, wanted)
        else:
            compare = can_correlate(len(self._model.data), self._model.width)
            sampled = sample_noise(chains, wanted, self._correlated, compare)
        draws = self._draws
        fit = FittedNoise(draws.likelihood, sampled, draws.prior, wanted)
        fit.source_frequency, fit.source_ln_bayes_factor = found.frequency, found.ln_bayes_factor
        return fit

    def with_joint_fit(self, found: Posterior, ensemble: Ensemble) -> tuple[Posterior, FittedNoise]:
        """One more Gibbs step: the source under draws of the joint fit, which have equal weights.

        The source is sampled afresh, since `found` may rest on a few particles that miss part of
        a long ridge. Its Bayes factor is kept.
        """
        joint = self.joint_fit(found, ensemble, 200 * self._effort)
        signals = self._signals(found, ensemble, ISLANDS)
        ensemble = ensemble_of(joint, self._up_to, _SIGNALS / _DRAWS)
        # These nearly cancel each draw's Bayes factor, so that the sampler serves all alike.
        ensemble.ln_weights = -np.mean(list(map(ensemble.ln_likelihood_ratios, signals)), axis=0)
        fresh = sampling.sample(ensemble, self._prior, self._rng, self._effort, evidence_error=0.4)
        draw = fresh._draws.sources["noise_draw"].astype(int)
        ln_totals = np.full(len(ensemble), -np.inf)
        np.logaddexp.at(ln_totals, draw, fresh._ln_weights)
        equal = Draws(fresh._draws.sources, fresh._draws.ln_weights - ln_totals[draw])
        return replace(found, _draws=equal, _products=fresh._products, _last=fresh._last), joint
