"""Run the sampler until its errors are small, or its budget is spent."""

import math

import numpy as np

from ptafstat._source.posterior import CONVERGED_LN_B, Posterior, run_of
from ptafstat._source.products_by_draw import ProductsByDraw
from ptafstat._source.sampler_run import SamplerRun, WeightedSamples
from ptafstat._source.saved_chains import FEWEST_PARTICLES
from ptafstat._source.sequential_monte_carlo import Sampler
from ptafstat._source.source_prior import SourcePrior

PARTICLES = 1024  # of a first run
LIMIT_ERROR = 0.015  # the aim for the 95% limit, as a share of it
_WORST_LIMIT_ERROR = 0.04  # that overtime is spent on; a margin below what counts as converged
_LONGEST_RUN = 16  # times the first, which bounds the memory
_MANY_DRAWS = 256  # of the noise; the scatter between so many is below that between trials
# Of the noise, before an error is believed. A few rare draws can hold a limit: in NANOGrav's data,
# 16 draws have agreed to 3% on one that was 20% too low.
_FEWEST_DRAWS = 48
PILOT_EFFORT = 1e-3  # for a single run: more would be spent in vain on a loud source
_BUDGET = 6.0  # s of `Work`, beyond which no further run starts
OVERTIME = 5.0  # times that, for a result that would then converge


def sample(
    by_draw: ProductsByDraw,
    prior: SourcePrior,
    rng: np.random.Generator,
    effort: float = 1.0,
    evidence_error: float = 0.03,
    overtime: float = OVERTIME,
    loud_error: float = 0.4,
    keep_chains: bool = False,
    equal_draws: bool = False,
    for_limit: bool = True,
) -> Posterior:
    """Add runs until the errors are small or the budget is spent. It gives no warnings.

    The errors aimed at fall as the square root of `effort`, and the budget rises as much.
    `evidence_error` is the aim for a small ln B, and `loud_error` for a large one. The budget is
    `overtime` times as large if that would make the result converge. `keep_chains` is for a
    caller that goes on from them, and `equal_draws` for draws of the noise that presuppose the
    source. Unless it is `for_limit`, only the error of ln B counts.
    """
    sampler, runs, sizes = Sampler(by_draw, prior, rng, keep_chains), [], []
    scale, before = math.sqrt(effort), math.inf
    size = max(round(min(effort, scale) * PARTICLES), min(FEWEST_PARTICLES, PARTICLES))
    while True:
        repeats_few_draws = sampler.has_used_every_draw and len(by_draw) < _MANY_DRAWS
        runs.append(sampler.run(size))
        sizes.append(sampler.size_taken(size))
        first = sizes[0]
        if effort > PILOT_EFFORT and sampler.needs_more_draws(_FEWEST_DRAWS):
            continue
        run = _run_of(sampler, WeightedSamples.joined(runs, [each / sum(sizes) for each in sizes]))
        found = Posterior(run.with_equal_draws() if equal_draws else run)
        limit_error = found.upper_limit_error() / found.upper_limit() if for_limit else 0.0
        # A large Bayes factor need not be known as well as one that decides a detection.
        allowed = np.clip(0.04 * found.ln_bayes_factor, evidence_error, loud_error)
        # How many times as many draws would reach the aim, and how many would converge.
        to_aim = effort * max(limit_error / LIMIT_ERROR, run.evidence_error / allowed) ** 2
        to_converge = (
            max(limit_error / _WORST_LIMIT_ERROR, found.ln_bayes_factor_error / CONVERGED_LN_B) ** 2
        )
        affordable = scale * _BUDGET / sampler.work.seconds
        if 1 <= to_converge <= overtime * affordable:
            affordable *= overtime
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
    return run_of(sample(by_draw, prior, rng, PILOT_EFFORT, keep_chains=True))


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
