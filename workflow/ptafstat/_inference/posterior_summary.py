"""What follows from weighted draws of a source: limits, Bayes factors and sky regions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, logsumexp, softmax

from ptafstat._errors import InputError, require_probability
from ptafstat._inference.sampler import ISLANDS, Draws, resampled
from ptafstat._inference.sky_density import SkyDensity
from ptafstat._inference.wave_model import WaveModel, amplitude
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN, Source
from ptafstat._physics.sky import Directions, angles, unit_vectors

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = 4096
_BAD_FIT = 1e-4  # the chance of so large a misfit


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the data say of one source at `frequency` in Hz. Made by `posterior`."""

    frequency: float
    prior: str
    h0_max: float
    _model: WaveModel = field(repr=False)
    _draws: Draws = field(repr=False)
    _misfit: float = field(repr=False)

    @property
    def ln_bayes_factor(self) -> float:
        """For a source drawn from the prior, against noise alone."""
        return float(logsumexp(self._draws.ln_weights) - math.log(ISLANDS))

    @property
    def ln_bayes_factor_error(self) -> float:
        """Its standard Monte Carlo error."""
        evidences = np.tile(logsumexp(self._draws.ln_weights, axis=1), (ISLANDS, 1))
        np.fill_diagonal(evidences, -np.inf)
        return float(np.std(logsumexp(evidences, axis=1)) * math.sqrt(ISLANDS - 1))

    def upper_limit(self, level: float = 0.95) -> float:
        """The h0 below which the source lies with this probability."""
        require_probability("the level", level)
        return self._quantile(level)

    def upper_limit_error(self, level: float = 0.95) -> float:
        """The standard Monte Carlo error of `upper_limit`, in h0."""
        misses = np.sum(self._weights * ((self._h0 <= self.upper_limit(level)) - level), axis=1)
        error = math.sqrt(misses @ misses / (1 - np.sum(self._weights.sum(axis=1) ** 2) + 1e-9))
        return (self._quantile(level + error) - self._quantile(level - error)) / 2

    @property
    def converged(self) -> bool:
        """Whether independent runs agree: on ln B to 1, and on the 95% limit to 5%."""
        limit_error = self.upper_limit_error() / self.upper_limit()
        return self.ln_bayes_factor_error < 1 and limit_error < 0.05

    @property
    def bounded_by_prior(self) -> bool:
        """Whether a higher `h0_max` would raise the 95% limit."""
        return self._quantile(0.999) > 0.9 * self.h0_max

    @cached_property
    def best(self) -> Source:
        """The densest direction and the median h0, with the orientation of a sample near both."""
        theta, phi = self._model.direction or angles(self._sky.peak)
        samples, median = self.samples, self._quantile(0.5)
        cosines = unit_vectors(samples["theta"], samples["phi"]) @ unit_vectors(theta, phi)
        near = samples[cosines >= np.quantile(cosines, 0.98)]
        orientation = near.loc[abs(near["h0"] - median).idxmin(), "inclination":].tolist()
        return Source(
            float(theta), float(phi), self.frequency, median / H0_PER_STRAIN, *orientation
        )

    def credible_level(self, theta: ArrayLike, phi: ArrayLike) -> Any:
        """The probability of the smallest sky region that holds this direction, in radians."""
        asked = Directions.at(theta, phi)
        levels = self._sky.level(unit_vectors(asked.theta, asked.phi))
        return levels.reshape(np.broadcast(theta, phi).shape)[()]

    def area_deg2(self, level: float = 0.9) -> float:
        """Of the smallest sky region that has this probability."""
        require_probability("the level", level)
        return self._sky.area(level) * math.degrees(1) ** 2

    def skymap(self, nside: int = 32) -> Array:
        """The probability in each HEALPix pixel, in RING order."""
        return self._sky.pixels(nside)

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """Equally weighted, but not all independent. The angles are those of `Source`."""
        import pandas as pd

        sources = self._resampled(slice(None), _SAMPLES)
        height, phi, right, left, total, difference = sources
        theta, phi = self._model.direction or (np.arccos(height), phi % (2 * np.pi))
        polarisation = ((total - difference) / 4 + np.pi / 4) % (np.pi / 2) - np.pi / 4
        columns = {
            "theta": theta,
            "phi": phi,
            "h0": amplitude(sources) * self._model.unit,
            "inclination": 2 * np.arctan2(np.sqrt(left), np.sqrt(right)),
            "polarisation": polarisation,
            "phase": (total / 2 - polarisation + np.pi / 2) % np.pi - np.pi / 2,
        }
        return pd.DataFrame(columns)

    def _resampled(self, islands: slice, count: int) -> Array:
        rng = np.random.default_rng(0)
        chosen = resampled(rng, self._draws.ln_weights[islands].ravel(), count)
        return (
            self._draws.sources[:, islands].reshape(6, -1)[:, rng.permutation(chosen)].astype(float)
        )

    @cached_property
    def _sky(self) -> SkyDensity:
        if self._model.direction:
            raise InputError("the direction was given; leave it out to find it")
        kernels = min(max(self._h0.size // 10, 256), _SAMPLES)
        halves = (
            self._resampled(slice(0, None, 2), kernels),
            self._resampled(slice(1, None, 2), _SAMPLES),
        )
        return SkyDensity(*(unit_vectors(np.arccos(half[0]), half[1]) for half in halves))

    @cached_property
    def _weights(self) -> Array:
        return softmax(self._draws.ln_weights)

    @cached_property
    def _h0(self) -> Array:
        return amplitude(self._draws.sources).astype(float) * self._model.unit

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        order = self._h0.argsort(axis=None)
        return np.cumsum(self._weights.ravel()[order]), self._h0.ravel()[order]

    def _quantile(self, level: float) -> float:
        return float(np.interp(level, *self._distribution))


def doubts(found: Posterior) -> Iterator[str]:
    """Why the result should not be taken as it stands, in words that fit any frequency."""
    if not found.converged:
        yield "the sampler has not converged, so the limit and the regions are rough"
    if found.bounded_by_prior:
        yield f"the prior's upper end, h0 = {found.h0_max:g}, bounds the limit"
    if chdtrc(found._model.rank, found._misfit) < _BAD_FIT:
        yield (
            "no single source fits the data, so h0 and the regions may be wrong; the source or "
            "its pulsar terms may have another frequency, or the noise model may be wrong"
        )
