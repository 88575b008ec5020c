"""The wave of a Keplerian orbit, and how that orbit has shrunk.

All is at the leading, quadrupole order, so the periastron stays where it is.
See docs/theory.md#an-eccentric-orbit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._physics.arrays import Array

_KEPLER_STEPS = 50  # a cap; Newton's method from u = pi converges at every eccentricity below 1


class Orbit(NamedTuple):
    """Its `frequency` is the orbit's, in Hz, and its `mean_anomaly` in radians holds at t = 0."""

    frequency: float
    eccentricity: float
    mean_anomaly: float

    def waves(self, times: Array) -> tuple[NDArray[np.complex128], Array]:
        """The two parts of the residual at `times` in s (Jenet et al. 2004, ApJ 606, 799).

        The first turns with the binary, and is exp(2i l) at the mean anomaly l of a circular
        orbit. The second comes from the change in separation, and is strongest edge-on.
        """
        e = self.eccentricity
        u = _eccentric_anomaly(self.mean_anomaly + math.tau * self.frequency * times, e)
        real = math.sqrt(1 - e**2) * (np.cos(2 * u) - e * np.cos(u))
        imaginary = ((2 - e**2) * np.cos(u) - e) * np.sin(u)
        return np.asarray((real + 1j * imaginary) / (1 - e * np.cos(u)), complex), e * np.sin(u)

    def earlier(self, delay: float, rate: float) -> "Orbit":
        """The orbit as it was `delay` s before (Peters 1964, Phys. Rev. 136, B1224).

        A circular orbit of the same frequency and masses would merge after 1 / `rate` s.
        """
        from scipy.integrate import solve_ivp  # slow to import
        from scipy.special import expit

        def change(_: float, state: Array) -> list[float]:
            """In ln(frequency over today's), in ln[e^2 / (1 - e^2)], and in that ratio's mean."""
            ratio, square, rest = math.exp(state[0]), expit(state[1]), expit(-state[1])
            shrinking = rate * delay * ratio ** (8 / 3) / rest**3.5
            speeding = 3 / 8 * (1 + 73 / 24 * square + 37 / 96 * square**2)
            rounding = 19 / 24 * (1 + 121 / 304 * square)
            return [-shrinking * speeding, shrinking * rounding, ratio]

        start = np.array([0, 2 * math.log(e := self.eccentricity) - math.log1p(-(e**2)), 0])
        # A pulsar term is some 1e4 radians behind, hence the tolerance. A heavy binary changes
        # fastest at first.
        first = 1e-3 / max(1, *np.abs(change(0, start)))
        past = solve_ivp(change, (0, 1), start, "DOP853", rtol=1e-12, atol=1e-13, first_step=first)
        ln_ratio, shape, mean_ratio = past.y[:, -1].tolist()
        anomaly = self.mean_anomaly - math.tau * self.frequency * delay * mean_ratio
        return Orbit(self.frequency * math.exp(ln_ratio), math.sqrt(expit(shape)), anomaly)


def _eccentric_anomaly(mean_anomaly: Array, eccentricity: float) -> Array:
    """The u of Kepler's equation, l = u - e sin u, within one orbit."""
    mean_anomaly, u = mean_anomaly % math.tau, np.full_like(mean_anomaly, math.pi)
    for _ in range(_KEPLER_STEPS):
        step = (u - eccentricity * np.sin(u) - mean_anomaly) / (1 - eccentricity * np.cos(u))
        u -= step
        if not (np.abs(step) > 1e-12).any():
            break
    return u


def eccentric_term(
    orbit: Orbit, periastron: float, inclination: float, patterns: complex, times: Array
) -> Array:
    """One term's residuals over h0 / (2 pi f). `patterns` is F+ + i Fx in the orbit's own axes."""
    turning, radial = orbit.waves(times)
    turning, cosine = turning * np.exp(2j * periastron), math.cos(inclination)
    plus = (1 + cosine**2) * turning.imag - (1 - cosine**2) * radial
    return np.asarray(patterns.real * plus - patterns.imag * 2 * cosine * turning.real)
