"""The prior from which binaries are injected, and where a posterior puts the truth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import healpy
import numpy as np
from scipy.stats import rankdata

from ptafstat._errors import InputError
from ptafstat._inference.detection.sensitivity import sensitivity
from ptafstat._inference.joint.peaks import CANDIDATE_MASSES
from ptafstat._inference.source.source_prior import CHIRP_MASSES, H0_MIN, Range, SourcePrior
from ptafstat._notes import collected_notes
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN, Source
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.pulsar import array_span
from ptafstat._physics.sky import angles, isotropic
from ptafstat._physics.units import NANO, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._statistic.fstatistic import statistic_of

# The default h0 gives these rms S/N of the Earth term at a typical frequency. Half of all
# sources are found at about 6.
_SNRS = 2, 20
_FEWEST_SAMPLES = 100  # within the injections' ranges, for a credible level


@dataclass(frozen=True)
class InjectionPrior:
    """Isotropic evolving binaries, log-uniform in h0, frequency in Hz and chirp mass in kg.

    As in a search's prior, the masses end at the merger rule for data that span `span` s.
    """

    h0: Range
    frequency: Range
    chirp_mass: Range
    span: float

    def draw(self, rng: np.random.Generator, epoch: float) -> Source:
        """One binary. `epoch` is the middle of the span, in s."""

        def log_uniform(low: Any, high: Any) -> float:
            return float(low * (high / low) ** rng.random())

        theta, phi = map(float, angles(isotropic(rng, 1)[0]))
        frequency, strain = log_uniform(*self.frequency), log_uniform(*self.h0) / H0_PER_STRAIN
        mass = log_uniform(*self._masses(self.chirp_mass, np.array(frequency)))
        orbit: dict[str, Any] = {"chirp_mass": mass, "evolve": True, "epoch": epoch}
        return Source(theta, phi, frequency, strain, **random_orientation(rng), **orbit)

    def levels(self, source: Source, samples: Any, sky_levels: Array) -> Row:
        """The credible levels at which the truth lies. They are uniform if a search is right.

        That needs the posterior under this prior, so the search's `samples`, a table like
        localisation.csv, are weighted by the ratio of the two priors. `sky_levels` is the HEALPix
        map of its credible levels, and orders the directions.
        """
        weights = self._over_the_searchs(samples)
        if np.count_nonzero(weights) < _FEWEST_SAMPLES:
            return {}
        theta, phi = np.radians([90 - samples["dec_deg"], samples["ra_deg"]])
        # The map was made from these samples, and flatters them. Their ranks undo that.
        ranks = (rankdata(healpy.get_interp_val(sky_levels, theta, phi)) - 0.5) / len(samples)
        below = {
            "sky_level": ranks < healpy.get_interp_val(sky_levels, source.theta, source.phi),
            "h0_level": samples["h0"] < source.h0,
        }
        if "chirp_mass_msun" in samples:
            below["chirp_mass_level"] = samples["chirp_mass_msun"] * SOLAR_MASS < source.chirp_mass
        return {name: float(np.average(each, weights=weights)) for name, each in below.items()}

    def _over_the_searchs(self, samples: Any) -> Array:
        """This prior over a candidate's, up to a constant. Both are log-uniform."""
        frequency = samples["frequency_hz"].to_numpy()
        inside = samples["h0"].between(*self.h0) & samples["frequency_hz"].between(*self.frequency)
        if "chirp_mass_msun" not in samples:
            return np.asarray(inside, float)
        inside &= (samples["chirp_mass_msun"] * SOLAR_MASS).between(*self.chirp_mass)
        # Each is normalised at each frequency, where the merger rule may shorten its range.
        ends = (self._masses(each, frequency) for each in (CANDIDATE_MASSES, self.chirp_mass))
        searched, own = (np.log(high / low) for low, high in ends)
        return np.divide(searched, own, out=np.zeros(len(own)), where=inside.to_numpy() & (own > 0))

    def _masses(self, masses: Range, frequency: Array) -> tuple[float, Array]:
        return SourcePrior(self.frequency, chirp_mass=masses).masses(frequency, self.span)

    def as_record(self) -> Row:
        return {
            "form": "isotropic evolving binaries, log-uniform in each range, less any that merge "
            "within half a span of the last TOA",
            "h0": self.h0,
            "frequency_nhz": [end / NANO for end in self.frequency],
            "chirp_mass_msun": [end / SOLAR_MASS for end in self.chirp_mass],
        }


def stated_prior(analysis: Analysis, ranges: Mapping[str, Range | None]) -> InjectionPrior:
    """The prior of the user's `ranges`, which are checked. It needs no stage, so h0 may be open."""

    def given(key: str, unit: float, default: Range, widest: Range) -> Range:
        if (ends := ranges.get(key)) is None:
            return default
        low, high = (end * unit for end in ends)
        if low < widest[0] or high > widest[1]:
            raise InputError(
                f"the injections' {key} must lie within what the search covers, "
                f"{widest[0] / unit:.4g} to {widest[1] / unit:.4g}; narrow it"
            )
        return low, high

    span, strains = array_span(analysis.as_read), (H0_MIN, analysis.settings.h0_max)
    masses = given("chirp_mass_msun", SOLAR_MASS, CHIRP_MASSES, CANDIDATE_MASSES)
    band = given("frequency_nhz", NANO, analysis.band, analysis.band)
    band = SourcePrior(band, chirp_mass=masses).frequencies(span)
    return InjectionPrior(given("h0", 1, strains, strains), band, masses, span)


def prior_for(analysis: Analysis, ranges: Mapping[str, Range | None]) -> InjectionPrior:
    """The same once the noise is fitted. By default, h0 straddles the array's sensitivity."""
    prior = stated_prior(analysis, ranges)
    if ranges.get("h0"):
        return prior
    with collected_notes():  # they are about a curve's details
        curve = sensitivity(statistic_of(analysis.scanned), np.geomspace(*prior.frequency, 15))
    unit = 1 / np.median(curve.snr(1))
    low, high = (min(float(f"{snr * unit:.2g}"), prior.h0[1]) for snr in _SNRS)
    return replace(prior, h0=(low, high))
