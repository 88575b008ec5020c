"""A Metropolis-Hastings proposal for many pairs of parameters, each in its unit square."""

import numpy as np
from numpy.typing import NDArray

from ptafstat._physics.arrays import Array

# These were tuned for the noise fit's effective draws per second. Any values give its posterior.
CENTRES, _BANDWIDTH = 64, 0.22  # of the kernel density; the width is in standard deviations
_WALK_SHARE, _PRIOR_SHARE = 0.2, 0.05
_WALK_SIZES = (-0.8, 0.3)  # log10, in standard deviations


class MetropolisProposal:
    """Steps for independent processes, learnt from `seen`, shape (draws, processes, 2).

    Most are independent draws from a kernel density of `seen`, mixed with the prior (Tierney 1994).
    They cross between the plateau where noise is too weak to matter and the ridge where it is
    measured. The kernel is Student's t with 2 degrees of freedom, since a chain sticks wherever the
    proposal's tails are lighter than the posterior's. The other steps are random walks of mixed
    size, shaped like the covariance of `seen`. Only the coordinates that are `free` count.
    """

    def __init__(self, seen: Array, free: NDArray[np.bool_], rng: np.random.Generator) -> None:
        offsets, self._free = (seen - seen.mean(axis=0)) * free, free
        covariance = np.einsum("npi,npj->pij", offsets, offsets) / len(seen)
        self._root = np.linalg.cholesky(covariance + np.where(free, 1e-7, 1)[:, None] * np.eye(2))
        self._centres = seen[rng.integers(len(seen), size=CENTRES)]
        whitener = np.linalg.inv(_BANDWIDTH * self._root).astype(float)
        self._whitener = whitener * free[:, None]
        self._whitened = _times(self._whitener, self._centres).transpose(2, 1, 0).copy()
        self._in_plane = free[:, :1] & free[:, 1:]
        scale = np.prod(np.einsum("pkk->pk", whitener), axis=1, where=free)
        self._height = scale / np.where(self._in_plane[:, 0], 2 * np.pi, np.sqrt(8)) / CENTRES

    def _ln_density(self, points: Array) -> Array:
        x, y = np.moveaxis(_times(self._whitener, points), -1, 0)[..., None]
        falls = 2 / (2 + (x - self._whitened[0]) ** 2 + (y - self._whitened[1]) ** 2)
        falls *= falls if self._in_plane.all() else np.where(self._in_plane, falls, np.sqrt(falls))
        kernels = self._height * falls.sum(axis=-1)
        return np.asarray(np.log(_PRIOR_SHARE + (1 - _PRIOR_SHARE) * kernels))

    def _kicks(self, count: int, rng: np.random.Generator) -> Array:
        return _times(self._root, rng.standard_normal((count, *self._free.shape)))

    def _jumps(self, count: int, rng: np.random.Generator) -> Array:
        shape = count, len(self._free)
        centres = self._centres[rng.integers(CENTRES, size=shape), np.arange(shape[1])]
        tails = rng.standard_exponential((*shape, 1)) ** -0.5  # they make a normal Student's t
        near = centres + _BANDWIDTH * tails * self._kicks(count, rng)
        return np.where(rng.random(tails.shape) < _PRIOR_SHARE, rng.random(near.shape), near)

    def step(self, here: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New positions, and ln q(here) / q(new), which is -inf outside the prior."""
        walk, size = rng.random((2, *here.shape[:2], 1))
        sizes = 10 ** (_WALK_SIZES[0] + size * (_WALK_SIZES[1] - _WALK_SIZES[0]))
        walk, walked = walk < _WALK_SHARE, here + sizes * self._kicks(len(here), rng)
        new = np.where(self._free, np.where(walk, walked, self._jumps(len(here), rng)), here)
        before, after = self._ln_density(np.array([here, new]))
        return _within_prior(new, np.where(walk[..., 0], 0.0, before - after))

    def importance_sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent positions, and ln of the prior's density over theirs."""
        new = np.where(self._free, self._jumps(count, rng), 0.5)
        return _within_prior(new, np.where(self._free.any(axis=1), -self._ln_density(new), 0.0))


def _within_prior(positions: Array, ln_weights: Array) -> tuple[Array, Array]:
    inside = np.abs(positions - 0.5).max(axis=-1) <= 0.5
    return positions.clip(0, 1), np.where(inside, ln_weights, -np.inf)


def _times(matrices: Array, vectors: Array) -> Array:
    return matrices[..., 0] * vectors[..., :1] + matrices[..., 1] * vectors[..., 1:]
