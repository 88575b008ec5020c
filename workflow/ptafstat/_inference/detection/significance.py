"""The distribution of the highest F over sky and frequencies, under noise alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, is_finite, require_count, require_probability
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.noise.noise_draws import NoiseDraws, as_draws
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import without_correlations
from ptafstat._physics.sky import Directions, healpix_directions
from ptafstat._physics.spectra import Background
from ptafstat._statistic.fstatistic import FStatistic, checked_frequencies, statistic_of
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.sky_maps import sky_maxima, sky_peaks

_MODELS = 100  # of a fit's draws; the rest would add only to the cost
# The draws under which the data are scanned, and that scan's sky. Only ratios of F are taken there.
_SCANS, _SCAN_NSIDE = 16, 4
# These fix a blind search's 2F to about 0.3, which is 0.5% of the detectable strain.
_BLIND_NSIDE, _BLIND_SIMULATIONS, _COMMON = 8, 499, 0.1


def binomial_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval."""
    from scipy.special import betaincinv  # slow to import

    low = betaincinv(successes, trials - successes + 1, 0.025) if successes else 0.0
    high = betaincinv(successes + 1, trials - successes, 0.975) if successes < trials else 1.0
    return float(low), float(high)


class FalseAlarm(NamedTuple):
    """A false-alarm probability, and the 95% interval that the simulations allow."""

    probability: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """The highest F (not 2F) of each noise-only simulation, in `maxima`."""

    maxima: Array

    def false_alarm(self, f_max: float) -> FalseAlarm:
        """(k + 1) / (n + 1) if k of n simulations reach `f_max`, so never zero.

        The interval is Clopper-Pearson's for k of n. Its lower end is 0 when k is.
        """
        if not is_finite(f_max):
            raise InputError(f"f_max must be finite, not {f_max}")
        total, louder = len(self.maxima), int(np.count_nonzero(self.maxima >= f_max))
        return FalseAlarm((louder + 1) / (total + 1), *binomial_interval(louder, total))

    def threshold(self, rate: float) -> float:
        """The F above which the false-alarm probability is at most `rate`."""
        require_probability("a false-alarm rate", rate)
        rank = int(rate * (len(self.maxima) + 1) + 1e-9)
        if rank < 1:
            raise InputError(
                f"a rate of {rate} takes at least {np.ceil(1 / rate) - 1:.0f} simulations"
            )
        return float(np.sort(self.maxima)[-rank])


def simulate_null(
    statistic: FStatistic | NoiseDraws,
    frequencies: ArrayLike,
    nside: int = 32,
    n_simulations: int = 999,
    *,
    true_background: Background | Literal["assumed"] | None = "assumed",
    seed: int | np.random.Generator | None = None,
    progress: Callable[[int], object] | None = None,
) -> NullDistribution:
    """Search simulated noise as the data were searched.

    Parameters
    ----------
    statistic
        Gives the TOAs, the pulsars' own noise and the filter. With a fit from `fit_noise`, data
        and simulations are compared under the same draw of the noise, and the draws are averaged.
    frequencies, nside
        The grid of the search, with frequencies in Hz.
    n_simulations, seed
        How many there are, and their random numbers.
    true_background
        The background in the simulations, if it is not the one that `statistic` assumes. A fit
        then keeps the filter of its best draw.
    progress
        Called with each advance of the work, counted in simulations.
    """
    require_count("n_simulations", n_simulations)
    frequencies, assumed = checked_frequencies(frequencies), isinstance(true_background, str)
    if not (
        true_background == "assumed" if assumed else isinstance(true_background, Background | None)
    ):
        raise InputError("true_background must be a Background, None or 'assumed'")
    drawn = as_draws(statistic)
    likelihood = drawn.likelihood
    own = NoiseDraws.fixed_at(likelihood) if assumed else drawn
    models = own.states(min(n_simulations, _MODELS))
    if not isinstance(true_background, str):
        models = [state._replace(background=true_background) for state in models]
    directions, rng = healpix_directions(nside), np.random.default_rng(seed)

    maxima, searched, reported = np.zeros(n_simulations), 0, 0
    for draws, chunk in likelihood.noise_products(frequencies, n_simulations, rng, models):
        highest = for_each(lambda batch: sky_maxima(batch, likelihood.antenna, directions), chunk)
        maxima[draws] = np.max([maxima[draws], *highest], axis=0)
        searched += len(chunk) * len(chunk[0])
        if progress is not None and searched // len(frequencies) > reported:
            progress(searched // len(frequencies) - reported)
            reported = searched // len(frequencies)
    if assumed and len(drawn) > 1:
        maxima /= np.resize(_ratios_of_peaks(drawn, frequencies, nside, rng), n_simulations)
    return NullDistribution(maxima)


def _ratios_of_peaks(
    draws: NoiseDraws, frequencies: Array, nside: int, rng: np.random.Generator
) -> Array:
    """The data's highest F under some of the `draws`, over that under their filter.

    Under its own noise, a simulation's highest F hardly depends on which draw that is. So one that
    is divided by such a ratio exceeds the data's F under the filter as often as it would exceed
    their F under that draw (Vallisneri et al. 2023). See docs/theory.md#false-alarms.
    """
    sky = healpix_directions(min(nside, _SCAN_NSIDE))

    def highest(likelihood: Likelihood) -> float:
        return max(float(highest_on_sky(likelihood, frequencies, sky).max()), 1e-300)

    chosen = rng.permutation(len(draws))[:_SCANS].tolist()
    under_draws = for_each(lambda index: highest(draws.likelihood_under(index)), chosen)
    return np.array(under_draws) / highest(draws.likelihood)


def highest_on_sky(likelihood: Likelihood, frequencies: Array, sky: Directions) -> Array:
    """The data's highest F at each of `frequencies` in Hz."""
    batches = likelihood.batches(frequencies, len(sky))
    return np.concatenate([sky_peaks(each, likelihood.antenna, sky) for _, each in batches])


def blind_threshold(
    likelihood: Likelihood, band: tuple[float, float], rate: float, rng: np.random.Generator
) -> float:
    """The 2F that noise passes at this `rate`, somewhere on the sky and in the `band` in Hz.

    The number of trials hardly depends on the correlations, so they are left out. A few hundred
    simulations fix a common level, and the tail beyond it is that of a chi-squared field with four
    degrees of freedom in three dimensions, u^(5/2) exp(-u/2) (Worsley 1994).
    """
    from scipy.optimize import brentq  # slow to import

    frequencies = Sought(band, likelihood.span).frequencies
    alone = statistic_of(likelihood.under(without_correlations(likelihood.background)))
    null = simulate_null(alone, frequencies, _BLIND_NSIDE, _BLIND_SIMULATIONS, seed=rng)
    common = 2 * null.threshold(_COMMON)
    ln_ratio = math.log(math.log1p(-rate) / math.log1p(-_COMMON))

    def excess(level: float) -> float:
        return 2.5 * math.log(level / common) - (level - common) / 2 - ln_ratio

    return float(brentq(excess, common, common + 1000))
