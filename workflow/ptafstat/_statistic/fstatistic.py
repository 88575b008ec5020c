"""The Earth-term statistic Fe and its sky maps, and Fp (Ellis, Siemens & Creighton 2012).

See docs/theory.md#fe-and-fp. Where the code says F alone, it means Fe.
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.plausible import as_numbers, check_frequencies
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.sky import Directions, healpix_directions, pixel_size
from ptafstat._physics.spectra import Background
from ptafstat._physics.units import NANO
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.products import Products
from ptafstat._statistic.several_directions import refined, solve_jointly
from ptafstat._statistic.sky_maps import sky_values


class FStatistic:
    """Fe = X'M^-1 X / 2, the log-likelihood ratio of a continuous wave at its best amplitudes.

    Under noise alone, 2F in one direction follows chi-squared with 4 degrees of freedom.
    It warns when asked for a frequency above the last mode of red noise that still matters there.

    Parameters
    ----------
    pulsars
        The data, each with its own noise and timing model.
    background
        Put into the noise matrix for the GWB-informed statistic. None gives the standard one.
    """

    def __init__(self, pulsars: Iterable[Pulsar], background: Background | None = None) -> None:
        self._use(Likelihood(pulsars, background))
        self._checked_up_to = 0.0

    def _check_reach(self, frequencies: ArrayLike) -> None:
        """Warn once if red noise ends too soon for these frequencies, which have been checked."""
        if (highest := float(np.max(frequencies))) > self._checked_up_to:
            warned = warn_if_above_red_noise(self._likelihood, highest, stacklevel=4)
            self._checked_up_to = math.inf if warned else highest

    def _use(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self.pulsars, self.background = likelihood.pulsars, likelihood.background

    def at(self, frequency: float, theta: ArrayLike, phi: ArrayLike) -> Any:
        """F (not 2F) at `frequency` in Hz and the directions `theta`, `phi` in radians.

        The angles broadcast together. Scalars give a float, and arrays an array.
        """
        self._check_reach(frequency := checked_frequency(frequency))
        products = self._likelihood.products_at(frequency)
        (values,) = sky_values([products], self._likelihood.antenna, Directions.at(theta, phi))
        return values.reshape(np.broadcast(theta, phi).shape)[()]

    def log_likelihood(self, frequency: float, theta: ArrayLike, phi: ArrayLike) -> Any:
        """ln L_F = F - ln det(2 pi C) / 2 - x'C^-1 x / 2, with arguments as for `at`.

        With timing models, x and C are those of the residuals' part orthogonal to them.
        """
        return self.at(frequency, theta, phi) + self._likelihood.noise_log_likelihood()

    def skymap(self, frequency: float, nside: int = 32) -> "SkyMap":
        """F at `frequency` in Hz on the HEALPix grid of `nside`."""
        self._check_reach(frequency := checked_frequency(frequency))
        return joint_skymaps([(self, frequency)], nside)[0]

    def skymaps(self, frequencies: ArrayLike, nside: int = 32) -> Iterator["SkyMap"]:
        """The map of each of `frequencies` in Hz, much faster than one by one."""
        directions, checked = healpix_directions(nside), checked_frequencies(frequencies)
        self._check_reach(checked)
        likelihood = self._likelihood.reaching(checked.max())
        for chunk, members in likelihood.batches(checked, len(directions)):
            maps = sky_values(members, likelihood.antenna, directions)
            for frequency, values, products in zip(chunk.tolist(), maps, members, strict=True):
                yield SkyMap(values, frequency, likelihood, products)

    def fp(self, frequencies: ArrayLike) -> Any:
        """Fp (not 2Fp) at `frequencies` in Hz: a wave of any size and phase in each pulsar.

        It needs no direction, and allows for pulsar terms. Under noise alone, 2Fp follows
        chi-squared with twice as many degrees of freedom as there are pulsars.
        """
        self._check_reach(checked := checked_frequencies(frequencies))
        each = self._likelihood.products(checked)
        return np.reshape([products.fp() for products in each], np.shape(frequencies))[()]

    def absorbed(self, frequencies: ArrayLike) -> NDArray[np.bool_]:
        """Whether the timing models absorb each of `frequencies` in Hz, as they do 1/yr.

        F is valid there, but the estimated strain is mostly noise.
        """
        checked = checked_frequencies(frequencies)
        return self._likelihood.absorbed(checked).reshape(np.shape(frequencies))


def likelihood_of(statistic: FStatistic) -> Likelihood:
    if not isinstance(statistic, FStatistic):
        raise InputError("give an FStatistic here: FStatistic(pulsars, background)")
    return statistic._likelihood


def statistic_of(likelihood: Likelihood) -> FStatistic:
    statistic = FStatistic.__new__(FStatistic)
    statistic._use(likelihood)
    statistic._checked_up_to = math.inf  # searches have their own note, and mocks need none
    return statistic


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
    _likelihood: Likelihood = field(repr=False)
    _products: Products = field(repr=False)

    @property
    def nside(self) -> int:
        return math.isqrt(len(self.values) // 12)

    def best(self, refine: bool = False) -> Source:
        """The source in the pixel of highest F or, with `refine`, at the maximum near it."""
        source = peak_of(self, refine)[0]
        warn_if_absorbed(self._likelihood, self.frequency)
        return source


def peak_of(skymap: SkyMap, refine: bool) -> tuple[Source, float]:
    """The best source, and its F."""
    products, antenna, pixel = skymap._products, skymap._likelihood.antenna, skymap.values.argmax()
    require_localisable(skymap._likelihood.pulsars, n_sources=1)
    solution = solve_jointly(products, antenna, healpix_directions(skymap.nside)[pixel : pixel + 1])
    if refine:
        solution = refined(products, antenna, solution, pixel_size(skymap.nside))
    return solution.sources(skymap.frequency)[0], solution.f


def joint_skymaps(requests: Sequence[tuple[FStatistic, float]], nside: int) -> list[SkyMap]:
    """Maps of statistics that have the same pulsar positions, in one pass over the sky."""
    pairs = [(statistic._likelihood, frequency) for statistic, frequency in requests]
    members = [likelihood.products_at(frequency) for likelihood, frequency in pairs]
    maps = sky_values(members, pairs[0][0].antenna, healpix_directions(nside))
    return [
        SkyMap(values, frequency, likelihood, products)
        for values, (likelihood, frequency), products in zip(maps, pairs, members, strict=True)
    ]


def checked_frequency(frequency: float) -> float:
    if np.ndim(frequency):
        raise InputError("give one frequency here; `skymaps` takes many")
    return float(checked_frequencies(frequency)[0])


def checked_frequencies(frequencies: ArrayLike) -> Array:
    checked = as_numbers("frequencies", frequencies).ravel()
    if not (checked.size and np.isfinite(checked).all() and checked.min() > 0):
        raise InputError(f"frequencies must be positive numbers in Hz, not {frequencies!r}")
    check_frequencies("a frequency", checked)
    return checked


def require_localisable(pulsars: Sequence[Pulsar], n_sources: int) -> None:
    """Each pulsar gives two numbers, and each source has six."""
    places = set()
    for pulsar in pulsars:
        places.add(tuple(round(coordinate, 9) for coordinate in pulsar.position.tolist()))
        if len(places) >= 3 * n_sources:
            return
    raise InputError(
        f"too few pulsars to localise {n_sources} source(s): that takes {3 * n_sources} at "
        f"different positions, and there are {len(places)} ({some_of(p.name for p in pulsars)})"
    )


def warn_if_above_red_noise(likelihood: Likelihood, frequency: float, stacklevel: int = 3) -> bool:
    if names := likelihood.red_noise_cut_short(frequency):
        warnings.warn(
            f"{frequency / NANO:.3g} nHz lies above the last mode of red noise that still matters "
            f"there, in {some_of(names)}, so noise can pass for a source; give read_pulsars "
            f"red_modes={math.ceil(frequency * likelihood.span) + 1} or more, or raise the count "
            "of modes in the file that states it",
            stacklevel=stacklevel,
        )
    return bool(names)


def warn_if_absorbed(likelihood: Likelihood, frequency: float) -> None:
    if likelihood.absorbed(np.array([frequency]))[0]:
        warnings.warn(
            f"the timing models absorb {frequency / NANO:.4g} nHz, "
            "so the strain there is mostly noise",
            stacklevel=3,
        )
