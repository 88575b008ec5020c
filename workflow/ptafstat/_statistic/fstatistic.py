"""The Earth-term F-statistic and its sky maps."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.sky import Antenna, Directions, healpix_directions, pixel_size
from ptafstat._physics.spectra import Background
from ptafstat._physics.units import NANO, YEAR
from ptafstat._statistic import kronecker
from ptafstat._statistic.joint import refined, solve_jointly
from ptafstat._statistic.products import Products
from ptafstat._statistic.sweep import sky_values
from ptafstat._statistic.woodbury import WoodburyRoute

# A frequency is absorbed if the timing models leave less than this share of what they leave
# at ordinary frequencies, so that noise in the strain is over three times its usual size.
_ABSORBED = 0.1
_ORDINARY_FREQUENCIES = np.array([1.43, 2.61, 3.37, 4.59, 5.47]) / YEAR
_BYTES_PER_CHUNK = 2e8


class FStatistic:
    """F = X'M^-1 X / 2, the log-likelihood ratio of a continuous wave at its best amplitudes.

    Under noise alone, 2F in one direction follows chi-squared with 4 degrees of freedom.

    Parameters
    ----------
    pulsars
        The data, each with its own noise and timing model.
    background
        Put into the noise matrix for the GWB-informed statistic. None gives the standard one.
    """

    def __init__(self, pulsars: Iterable[Pulsar], background: Background | None = None) -> None:
        self.pulsars, self.background = tuple(pulsars), background
        if not self.pulsars:
            raise InputError("there are no pulsars; give at least three to localise a source")
        name, count = Counter(pulsar.name for pulsar in self.pulsars).most_common(1)[0]
        if count > 1:
            raise InputError(f"{name} is given {count} times; give each pulsar once")
        if background is not None and not isinstance(background, Background):
            raise InputError(
                "background must be None or a Background, such as Background(PowerLaw(1e-15))"
            )
        positions = np.array([pulsar.position for pulsar in self.pulsars])
        route = kronecker.KroneckerRoute if kronecker.applies_to(self.pulsars) else WoodburyRoute
        self._antenna = Antenna(positions)
        self._route = route(self.pulsars, positions, background)

    def at(self, frequency: float, theta: ArrayLike, phi: ArrayLike) -> Any:
        """F (not 2F) at `frequency` in Hz and the directions `theta`, `phi` in radians.

        The angles broadcast together. Scalars give a float, and arrays an array.
        """
        (values,) = sky_values(
            [self._products(frequency)], self._antenna, Directions.at(theta, phi)
        )
        return values.reshape(np.broadcast(theta, phi).shape)[()]

    def log_likelihood(self, frequency: float, theta: ArrayLike, phi: ArrayLike) -> Any:
        """ln L_F = F - ln det(2 pi C) / 2 - x'C^-1 x / 2, with arguments as for `at`.

        With timing models, x and C are those of the residuals' part orthogonal to them.
        """
        return self.at(frequency, theta, phi) + self._route.noise_fit().log_likelihood

    def skymap(self, frequency: float, nside: int = 32) -> "SkyMap":
        """F at `frequency` in Hz on the HEALPix grid of `nside`."""
        return joint_skymaps([(self, frequency)], nside)[0]

    def skymaps(self, frequencies: ArrayLike, nside: int = 32) -> Iterator["SkyMap"]:
        """The map of each of `frequencies` in Hz, much faster than one by one."""
        directions = healpix_directions(nside)
        for chunk in self._chunks(checked_frequencies(frequencies), len(directions)):
            members = self._route.products(chunk)
            maps = sky_values(members, self._antenna, directions)
            for frequency, values, products in zip(chunk.tolist(), maps, members, strict=True):
                yield SkyMap(values, frequency, self, products)

    def absorbed(self, frequencies: ArrayLike) -> NDArray[np.bool_]:
        """Whether the timing models absorb each of `frequencies` in Hz, as they do 1/yr.

        F is valid there, but the estimated strain is mostly noise.
        """
        checked = checked_frequencies(frequencies)
        if all(pulsar.design_matrix is None for pulsar in self.pulsars):
            return np.zeros(np.shape(frequencies), dtype=bool)
        power = np.concatenate(
            [self._route.surviving_power(chunk) for chunk in self._chunks(checked)]
        )
        return (power < _ABSORBED * self._ordinary_power).reshape(np.shape(frequencies))

    @cached_property
    def _ordinary_power(self) -> float:
        return float(np.median(self._route.surviving_power(_ORDINARY_FREQUENCIES)))

    def _products(self, frequency: float) -> Products:
        if np.ndim(frequency):
            raise InputError("give one frequency here; `skymaps` takes many")
        return self._route.products(checked_frequencies(frequency))[0]

    def _chunks(self, frequencies: Array, n_pixels: int = 0) -> list[Array]:
        """Split a scan so that its sinusoids, products and maps stay small."""
        longest = max(pulsar.toas.size for pulsar in self.pulsars)
        each = 8 * (6 * longest + 9 * len(self.pulsars) ** 2 + n_pixels)
        size = int(np.clip(_BYTES_PER_CHUNK // each, 1, 64))
        return [frequencies[start : start + size] for start in range(0, len(frequencies), size)]


@dataclass(frozen=True, eq=False)
class SkyMap:
    """F over the sky at one frequency. Made by `FStatistic.skymap`.

    Attributes
    ----------
    values
        F in each HEALPix pixel, in RING order.
    frequency
        In Hz.
    """

    values: Array
    frequency: float
    _statistic: FStatistic = field(repr=False)
    _products: Products = field(repr=False)

    @property
    def nside(self) -> int:
        return math.isqrt(len(self.values) // 12)

    def best(self, refine: bool = False) -> Source:
        """The source in the pixel of highest F or, with `refine`, at the maximum near it."""
        source = self._peak(refine)[0]
        warn_if_absorbed(self._statistic, self.frequency)
        return source

    def _peak(self, refine: bool) -> tuple[Source, float]:
        antenna, pixel = self._statistic._antenna, int(self.values.argmax())
        require_localisable(self._statistic.pulsars, n_sources=1)
        solution = solve_jointly(
            self._products, antenna, healpix_directions(self.nside)[pixel : pixel + 1]
        )
        if refine:
            solution = refined(self._products, antenna, solution, pixel_size(self.nside))
        return solution.sources(self.frequency)[0], solution.f


def joint_skymaps(requests: Sequence[tuple[FStatistic, float]], nside: int) -> list[SkyMap]:
    """Maps of statistics that have the same pulsar positions, in one pass over the sky."""
    members = [statistic._products(frequency) for statistic, frequency in requests]
    maps = sky_values(members, requests[0][0]._antenna, healpix_directions(nside))
    return [
        SkyMap(values, float(frequency), statistic, products)
        for values, (statistic, frequency), products in zip(maps, requests, members, strict=True)
    ]


def checked_frequencies(frequencies: ArrayLike) -> Array:
    checked = np.asarray(frequencies, dtype=float).ravel()
    if not (checked.size and np.isfinite(checked).all() and checked.min() > 0):
        raise InputError(f"frequencies must be positive numbers in Hz, not {frequencies!r}")
    return checked


def require_localisable(pulsars: Sequence[Pulsar], n_sources: int) -> None:
    """Each pulsar gives two numbers, and each source has six."""
    places = set()
    for pulsar in pulsars:
        places.add(tuple(round(coordinate, 9) for coordinate in pulsar.position.tolist()))
        if len(places) >= 3 * n_sources:
            return
    names = ", ".join(pulsar.name for pulsar in pulsars[:6]) + (", ..." if len(pulsars) > 6 else "")
    raise InputError(
        f"too few pulsars to localise {n_sources} source(s): that takes {3 * n_sources} at "
        f"different positions, and there are {len(places)} ({names})"
    )


def warn_if_absorbed(statistic: FStatistic, frequency: float) -> None:
    if statistic.absorbed(frequency):
        warnings.warn(
            f"the timing models absorb {frequency / NANO:.4g} nHz, "
            "so the strain there is mostly noise",
            stacklevel=3,
        )
