"""Directions on the sky, and how pulsars respond to waves that come from them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Allocator, Array, aligned, product
from ptafstat._physics.plausible import as_directions, as_numbers, check_direction

MAX_NSIDE = 1024  # 12.6 million pixels, or 100 MB for each map

# Below this 1 - cos(separation), the quick form of the patterns keeps fewer than 10 digits.
_NEAR_PULSAR = 2e-6
# The six distinct entries of a symmetric 3 x 3 tensor, and how often each occurs.
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_MULTIPLICITY = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])


def unit_vectors(theta: ArrayLike, phi: ArrayLike) -> Array:
    """Unit vectors, shape (..., 3), at colatitude `theta` and longitude `phi` in radians."""
    theta, phi = np.broadcast_arrays(theta, phi)
    sin_theta = np.sin(theta)
    return np.stack([sin_theta * np.cos(phi), sin_theta * np.sin(phi), np.cos(theta)], axis=-1)


def angles(vectors: Array) -> tuple[Array, Array]:
    """Colatitude and longitude, in radians, of vectors of shape (..., 3)."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)


def from_equatorial(ra_deg: float, dec_deg: float) -> tuple[float, float]:
    """Colatitude and longitude in radians, from right ascension and declination in degrees."""
    return math.radians(90 - dec_deg), math.radians(ra_deg)


def separation(first: Array, second: Array) -> Array:
    """Angle in radians between unit vectors, accurate at 0 and at pi."""
    chord = np.linalg.norm(first - second, axis=-1)
    return 2 * np.arctan2(chord, np.linalg.norm(first + second, axis=-1))


def isotropic(rng: np.random.Generator, count: int) -> Array:
    """Random unit vectors. A larger `count` extends the same list."""
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def transverse_axes(theta: Array, phi: Array) -> tuple[Array, Array, Array]:
    """The paper's u and v, and the direction to the source (minus Omega); each (3, n)."""
    sin_theta, cos_theta, sin_phi, cos_phi = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    u = np.array([-sin_phi, cos_phi, np.zeros_like(phi)])
    v = np.array([-cos_theta * cos_phi, -cos_theta * sin_phi, sin_theta])
    return u, v, np.array([sin_theta * cos_phi, sin_theta * sin_phi, cos_theta])


@dataclass(frozen=True)
class Directions:
    """Source directions, with the parts of their antenna patterns that no pulsar enters."""

    theta: Array
    phi: Array
    tensors: Array  # (2, 6, n): uu - vv and uv + vu
    propagation: Array  # (4, n): Omega, then 1

    @classmethod
    def at(cls, theta: ArrayLike, phi: ArrayLike) -> "Directions":
        theta, phi = as_numbers("theta", theta), as_numbers("phi", phi)
        try:
            theta, phi = (angle.flatten() for angle in np.broadcast_arrays(theta, phi))
        except ValueError:
            raise InputError("theta and phi must have shapes that broadcast together") from None
        if not np.isfinite(theta + phi).all():
            raise InputError("theta and phi must be finite angles in radians")
        check_direction(theta, phi)
        u, v, source = transverse_axes(theta, phi)
        tensors, propagation = aligned((2, 6, theta.size)), aligned((4, theta.size))
        propagation[:3], propagation[3] = -source, 1
        for entry, (i, j) in enumerate(zip(_ROWS, _COLUMNS, strict=True)):
            tensors[0, entry] = u[i] * u[j] - v[i] * v[j]
            tensors[1, entry] = u[i] * v[j] + v[i] * u[j]
        return cls(theta, phi, tensors, propagation)

    def __len__(self) -> int:
        return self.theta.size

    def __getitem__(self, block: slice | NDArray[np.intp]) -> "Directions":
        return Directions(
            self.theta[block], self.phi[block], self.tensors[..., block], self.propagation[:, block]
        )


class Antenna:
    """The Earth-term response of pulsars at the unit vectors `positions`, shape (pulsars, 3)."""

    def __init__(self, positions: Array) -> None:
        self.positions = positions
        self._quadratic = 0.5 * _MULTIPLICITY * positions[:, _ROWS] * positions[:, _COLUMNS]
        self._affine = np.column_stack([positions, np.ones(len(positions))])

    def patterns(self, directions: Directions, empty: Allocator = np.empty) -> Array:
        """F+ and Fx, shape (2, pulsars, directions)."""
        patterns = product(self._quadratic, directions.tensors, empty)
        denominator = product(self._affine, directions.propagation, empty)
        if denominator.min() > _NEAR_PULSAR:
            patterns *= np.reciprocal(denominator, out=denominator)
            return patterns
        near = np.divmod(np.flatnonzero(denominator <= _NEAR_PULSAR), len(directions))
        denominator[near] = 1.0
        patterns *= np.reciprocal(denominator, out=denominator)
        patterns[:, near[0], near[1]] = _patterns_near_pulsar(
            self.positions[near[0]], directions.theta[near[1]], directions.phi[near[1]]
        )
        return patterns


def _patterns_near_pulsar(positions: Array, theta: Array, phi: Array) -> Array:
    """Patterns without the 0/0. On the pulsar they have no limit: take the one along u."""
    along_u, along_v, cosine = (
        np.sum(positions.T * axis, 0) for axis in transverse_axes(theta, phi)
    )
    on_pulsar = np.hypot(along_u, along_v) < 1e-14
    azimuth = np.where(on_pulsar, 0.0, np.arctan2(along_v, along_u))
    return 0.5 * (1 + cosine) * np.array([np.cos(2 * azimuth), np.sin(2 * azimuth)])


def antenna_patterns(positions: ArrayLike, theta: ArrayLike, phi: ArrayLike) -> Array:
    """F_A = p' e_A p / (2 (1 + Omega . p)) for A = plus and cross.

    Parameters
    ----------
    positions
        Unit vectors towards the pulsars, shape (pulsars, 3) or (3,).
    theta, phi
        Colatitude and longitude of the source in radians; they broadcast together.

    Returns
    -------
    Array of shape (2, pulsars, *angles): F+, then Fx.
    """
    positions = as_directions("positions", positions)
    patterns = Antenna(positions.reshape(-1, 3)).patterns(Directions.at(theta, phi))
    return patterns.reshape(2, *positions.shape[:-1], *np.broadcast(theta, phi).shape)


def hellings_downs(positions: ArrayLike, pulsar_term: bool = True) -> Array:
    """The overlap reduction function 3/2 x ln x - x/4 + 1/2, with x = (1 - cos angle) / 2.

    `positions` are unit vectors, shape (pulsars, 3). The matrix's diagonal is 1 with
    `pulsar_term` and 1/2 without (Hellings & Downs 1983).
    """
    positions = as_directions("positions", positions)
    # In place, because the matrix of 10,000 pulsars takes 0.8 GB.
    x = positions @ positions.T
    x *= -0.5
    x += 0.5
    np.maximum(x, np.finfo(float).tiny, out=x)
    zeta = np.log(x)
    zeta *= 1.5
    zeta -= 0.25
    zeta *= x
    zeta += 0.5
    np.fill_diagonal(zeta, 1.0 if pulsar_term else 0.5)
    return zeta


def require_nside(nside: int) -> int:
    if (
        not isinstance(nside, int | np.integer)
        or not 1 <= nside <= MAX_NSIDE
        or nside & (nside - 1)
    ):
        raise InputError(f"nside must be a power of 2 from 1 to {MAX_NSIDE}, not {nside}")
    return nside


def healpix_directions(nside: int) -> Directions:
    """The pixel centres in RING order."""
    return _pixel_centres(require_nside(nside))


@lru_cache(maxsize=3)
def _pixel_centres(nside: int) -> Directions:
    import healpy  # slow to import, and only maps need it

    return Directions.at(*healpy.pix2ang(nside, np.arange(12 * nside**2)))


def pixel_size(nside: int) -> float:
    """Square root of a pixel's area, in radians."""
    return float(np.sqrt(np.pi / 3) / nside)


def pixel_of(nside: int, theta: float, phi: float) -> int:
    import healpy

    return int(healpy.ang2pix(nside, theta, phi))
