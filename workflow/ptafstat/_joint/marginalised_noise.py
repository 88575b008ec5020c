"""A source's posterior with the noise marginalised, also where a noise-only fit absorbs it.

A faint source reweights the draws of the noise by its Bayes factor under each. A loud one would
leave one draw with all the weight, so the noise is drawn again with the source subtracted.
See docs/theory.md#a-loud-source.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ptafstat._joint.gibbs import GibbsSampler
from ptafstat._joint.joint_fit import JointFit, under_joint_fit, with_bayes_factor_cancelled
from ptafstat._joint.threshold import is_detected
from ptafstat._noise.noise_fit import FittedNoise
from ptafstat._sampling.weights import effective_number
from ptafstat._source import stopping_rule
from ptafstat._source.posterior import Posterior
from ptafstat._source.products_by_draw import ISLANDS, products_under
from ptafstat._source.sampler_run import SamplerRun
from ptafstat._source.source_prior import SourcePrior

_FEW_DRAWS, _FEW_SHARE = 10, 0.25  # effective draws below either of these make a source loud
_JOINT_EFFORT = 1 / 16  # 32 draws of a joint fit, under which a loud source differs little


def marginal_posterior(
    fit: JointFit,
    prior: SourcePrior,
    rng: np.random.Generator,
    effort: float = 1.0,
    overtime: float = stopping_rule.OVERTIME,
) -> tuple[Posterior, FittedNoise | None]:
    """The source's posterior, and the noise's if the source is so loud that it was drawn again.

    Fixed noise and a user's chain cannot be sampled further, so they are only ever reweighted.
    """
    by_draw = products_under(fit.noise, prior.up_to, effort)
    pilot = fit.noise.model and stopping_rule.pilot(by_draw, [prior], rng)
    if not (pilot and pilot.chains and (_is_loud(pilot) or fit.source_in(prior))):
        return stopping_rule.sample(by_draw, prior, rng, effort, overtime=overtime), None

    signals = pilot.chains.signals(by_draw, ISLANDS, rng)
    del by_draw  # it can take much memory
    gibbs = GibbsSampler(fit.noise, rng, effort, prior.up_to)
    settled, signal = gibbs.settle(pilot.chains, signals, [prior])
    run, by_draw = gibbs.weigh_source(signal, prior)
    saved = run.chains or settled
    noise = gibbs.fit_noise(partial(saved.signals, by_draw, rng=rng), 200 * effort)
    signals = saved.signals(by_draw, ISLANDS, rng)
    del by_draw
    # The source is sampled afresh, since `run` may rest on a few particles that miss part of a
    # long ridge. Its Bayes factor is kept.
    by_draw = products_under(noise, prior.up_to, _JOINT_EFFORT)
    by_draw = with_bayes_factor_cancelled(by_draw, signals)
    fresh = under_joint_fit(by_draw, prior, rng, effort, overtime)
    return Posterior(replace(run, samples=fresh.samples, products=fresh.products)), noise


def _is_loud(run: SamplerRun) -> bool:
    """Whether reweighting is not enough for this source: it is detected, or rests on few draws."""
    if is_detected(run.under_prior("log-uniform").ln_bayes_factor):
        return True
    noise_draws = run.samples.sources["noise_draw"].ravel().astype(int)
    tried = len(np.unique(noise_draws))
    fewest = max(_FEW_SHARE * tried, min(_FEW_DRAWS, tried / 2))
    weights = np.bincount(noise_draws, run.weights.ravel()).astype(float)
    return bool(effective_number(weights) < fewest)
