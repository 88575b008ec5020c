"""The distribution of the highest F over sky and frequencies, under noise alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_count
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import healpix_directions
from ptafstat._physics.spectra import Background
from ptafstat._simulation.noise import NoiseSampler
from ptafstat._statistic.fstatistic import FStatistic, checked_frequencies
from ptafstat._statistic.kronecker import KroneckerRoute
from ptafstat._statistic.sweep import sky_maxima

_VALUES_PER_BATCH = 10_000_000
_MAX_BATCH = 500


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
        if not np.isfinite(f_max):
            raise InputError(f"f_max must be finite, not {f_max}")
        total, louder = len(self.maxima), int(np.count_nonzero(self.maxima >= f_max))
        return FalseAlarm((louder + 1) / (total + 1), *binomial_interval(louder, total))

    def threshold(self, rate: float) -> float:
        """The F above which the false-alarm probability is at most `rate`."""
        if not 0 < rate < 1:
            raise InputError(f"a false-alarm rate lies between 0 and 1, and {rate} does not")
        rank = int(rate * (len(self.maxima) + 1) + 1e-9)
        if rank < 1:
            raise InputError(
                f"a rate of {rate} takes at least {np.ceil(1 / rate) - 1:.0f} simulations"
            )
        return float(np.sort(self.maxima)[-rank])


def simulate_null(
    statistic: FStatistic,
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
        Gives the TOAs, the pulsars' own noise and the filter. Its residuals are not used.
    frequencies, nside
        The grid of the search, with frequencies in Hz.
    true_background
        The background in the simulations, if it is not the one that `statistic` assumes.
    progress
        Called with the number of simulations in each finished batch.
    """
    require_count("n_simulations", n_simulations)
    frequencies, directions = checked_frequencies(frequencies), healpix_directions(nside)
    background = statistic.background if isinstance(true_background, str) else true_background
    sampler = NoiseSampler(statistic.pulsars, background)
    rng = np.random.default_rng(seed)

    sizes = [pulsar.toas.size for pulsar in statistic.pulsars]
    held_at_once = sum(sizes) if isinstance(statistic._route, KroneckerRoute) else max(sizes)
    batch_size = int(np.clip(_VALUES_PER_BATCH // held_at_once, 1, _MAX_BATCH))
    maxima = np.zeros(n_simulations)
    for start in range(0, n_simulations, batch_size):
        batch = maxima[start : start + batch_size]
        batch_seed = rng.integers(2**63)
        for chunk in statistic._chunks(frequencies):
            # The same noise for every chunk keeps neighbouring frequencies correlated.
            noise = sampler.draw(len(batch), np.random.default_rng(batch_seed))
            products = statistic._route.products(chunk, noise)
            np.maximum(batch, sky_maxima(products, statistic._antenna, directions), out=batch)
        if progress is not None:
            progress(len(batch))
    return NullDistribution(maxima)
