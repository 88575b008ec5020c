"""Run the sampler until its errors are small, and go on from its result under other noise."""

import math
from dataclasses import replace

import numpy as np

from ptafstat._inference.draws import Draws
from ptafstat._inference.ensemble import ISLANDS, Ensemble
from ptafstat._inference.posterior_summary import CONVERGED_LIMIT, CONVERGED_LN_B, Posterior
from ptafstat._inference.sampler import FEWEST_PARTICLES, Population, Sampler, followed
from ptafstat._inference.source_prior import SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._statistic.band import Band

PARTICLES = 1024  # of a first run
_LIMIT_ERROR = 0.015  # the aim for the 95% limit, as a share of it
_BUDGET = 6.0  # s of `Work`, beyond which no further run starts
_OVERTIME = 5  # times as much, if that would make a result converge
_CONTINUED_DRAWS = 32
_BURN_IN = 6  # cycles of moves after the noise has changed


def sample(
    ensemble: Ensemble,
    prior: SourcePrior,
    rng: np.random.Generator,
    effort: float = 1.0,
    evidence_error: float = 0.03,
) -> Posterior:
    """Add runs until the errors are small or the budget is spent. It gives no warnings.

    The errors aimed at fall as the square root of `effort`, and the budget rises as much.
    `evidence_error` is the aim for a small ln B.
    """
    sampler, runs, sizes = Sampler(ensemble, prior, rng), [], []
    scale, before = math.sqrt(effort), math.inf
    first = size = max(round(min(effort, scale) * PARTICLES), min(FEWEST_PARTICLES, PARTICLES))
    while True:
        all_draws_used = sampler.has_used_every_draw
        runs.append(sampler.run(size))
        sizes.append(size)
        draws = Draws.joined(runs, [each / sum(sizes) for each in sizes])
        found = _posterior(ensemble, prior, draws, draws, sampler.population)
        limit_error = found.upper_limit_error() / found.upper_limit()
        # A large Bayes factor need not be known as well as one that decides a detection.
        allowed = np.clip(0.04 * found.ln_bayes_factor, evidence_error, 0.4)
        # How many times as many draws would reach the aim, and how many would converge.
        to_aim = effort * max(limit_error / _LIMIT_ERROR, found._evidence_error / allowed) ** 2
        to_converge = (
            max(limit_error / CONVERGED_LIMIT, found._evidence_error / CONVERGED_LN_B) ** 2
        )
        affordable = scale * _BUDGET / sampler.work.seconds
        if 1 <= to_converge <= _OVERTIME * affordable:
            affordable *= _OVERTIME
        wanted = max(to_aim, to_converge)
        # More runs cannot lower the scatter between the same draws of the noise.
        stalled = all_draws_used and wanted > before * (1 - 0.5 * size / sum(sizes))
        if wanted < 1 or stalled or (affordable - 1) * sum(sizes) < first:
            return replace(found, _ln_weights_error=ensemble.ln_weights_error)
        size = first * min(math.ceil((min(wanted, affordable) - 1) * sum(sizes) / first + 1e-9), 2)
        before = wanted


def _posterior(
    ensemble: Ensemble, prior: SourcePrior, draws: Draws, evidence: Draws, last: Population | None
) -> Posterior:
    draw = int(draws.sources["noise_draw"].flat[draws.ln_weights.argmax()])
    products = draw, ensemble.serving(prior)[draw]
    return Posterior(prior, ensemble.span, ensemble.epoch, draws, evidence, products, last)


def under_prior(found: Posterior, kind: str) -> Posterior:
    """The same draws serve the "uniform" and the "log-uniform" prior."""
    return replace(found, _prior=replace(found._prior, kind=kind))


def effective_draws(found: Posterior) -> float:
    """How many draws of the noise carry the posterior."""
    totals = np.bincount(found._draws.sources["noise_draw"].ravel(), found._weights.ravel())
    return float(1 / np.sum(totals**2))


def signal_draws(
    found: Posterior, ensemble: Ensemble, count: int, rng: np.random.Generator
) -> tuple[Band, Array]:
    """A loud source's signals in s, as weights in the band; shape (count, pulsars, size)."""
    if found._last is None:
        return ensemble.band, np.zeros((count, len(ensemble.positions), ensemble.band.size))
    chains = found._last.chains(ensemble, found._prior, [0], count, rng)
    signals = chains.likelihood.signals(chains.space.binaries(chains.trials), chains.fit())
    weights = chains.likelihood.served.basis.weights(ensemble.band)
    return ensemble.band, (weights @ signals).transpose(2, 0, 1)


def continued(found: Posterior, ensemble: Ensemble, rng: np.random.Generator) -> Posterior:
    """A Gibbs step for a loud source: its posterior under new noise draws of equal weight.

    Those must come from the noise's posterior given such a source. The Bayes factor is kept.
    """
    if found._last is None:
        return found
    islands = max(min(len(ensemble), _CONTINUED_DRAWS), ISLANDS)
    draws, each = (
        [n % len(ensemble) for n in range(islands)],
        len(found._last.ln_weights) // islands,
    )
    chains = found._last.chains(ensemble, found._prior, draws, each, rng)
    for _ in range(_BURN_IN):
        chains.cycle(thorough=True)
    # Each chain leans to the tilt, whose mean differs little between draws for a loud source.
    ln_evidences = np.zeros(islands)
    moved = followed(chains, ln_evidences, thorough=True)
    last = Population.of(chains, ln_evidences)
    moved_on = _posterior(ensemble, found._prior, moved, found._evidence, last)
    return replace(moved_on, _ln_weights_error=found._ln_weights_error)
