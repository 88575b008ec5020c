"""A search's noise fit, which keeps a detected source out of the noise, and what follows from it.

See docs/theory.md#a-loud-source.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ptafstat._inference import sampling
from ptafstat._inference.alternation import Alternation
from ptafstat._inference.candidates import (
    BINS_AROUND,
    REMARKABLE_TWO_F,
    STRONG_LN_B,
    band_around,
    candidate_prior,
    peak_frequencies,
)
from ptafstat._inference.ensemble import ISLANDS, Ensemble, ensemble_of
from ptafstat._inference.marginal import levelled, under_joint_fit
from ptafstat._inference.noise_draws import FittedDraws, FittedSource
from ptafstat._inference.noise_fit import EFFECTIVE_DRAWS, FittedNoise, fit_from, warm_chains
from ptafstat._inference.posterior_summary import Posterior
from ptafstat._inference.source_prior import GROWTH, SourcePrior, band_share
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import healpix_directions
from ptafstat._statistic.band import highest_frequency
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.sky_maps import sky_peaks

_EFFORT = 0.25  # of the source's sampler; a detection needs ln B to no better than 0.5
_GATE_EFFORT = 1 / 32  # 16 draws of the noise, to see whether a candidate is worth that
_LARGE_ARRAY_DRAWS = 200  # there each costs much; the ends of a 90% interval are then good to 4%
_ROUGH_SWEEPS = 30  # after the warm-up, for draws that only have to find a candidate


def fit_beside_source(
    likelihood: Likelihood,
    rng: np.random.Generator,
    frequencies: Array,
    slope: bool = False,
    progress: Callable[[float], object] = lambda share: None,
) -> FittedNoise:
    """`fit_likelihood`, together with the loudest source at these frequencies if it is detected.

    Its `source` then says so. The source is sought before the noise alone is fitted in earnest,
    since that fit is slow to converge where it has a loud source to absorb.
    """
    chains = warm_chains(likelihood, rng, slope)
    recent = chains.parameters_at(chains.warm_up([_ROUGH_SWEEPS]))
    best = len(recent) - len(chains) + int(chains.ln_likelihoods(0.0).argmax())
    rough = FittedDraws(likelihood, recent, chains.prior, best)
    progress(0.05)
    wanted = _LARGE_ARRAY_DRAWS if chains.rank else EFFECTIVE_DRAWS
    fit = _with_detected_source(rough, frequencies, wanted, rng, progress) or fit_from(
        likelihood, chains, wanted, lambda share: progress(0.1 + 0.9 * share)
    )
    progress(1.0)
    return fit


def _with_detected_source(
    rough: FittedDraws,
    frequencies: Array,
    wanted: int,
    rng: np.random.Generator,
    progress: Callable[[float], object],
) -> FittedNoise | None:
    if not (priors := _priors_of_candidate(rough.likelihood, frequencies)):
        return None
    up_to = max(prior.up_to for prior in priors)
    ensemble = ensemble_of(rough, up_to, _GATE_EFFORT)
    pilot = sampling.pilot(ensemble, priors, rng)
    # Noise-only draws understate a loud source's ln B, so any source that they favour is tried.
    if pilot.ln_bayes_factor <= 0 or not pilot._last:
        return None
    progress(0.15)
    signals = pilot._last.signals(ensemble, ISLANDS, rng)
    del ensemble  # it can take much memory
    alternation = Alternation(rough, rng, _EFFORT, up_to)
    settled, signal = alternation.settle(pilot._last, signals, priors)
    progress(0.25)
    found, ensemble = alternation.beside(signal, settled.prior)
    # The source must also pay for the frequencies that were tried.
    share = band_share(settled.prior.frequency, (frequencies[0], frequencies[-1]))
    if found.ln_bayes_factor <= max(STRONG_LN_B, -math.log(share)):
        return None
    fit = alternation.joint_fit(
        found._last or settled,
        ensemble,
        wanted,
        lambda share: progress(0.6 + 0.4 * share),
    )
    fit.source = FittedSource(
        found._prior, found.frequency, found.ln_bayes_factor, found.ln_bayes_factor_error
    )
    return fit


def _priors_of_candidate(likelihood: Likelihood, frequencies: Array) -> list[SourcePrior]:
    """Evolving binaries around the peaks of F, and the Earth term alone. None if F is low."""
    span = likelihood.span
    tried = frequencies[GROWTH * (frequencies + BINS_AROUND / span) < highest_frequency(span)]
    if not tried.size or len(likelihood.pulsars) < 3:
        return []
    sky = healpix_directions(8)
    batches = likelihood.batches(tried, len(sky))
    two_f = 2 * np.concatenate([sky_peaks(each, likelihood.antenna, sky) for _, each in batches])
    if two_f.max() < REMARKABLE_TWO_F:
        return []
    bands = [band_around(f, frequencies, span) for f in peak_frequencies(tried, two_f, span)]
    return [candidate_prior(bands[0], pulsar_terms=False), *map(candidate_prior, bands)]


class BesideSource:
    """The draws of a fit that holds a source, for priors up to `up_to` Hz, its own among them.

    They presuppose that source. So a prior at another frequency is that of a further source: each
    draw of the noise gets a draw of the first one's signal, which is subtracted from the data.
    """

    def __init__(self, draws: FittedDraws, up_to: float, rng: np.random.Generator) -> None:
        assert draws.source
        self._draws, self.source = draws, draws.source
        ensemble = ensemble_of(draws, up_to)
        population = sampling.pilot(ensemble, [self.source.prior], rng)._last
        assert population, "the prior of a detected source has loud ones"
        self._with_source = levelled(ensemble, population.signals(ensemble, ISLANDS, rng))
        _, signals = population.weighted(self._with_source.ln_weights).under(ensemble, rng)
        self._without_source = ensemble.less(signals)

    def is_subtracted_for(self, prior: SourcePrior) -> bool:
        return not self._draws.holds_source_of(prior)

    def ensemble_for(self, prior: SourcePrior) -> Ensemble:
        return self._without_source if self.is_subtracted_for(prior) else self._with_source

    def posterior(self, rng: np.random.Generator, effort: float) -> Posterior:
        """Of the source itself under a uniform prior on h0, with the fit's Bayes factor."""
        found = under_joint_fit(self._with_source, self.source.prior, rng, effort)
        evidence, shift = found._evidence, self.source.ln_bayes_factor - found.ln_bayes_factor
        return replace(
            sampling.under_prior(found, "uniform"),
            _evidence=replace(evidence, ln_weights=evidence.ln_weights + shift),
            _ln_weights_error=self.source.ln_bayes_factor_error,
        )
