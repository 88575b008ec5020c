"""A smooth density on the sky from draws, at whatever resolution they call for."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import pixel_size, require_nside

_SMOOTHINGS = 0.35 * 1.5 ** np.arange(7)  # kernel widths, in units of the centres' spacing
_CHUNK = 32  # directions at a time, so that their terms stay in the cache


@dataclass(frozen=True)
class Kernels:
    """Equally weighted von Mises-Fisher distributions about unit vectors. Widths are in radians."""

    centres: Array
    widths: Array

    def ln_density(self, vectors: Array) -> Array:
        """Per steradian."""
        kappa = self.widths**-2
        ln_norms = np.log(kappa / (-2 * np.pi * np.expm1(-2 * kappa) * len(kappa)))
        found = np.empty(len(vectors))
        for start in range(0, len(vectors), _CHUNK):
            terms = (vectors[start : start + _CHUNK] @ self.centres.T - 1) * kappa + ln_norms
            top = terms.max(axis=1)
            # Single precision is several times as quick, and enough once the top is taken out.
            total = np.exp(np.maximum(terms - top[:, None], -50, dtype=np.float32)).sum(axis=1)
            found[start : start + _CHUNK] = top + np.log(total)
        return found

    def draw(self, rng: np.random.Generator, each: int) -> Array:
        centres, kappa = np.repeat(self.centres, each, axis=0), np.repeat(self.widths**-2, each)
        drop = -np.log1p(rng.random(len(kappa)) * np.expm1(-2 * kappa)) / kappa  # 1 - cos angle
        sideways = np.cross(centres, rng.standard_normal(centres.shape))
        sideways *= (np.sqrt(drop * (2 - drop)) / np.linalg.norm(sideways, axis=1))[:, None]
        return centres * (1 - drop[:, None]) + sideways


class SkyDensity:
    """Kernels on the unit vectors `centres` rank directions, and `held_out` ones weigh regions.

    The two are independent draws. A region's level is thus right however well the kernels fit.
    """

    def __init__(self, centres: Array, held_out: Array) -> None:
        neighbour = math.isqrt(len(centres)) // 2
        spacing = KDTree(centres).query(centres, [neighbour])[0][:, 0].clip(1e-6)
        few = held_out[:: max(len(held_out) // 512, 1)]

        def fit(kernels: Kernels) -> float:
            """A few strays should not smooth away the rest."""
            return np.logaddexp(kernels.ln_density(few), -8).sum()

        self._kernels = max((Kernels(centres, each * spacing) for each in _SMOOTHINGS), key=fit)
        self._wider = Kernels(centres, 2 * self._kernels.widths)
        densities = self._kernels.ln_density(held_out)
        self._densities = np.sort(densities)
        # The top of a density is flat, so it takes more smoothing to find.
        top = held_out[densities >= self._densities[-len(held_out) // 8]]
        self.peak = top[self._wider.ln_density(top).argmax()]

    def ln_density(self, vectors: Array) -> Array:
        """Per steradian."""
        return self._kernels.ln_density(vectors)

    def level(self, vectors: Array) -> Array:
        """The probability of all that is denser than each of these directions."""
        below = np.searchsorted(self._densities, self._kernels.ln_density(vectors))
        return 1 - below / len(self._densities)

    def area(self, level: float) -> float:
        """The area of the smallest region of this probability, in steradians."""
        densities, areas = self._patches
        inside = densities >= np.quantile(self._densities, 1 - level)
        return min(float(areas[inside].sum()), 4 * math.pi)

    @cached_property
    def _patches(self) -> tuple[Array, Array]:
        """The density at random points, and the area that each stands for."""
        points = self._wider.draw(np.random.default_rng(0), 4)
        areas = np.exp(-self._wider.ln_density(points)) / len(points)
        return self._kernels.ln_density(points), areas

    def pixels(self, nside: int) -> Array:
        """The probability in each HEALPix pixel, in RING order.

        Each kernel is summed on a grid that resolves it, which may be finer or coarser.
        """
        import healpy

        require_nside(nside)
        grids: dict[int, Array] = {}
        for centre, width in zip(self._kernels.centres, self._kernels.widths, strict=True):
            own = 2 ** max(math.ceil(math.log2(4 * pixel_size(1) / width)), 2)
            near = healpy.query_disc(own, centre, min(5 * width, math.pi), nest=True)
            shares = np.exp((centre @ healpy.pix2vec(own, near, nest=True) - 1) / width**2)
            kept = min(own, nside)
            if kept not in grids:
                grids[kept] = np.zeros(12 * kept**2)
            np.add.at(grids[kept], near // (own // kept) ** 2, shares / shares.sum())
        total = np.zeros(12 * nside**2)
        for grid in grids.values():
            total.reshape(len(grid), -1)[:] += grid[:, None] * len(grid) / len(total)
        return healpy.reorder(total / total.sum(), n2r=True)
