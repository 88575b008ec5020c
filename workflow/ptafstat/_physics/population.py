"""The Agnostic Model of supermassive black-hole binaries (Middleton et al. 2016)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError, is_finite, require_positive
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import averaged_strain, flat_cosmology
from ptafstat._physics.plausible import as_numbers, check_frequencies, check_times
from ptafstat._physics.spectra import BrokenPowerLaw
from ptafstat._physics.units import NANO, YEAR

# A break that is ever steeper and higher tends to an exponential, so its fit needs a bound.
MAX_INDEX = 20
_REDSHIFT_CELLS, _MASS_CELLS, _STRAIN_CLASSES = 500, 400, 1500
_POSITIVE = "mass_cutoff_msun", "redshift_cutoff", "max_redshift", "min_mass_msun", "hubble"


@dataclass(frozen=True)
class AgnosticModel:
    """A merger rate n (M / 1e7)^-alpha exp(-M / M*) (1 + z)^beta exp(-z / z*) dt/dz.

    The defaults are the paper's. Masses are rest-frame chirp masses in solar masses.

    Attributes
    ----------
    log10_rate_per_mpc3_gyr
        Of n, which is per Mpc^3, Gyr and dex.
    mass_slope, mass_cutoff_msun
        alpha and ``M*``.
    redshift_slope, redshift_cutoff
        beta and ``z*``.
    max_redshift, min_mass_msun, max_mass_msun
        The bounds of the population.
    hubble, omega_matter
        The flat cosmology: H0 over 100 km/s/Mpc, and the share of matter.
    """

    log10_rate_per_mpc3_gyr: float = -4.45
    mass_slope: float = 0.0
    mass_cutoff_msun: float = 1e9
    redshift_slope: float = 2.5
    redshift_cutoff: float = 2.5
    max_redshift: float = 5.0
    min_mass_msun: float = 1e6
    max_mass_msun: float = 1e11
    hubble: float = 0.7
    omega_matter: float = 0.3

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not is_finite(value):
                raise InputError(f"{name} must be a finite number, not {value!r}")
        for name in _POSITIVE:
            require_positive(name, getattr(self, name))
        if not self.max_mass_msun > self.min_mass_msun:
            raise InputError("max_mass_msun must be above min_mass_msun")
        if not 0 < self.omega_matter <= 1:
            raise InputError(f"omega_matter must be above 0 and at most 1, not {self.omega_matter}")

    def merger_rate(self, redshift: ArrayLike, chirp_mass_msun: ArrayLike) -> Array:
        """Mergers per comoving Mpc^3, unit redshift and dex of chirp mass."""
        z, mass = as_numbers("redshift", redshift), as_numbers("chirp_mass_msun", chirp_mass_msun)
        expansion = flat_cosmology(self.hubble, self.omega_matter).H(z).to_value("1/Gyr")
        by_mass = (mass / 1e7) ** -self.mass_slope * np.exp(-mass / self.mass_cutoff_msun)
        by_redshift = (1 + z) ** self.redshift_slope * np.exp(-z / self.redshift_cutoff)
        return 10**self.log10_rate_per_mpc3_gyr * by_mass * by_redshift / ((1 + z) * expansion)

    def amplitude(self) -> float:
        """The expected h_c at 1/yr."""
        counts, strains = _strain_classes(self)
        return float(np.sqrt(counts @ strains**2))

    def draw(
        self, frequencies: ArrayLike, span: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """One Poisson universe, in bins 1/`span` wide about `frequencies` (s and Hz).

        Returns
        -------
        The h_s of each bin's loudest binary (0 in an empty bin), and the h_c of all the others.
        """
        frequencies = np.atleast_1d(as_numbers("frequencies", frequencies))
        require_positive("span", span)
        check_frequencies("a frequency", frequencies)
        check_times("span", span)
        taken, rest = _draw_counts(self, frequencies, span, 1, rng)
        loudest = np.max(taken * _strain_classes(self)[1], axis=1)
        return loudest * (frequencies * YEAR) ** (2 / 3), rest


class Universe(NamedTuple):
    """Some single binaries, and the h_c of the `rest` in each bin.

    Each binary has the index of its bin, its h_s, and its redshifted chirp mass in kg.
    """

    bins: NDArray[np.intp]
    strains: Array
    chirp_masses: Array
    rest: Array


def draw_universe(
    model: AgnosticModel, frequencies: Array, span: float, singles: int, rng: np.random.Generator
) -> Universe:
    """Draw as `AgnosticModel.draw`, and keep each bin's `singles` loudest binaries with masses."""
    taken, rest = _draw_counts(model, frequencies, span, singles, rng)
    bins, classes = np.repeat(np.nonzero(taken), taken[taken > 0], axis=1)
    strains, (counts, cell_strains, masses) = _strain_classes(model)[1][classes], _cells(model)
    ln_strains = np.log(cell_strains)
    width = np.ptp(ln_strains) / _STRAIN_CLASSES
    chosen = []
    for strain in strains:  # a cell of about that strain, by how many binaries it has
        alike = np.flatnonzero(abs(ln_strains - np.log(strain)) <= width)
        chosen.append(rng.choice(alike, p=counts[alike] / counts[alike].sum()))
    return Universe(bins, strains * (frequencies[bins] * YEAR) ** (2 / 3), masses[chosen], rest)


def _draw_counts(
    model: AgnosticModel, frequencies: Array, span: float, singles: int, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Array]:
    """How many of each bin's `singles` loudest are in each class of strain, and the rest's h_c."""
    counts, strains = _strain_classes(model)
    cycles, per_year = frequencies * span, frequencies * YEAR
    expected = np.outer(per_year ** (-8 / 3) / cycles, counts)
    # NumPy cannot draw above about 1e19, where the scatter is a part in 1e9 anyway.
    drawn = np.where(expected < 1e18, rng.poisson(np.minimum(expected, 1e18)), expected)
    few = drawn.clip(max=singles)
    louder = np.cumsum(few[:, ::-1], axis=1)[:, ::-1] - few
    taken = np.minimum(few, (singles - louder).clip(0)).astype(int)
    return taken, np.sqrt((drawn - taken) @ strains**2 * cycles) * per_year ** (2 / 3)


@lru_cache(maxsize=4)
def _strain_classes(model: AgnosticModel) -> tuple[Array, Array]:
    """Binaries per ln f at 1/yr and their rms h_s, in rising classes of nearly equal strain.

    Frequency scales every cell of mass and redshift alike, and a sum of Poisson counts is
    Poisson, so cells of one strain are drawn together.
    """
    counts, strains, _ = _cells(model)
    totals, _ = np.histogram(np.log(strains), _STRAIN_CLASSES, weights=counts)
    powers, _ = np.histogram(np.log(strains), _STRAIN_CLASSES, weights=counts * strains**2)
    occupied = powers > 1e-200
    return totals[occupied], np.sqrt(powers[occupied] / totals[occupied])


def _cells(model: AgnosticModel) -> tuple[Array, Array, Array]:
    """In cells of redshift and mass: binaries per ln f and h_s at 1/yr, and (1 + z) M in kg."""
    from astropy.constants import G, M_sun, c, pc

    # Cells crowd towards z = 0, where the loudest binaries are.
    z_edges = model.max_redshift * np.linspace(0, 1, _REDSHIFT_CELLS + 1) ** 2
    dex_edges = np.log10(np.geomspace(model.min_mass_msun, model.max_mass_msun, _MASS_CELLS + 1))
    z = (z_edges[1:] + z_edges[:-1])[:, None] / 2
    mass_msun = 10 ** ((dex_edges[1:] + dex_edges[:-1]) / 2)
    mass = mass_msun * M_sun.value
    distance = flat_cosmology(model.hubble, model.omega_matter).luminosity_distance(z).to_value("m")

    volume_per_time = 4 * np.pi * c.value * distance**2 / (1 + z) / (1e6 * pc.value) ** 3
    time_per_ln_f = (
        5 / 96 * (G.value * mass / c.value**3) ** (-5 / 3) * (np.pi * (1 + z) / YEAR) ** (-8 / 3)
    )
    cell = np.outer(np.diff(z_edges), np.diff(dex_edges))
    counts = (model.merger_rate(z, mass_msun) * volume_per_time * time_per_ln_f * cell).ravel()
    strains = averaged_strain((1 + z) * mass, distance, 1 / YEAR).ravel()
    return counts, strains, ((1 + z) * mass).ravel()


def fit_broken_power_law(
    frequencies: Array, strain: Array, amplitude: float, index: float | None = None
) -> BrokenPowerLaw:
    """Least-squares f_0 for ln h_c, and gamma_0 unless `index` holds it. alpha is -2/3."""
    from scipy.optimize import least_squares

    def spectrum(parameters: Array) -> BrokenPowerLaw:
        log_break, *free = parameters.tolist()
        slope = free[0] if index is None else index
        return BrokenPowerLaw(amplitude, break_frequency=10**log_break * NANO, break_index=slope)

    def misfit(parameters: Array) -> Array:
        fitted = spectrum(parameters).characteristic_strain(frequencies[strain > 0])
        return np.log(fitted / strain[strain > 0])

    start_and_bounds = np.array([[1.5, -2, 5], [-1, -MAX_INDEX, MAX_INDEX]])
    start, *bounds = start_and_bounds[: 2 if index is None else 1].T
    return spectrum(least_squares(misfit, start, bounds=bounds).x)
