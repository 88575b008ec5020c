"""The Earth term of a circular binary that does not evolve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_positive
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import antenna_patterns, unit_vectors

H0_PER_STRAIN = math.sqrt(10) / 4


def flat_cosmology(hubble: float = 0.7, omega_matter: float = 0.3) -> Any:
    """Flat LambdaCDM with H0 = 100 `hubble` km/s/Mpc. The defaults are the paper's."""
    from astropy.cosmology import FlatLambdaCDM  # slow to import

    return FlatLambdaCDM(H0=100 * hubble, Om0=omega_matter)


def averaged_strain(
    redshifted_chirp_mass: ArrayLike, distance: ArrayLike, frequency: float
) -> Array:
    """h_s = 8/sqrt(10) (G M)^(5/3) (pi f)^(2/3) / (c^4 d_L), from kg, m and Hz."""
    from astropy.constants import G, c

    xi = (G.value * np.asarray(redshifted_chirp_mass)) ** (5 / 3) / np.multiply(
        c.value**4, distance
    )
    return 8 / math.sqrt(10) * xi * (math.pi * frequency) ** (2 / 3)


def sinusoids(toas: Array, frequencies: Array) -> Array:
    """Shape (TOAs, 2 x frequencies): the sine, then the cosine, of each frequency in turn."""
    phase = np.outer(toas, 2 * np.pi * frequencies)
    basis = np.empty((*phase.shape, 2))
    np.sin(phase, out=basis[..., 0])
    np.cos(phase, out=basis[..., 1])
    return basis.reshape(len(toas), -1)


@dataclass(frozen=True)
class Source:
    """A continuous wave from a circular binary. Angles are in radians.

    Attributes
    ----------
    theta, phi
        Colatitude and longitude of the source.
    frequency
        Of the wave, in Hz.
    strain
        The paper's h_s, averaged over orientation. See also `h0`.
    inclination, polarisation, phase
        iota, psi, and the orbital phase Phi_0 at t = 0. Adding pi/2 to both psi and Phi_0
        gives the same wave, so estimates have |psi| <= pi/4 and |Phi_0| <= pi/2.
    """

    theta: float
    phi: float
    frequency: float
    strain: float
    inclination: float = math.pi / 2
    polarisation: float = 0.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        require_positive("the source's frequency", self.frequency)
        if not all(map(math.isfinite, vars(self).values())) or self.strain < 0:
            raise InputError(f"a source needs finite angles and a strain of 0 or more: {self}")

    @classmethod
    def from_masses(
        cls,
        theta: float,
        phi: float,
        frequency: float,
        masses: tuple[float, float],
        redshift: float,
        **orientation: float,
    ) -> "Source":
        """The binary of two rest-frame `masses` in kg, at `redshift` in the paper's cosmology."""
        first, second = masses
        for name, value in ("a mass", first), ("a mass", second), ("redshift", redshift):
            require_positive(name, value)
        chirp_mass = (first * second) ** 0.6 / (first + second) ** 0.2
        distance = flat_cosmology().luminosity_distance(redshift).to_value("m")
        strain = averaged_strain((1 + redshift) * chirp_mass, distance, frequency)
        return cls(theta, phi, frequency, float(strain), **orientation)

    @property
    def h0(self) -> float:
        """The amplitude h_s sqrt(10) / 4 that PTA papers quote."""
        return self.strain * H0_PER_STRAIN

    @property
    def position(self) -> Array:
        """Unit vector towards the source."""
        return unit_vectors(self.theta, self.phi)

    def residuals(self, positions: ArrayLike, toas: ArrayLike) -> Array:
        """Earth-term residuals in s, shape (pulsars, TOAs), or (TOAs,) for one position."""
        waves = sinusoids(np.asarray(toas, dtype=float), np.array([self.frequency]))
        plus_and_cross = amplitudes_of(self).reshape(2, 2) @ waves.T
        return antenna_patterns(positions, self.theta, self.phi).T @ plus_and_cross


def amplitudes_of(source: Source) -> Array:
    """The paper's a_i (pi f)^(-1/3) in s: the weights of F+ sin, F+ cos, Fx sin and Fx cos."""
    cos_iota = math.cos(source.inclination)
    cos_phase, sin_phase = math.cos(2 * source.phase), math.sin(2 * source.phase)
    cos_psi, sin_psi = math.cos(2 * source.polarisation), math.sin(2 * source.polarisation)
    plus = (1 + cos_iota**2) * np.array([cos_phase, sin_phase])
    cross = 2 * cos_iota * np.array([sin_phase, -cos_phase])
    rotated = np.concatenate([plus * cos_psi - cross * sin_psi, plus * sin_psi + cross * cos_psi])
    return source.h0 / (2 * math.pi * source.frequency) * rotated


def source_from(amplitudes: Array, theta: float, phi: float, frequency: float) -> Source:
    """Invert `amplitudes_of`.

    The two circular polarisations have sizes xi (1 +- cos iota)^2 and phases 2 Phi_0 +- 2 psi.
    This is the paper's A = A+ + sqrt(A+^2 - Ax^2) = 4 xi, without the cancellation.
    """
    a1, a2, a3, a4 = amplitudes.tolist()
    right = math.sqrt(math.hypot(a1 - a4, a2 + a3))
    left = math.sqrt(math.hypot(a1 + a4, a2 - a3))
    total, difference = math.atan2(a2 + a3, a1 - a4), math.atan2(a2 - a3, a1 + a4)
    polarisation = math.remainder((total - difference) / 4, math.pi / 2)
    return Source(
        theta=float(theta),
        phi=float(phi),
        frequency=float(frequency),
        strain=(right + left) ** 2 / 4 * 2 * math.pi * float(frequency) / H0_PER_STRAIN,
        inclination=2 * math.atan2(math.sqrt(left), math.sqrt(right)),
        polarisation=polarisation,
        phase=math.remainder(total / 2 - polarisation, math.pi),
    )


def random_orientation(rng: np.random.Generator) -> dict[str, float]:
    """Isotropic inclination, polarisation and phase, as keywords of `Source`."""
    return {
        "inclination": math.acos(rng.uniform(-1, 1)),
        "polarisation": rng.uniform(0, math.pi),
        "phase": rng.uniform(0, math.pi),
    }
