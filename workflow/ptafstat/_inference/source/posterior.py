"""What follows from weighted draws of a source: limits, Bayes factors and sky regions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, softmax

from ptafstat._errors import InputError, require_probability
from ptafstat._inference.sampling.sky_density import SkyDensity
from ptafstat._inference.sampling.weights import ln_mean, resampled
from ptafstat._inference.source.sampler_run import SamplerRun
from ptafstat._inference.source.source_prior import heaviest_chirp_mass
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN, Source, h0_of
from ptafstat._physics.sky import Directions, angles, isotropic, unit_vectors
from ptafstat._physics.units import NANO

if TYPE_CHECKING:
    import pandas as pd

CONVERGED_LN_B, CONVERGED_LIMIT = 1.0, 0.05  # the largest errors of a converged result
LARGE_LN_B_SHARE = 0.04  # a large Bayes factor need not be known as well as one that decides
_SAMPLES = 4096  # equally weighted ones; they give a credible level to under 0.01
_BAD_FIT = 1e-4  # the chance of so large a misfit
_FAVOURED = 1.0  # ln B; less is "not worth more than a bare mention" (Kass & Raftery 1995)
_ORIENTATION = ["inclination", "polarisation", "phase"]


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the data say of one source. Made by `posterior`."""

    run: SamplerRun = field(repr=False)

    def __repr__(self) -> str:
        return f"<Posterior at {self.frequency / NANO:.4g} nHz: ln B = {self.ln_bayes_factor:.1f}>"

    @property
    def frequency(self) -> float:
        """The wave's frequency in Hz, or its median if it was free."""
        low, high = self.run.prior.frequency
        return low if low == high else self.run.quantile("frequency", 0.5)

    @property
    def epoch(self) -> float:
        """When an evolving binary has its frequency and phase, in s as MJD x 86400."""
        return self.run.epoch

    @property
    def prior(self) -> str:
        """Either "uniform" or "log-uniform"."""
        return self.run.prior.kind

    @property
    def h0_max(self) -> float:
        """The upper end of the prior on h0."""
        frequencies = np.geomspace(*self.run.prior.frequencies(self.run.span))
        return float(self.run.prior.h0_range(frequencies, self.run.span)[1].max())

    @property
    def ln_bayes_factor(self) -> float:
        """ln B for a source drawn from the prior, against noise alone."""
        return self.run.ln_bayes_factor

    @property
    def ln_bayes_factor_error(self) -> float:
        """Its standard Monte Carlo error."""
        return math.hypot(self.run.evidence_error, self.run.ln_weights_error)

    def upper_limit(self, level: float = 0.95) -> float:
        """The h0 below which the source lies with this probability."""
        require_probability("the level", level)
        return self.run.quantile("h0", level)

    def upper_limit_error(self, level: float = 0.95) -> float:
        """The standard Monte Carlo error of `upper_limit`, in h0."""
        return self.run.quantile_error("h0", self.upper_limit(level), level)

    def chirp_mass_limit(self, level: float = 0.95) -> float:
        """The redshifted chirp mass in kg below which the source lies with this probability."""
        require_probability("the level", level)
        if not self.run.prior.chirp_mass:
            raise InputError("this source has no chirp mass; give posterior chirp_mass=(low, high)")
        return self.run.quantile("chirp_mass", level)

    def chirp_mass_limit_error(self, level: float = 0.95) -> float:
        """The standard Monte Carlo error of `chirp_mass_limit`, in kg."""
        return self.run.quantile_error("chirp_mass", self.chirp_mass_limit(level), level)

    @property
    def converged(self) -> bool:
        """Whether the Monte Carlo errors are small: under 5% in the 95% limit, and 1 in ln B.

        The noise's evidence adds an error that changes no region or interval, and with it a ln B
        above 25 need be good only to 4%.
        """
        allowed = max(CONVERGED_LN_B, LARGE_LN_B_SHARE * self.ln_bayes_factor)
        return (
            self.run.evidence_error < CONVERGED_LN_B
            and self.ln_bayes_factor_error < allowed
            and relative_limit_error(self) < CONVERGED_LIMIT
        )

    @property
    def bounded_by_prior(self) -> bool:
        """Whether a higher `h0_max` would raise the 95% limit; with a distance, a higher mass."""
        if self.run.prior.distance and self.run.prior.chirp_mass:
            return self.run.quantile("chirp_mass", 0.999) > 0.9 * self.run.prior.chirp_mass[1]
        return self.run.quantile("h0", 0.999) > 0.9 * self.run.prior.h0_max

    @property
    def excludes_mergers(self) -> bool:
        """Whether the prior lost binaries that merge within half a span of the last TOA."""
        return self.run.prior.excludes_mergers(self.run.span)

    @property
    def bounded_by_mergers(self) -> bool:
        """Whether the chirp mass's posterior reaches those binaries, and so leans on the cut."""
        if not self.excludes_mergers:
            return False
        sources = self.run.samples.sources
        near = sources["chirp_mass"] > 0.9 * heaviest_chirp_mass(
            sources["frequency"], self.run.span
        )
        return bool(self.run.weights[near].sum() > 0.001)

    @cached_property
    def best(self) -> Source:
        """The densest direction and the median h0, with the rest from a sample near both."""
        theta, phi = self.run.prior.direction or angles(self._sky.peak)
        samples, median = self.samples, self.run.quantile("h0", 0.5)
        cosines = unit_vectors(samples["theta"], samples["phi"]) @ unit_vectors(theta, phi)
        near = samples[cosines >= np.quantile(cosines, 0.98)]
        sample = near.loc[abs(near["h0"] - median).idxmin()]
        evolution = {}
        if self.run.prior.chirp_mass:
            mass = sample.get("chirp_mass", self.run.prior.chirp_mass[0])
            evolution = {"chirp_mass": mass, "evolve": True, "epoch": self.run.epoch}
        frequency, strain = sample.get("frequency", self.frequency), median / H0_PER_STRAIN
        return Source(
            float(theta), float(phi), frequency, strain, **sample[_ORIENTATION], **evolution
        )

    def credible_level(self, theta: ArrayLike, phi: ArrayLike) -> Any:
        """The probability of the smallest sky region that holds this direction, in radians."""
        asked = Directions.at(theta, phi)
        levels = self._sky.level(unit_vectors(asked.theta, asked.phi))
        return levels.reshape(np.broadcast(theta, phi).shape)[()]

    def area_deg2(self, level: float = 0.9) -> float:
        """The area of the smallest sky region that has this probability."""
        require_probability("the level", level)
        return self._sky.area(level) * math.degrees(1) ** 2

    def skymap(self, nside: int = 32) -> Array:
        """The probability in each HEALPix pixel, in RING order."""
        return self._sky.pixels(nside)

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """Equally weighted, but not all independent. The angles are those of `Source`.

        Where they vary, there are also `frequency` in Hz, `chirp_mass` in kg and the luminosity
        `distance` in m. An evolving source has its frequency and phase at the `epoch`.
        """
        import pandas as pd

        prior, sources = self.run.prior, self._resampled(slice(None), _SAMPLES)
        names = ["theta", "phi", "h0", *_ORIENTATION]
        names += ["frequency"] * (prior.frequency[0] < prior.frequency[1])
        if prior.chirp_mass:
            names += ["chirp_mass"] * (prior.chirp_mass[0] < prior.chirp_mass[1])
            names += ["distance"] * (not prior.distance)
            sources["distance"] = (
                h0_of(sources["chirp_mass"], 1, sources["frequency"]) / sources["h0"]
            )
        return pd.DataFrame({name: sources[name] for name in names})

    def _resampled(self, islands: slice, count: int) -> dict[str, Array]:
        rng, weights = np.random.default_rng(0), softmax(self.run.ln_weights[islands].ravel())
        chosen = rng.permutation(resampled(weights, count, rng.random()))
        return {
            name: each[islands].ravel()[chosen] for name, each in self.run.samples.sources.items()
        }

    @cached_property
    def _sky(self) -> SkyDensity:
        if self.run.prior.direction:
            raise InputError("the direction was given; leave it out to find it")
        kernels = min(max(self.run.weights.size // 4, 256), _SAMPLES)
        halves = (
            self._resampled(slice(0, None, 2), kernels),
            self._resampled(slice(1, None, 2), _SAMPLES),
        )
        return SkyDensity(*(unit_vectors(half["theta"], half["phi"]) for half in halves))


def under_prior(found: Posterior, kind: str) -> Posterior:
    """The same samples with the "uniform" or the "log-uniform" prior on h0."""
    return Posterior(found.run.under_prior(kind))


def diluted(found: Posterior, share: float, rng: np.random.Generator) -> Posterior:
    """A copy with this `share` of its directions from the whole sky, for a model in doubt."""
    samples = found.run.samples
    shape = samples.ln_weights.shape
    anywhere = np.reshape(angles(isotropic(rng, math.prod(shape))), (2, *shape))
    own = [samples.sources["theta"], samples.sources["phi"]]
    theta, phi = np.where(rng.random(shape) < share, anywhere, own)
    samples = replace(samples, sources=samples.sources | {"theta": theta, "phi": phi})
    return Posterior(replace(found.run, samples=samples))


def mass_is_measured(found: Posterior) -> bool:
    """A light binary does not evolve, so its mass follows the prior down to that one's end."""
    masses = found.run.prior.chirp_mass
    return bool(masses and np.mean(found.samples["chirp_mass"] < 3 * masses[0]) < 0.01)


def ln_sky_overlap(first: Posterior, second: Posterior) -> float:
    """ln B for one direction of both against two unrelated ones: 4 pi times their overlap."""
    drawn = second.samples[:: len(second.samples) // 512]
    densities = first._sky.ln_density(unit_vectors(drawn["theta"], drawn["phi"]))
    return float(ln_mean(densities)) + math.log(4 * math.pi)


def doubts(found: Posterior, of_bounds: bool = True) -> Iterator[str]:
    """Why the result should not be taken as it stands, in words that fit any frequency.

    Unless `of_bounds`, the prior is meant to bound the source.
    """
    prior = found.run.prior
    if not found.converged:
        yield "the sampler has not converged, so the limit and the regions are rough"
    if of_bounds and found.bounded_by_prior and prior.distance:
        yield "the prior's highest chirp mass bounds the limit"
    elif of_bounds and found.bounded_by_prior:
        yield f"the prior's upper end, h0 = {found.h0_max:g}, bounds the limit"
    if found.bounded_by_mergers and prior.distance:
        yield (
            "the limit reaches binaries that merge within half a span of the last TOA, and says "
            "nothing of those"
        )
    # Where no source is favoured, a misfit is the noise model's and says nothing of sources.
    is_favoured = found.run.under_prior("log-uniform").ln_bayes_factor > _FAVOURED
    if is_favoured and found.run.products and _chance_of_misfit(found.run) < _BAD_FIT:
        other = (
            "there may be several"
            if prior.chirp_mass
            else "the source or its pulsar terms may have another frequency"
        )
        yield (
            f"no single source fits the data, so h0 and the regions may be wrong; {other}, or the "
            "noise model may be wrong"
        )


def _chance_of_misfit(run: SamplerRun) -> float:
    """The chance that noise leaves as much in d as the posterior's sources do."""
    assert run.products
    (draw, products), sources = run.products, run.samples.sources
    own = sources["noise_draw"] == draw
    ln_ratio = softmax(run.ln_weights[own]) @ sources["ln_likelihood_ratio"][own]
    best, freedom = products.best_fit()
    return float(chdtrc(max(freedom, 1), max(best - 2 * ln_ratio, 0)))


def relative_limit_error(found: Posterior) -> float:
    """The Monte Carlo error of its 95% limit, as a share of that."""
    return found.upper_limit_error() / found.upper_limit()
