"""Run the sampler until its errors are small, or its budget is spent."""

import math

import numpy as np

from ptafstat._inference.source.aims import FULL, LIMIT_ERROR, PILOT, Aim
from ptafstat._inference.source.posterior import (
    CONVERGED_LN_B,
    LARGE_LN_B_SHARE,
    Posterior,
    relative_limit_error,
)
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.sampler_run import SamplerRun, WeightedSamples
from ptafstat._inference.source.saved_chains import FEWEST_PARTICLES
from ptafstat._inference.source.sequential_monte_carlo import Sampler
from ptafstat._inference.source.source_prior import SourcePrior

PARTICLES = 1024  # of a first run
_WORST_LIMIT_ERROR = 0.04  # that a run is extended for; a margin below what counts as converged
_LONGEST_RUN = 16  # times the first, which bounds the memory
_MANY_DRAWS = 256  # of the noise; the scatter between so many is below that between trials
# Of the noise, before an error is believed. A few rare draws can hold a limit: in NANOGrav's data,
# 16 draws have agreed to 3% on one that was 20% too low.
_FEWEST_DRAWS = 48
_BUDGET = 6.0  # s of `Work`, beyond which no further run starts


def sample(
    by_draw: ProductsByDraw,
    prior: SourcePrior,
    rng: np.random.Generator,
    aim: Aim = FULL,
    *,
    keep_chains: bool = False,
    equal_draws: bool = False,
) -> Posterior:
    """Add runs until the `aim` is reached or the budget is spent. It gives no warnings.

    `keep_chains` is for a caller that goes on from them, and `equal_draws` for draws of the noise
    that presuppose the source.
    """
    sampler, runs, sizes = Sampler(by_draw, prior, rng, keep_chains), [], []
    scale, before = math.sqrt(aim.work), math.inf
    size = max(round(min(aim.work, scale) * PARTICLES), min(FEWEST_PARTICLES, PARTICLES))
    while True:
        repeats_few_draws = sampler.has_used_every_draw and len(by_draw) < _MANY_DRAWS
        runs.append(sampler.run(size))
        sizes.append(sampler.size_taken(size))
        first = sizes[0]
        if aim.work > PILOT.work and sampler.needs_more_draws(_FEWEST_DRAWS):
            continue
        run = _run_of(sampler, WeightedSamples.joined(runs, [each / sum(sizes) for each in sizes]))
        found = Posterior(run.with_equal_draws() if equal_draws else run)
        limit_error = relative_limit_error(found) if aim.for_limit else 0.0
        allowed = np.clip(
            LARGE_LN_B_SHARE * found.ln_bayes_factor, aim.ln_b_error, aim.loud_ln_b_error
        )
        # How many times as many draws would reach the aim, and how many would converge.
        to_aim = aim.work * max(limit_error / LIMIT_ERROR, run.evidence_error / allowed) ** 2
        to_converge = (
            max(limit_error / _WORST_LIMIT_ERROR, found.ln_bayes_factor_error / CONVERGED_LN_B) ** 2
        )
        affordable = scale * _BUDGET / sampler.work.seconds
        if 1 <= to_converge <= aim.extension * affordable:
            affordable *= aim.extension
        wanted = max(to_aim, to_converge)
        # More runs cannot lower the scatter between the same draws of the noise. But an error
        # also rises by chance, so one that is still too large gets the plain budget first.
        stalled = repeats_few_draws and wanted > before * (1 - 0.5 * sizes[-1] / sum(sizes))
        stalled &= to_converge < 1 or sampler.work.seconds > scale * _BUDGET
        if wanted < 1 or stalled or (affordable - 1) * sum(sizes) < first:
            return found
        needed = math.ceil((min(wanted, affordable) - 1) * sum(sizes) / first + 1e-9)
        # Errors are rough at first, so a run adds at most a quarter once there have been a few.
        size = first * min(needed, max(sum(sizes) // (4 * first), 2), _LONGEST_RUN)
        before = wanted


def pilot(by_draw: ProductsByDraw, prior: SourcePrior, rng: np.random.Generator) -> SamplerRun:
    """One rough run, with its chains."""
    return sample(by_draw, prior, rng, PILOT, keep_chains=True).run


def _run_of(sampler: Sampler, samples: WeightedSamples) -> SamplerRun:
    prior, by_draw = sampler.space.prior, sampler.space.by_draw
    draw = samples.likeliest_draw
    return SamplerRun(
        prior,
        by_draw.span,
        by_draw.epoch,
        samples=samples,
        evidence=samples,
        products=(draw, sampler.in_basis[draw]),
        chains=sampler.saved,
        ln_weights_error=by_draw.ln_weights_error,
    )
