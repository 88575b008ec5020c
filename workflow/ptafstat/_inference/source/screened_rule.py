"""Which priors the screened sampler serves, and when it stops or leaves a source to the chains."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ptafstat._inference.source.aims import FULL, LIMIT_ERROR, Aim
from ptafstat._inference.source.many_draws import ManyDraws, can_solve
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.sampler_run import SamplerRun, WeightedSamples
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.stopping_rule import sample
from ptafstat._machine import for_each

if TYPE_CHECKING:
    from ptafstat._inference.source.screen import Spectra

T = TypeVar("T")

# In fewer, all draws of the noise fit in memory as the chains take them, and a limit rests on loud
# sources whose two terms cancel, which the screen judges worst.
FEWEST_PULSARS = 16
_FEWEST_CYCLES = 16  # of the lowest family; each further one has twice as many
_TRIED, _KEPT = 16_384, 1024  # in a first run
_BUDGET = 14  # times that, in a full run
_ROUGH_LIMIT = 0.045  # the error that a run is extended for; just below what counts as converged
_LATER_RUNS = 1.5  # the power of a run's size in its share, since later ones have better proposals
_LOUD_LN_B = 4.0  # above it, modes can be too small for importance sampling to find
_WORST_EVIDENCE_ERROR = 0.5  # in ln B
_MISLED = 3.0  # a screen that adds so much to ln B has drawn nearly every trial to a false peak


def sample_each(
    by_draw: ProductsByDraw,
    priors: Mapping[int, SourcePrior],
    up_to: float,
    seed: Sequence[int],
    aim: Aim,
    summary: Callable[[Posterior], T],
) -> dict[int, T]:
    """The `summary` of each prior's posterior: by the screen where it serves, or by the chains.

    A prior's number is added to the `seed`, so that no split of the work changes its result.
    `up_to` is as for `family_of`.
    """

    def sampled(number: int, spectra: "Spectra | None" = None) -> dict[int, T]:
        rng, prior = np.random.default_rng([*seed, number]), priors[number]
        if spectra:
            found = sample_screened(spectra, prior, rng, aim)
        else:
            found = sample(by_draw, prior, rng, aim)
        return {number: summary(found)} if found else {}

    families: dict[SourcePrior, list[int]] = {}
    for number, prior in priors.items():
        if family := family_of(prior, by_draw, up_to):
            families.setdefault(family, []).append(number)
    done: dict[int, T] = {}
    for family, numbers in families.items():
        # One family's tables at a time, since they can take over a gigabyte.
        for one in for_each(partial(sampled, spectra=spectra_for(by_draw, family)), numbers):
            done |= one
    for one in for_each(sampled, [number for number in priors if number not in done]):
        done |= one
    return done


def family_of(prior: SourcePrior, by_draw: ProductsByDraw, up_to: float) -> SourcePrior | None:
    """The prior whose tables serve this one and its neighbours, of which none passes `up_to` Hz.

    None if the chains' sampler is as quick, or if the screen cannot serve the prior or the noise.
    """
    if len(by_draw.positions) < FEWEST_PULSARS or not prior.pulsar_terms:
        return None
    if not (prior.chirp_mass or len(by_draw.rows) > 1):
        return None
    if not can_solve(by_draw):
        return None
    highest, span = prior.frequency[1], by_draw.span
    reach = min(up_to, by_draw.band.cycles / span)
    if prior.up_to > reach:
        return None
    prior.frequencies(span)  # refuses a prior that holds only mergers
    doublings = max(math.ceil(math.log2(highest * span / _FEWEST_CYCLES)), 0)
    growth = replace(prior, frequency=(1.0, 1.0)).up_to
    top = min(_FEWEST_CYCLES * 2**doublings / span, reach / growth)
    return SourcePrior((top / 1000, top), chirp_mass=prior.chirp_mass)


def spectra_for(by_draw: ProductsByDraw, family: SourcePrior) -> "Spectra":
    from ptafstat._inference.source.screen import Spectra  # slow to import

    return Spectra(ManyDraws(by_draw, family))


def sample_screened(
    spectra: "Spectra",
    prior: SourcePrior,
    rng: np.random.Generator,
    aim: Aim = FULL,
) -> Posterior | None:
    """Sample until the `aim` is met. None if the source is too loud or the screen has failed."""
    from ptafstat._inference.source.screened_sampler import ScreenedSampler  # slow to import

    sampler, by_draw = ScreenedSampler(spectra, prior, rng), spectra.many.by_draw
    runs, sizes, size = [], [], 1.0
    while True:
        # Exact weights cost less in a small basis, and matter more there for the correlations.
        kept = _KEPT * math.sqrt(size) * min(112 / (spectra.many.basis.size + 32), 2)
        runs.append(sampler.run(round(_TRIED * size), round(kept)))
        sizes.append(size)
        shares = np.power(sizes, _LATER_RUNS)
        samples = WeightedSamples.joined(runs, list(shares / shares.sum()))
        extras = None, None, by_draw.ln_weights_error
        run = SamplerRun(prior, by_draw.span, by_draw.epoch, samples, samples, *extras)
        found, for_detection = Posterior(run), run.under_prior("log-uniform")
        if for_detection.ln_bayes_factor > _LOUD_LN_B:
            return None
        limit_error = found.upper_limit_error() / found.upper_limit()
        # How many times as many trials would reach the aim.
        wanted = aim.work * max(limit_error / LIMIT_ERROR, run.evidence_error / aim.ln_b_error) ** 2
        budget = (
            _BUDGET * math.sqrt(aim.work) * (aim.extension if limit_error > _ROUGH_LIMIT else 1)
        )
        left = budget - sum(sizes)
        if wanted < 1 or left < size:
            is_misled = sampler.ln_overrated > _MISLED
            return None if is_misled or run.evidence_error > _WORST_EVIDENCE_ERROR else found
        size = min(max((wanted - 1) * sum(sizes), size), 2 * sum(sizes), left)
