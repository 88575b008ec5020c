"""F of several directions at once, with 4N amplitudes, and its maximum off the pixel grid."""

from dataclasses import dataclass

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, source_from
from ptafstat._physics.sky import Antenna, Directions, angles, separation, transverse_axes
from ptafstat._statistic.elimination import inverse_root
from ptafstat._statistic.products import Patterns, Products

# In pixels. Two sources that merge would fit a gradient with huge, cancelling amplitudes.
MIN_GAP = 0.5
# In pixels: forwards along u and v, then backwards.
_NUDGE = 1e-3
_NUDGES = _NUDGE * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[..., None]


@dataclass(frozen=True)
class JointSolution:
    """The templates of N directions, made orthonormal under the noise.

    Attributes
    ----------
    to_amplitudes
        Shape (4N, rank). Its columns are the amplitudes of the orthonormal templates.
    weighted
        Shape (2, rank, pulsars): K times each orthonormal template.
    coefficients
        Shape (rank,): the data's overlap with each.
    """

    directions: Directions
    to_amplitudes: Array
    weighted: Array
    coefficients: Array

    @property
    def f(self) -> float:
        return float(0.5 * self.coefficients @ self.coefficients)

    @property
    def amplitudes(self) -> Array:
        """The amplitudes in s, shape (4, N)."""
        return (self.to_amplitudes @ self.coefficients).reshape(4, -1)

    def sources(self, frequency: float) -> list[Source]:
        places = zip(self.amplitudes.T, self.directions.theta, self.directions.phi, strict=True)
        return [source_from(own, theta, phi, frequency) for own, theta, phi in places]


def solve_jointly(products: Products, antenna: Antenna, directions: Directions) -> JointSolution:
    patterns = Patterns(antenna.patterns(directions), products.rotation)
    weighted = products.weighted_templates(patterns)
    matrix = patterns.correlate(weighted).swapaxes(1, 2).reshape(4 * len(directions), -1)
    to_amplitudes = inverse_root(matrix)
    coefficients = patterns.correlate(products.data).ravel() @ to_amplitudes
    return JointSolution(directions, to_amplitudes, to_amplitudes.T @ weighted, coefficients)


def refined(
    products: Products, antenna: Antenna, start: JointSolution, pixel: float
) -> JointSolution:
    """Climb from `start` to the nearest maximum of the joint F. `pixel` is in radians."""
    from scipy.optimize import minimize  # slow to import

    # Steps in each direction's tangent plane have no trouble at the poles.
    u, v, centre = transverse_axes(start.directions.theta, start.directions.phi)

    def moved(steps: Array) -> Array:
        """Unit vectors (..., N, 3) from steps (..., 2, N) in pixels."""
        vectors = centre + pixel * (steps[..., :1, :] * u + steps[..., 1:, :] * v)
        return (vectors / np.linalg.norm(vectors, axis=-2, keepdims=True)).swapaxes(-1, -2)

    def solution(steps: Array) -> JointSolution:
        return solve_jointly(products, antenna, Directions.at(*angles(moved(steps))))

    def loss_and_gradient(flat: Array) -> tuple[float, Array]:
        # At their best values the amplitudes can be held: dF = (d - K s) . ds.
        steps = flat.reshape(2, -1)
        here = solution(steps)
        unexplained = products.data - (here.coefficients @ here.weighted)[:, None]
        around = Directions.at(*angles(moved(steps + _NUDGES)))
        overlaps = Patterns(antenna.patterns(around), products.rotation).correlate(unexplained)
        rises = np.einsum("iqn,in->qn", overlaps.reshape(4, 4, -1), here.amplitudes)
        return start.f - here.f, (rises[2:] - rises[:2]).ravel() / (2 * _NUDGE)

    origin, options = np.zeros(2 * len(start.directions)), {"gtol": 1e-4, "maxiter": 200}
    found = minimize(loss_and_gradient, origin, jac=True, method="L-BFGS-B", options=options)
    steps = found.x.reshape(2, -1)
    best, vectors = solution(steps), moved(steps)
    gaps = separation(vectors[:, None], vectors)[np.triu_indices(len(vectors), 1)]
    return best if best.f > start.f and (gaps > MIN_GAP * pixel).all() else start
