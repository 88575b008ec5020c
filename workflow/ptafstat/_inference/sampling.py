"""Run the sampler until its errors are small, or its budget is spent."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ptafstat._inference.draws import Draws
from ptafstat._inference.ensemble import Ensemble
from ptafstat._inference.population import FEWEST_PARTICLES
from ptafstat._inference.posterior_summary import CONVERGED_LN_B, Posterior
from ptafstat._inference.sampler import Sampler
from ptafstat._inference.source_prior import SourcePrior

PARTICLES = 1024  # of a first run
_LIMIT_ERROR = 0.015  # the aim for the 95% limit, as a share of it
_WORST_LIMIT_ERROR = 0.04  # that overtime is spent on; a margin below what counts as converged
_LONGEST_RUN = 16  # times the first, which bounds the memory
_MANY_DRAWS = 256  # of the noise; the scatter between so many is below that between trials
_PILOT_EFFORT = 1e-3  # for a single run: more would be spent in vain on a loud source
_BUDGET = 6.0  # s of `Work`, beyond which no further run starts


def sample(
    ensemble: Ensemble,
    prior: SourcePrior,
    rng: np.random.Generator,
    effort: float = 1.0,
    evidence_error: float = 0.03,
    overtime: float = 5.0,
    loud_error: float = 0.4,
) -> Posterior:
    """Add runs until the errors are small or the budget is spent. It gives no warnings.

    The errors aimed at fall as the square root of `effort`, and the budget rises as much.
    `evidence_error` is the aim for a small ln B, and `loud_error` for a large one. The budget is
    `overtime` times as large if that would make the result converge.
    """
    sampler, runs, sizes = Sampler(ensemble, prior, rng), [], []
    scale, before = math.sqrt(effort), math.inf
    first = size = max(round(min(effort, scale) * PARTICLES), min(FEWEST_PARTICLES, PARTICLES))
    while True:
        repeats_few_draws = sampler.has_used_every_draw and len(ensemble) < _MANY_DRAWS
        runs.append(sampler.run(size))
        sizes.append(size)
        draws = Draws.joined(runs, [each / sum(sizes) for each in sizes])
        found = _posterior(sampler, draws)
        limit_error = found.upper_limit_error() / found.upper_limit()
        # A large Bayes factor need not be known as well as one that decides a detection.
        allowed = np.clip(0.04 * found.ln_bayes_factor, evidence_error, loud_error)
        # How many times as many draws would reach the aim, and how many would converge.
        to_aim = effort * max(limit_error / _LIMIT_ERROR, found._evidence_error / allowed) ** 2
        to_converge = (
            max(limit_error / _WORST_LIMIT_ERROR, found._evidence_error / CONVERGED_LN_B) ** 2
        )
        affordable = scale * _BUDGET / sampler.work.seconds
        if 1 <= to_converge <= overtime * affordable:
            affordable *= overtime
        wanted = max(to_aim, to_converge)
        # More runs cannot lower the scatter between the same draws of the noise.
        stalled = repeats_few_draws and wanted > before * (1 - 0.5 * size / sum(sizes))
        if wanted < 1 or stalled or (affordable - 1) * sum(sizes) < first:
            return replace(found, _ln_weights_error=ensemble.ln_weights_error)
        needed = math.ceil((min(wanted, affordable) - 1) * sum(sizes) / first + 1e-9)
        # Errors are rough at first, so a run adds at most a quarter once there have been a few.
        size = first * min(needed, max(sum(sizes) // (4 * first), 2), _LONGEST_RUN)
        before = wanted


def pilot(ensemble: Ensemble, priors: Iterable[SourcePrior], rng: np.random.Generator) -> Posterior:
    """A rough posterior, under whichever of the `priors` has the highest Bayes factor."""
    each = (sample(ensemble, prior, rng, _PILOT_EFFORT) for prior in priors)
    return max(each, key=lambda found: found.ln_bayes_factor)


def _posterior(sampler: Sampler, draws: Draws) -> Posterior:
    prior, ensemble = sampler.space.prior, sampler.space.ensemble
    draw = int(draws.sources["noise_draw"].flat[draws.ln_weights.argmax()])
    products, last = (draw, sampler.served[draw]), sampler.population
    return Posterior(prior, ensemble.span, ensemble.epoch, draws, draws, products, last)


def under_prior(found: Posterior, kind: str) -> Posterior:
    """The same draws serve the "uniform" and the "log-uniform" prior."""
    return replace(found, _prior=replace(found._prior, kind=kind))
