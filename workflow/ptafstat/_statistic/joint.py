"""F of several directions at once, with 4N amplitudes, and its maximum off the pixel grid."""

from dataclasses import dataclass

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, source_from
from ptafstat._physics.sky import Antenna, Directions, angles, separation, transverse_axes
from ptafstat._statistic.products import SINGULAR, Patterns, Products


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

    def sources(self, frequency: float) -> list[Source]:
        amplitudes = (self.to_amplitudes @ self.coefficients).reshape(4, -1).T
        places = zip(amplitudes, self.directions.theta, self.directions.phi, strict=True)
        return [source_from(own, theta, phi, frequency) for own, theta, phi in places]


def solve_jointly(products: Products, antenna: Antenna, directions: Directions) -> JointSolution:
    patterns = Patterns(antenna.patterns(directions), products.rotation)
    weighted = products.weighted_templates(patterns)
    matrix = patterns.correlate(weighted).swapaxes(1, 2).reshape(4 * len(directions), -1)
    values, vectors = np.linalg.eigh(matrix)
    kept = values > SINGULAR * values.sum()
    to_amplitudes = vectors[:, kept] / np.sqrt(values[kept])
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
        along_u, along_v = pixel * steps.reshape(2, -1)
        vectors = centre + along_u * u + along_v * v
        return (vectors / np.linalg.norm(vectors, axis=0)).T

    def solution(steps: Array) -> JointSolution:
        return solve_jointly(products, antenna, Directions.at(*angles(moved(steps))))

    steps = minimize(
        lambda steps: start.f - solution(steps).f,
        np.zeros(2 * len(start.directions)),
        method="L-BFGS-B",
        options={"eps": 1e-6, "gtol": 1e-5, "ftol": 1e-10, "maxiter": 100},
    ).x
    best, vectors = solution(steps), moved(steps)
    gaps = separation(vectors[:, None], vectors)[np.triu_indices(len(vectors), 1)]
    # Two sources that merge fit a gradient with huge, cancelling amplitudes.
    return best if best.f > start.f and (gaps > pixel / 2).all() else start
