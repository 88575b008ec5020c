"""Learn where importance sampling finds weight, and draw more trials there.

This is population Monte Carlo (Cappe et al. 2004). See docs/theory.md#the-sampler.
"""

import math

import numpy as np
from scipy.special import i0e

from ptafstat._inference.sampling.weights import resampled
from ptafstat._physics.arrays import Array

_PRIOR_SHARE = 0.3  # so that no weight is over 3.3 times what it would be without a guide
# Tuned on the upper limits of evolving binaries in a mock of 67 pulsars.
_CENTRES, _CONCENTRATION = 96, 5.0  # a kernel is then 7% of each range wide
_KEPT = 10 * _CENTRES  # so that the centres differ between batches
_FLATTENING = 0.75  # a power of the weights, so that one lucky trial does not take every centre


class AdaptiveProposal:
    """A density in the unit cube of the prior, with von Mises kernels about earlier trials."""

    def __init__(self, dimensions: int) -> None:
        # A sample of all earlier trials by weight, and ln of the weight that each stands for.
        self._kept, self._ln_weight = np.empty((dimensions, 0)), 0.0

    @property
    def has_learnt(self) -> bool:
        return bool(self._kept.size)

    def learn(self, points: Array, ln_weights: Array, rng: np.random.Generator) -> None:
        earlier = np.full(self._kept.shape[1], self._ln_weight)
        ln_weights = np.append(earlier, _FLATTENING * ln_weights)
        weights = np.exp(ln_weights - ln_weights.max())
        self._kept = np.hstack([self._kept, points])[:, resampled(weights, _KEPT, rng.random())]
        self._ln_weight = ln_weights.max() + math.log(weights.sum() / _KEPT)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points of shape (dimensions, `count`), and ln of the prior's density over theirs."""
        points = rng.random((len(self._kept), count))
        if not self.has_learnt:
            return points, np.zeros(count)
        centres = self._kept[:, resampled(np.ones(_KEPT), _CENTRES, rng.random())]
        near = centres[:, rng.integers(_CENTRES, size=count)]
        near += rng.vonmises(0, _CONCENTRATION, near.shape) / math.tau
        points = np.where(rng.random(count) < _PRIOR_SHARE, points, near % 1)
        # The product of two such vectors is the sum of the cosines of their differences.
        cosines = _on_circles(centres).T @ _on_circles(points)
        kernels = np.exp(_CONCENTRATION * (cosines - len(points))).mean(axis=0, dtype=float)
        density = kernels / i0e(_CONCENTRATION) ** len(points)
        return points, -np.log(_PRIOR_SHARE + (1 - _PRIOR_SHARE) * density)


def _on_circles(points: Array) -> Array:
    angles = (math.tau * points).astype(np.float32)
    return np.vstack([np.cos(angles), np.sin(angles)])
