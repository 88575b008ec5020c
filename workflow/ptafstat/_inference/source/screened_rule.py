"""Which priors the screened sampler serves, and when it stops or leaves a source to the chains."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ptafstat._inference.source.aims import FULL, LIMIT_ERROR, PIXEL, PIXEL_ERROR, Aim
from ptafstat._inference.source.many_draws import ManyDraws, can_solve
from ptafstat._inference.source.posterior import Posterior, relative_limit_error
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.sampler_run import SamplerRun, WeightedSamples
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.stopping_rule import sample
from ptafstat._machine import for_each
from ptafstat._physics.sky import healpix_directions

if TYPE_CHECKING:
    from ptafstat._inference.source.screen import Spectra

T = TypeVar("T")

# In fewer, all draws of the noise fit in memory as the chains take them, and a limit rests on loud
# sources whose two terms cancel, which the screen judges worst.
FEWEST_PULSARS = 16
_FEWEST_CYCLES = 16  # of the lowest covering prior; each further one has twice as many
_TRIED, _KEPT = 16_384, 1024  # in a first run
_BUDGET = 14  # times that, in a full run
_ROUGH_LIMIT = 0.045  # the error that a run is extended for; just below what counts as converged
# A map's first and largest run and its budget, in such runs for each 192 pixels. In 48 of
# NANOGrav's pulsars, that budget takes about half a minute of one core.
_FIRST_OF_MAP, _LARGEST_OF_MAP, _BUDGET_OF_MAP = 3, 5, 23
_KEPT_OF_MAP = 2.5  # times as many, since a pixel's error lies in how few it has with exact weights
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
    `up_to` is as for `covering_prior`.
    """

    def by_screen(spectra: "Spectra", number: int) -> T | None:
        found = sample_screened(
            spectra, priors[number], np.random.default_rng([*seed, number]), aim
        )
        return None if found is None else summary(found)

    def by_chains(number: int) -> T:
        return summary(sample(by_draw, priors[number], np.random.default_rng([*seed, number]), aim))

    is_large = len(by_draw.positions) >= FEWEST_PULSARS
    done = _each_screened(by_draw, priors, up_to, by_screen) if is_large else {}
    left = [number for number in priors if number not in done]
    return done | dict(zip(left, for_each(by_chains, left), strict=True))


def map_each(
    by_draw: ProductsByDraw,
    priors: Mapping[int, SourcePrior],
    up_to: float,
    seed: Sequence[int],
    nside: int,
    summary: Callable[[Posterior], T],
) -> dict[int, list[T]]:
    """As `sample_each`, but towards the middle of each HEALPix pixel, in RING order."""
    pixels = healpix_directions(nside)

    def by_screen(spectra: "Spectra", number: int) -> list[T] | None:
        found = map_screened(spectra, priors[number], nside, np.random.default_rng([*seed, number]))
        return None if found is None else list(map(summary, found))

    def by_chains(number: int, pixel: int) -> T:
        prior = replace(priors[number], direction=(pixels.theta[pixel], pixels.phi[pixel]))
        return summary(sample(by_draw, prior, np.random.default_rng([*seed, number, pixel]), PIXEL))

    done = _each_screened(by_draw, priors, up_to, by_screen)
    for number in sorted(set(priors) - set(done)):
        done[number] = for_each(partial(by_chains, number), range(len(pixels)))
    return done


def _each_screened(
    by_draw: ProductsByDraw,
    priors: Mapping[int, SourcePrior],
    up_to: float,
    work: Callable[["Spectra", int], T | None],
) -> dict[int, T]:
    """What `work` gives for those of the `priors` that the screen serves, unless it is None."""
    covers: dict[SourcePrior, list[int]] = {}
    for number, prior in priors.items():
        if cover := covering_prior(prior, by_draw, up_to):
            covers.setdefault(cover, []).append(number)
    done: dict[int, T] = {}
    for cover, numbers in covers.items():
        # One cover's tables at a time, since they can take over a gigabyte.
        found = for_each(partial(work, spectra_for(by_draw, cover)), numbers)
        done |= {n: one for n, one in zip(numbers, found, strict=True) if one is not None}
    return done


def covering_prior(prior: SourcePrior, by_draw: ProductsByDraw, up_to: float) -> SourcePrior | None:
    """The prior whose tables serve this one and its neighbours, of which none passes `up_to` Hz.

    None if the chains' sampler is as quick, or if the screen cannot serve the prior or the noise.
    """
    is_slow = prior.chirp_mass or len(by_draw.rows) > 1
    if not (is_slow and prior.pulsar_terms and can_solve(by_draw)):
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


def spectra_for(by_draw: ProductsByDraw, cover: SourcePrior) -> "Spectra":
    from ptafstat._inference.source.screen import Spectra  # slow to import

    return Spectra(ManyDraws(by_draw, cover))


def sample_screened(
    spectra: "Spectra",
    prior: SourcePrior,
    rng: np.random.Generator,
    aim: Aim = FULL,
) -> Posterior | None:
    """Sample until the `aim` is met. None if the source is too loud or the screen has failed."""
    from ptafstat._inference.source.screened_sampler import ScreenedSampler  # slow to import

    sampler, size, spent = ScreenedSampler(spectra, prior, rng), 1.0, 0.0
    while True:
        samples = sampler.run(round(_TRIED * size), round(_kept(spectra) * math.sqrt(size)))
        found, spent = _posterior(spectra, prior, samples), spent + size
        if _is_loud(found):
            return None
        limit_error, ln_b_error = relative_limit_error(found), found.run.evidence_error
        # How many times as many trials would reach the aim.
        wanted = aim.work * max(limit_error / LIMIT_ERROR, ln_b_error / aim.ln_b_error) ** 2
        extension = aim.extension if limit_error > _ROUGH_LIMIT else 1
        left = _BUDGET * math.sqrt(aim.work) * extension - spent
        if wanted < 1 or left < spent / 4:
            has_failed = sampler.ln_overrated > _MISLED or ln_b_error > _WORST_EVIDENCE_ERROR
            return None if has_failed else found
        # A large error rests on a few trials, and falls faster than that once they are learnt.
        size = min(max((wanted - 1) * spent, size), max(spent, 2), left)


def map_screened(
    spectra: "Spectra", prior: SourcePrior, nside: int, rng: np.random.Generator
) -> list[Posterior] | None:
    """A posterior towards each pixel, from one sampler. None is as for `sample_screened`."""
    from ptafstat._inference.source.screened_sampler import ScreenedSampler  # slow to import

    sampler, pixels = ScreenedSampler(spectra, prior, rng, nside), healpix_directions(nside)
    priors = [replace(prior, direction=at) for at in zip(pixels.theta, pixels.phi, strict=True)]
    scale, size, spent = max(len(pixels) / 192, 1 / 4), _FIRST_OF_MAP, 0
    while True:
        samples = sampler.run(
            round(_TRIED * size * scale), round(_KEPT_OF_MAP * _kept(spectra) * size * scale)
        )
        if _is_loud(_posterior(spectra, prior, samples)):
            return None
        # Each pixel has its share of the prior's directions, which its Bayes factor gets back.
        samples = replace(samples, ln_weights=samples.ln_weights + math.log(len(pixels)))
        found = [
            _posterior(spectra, own, samples.where(samples.sources["pixel"] == pixel))
            for pixel, own in enumerate(priors)
        ]
        errors, spent = np.array(list(map(relative_limit_error, found))), spent + size
        if errors.max() < PIXEL_ERROR or spent >= _BUDGET_OF_MAP:
            return None if sampler.ln_overrated > _MISLED else found
        sampler.needs, size = np.clip(errors / PIXEL_ERROR, 0.4, 2) ** 2, _LARGEST_OF_MAP


def _kept(spectra: "Spectra") -> float:
    """How many trials of a first run get exact weights.

    Those cost less in a small basis, and matter more there for the correlations.
    """
    return _KEPT * min(112 / (spectra.many.basis.size + 32), 2)


def _posterior(spectra: "Spectra", prior: SourcePrior, samples: WeightedSamples) -> Posterior:
    by_draw = spectra.many.by_draw
    rest = None, None, by_draw.ln_weights_error
    return Posterior(SamplerRun(prior, by_draw.span, by_draw.epoch, samples, samples, *rest))


def _is_loud(found: Posterior) -> bool:
    return found.run.under_prior("log-uniform").ln_bayes_factor > _LOUD_LN_B
