"""The core's one interface: d and K at any frequency, for the data or for noise, and chi-squared.

The statistic, fits, posteriors and forecasts all start here, and none of them reads a TOA.
"""

import copy
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.names import pulsar_key
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Wave
from ptafstat._physics.common_process import CommonProcess, without_correlations
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.spectra import Background, check_background
from ptafstat._statistic import kronecker
from ptafstat._statistic.band import Band, functions_needed, groups, highest_frequency
from ptafstat._statistic.elimination import f_values
from ptafstat._statistic.kronecker import KroneckerRoute
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import BeforeSampled
from ptafstat._statistic.solver import Red, Truth, Whitened
from ptafstat._statistic.whitening import is_cut_short
from ptafstat._statistic.woodbury import WoodburyRoute

# A frequency is absorbed if the timing models leave less than this share of what they leave
# at ordinary frequencies, so that noise in the strain is over three times its usual size.
_ABSORBED = 0.1
_VALUES_PER_BATCH = 20_000_000
_MAX_BATCH = 1000


class NoiseState(NamedTuple):
    """One value of the noise that can vary, as `Likelihood.under` takes it.

    `red` has each pulsar's achromatic red noise, or is None to keep what they have.
    """

    background: Background | None
    red: Sequence[RedNoise | None] | None = None


@dataclass(frozen=True)
class ChiSquared:
    """How well noise alone explains the data: x'C^-1 x, and its expectation."""

    chi_squared: float
    degrees_of_freedom: int


class Likelihood:
    """Pulsars under one noise model. Frequencies are arrays in Hz, which callers have checked."""

    def __init__(self, pulsars: Iterable[Pulsar], background: Background | None = None) -> None:
        self.pulsars, self.background = _checked(pulsars), background
        check_background(background)
        self.positions = np.array([pulsar.position for pulsar in self.pulsars])
        self.antenna = Antenna(self.positions)
        self._route = (
            KroneckerRoute(self.pulsars, self.positions, background)
            if kronecker.applies_to(self.pulsars)
            else self._woodbury
        )

    @cached_property
    def _woodbury(self) -> WoodburyRoute:
        """The general route. Shared TOAs take it too, for whatever needs a band."""
        return WoodburyRoute(self.pulsars, self.background)

    def under(
        self, background: Background | None, red: Sequence[RedNoise | None] | None = None
    ) -> "Likelihood":
        """The same data under another background. `red` replaces all achromatic red noise.

        The two share their reduction, so the TOAs are read once for both.
        """
        if red is None and isinstance(self._route, KroneckerRoute):
            return Likelihood(self.pulsars, background)
        other = self._with(self._woodbury.under(background, _by_pulsar(red)))
        other.background = background
        return other

    def reaching(self, up_to: float) -> "Likelihood":
        """The same, with one band for every request up to `up_to` Hz, and so one reduction."""
        if isinstance(self._route, KroneckerRoute):
            return self
        return self._with(self._route.reaching(up_to))

    def simulated(
        self,
        rng: np.random.Generator,
        background: Background | None,
        waves: list[Wave],
        up_to: float,
        signal: Callable[[Array], Array] | None = None,
    ) -> "Likelihood":
        """This array with new data, which can be searched up to `up_to` Hz.

        They are each pulsar's own noise, the true `background`, `waves` and `signal`, which takes
        n times and gives residuals of shape (pulsars, n) with no frequency above `up_to`.
        The residuals in `pulsars` are then not the data. This one's factorisation serves them all.
        """
        if signal is not None and up_to > highest_frequency(self.span):
            raise InputError("an evolving source must stay below 256 cycles over the span")
        common = self.common(background)
        present = [np.array([up_to]), common.frequencies, *(wave[0] for wave in waves)]
        solver = self._woodbury.solver(np.concatenate(present))
        band, response = solver.reduction.band, solver.reduction.response
        drawn = solver.draw(Truth(1, common), rng)
        for frequencies, coefficients in waves:
            distinct, which = np.unique(frequencies, return_inverse=True)
            weights = band.sinusoids(distinct).reshape(band.size, -1, 2)[:, which]
            drawn += response @ np.einsum("kas,as->ak", weights, coefficients)[..., None]
        if signal is not None:
            drawn += response @ band.weights_of(signal)[..., None]
        return self._with(self._woodbury.holding(band, drawn))

    def less(self, signal: Array, up_to: float) -> "Likelihood":
        """The data less a `signal` in s: each pulsar's weights in the band that reaches `up_to` Hz.

        As with `simulated`, they hold that band alone, and are not the residuals in `pulsars`.
        """
        band, response, data = self.reduced(np.array([up_to]))
        left = data[..., None] - response @ signal[..., None]
        return self._with(self._woodbury.holding(band, left))

    def reduced(self, frequencies: Array) -> tuple[Band, Array, Array]:
        """A band that holds these frequencies and the noise's modes, and each pulsar's R and y.

        Achromatic red noise and the background are still in y, whose other noise is white.
        """
        reduction = self._woodbury.reduction(self._woodbury.band(frequencies))
        return reduction.band, reduction.response, self._woodbury.data(reduction)[..., 0]

    def before_sampled(self, band: Band) -> dict[int, BeforeSampled]:
        """By index, the pulsars with `sampled` noise in a band of `reduced`, with that still in."""
        return {} if self._woodbury.replaced else self._woodbury.reduction(band).before_sampled

    @property
    def sampled(self) -> list[list[RedNoise]]:
        """Each pulsar's chromatic noise that a fit varies. Simulated data are drawn without it."""
        is_replaced = isinstance(self._route, WoodburyRoute) and self._route.replaced
        return [[] if is_replaced else pulsar.own_noise.sampled for pulsar in self.pulsars]

    @property
    def red(self) -> Red:
        """Each pulsar's achromatic red noise under this model."""
        route = self._route
        return route.red if isinstance(route, WoodburyRoute) else ((),) * len(self.pulsars)

    def products(self, frequencies: Array) -> Iterator[Products]:
        """d and K of the data at each frequency."""
        for chunk in self._route.products(frequencies):
            yield from chunk

    def batches(
        self, frequencies: Array, n_pixels: int = 0
    ) -> Iterator[tuple[Array, list[Products]]]:
        """Some frequencies at a time with their products, few enough to hold a map of each."""
        remaining = self.products(frequencies)
        for chunk in chunks(frequencies, n_pixels + 6 * len(self.pulsars) ** 2):
            yield chunk, list(islice(remaining, len(chunk)))

    def products_at(self, frequency: float) -> Products:
        return next(self.products(np.array([frequency])))

    def whitened(self, up_to: float) -> Whitened:
        """The data, and the response to any waveform with no frequency above `up_to` Hz.

        Beyond the widest band, of 256 cycles, only the one sinusoid at `up_to` is held.
        """
        solver = self._woodbury.solver(np.array([up_to]))
        return solver.whitened_array(self._woodbury.data(solver.reduction))

    def noise_products(
        self,
        frequencies: Array,
        count: int,
        rng: np.random.Generator,
        models: Sequence[NoiseState],
    ) -> Iterator[tuple[slice, list[Products]]]:
        """d and K, under this model, of `count` draws of noise from the true `models` in turn.

        Each item is a batch of the draws at some of the frequencies. A draw is the same noise at
        all frequencies, except that it starts anew in each of the `groups` beyond the widest band.
        """
        truths = [(self.common(background), _by_pulsar(red)) for background, red in models]
        route = self._route if len(models) == 1 and models[0][1] is None else self._woodbury
        which = np.arange(count) * len(models) // count
        for group in groups(self.span, frequencies):
            each = functions_needed(group.max() * self.span) + 2 * len(truths[0][0].frequencies)
            size = int(np.clip(_VALUES_PER_BATCH // (each * len(self.pulsars)), 10, _MAX_BATCH))
            for start in range(0, count, size):
                draws = slice(start, min(start + size, count))
                batch = [Truth(n, *truths[i]) for i, n in Counter(which[draws].tolist()).items()]
                for chunk in route.noise_products(group, batch, rng):
                    yield draws, chunk

    def chi_squared(self) -> ChiSquared:
        terms, freedom = self._route.chi_squared()
        return ChiSquared(float(terms.sum()), int(freedom.sum()))

    def chi_squared_by_pulsar(self) -> list[ChiSquared]:
        """Each pulsar's chi-squared alone, under its noise and the background's autocorrelation."""
        terms, freedom = self.under(without_correlations(self.background))._route.chi_squared()
        return list(map(ChiSquared, terms.tolist(), freedom.tolist()))

    def noise_log_likelihood(self) -> float:
        """-x'C^-1 x / 2 - ln det(2 pi C) / 2."""
        return -0.5 * (self.chi_squared().chi_squared + self._route.log_determinant())

    def f_without_each(self, frequency: float, theta: float, phi: float) -> Array:
        """F in one direction, as a search of the array less each pulsar in turn would find it."""
        patterns = self.antenna.patterns(Directions.at(theta, phi))[..., 0]
        # From a pulsar's sine, cosine and data to the four templates and the data.
        mixing = np.zeros((len(self.pulsars), 3, 5))
        mixing[:, 0, 0:4:2] = mixing[:, 1, 1:4:2] = patterns.T
        mixing[:, 2, 4] = 1
        gram = self.gram_without_each(frequency, mixing).transpose(1, 2, 0)
        matrix = {(i, j): gram[i, j] for i in range(4) for j in range(i, 4)}
        # The subtraction leaves rounding errors of the size of the whole array's M.
        floor = np.full(len(mixing), 1e-10 * np.trace(gram[:4, :4]).max())
        return f_values(gram[4, :4].copy(), matrix, floor) * (len(mixing) > 1)

    def gram_without_each(self, frequency: float, mixing: Array) -> Array:
        """Products between k columns, shape (pulsars, k, k), for the array less each pulsar.

        `mixing`, shape (pulsars, 3, k), makes the columns from a pulsar's sine, cosine and data.
        """
        return self._route.gram_without_each(frequency, mixing)

    def red_noise_cut_short(self, frequency: float) -> list[str]:
        """The pulsars whose red noise ends below `frequency` but would still matter there."""
        return [
            pulsar.name
            for pulsar, own in zip(self.pulsars, self.red, strict=True)
            if any(is_cut_short(process, pulsar, frequency, self.span) for process in own)
        ]

    def absorbed(self, frequencies: Array) -> NDArray[np.bool_]:
        if all(pulsar.design_matrix is None for pulsar in self.pulsars):
            return np.zeros(len(frequencies), dtype=bool)
        return self._route.surviving_share(frequencies) < _ABSORBED

    @cached_property
    def span(self) -> float:
        return array_span(self.pulsars)

    def common(self, background: Background | None) -> CommonProcess:
        """A background as this array sees it."""
        return CommonProcess(background, self.positions, self.span)

    def _with(self, route: WoodburyRoute) -> "Likelihood":
        other = copy.copy(self)
        other._route = other._woodbury = route
        return other


def _by_pulsar(red: Sequence[RedNoise | None] | None) -> Red | None:
    return None if red is None else tuple(() if own is None else (own,) for own in red)


def _checked(given: Iterable[Pulsar]) -> tuple[Pulsar, ...]:
    pulsars = tuple(given) if isinstance(given, Iterable) else (None,)
    if not all(isinstance(pulsar, Pulsar) for pulsar in pulsars):
        raise InputError("give a list of Pulsar objects; read_pulsars makes them from files")
    if not pulsars:
        raise InputError("there are no pulsars; give at least three to localise a source")
    keys = [pulsar_key(pulsar.name) for pulsar in pulsars]
    key, count = Counter(keys).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{pulsars[keys.index(key)].name} is given {count} times; give each pulsar once, or "
            "join its releases in one call of read_pulsars"
        )
    return pulsars
