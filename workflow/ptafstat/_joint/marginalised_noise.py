"""A source's posterior with the noise marginalised, also where a noise-only fit absorbs it.

A faint source reweights the draws of the noise by its Bayes factor under each. A loud one would
leave one draw with all the weight, so it takes the first turn of the `SourceLoop`.
See docs/theory.md#a-loud-source.
"""

from dataclasses import replace

import numpy as np

from ptafstat._joint.joint_fit import posteriors_of
from ptafstat._joint.source_loop import SourceLoop
from ptafstat._joint.threshold import is_detected
from ptafstat._noise.noise_draws import NoiseDraws
from ptafstat._noise.noise_fit import FittedNoise
from ptafstat._sampling.weights import effective_number
from ptafstat._source import stopping_rule
from ptafstat._source.aims import DETECTION, FULL, MEASUREMENT, Aim
from ptafstat._source.posterior import Posterior
from ptafstat._source.products_by_draw import MOST_DRAWS, products_under
from ptafstat._source.sampler_run import SamplerRun
from ptafstat._source.source_prior import SourcePrior

_FEW_DRAWS, _FEW_SHARE = 10, 0.25  # effective draws below either of these make a source loud
_NOISE_DRAWS = 200  # effective ones of the joint fit, in a full run


def marginal_posterior(
    noise: NoiseDraws,
    prior: SourcePrior,
    rng: np.random.Generator,
    aim: Aim = FULL,
) -> tuple[Posterior, FittedNoise | None]:
    """The source's posterior, and the noise's if the source is so loud that it was drawn again.

    Fixed noise and a user's chain cannot be sampled further, so they are only ever reweighted.
    """
    by_draw = products_under(noise, prior.up_to, MOST_DRAWS * aim.work)
    pilot = noise.model and stopping_rule.pilot(by_draw, prior, rng)
    if not (pilot and pilot.chains and (_is_loud(pilot) or noise.signal)):
        return stopping_rule.sample(by_draw, prior, rng, aim), None
    del by_draw  # it can take much memory
    loop = SourceLoop(noise, prior.up_to, rng, replace(DETECTION, work=aim.work))
    loop.add(pilot.chains, [prior])
    ((source, _),) = loop.weigh(is_admitted=lambda run: True)
    fit = loop.fit_noise(source.signals, _NOISE_DRAWS * aim.work)
    measuring = replace(aim, ln_b_error=MEASUREMENT.ln_b_error)
    return posteriors_of(fit, (source,), rng, measuring)[0], fit


def _is_loud(run: SamplerRun) -> bool:
    """Whether reweighting is not enough for this source: it is detected, or rests on few draws."""
    if is_detected(run.under_prior("log-uniform").ln_bayes_factor):
        return True
    noise_draws = run.samples.sources["noise_draw"].ravel().astype(int)
    tried = len(np.unique(noise_draws))
    fewest = max(_FEW_SHARE * tried, min(_FEW_DRAWS, tried / 2))
    weights = np.bincount(noise_draws, run.weights.ravel()).astype(float)
    return bool(effective_number(weights) < fewest)
