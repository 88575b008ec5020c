"""A source's posterior with the noise marginalised, also where a noise-only fit absorbs it.

A faint source reweights the draws of the noise by its Bayes factor under each. A loud one would
leave one draw with all the weight, so the noise is drawn again with the source subtracted.
See docs/theory.md#a-loud-source.
"""

from dataclasses import replace

import numpy as np

from ptafstat._inference import sampling
from ptafstat._inference.alternation import Alternation
from ptafstat._inference.candidates import STRONG_LN_B
from ptafstat._inference.draws import Draws
from ptafstat._inference.ensemble import ISLANDS, Ensemble, ensemble_of
from ptafstat._inference.noise_draws import FittedDraws, NoiseDraws
from ptafstat._inference.posterior_summary import Posterior
from ptafstat._inference.source_prior import SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._physics.weights import effective_number

_FEW_DRAWS, _FEW_SHARE = 10, 0.25  # effective draws below either of these make a source loud
_JOINT_EFFORT = 1 / 16  # 32 draws of a joint fit, under which a loud source differs little
_EVIDENCE_ERROR = 0.4  # where the Bayes factor is known already, it only shows convergence


def marginal_posterior(
    draws: NoiseDraws, prior: SourcePrior, rng: np.random.Generator, effort: float = 1.0
) -> tuple[Posterior, NoiseDraws]:
    """The source's posterior, and the noise's: `draws` itself, unless the source is loud.

    A user's chain cannot be continued, so its draws are only ever reweighted.
    """
    ensemble = ensemble_of(draws, prior.up_to, effort)
    if not isinstance(draws, FittedDraws):
        return sampling.sample(ensemble, prior, rng, effort), draws
    pilot = sampling.pilot(ensemble, [prior], rng)
    if not (pilot._last and (_is_loud(pilot) or draws.holds_source_of(prior))):
        return sampling.sample(ensemble, prior, rng, effort), draws

    signals = pilot._last.signals(ensemble, ISLANDS, rng)
    del ensemble  # it can take much memory
    alternation = Alternation(draws, rng, effort, prior.up_to)
    settled, signal = alternation.settle(pilot._last, signals, [prior])
    found, ensemble = alternation.beside(signal, prior)
    population = found._last or settled
    joint = alternation.joint_fit(population, ensemble, 200 * effort)
    signals = population.signals(ensemble, ISLANDS, rng)
    del ensemble
    # The source is sampled afresh, since `found` may rest on a few particles that miss part of a
    # long ridge. Its Bayes factor is kept.
    ensemble = levelled(ensemble_of(joint, prior.up_to, _JOINT_EFFORT), signals)
    fresh = under_joint_fit(ensemble, prior, rng, effort)
    return replace(found, _draws=fresh._draws, _products=fresh._products), joint


def _is_loud(found: Posterior) -> bool:
    """Whether reweighting is not enough for this source: it is detected, or rests on few draws."""
    if sampling.under_prior(found, "log-uniform").ln_bayes_factor > STRONG_LN_B:
        return True
    noise_draws = found._draws.sources["noise_draw"].ravel().astype(int)
    tried = len(np.unique(noise_draws))
    fewest = max(_FEW_SHARE * tried, min(_FEW_DRAWS, tried / 2))
    return bool(
        effective_number(np.bincount(noise_draws, found._weights.ravel()).astype(float)) < fewest
    )


def levelled(ensemble: Ensemble, signals: Array) -> Ensemble:
    """Draws of a joint fit, with weights that nearly cancel its source's Bayes factor under each.

    They have been weighted by that once already. `signals` are draws of the source.
    """
    heights = np.mean([ensemble.ln_likelihood_ratios(signal) for signal in signals], axis=0)
    return ensemble.weighted(heights.mean() - heights)


def under_joint_fit(
    ensemble: Ensemble, prior: SourcePrior, rng: np.random.Generator, effort: float
) -> Posterior:
    """One Gibbs step: the source under a `levelled` ensemble, whose draws all count the same."""
    found = sampling.sample(ensemble, prior, rng, effort, _EVIDENCE_ERROR)
    draw = found._draws.sources["noise_draw"].astype(int)
    ln_totals = np.full(len(ensemble), -np.inf)
    np.logaddexp.at(ln_totals, draw, found._ln_weights)
    return replace(
        found, _draws=Draws(found._draws.sources, found._draws.ln_weights - ln_totals[draw])
    )
