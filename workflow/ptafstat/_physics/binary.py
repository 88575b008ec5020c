"""A binary and the timing residuals that it leaves.

The circular waveform is that of Ellis, Siemens & Creighton (2012, ApJ 756, 175). The orbit shrinks
at the leading, quadrupole order (Peters 1964, Phys. Rev. 136, B1224).
"""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError, require_positive
from ptafstat._physics.arrays import Array
from ptafstat._physics.eccentric_orbit import Orbit, eccentric_term
from ptafstat._physics.orientation import orientation_from, unit_amplitudes
from ptafstat._physics.plausible import (
    as_number,
    as_numbers,
    check_direction,
    check_frequencies,
    check_times,
    doubt,
)
from ptafstat._physics.sky import antenna_patterns, unit_vectors
from ptafstat._physics.units import LIGHT_SPEED, SECONDS_PER_KG, YEAR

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
    """The paper's h_s, averaged over orientation, from kg, m and Hz."""
    return h0_of(redshifted_chirp_mass, distance, frequency) / H0_PER_STRAIN


def h0_of(chirp_mass: ArrayLike, distance: ArrayLike, frequency: ArrayLike) -> Array:
    """h0 = 2 (G M)^(5/3) (pi f)^(2/3) / (c^4 d_L). The arguments broadcast.

    The redshifted chirp mass is in kg, the luminosity distance in m and the wave's frequency in Hz.
    """
    mass, omega = np.multiply(SECONDS_PER_KG, chirp_mass), np.multiply(math.pi, frequency)
    return 2 * mass ** (5 / 3) * omega ** (2 / 3) / np.divide(distance, LIGHT_SPEED)


def inverse_coalescence_time(chirp_mass: ArrayLike, frequency: ArrayLike) -> Array:
    """r = (256/5) (G M / c^3)^(5/3) (pi f)^(8/3), in 1/s: the binary merges after a time 1 / r.

    The redshifted chirp mass is in kg and the wave's frequency in Hz. They broadcast.
    """
    mass, omega = np.multiply(SECONDS_PER_KG, chirp_mass), np.multiply(math.pi, frequency)
    return 256 / 5 * mass ** (5 / 3) * omega ** (8 / 3)


def chirp(frequency: ArrayLike, chirp_mass: ArrayLike, times: ArrayLike) -> tuple[Array, Array]:
    """How the residual of a binary changes from t = 0, when its wave has `frequency` in Hz.

    The arguments broadcast. `chirp_mass` is redshifted, in kg and above 0, and `times` are in s
    and before the merger. With r from `inverse_coalescence_time`, the frequency grows as
    (1 - r t)^(-3/8), which is `amplitude`^-3.

    Returns
    -------
    amplitude
        That of the residual, over its value at t = 0: (1 - r t)^(1/8).
    phase
        What the wave has gained since t = 0, in radians: (16/5) (pi f / r) [1 - (1 - r t)^(5/8)].
    """
    rate = inverse_coalescence_time(chirp_mass, frequency)
    # log1p and expm1 keep the digits of a light binary, for which r t is tiny.
    log_left = np.log1p(-rate * np.asarray(times))
    phase = -2 * np.multiply(math.pi, frequency) * np.expm1(5 / 8 * log_left) / (5 / 8 * rate)
    return np.exp(log_left / 8), phase


def sinusoids(toas: Array, frequencies: Array) -> Array:
    """The sine, then the cosine, of each frequency in turn; shape (TOAs, 2 x frequencies)."""
    phase = np.outer(toas, 2 * np.pi * frequencies)
    basis = np.empty((*phase.shape, 2))
    np.sin(phase, out=basis[..., 0])
    np.cos(phase, out=basis[..., 1])
    return basis.reshape(len(toas), -1)


@dataclass(frozen=True)
class Source:
    """A continuous wave from a binary. Angles are in radians.

    Attributes
    ----------
    theta, phi
        Colatitude and longitude of the source.
    frequency
        Of the wave at the `epoch`, in Hz.
    strain
        The paper's h_s, averaged over orientation. See also `h0`.
    inclination, polarisation, phase
        iota, psi, and the orbital phase Phi_0 at the `epoch`. Adding pi/2 to both psi and
        Phi_0 gives the same wave, so estimates have psi within pi/4 of 0, and Phi_0 within pi/2.
    chirp_mass
        Redshifted, in kg. It sets the pulsar terms' frequencies, which are lower because they
        show the binary as it was. With None they keep the source's frequency.
    evolve
        Whether the frequency also rises during the observations, which needs a `chirp_mass`.
        Otherwise the Earth term and each pulsar term keep the frequency that they have at `epoch`.
    epoch
        The time in s, on the clock of the TOAs, at which `frequency`, `strain` and `phase` hold.
    eccentricity, periastron
        With an eccentricity, up to 0.99, the wave has every multiple of the orbit's frequency.
        `frequency` is still twice the orbit's, `strain` is that of a circular orbit of that
        frequency, and `phase` is the mean anomaly plus the angle of `periastron`. The orbit is
        Keplerian: its periastron does not advance, and it cannot `evolve`.
    """

    theta: float
    phi: float
    frequency: float
    strain: float
    inclination: float = math.pi / 2
    polarisation: float = 0.0
    phase: float = 0.0
    chirp_mass: float | None = None
    evolve: bool = False
    epoch: float = 0.0
    eccentricity: float = 0.0
    periastron: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "evolve" or (name == "chirp_mass" and value is None):
                continue
            if not isinstance(value, float):
                object.__setattr__(self, name, as_number(f"the source's {name}", value))
        require_positive("the source's frequency", self.frequency)
        orientation = self.inclination, self.polarisation, self.phase, self.periastron
        angles = self.theta, self.phi, *orientation
        if not all(map(math.isfinite, (*angles, self.strain))) or self.strain < 0:
            raise InputError(f"a source needs finite angles and a strain of 0 or more: {self}")
        check_frequencies("the source's frequency", self.frequency)
        check_direction(self.theta, self.phi)
        if 2 * math.pi < max(map(abs, orientation)) <= 360:
            doubt("the source's orientation looks like degrees; angles are in radians")
        if self.chirp_mass is not None:
            require_positive("the source's chirp mass", self.chirp_mass)
            if self.chirp_mass < 1e20:
                doubt(f"a chirp mass of {self.chirp_mass:.3g} kg looks like solar masses; give kg")
        if not isinstance(self.evolve, bool | np.bool_):
            raise InputError(f"the source's evolve must be True or False, not {self.evolve!r}")
        if self.evolve and self.chirp_mass is None:
            raise InputError("a source that evolves needs a chirp_mass, in kg")
        if not math.isfinite(self.epoch):
            raise InputError(f"the source's epoch must be a time in s, not {self.epoch}")
        if not 0 <= self.eccentricity <= 0.99:
            raise InputError(f"the eccentricity must be from 0 to 0.99, not {self.eccentricity}")
        if self.eccentricity and self.evolve:
            raise InputError("an eccentric source cannot evolve; leave out one of the two")

    @classmethod
    def from_masses(
        cls,
        theta: float,
        phi: float,
        frequency: float,
        masses: tuple[float, float],
        redshift: float,
        **orientation: Any,
    ) -> "Source":
        """The binary of two rest-frame `masses` in kg, at `redshift` in the paper's cosmology.

        Further keywords are those of `Source`: the orientation, `evolve`, `epoch` and the orbit's.
        """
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

        They hold the Earth term alone, unless the pulsars' `distances` are given, in m. A source
        that evolves must not merge before the last of the `toas`, which are in s.
        """
        toas = as_numbers("toas", toas)
        if toas.ndim != 1:
            raise InputError(f"toas must be one row of times in s, not of shape {toas.shape}")
        check_times("TOAs", toas)
        if self.evolve or self.eccentricity:
            of_kind = _evolving_residuals if self.evolve else _eccentric_residuals
            residuals = of_kind(self, positions, toas, distances)
            return residuals.reshape(*np.shape(positions)[:-1], len(toas))
        waves = sinusoids(toas - self.epoch, np.array([self.frequency]))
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
    """The Earth term and then, if the pulsars' `distances` are given in m, the pulsar terms.

    Each has the frequency and amplitude that it has at the source's epoch.
    """
    waves = []
    for frequencies, weights in _terms(source, positions, distances):
        weights = weights * np.exp(-2j * np.pi * frequencies * source.epoch)
        waves.append((frequencies, np.column_stack([weights.real, weights.imag])))
    return waves


def _terms(
    source: Source, positions: ArrayLike, distances: ArrayLike | None
) -> list[tuple[Array, NDArray[np.complex128]]]:
    """Each term's frequency at the epoch in each pulsar, and its weight w in s.

    The term is Im[w exp(i phase)], where the wave's phase counts from the epoch.
    """
    positions = np.asarray(positions, dtype=float).reshape(-1, 3)
    patterns = antenna_patterns(positions, source.theta, source.phi)
    earth = patterns.T @ amplitudes_of(source).reshape(2, 2) @ np.array([1, 1j])
    terms = [(np.full(len(earth), source.frequency), earth)]
    if distances is not None:
        delays = _delays(source, positions, distances)
        if source.chirp_mass is None:
            amplitude, phase = np.ones_like(delays), -2 * np.pi * source.frequency * delays
        else:
            amplitude, phase = chirp(source.frequency, source.chirp_mass, -delays)
        terms.append((source.frequency / amplitude**3, -earth * amplitude * np.exp(1j * phase)))
    return terms


def _evolving_residuals(
    source: Source, positions: ArrayLike, toas: Array, distances: ArrayLike | None
) -> Array:
    """Residuals, shape (pulsars, TOAs). Each term chirps on from its own frequency."""
    assert source.chirp_mass is not None
    highest_frequency(source, toas.max(initial=-np.inf))
    residuals = []
    for frequencies, weights in _terms(source, positions, distances):
        amplitude, phase = chirp(frequencies[:, None], source.chirp_mass, toas - source.epoch)
        residuals.append(amplitude * (weights[:, None] * np.exp(1j * phase)).imag)
    return np.sum(residuals, axis=0)


def _eccentric_residuals(
    source: Source, positions: ArrayLike, toas: Array, distances: ArrayLike | None
) -> Array:
    """Residuals, shape (pulsars, TOAs). Each term keeps the orbit that it has at the epoch."""
    positions = np.asarray(positions, dtype=float).reshape(-1, 3)
    plus, cross = antenna_patterns(positions, source.theta, source.phi)
    turned = (plus + 1j * cross) * np.exp(-2j * source.polarisation)
    now = Orbit(source.frequency / 2, source.eccentricity, source.phase - source.periastron)
    mass, delays = source.chirp_mass, _delays(source, positions, distances)
    rate = float(inverse_coalescence_time(mass, source.frequency)) if mass else 0.0

    def term(orbit: Orbit, pulsar: int) -> Array:
        seen = source.periastron, source.inclination, turned[pulsar], toas - source.epoch
        return eccentric_term(orbit, *seen) * (now.frequency / orbit.frequency) ** (1 / 3)

    residuals = np.array([term(now, pulsar) for pulsar in range(len(positions))])
    for pulsar, delay in enumerate(delays):
        residuals[pulsar] -= term(now.earlier(delay, rate), pulsar)
    return source.h0 / (2 * math.pi * source.frequency) * residuals


def _delays(source: Source, positions: Array, distances: ArrayLike | None) -> Array:
    """How much earlier, in s, each pulsar term shows the binary: L (1 - cos mu) / c, if known."""
    if distances is None:
        return np.empty(0)
    # The chord keeps 1 - cos mu accurate beside a pulsar.
    one_minus_cosine = np.sum((positions - source.position) ** 2, axis=1) / 2
    return _checked_distances(distances, len(positions)) * one_minus_cosine / LIGHT_SPEED


def highest_frequency(source: Source, end: float) -> float:
    """The Earth term's frequency in Hz at the last TOA, `end` in s. A merger by then is refused."""
    if source.chirp_mass is None or not source.evolve:
        return source.frequency
    rate = float(inverse_coalescence_time(source.chirp_mass, source.frequency))
    if rate * (end - source.epoch) >= 1:
        raise InputError(
            f"the binary merges {1 / rate / YEAR:.3g} years after its epoch, and the TOAs go on "
            f"for {(end - source.epoch) / YEAR:.3g}; lower its chirp mass or frequency, or give "
            "it a later epoch"
        )
    return source.frequency * (1 - rate * (end - source.epoch)) ** (-3 / 8)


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


def amplitudes_of(source: Source) -> Array:
    """The paper's a_i (pi f)^(-1/3) in s, with time counted from the source's epoch."""
    unit = unit_amplitudes(math.cos(source.inclination), source.polarisation, source.phase)
    return source.h0 / (2 * math.pi * source.frequency) * unit


def source_from(amplitudes: Array, theta: float, phi: float, frequency: float) -> Source:
    """Invert `amplitudes_of`."""
    a1, a2, a3, a4 = amplitudes.tolist()
    size, angles = orientation_from(complex(a1 - a4, a2 + a3) / 2, complex(a1 + a4, a2 - a3) / 2)
    strain = size * 2 * math.pi * frequency / H0_PER_STRAIN
    orientation: dict[str, Any] = {name: float(angle) for name, angle in angles.items()}
    return Source(float(theta), float(phi), float(frequency), float(strain), **orientation)
