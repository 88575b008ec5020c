"""A proposal that is fitted to weighted points, and has narrow parts where they crowd.

This is mixture population Monte Carlo (Cappe et al. 2008). See docs/theory.md#the-screen.
"""

import numpy as np

from ptafstat._physics.arrays import Array

# Tuned on limits of evolving binaries in 48 of NANOGrav's pulsars.
_COMPONENTS = 24
_PRIOR_SHARE = 0.2  # so that no weight is over 5 times what it would be without a guide
_NEW_VARIANCE = 0.15  # of a component that starts anew
_WIDENING = 1.2  # of the variances, since a proposal does better too wide than too narrow
_FEW = 10  # points, below which a component's correlations are not believed
_LEAST_SHARE = 1e-4  # so that none underflows


class MixtureProposal:
    """Normal distributions, for a prior that is the standard normal one."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        self._means = rng.normal(0, 0.5, (_COMPONENTS, dimensions))
        self._roots = np.tile(np.eye(dimensions), (_COMPONENTS, 1, 1))  # Cholesky's
        self._shares = np.full(_COMPONENTS, 1 / _COMPONENTS)

    def _densities(self, points: Array) -> Array:
        """Each component's density times its share, over the prior's: (components, points)."""
        whiteners = np.linalg.inv(self._roots)
        affine = np.concatenate([whiteners, -whiteners @ self._means[..., None]], axis=2)
        whitened = affine.astype("f") @ np.vstack([points, np.ones(points.shape[1])], dtype="f")
        squares = np.einsum("cdp,cdp->cp", whitened, whitened)
        squares -= np.sum(points**2, axis=0)
        scales = self._shares * np.einsum("cdd->cd", whiteners).prod(axis=1)
        return np.asarray(scales[:, None] * np.exp(np.clip(-squares / 2, -60, 60)))

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points of shape (dimensions, `count`), and ln of the prior's density over theirs."""
        points = rng.standard_normal((self._means.shape[1], count))
        counts = rng.multinomial(count, [*(1 - _PRIOR_SHARE) * self._shares, _PRIOR_SHARE])
        parts = np.split(points, np.cumsum(counts[:-1]), axis=1)[:-1]
        for part, mean, root in zip(parts, self._means, self._roots, strict=True):
            part[...] = mean[:, None] + root @ part
        points = points[:, rng.permutation(count)]
        return points, -np.log(self.density(points))

    def density(self, points: Array) -> Array:
        """Its density over the prior's."""
        return np.asarray(_PRIOR_SHARE + (1 - _PRIOR_SHARE) * self._densities(points).sum(axis=0))

    def fit(self, points: Array, weights: Array) -> None:
        """One step of expectation and maximisation."""
        densities, unit = self._densities(points), np.eye(len(points))
        total = densities.sum(axis=0)
        owned = densities * (weights / total)
        shares = owned.sum(axis=1)
        owned /= shares[:, None]
        self._means, counts = owned @ points.T, 1 / np.sum(owned**2, axis=1)[:, None, None]
        squares = owned @ (points[:, None] * points).reshape(-1, len(weights)).T
        covariances = (
            squares.reshape(self._roots.shape) - self._means[:, :, None] * self._means[:, None]
        )
        # A component that rests on few points is drawn towards a new one.
        covariances *= np.maximum(counts / (counts + _FEW), unit)
        covariances = _WIDENING * (counts * covariances + _NEW_VARIANCE * unit) / (counts + 1)

        # The weakest component goes to a heavy point, and rather to one that the rest serve badly.
        weakest, worst = shares.argmin(), np.argmax(weights / (total + _PRIOR_SHARE) ** 0.25)
        self._means[weakest], covariances[weakest] = points[:, worst], _NEW_VARIANCE * unit
        shares[weakest] = max(shares[weakest], weights[worst])
        shares += _LEAST_SHARE * shares.sum()
        self._roots, self._shares = np.linalg.cholesky(covariances), shares / shares.sum()
