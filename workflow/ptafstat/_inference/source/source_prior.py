"""What is assumed of a source before the data are seen. See docs/theory.md#the-source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_MAX, h0_of, inverse_coalescence_time
from ptafstat._physics.distance import DM_ERROR
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.units import NANO, SOLAR_MASS

Direction = tuple[float, float]
Range = tuple[float, float]

H0_MIN = 1e-18  # of the log-uniform prior
# Log-uniform, where h0 is free: the range of NANOGrav's limits (Agazie et al. 2023, ApJL 951, L50).
CHIRP_MASSES = (1e7 * SOLAR_MASS, 1e10 * SOLAR_MASS)
# Uniform, at a known distance: so wide that only the data, or the merger, end it.
_MASSES_AT_A_DISTANCE = (1e7 * SOLAR_MASS, 1e12 * SOLAR_MASS)
# The most that the frequency grows from the middle of the span to its end, under the merger rule.
GROWTH = 2 ** (3 / 8)


def usual_masses(distance: float | None) -> Range:
    """The range of chirp masses in kg, for a binary whose `distance` may be known."""
    return _MASSES_AT_A_DISTANCE if distance else CHIRP_MASSES


def heaviest_chirp_mass(frequency: ArrayLike, span: float) -> Array:
    """The merger rule: in kg, the binary that merges half a `span` in s after the last TOA.

    Its wave has `frequency` in Hz at the middle of the span. Heavier ones merge sooner, and the
    leading-order inspiral would not hold to their last TOA, so the prior leaves them out.
    """
    return SOLAR_MASS * (inverse_coalescence_time(SOLAR_MASS, frequency) * span) ** -0.6


@dataclass(frozen=True)
class SourcePrior:
    """Direction and orientation are isotropic. The arguments are those of `posterior`.

    Attributes
    ----------
    frequency
        In Hz, at the middle of the span. Log-uniform, or known if both ends are the same.
    chirp_mass
        Redshifted, in kg, and log-uniform up to the merger rule. None does not evolve.
    distance
        The luminosity distance in m. With it, h0 follows from the chirp mass.
    kind
        "uniform" or "log-uniform": in h0, or in the chirp mass if there is a distance.
    """

    frequency: Range
    pulsar_terms: bool = True
    direction: Direction | None = None
    chirp_mass: Range | None = None
    distance: float | None = None
    h0_max: float = H0_MAX
    kind: str = "uniform"

    @property
    def up_to(self) -> float:
        """The highest frequency in Hz that any of its sources reaches."""
        return self.frequency[1] * (GROWTH if self.chirp_mass else 1)

    def frequencies(self, span: float) -> Range:
        """Its range in Hz, less where even the lightest binary merges too soon."""
        low, high = self.frequency
        if not self.chirp_mass:
            return low, high
        heaviest = float(heaviest_chirp_mass(low, span))
        if heaviest < self.chirp_mass[0]:
            raise InputError(
                f"at {low / NANO:.4g} nHz, a binary above {heaviest / SOLAR_MASS:.2g} solar masses "
                "merges during the observations or soon after; give a lower chirp mass"
            )
        return low, min(high, low * (heaviest / self.chirp_mass[0]) ** (5 / 8))

    def masses(self, frequency: Array, span: float) -> tuple[float, Array]:
        """The lightest and the heaviest chirp mass in kg at each frequency."""
        assert self.chirp_mass
        low, high = self.chirp_mass
        return low, heaviest_chirp_mass(frequency, span).clip(low, high)

    def excludes_mergers(self, span: float) -> bool:
        heaviest = heaviest_chirp_mass(self.frequency[1], span)
        return bool(self.chirp_mass and heaviest < self.chirp_mass[1])

    def h0_range(self, frequency: Array, span: float) -> tuple[Array, Array]:
        """The ends of h0 at each frequency, and wide enough for either `kind`."""
        if not self.distance:
            return np.zeros_like(frequency), np.full_like(frequency, self.h0_max)
        low, high = self.masses(frequency, span)
        return h0_of(low, self.distance, frequency), h0_of(high, self.distance, frequency)

    def ln_density(self, h0: Array, frequency: Array, span: float) -> Array:
        """ln of the density of h0 at its frequency, for an h0 within `h0_range`."""
        low, high = self.h0_range(frequency, span)
        if self.kind == "uniform":
            power = 3 / 5 if self.distance else 1  # the chirp mass goes as h0^(3/5)
            return (power - 1) * np.log(h0) + np.log(power / (high**power - low**power))
        low = low if self.distance else np.full_like(low, H0_MIN)
        return np.where(h0 >= low, -np.log(h0 * np.log(high / low)), -math.inf)


def note_on_distances(pulsars: Sequence[Pulsar]) -> str | None:
    """For a measured chirp mass, which distances that only the user knows would sharpen."""
    names = [
        p.name for p in pulsars if not p.distance or p.distance[1] > 0.99 * DM_ERROR * p.distance[0]
    ]
    if not names:
        return None
    return (
        f"{len(names)} of {len(pulsars)} pulsars have no measured distance ({some_of(names)}), "
        "which widens a chirp mass's interval; give any that you know with --distances"
    )
