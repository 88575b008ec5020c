"""A circular binary whose frequency does not change while it is observed."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_positive
from ptafstat._physics.arrays import Array
from ptafstat._physics.plausible import (
    as_number,
    as_numbers,
    check_direction,
    check_frequencies,
    check_times,
    doubt,
)
from ptafstat._physics.sky import antenna_patterns, unit_vectors
from ptafstat._physics.units import LIGHT_SPEED, SECONDS_PER_KG

H0_PER_STRAIN = math.sqrt(10) / 4
H0_MAX = 1e-11  # the usual upper end of a prior on h0

# A sinusoid in each pulsar: frequencies (pulsars,) in Hz, and the coefficients (pulsars, 2) of
# its sine and cosine in s.
Wave = tuple[Array, Array]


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
    chirp_mass
        Redshifted, in kg. It sets the pulsar terms' frequencies, which are lower because they
        show the binary as it was. With None they keep the source's frequency.
    """

    theta: float
    phi: float
    frequency: float
    strain: float
    inclination: float = math.pi / 2
    polarisation: float = 0.0
    phase: float = 0.0
    chirp_mass: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, float) and (value is not None or name != "chirp_mass"):
                object.__setattr__(self, name, as_number(f"the source's {name}", value))
        require_positive("the source's frequency", self.frequency)
        angles = self.theta, self.phi, self.inclination, self.polarisation, self.phase
        if not all(map(math.isfinite, (*angles, self.strain))) or self.strain < 0:
            raise InputError(f"a source needs finite angles and a strain of 0 or more: {self}")
        check_frequencies("the source's frequency", self.frequency)
        check_direction(self.theta, self.phi)
        if 2 * math.pi < max(map(abs, angles[2:])) <= 360:
            doubt("the source's orientation looks like degrees; angles are in radians")
        if self.chirp_mass is not None:
            require_positive("the source's chirp mass", self.chirp_mass)
            if self.chirp_mass < 1e20:
                doubt(f"a chirp mass of {self.chirp_mass:.3g} kg looks like solar masses; give kg")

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
        pair, frequency = as_numbers("masses", masses), as_number("frequency", frequency)
        if pair.shape != (2,):
            raise InputError(f"masses must be two numbers in kg, not {masses!r}")
        first, second = pair.tolist()
        require_positive("the source's frequency", frequency)
        for name, value in ("a mass", first), ("a mass", second), ("redshift", redshift):
            require_positive(name, value)
        chirp_mass = (1 + redshift) * ((first * second) ** 0.6 / (first + second) ** 0.2)
        distance = flat_cosmology().luminosity_distance(redshift).to_value("m")
        strain = averaged_strain(chirp_mass, distance, frequency)
        return cls(theta, phi, frequency, float(strain), chirp_mass=chirp_mass, **orientation)

    @property
    def h0(self) -> float:
        """The amplitude h_s sqrt(10) / 4 that PTA papers quote."""
        return self.strain * H0_PER_STRAIN

    @property
    def position(self) -> Array:
        """Unit vector towards the source."""
        return unit_vectors(self.theta, self.phi)

    def residuals(
        self, positions: ArrayLike, toas: ArrayLike, distances: ArrayLike | None = None
    ) -> Array:
        """Residuals in s, shape (pulsars, TOAs), or (TOAs,) for one position.

        They hold the Earth term alone, unless the pulsars' `distances` are given, in m. Each term
        keeps one frequency at all `toas`, so these may count from any epoch, such as MJD 0.
        """
        toas = as_numbers("toas", toas)
        if toas.ndim != 1:
            raise InputError(f"toas must be one row of times in s, not of shape {toas.shape}")
        check_times("TOAs", toas)
        waves = sinusoids(toas, np.array([self.frequency]))
        plus_and_cross = amplitudes_of(self).reshape(2, 2) @ waves.T
        residuals = antenna_patterns(positions, self.theta, self.phi).T @ plus_and_cross
        if distances is not None:
            _, (frequencies, coefficients) = waves_of(self, positions, distances)
            waves = sinusoids(toas, frequencies).reshape(len(toas), -1, 2)
            residuals += np.einsum("tpk,pk->pt", waves, coefficients).reshape(residuals.shape)
        return residuals


def waves_of(
    source: Source, positions: ArrayLike, distances: ArrayLike | None = None
) -> list[Wave]:
    """The Earth term and then, if the pulsars' `distances` are given in m, the pulsar terms."""
    positions = np.asarray(positions, dtype=float).reshape(-1, 3)
    patterns = antenna_patterns(positions, source.theta, source.phi)
    earth = patterns.T @ amplitudes_of(source).reshape(2, 2)
    waves = [(np.full(len(earth), float(source.frequency)), earth)]
    if distances is not None:
        # The chord keeps 1 - cos(angle) accurate beside a pulsar.
        one_minus_cosine = np.sum((positions - source.position) ** 2, axis=1) / 2
        delays = _checked_distances(distances, len(earth)) * one_minus_cosine / LIGHT_SPEED
        slowing, lags = _looking_back(source, delays)
        terms = -(earth @ [1, 1j]) * slowing ** (-1 / 3) * np.exp(-1j * lags)
        waves.append((source.frequency * slowing, np.column_stack([terms.real, terms.imag])))
    return waves


def _checked_distances(distances: ArrayLike, count: int) -> Array:
    checked = as_numbers("distances", distances).ravel()
    if checked.size not in (1, count) or not (np.isfinite(checked).all() and checked.min() > 0):
        raise InputError(
            f"distances must be positive numbers in m, one for all or for each of {count} "
            f"pulsar(s), not {reprlib.repr(checked.tolist())}"
        )
    if checked.min() < 1e13:
        doubt(f"a distance of {checked.min():.3g} m looks like kpc or pc; distances are in m")
    return checked


def ageing_rate(chirp_mass: float, frequency: float) -> float:
    """1 over the time in s until a binary merges, from its chirp mass in kg and the wave in Hz."""
    return 256 / 5 * (SECONDS_PER_KG * chirp_mass) ** (5 / 3) * (math.pi * frequency) ** (8 / 3)


def _looking_back(source: Source, delays: Array) -> tuple[Array, Array]:
    """The wave's frequency `delays` s ago, over today's, and the phase that it has gained since."""
    omega = math.pi * source.frequency
    if source.chirp_mass is None:
        return np.ones_like(delays), 2 * omega * delays
    rate = ageing_rate(source.chirp_mass, source.frequency)
    ageing = np.log1p(rate * delays)
    return np.exp(-3 / 8 * ageing), 2 * omega * np.expm1(5 / 8 * ageing) / (5 / 8 * rate)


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
