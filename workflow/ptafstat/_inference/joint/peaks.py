"""Where sources are sought, where a scan of F points to one, and the priors that weigh it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ptafstat._inference.source.source_prior import CHIRP_MASSES, GROWTH, Range, SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_MAX
from ptafstat._physics.sky import healpix_directions
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.band import highest_frequency
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.sky_maps import sky_peaks

REMARKABLE_TWO_F = 23.5  # noise passes it once in 10,000 directions
OUTSTANDING_TWO_F = 35.0  # and this in about one default search in 100
LOUD_TWO_F = 50  # noise hardly reaches 40 in a whole search

OVERSAMPLING = 4  # frequencies in each 1/T; a source between two loses at most 5% of 2F
BINS_AROUND = 1.5  # of 1/T either side; pulsar terms can move the peak of F by about one
CANDIDATE_MASSES = (1e7 * SOLAR_MASS, 3e10 * SOLAR_MASS)  # so that 1e10 is not at the edge
MOST_SOURCES = 12  # a cap on the time, since each one is sampled again with every later one


@dataclass(frozen=True)
class Sought:
    """What is sought: at `most` so many binaries in a `band` in Hz, in data of `span` s."""

    band: Range
    span: float
    evolving: bool = True
    h0_max: float = H0_MAX
    most: int = MOST_SOURCES

    @property
    def frequencies(self) -> Array:
        """The grid for scans of F, in Hz."""
        return np.linspace(*self.band, math.ceil(np.ptp(self.band) * self.span * OVERSAMPLING) + 1)

    @property
    def up_to(self) -> float:
        """The highest frequency in Hz that any of them reaches."""
        return self.prior_around(self.band[1]).up_to

    def prior_around(self, peak: float) -> SourcePrior:
        """The prior for detection. It passes the band's ends, to follow a source there."""
        (low, high), reach = self.band, BINS_AROUND / self.span
        band = max(peak - reach, low - reach, low / 4), min(peak, high) + reach
        masses = CANDIDATE_MASSES if self.evolving else None
        return self._prior(band if low < high else self.band, masses)

    def priors_in_bins(self) -> list[SourcePrior]:
        """The priors of the limits' bins, but for detection."""
        masses = CHIRP_MASSES if self.evolving else None
        return [self._prior(own, masses) for own in frequency_bins(self.band, self.span)]

    def _prior(self, band: Range, masses: Range | None) -> SourcePrior:
        return SourcePrior(band, chirp_mass=masses, h0_max=self.h0_max, kind="log-uniform")


def frequency_bins(band: Range, span: float) -> list[Range]:
    """Bins of 1/T, in Hz. The last ends with the `band`, and is 0.75 to 1.75 times as wide."""
    count = max(math.floor(np.ptp(band) * span + 0.25), 1)
    return list(pairwise([*(band[0] + np.arange(count) / span).tolist(), band[1]]))


def highest_sought(span: float, evolving: bool = True) -> float:
    """The frequency in Hz above which a source's prior would leave the core's widest band."""
    return highest_frequency(span) / (GROWTH if evolving else 1) - BINS_AROUND / span


def highest_two_f(likelihood: Likelihood, frequencies: Array) -> Array:
    """The highest 2F over a coarse sky, at each frequency in Hz."""
    sky = healpix_directions(8)
    batches = likelihood.batches(frequencies, len(sky))
    return 2 * np.concatenate([sky_peaks(each, likelihood.antenna, sky) for _, each in batches])


def strong_peaks(frequencies: Array, two_f: Array) -> list[float]:
    """The frequencies in Hz, in order, of peaks above noise and a third of the highest."""
    padded = np.pad(two_f, 1)
    is_peak = (two_f >= padded[:-2]) & (two_f >= padded[2:])
    is_strong = two_f >= max(OUTSTANDING_TWO_F, two_f.max() / 3)
    return list(frequencies[is_peak & is_strong].tolist())
