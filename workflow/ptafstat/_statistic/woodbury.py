"""The route for any TOAs: reduce each pulsar once, then couple them through the background."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from threading import Lock
from typing import Generic, TypeVar

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import is_correlated, modes_of
from ptafstat._physics.pulsar import Pulsar, design_of, time_range
from ptafstat._physics.spectra import Background, PowerLaw
from ptafstat._statistic.band import Band, functions_needed, groups, highest_frequency
from ptafstat._statistic.coupling import peak_bytes, require_feasible
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import Reduction, is_achromatic
from ptafstat._statistic.solver import Red, RedWhitener, Rotated, Solver, Truth, red_modes
from ptafstat._statistic.whitening import TimingModel

T = TypeVar("T")

_CAPACITY = 8  # results kept of each step: the bands from 30 modes of noise to five times as high
_LARGE_FACTOR = 1e8  # bytes, above which only one Cholesky factor is kept


def coupled_width(background: Background, span: float) -> int:
    """An upper bound on each pulsar's share of the matrix. Closely spaced modes are dependent."""
    return min(2 * background.n_modes, functions_needed(modes_of(background, span)[-1] * span))


class Kept(Generic[T]):
    """The latest few results of one step, by their input. Threads can share it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._small: dict[Hashable, T] = {}
        self._large: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T], large: bool = False) -> T:
        """A shared result, made if need be. Of those that are `large` in memory, one is kept."""
        results, capacity = (self._large, 1) if large else (self._small, _CAPACITY)
        with self._lock:
            if key not in results and len(results) == capacity:
                del results[next(iter(results))]  # before building, to make room
            results[key] = results.pop(key) if key in results else build()
            return results[key]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Kept, ()  # a copy starts empty, as locks cannot be pickled


class WoodburyRoute:
    """The exact inverse of C for any TOAs, errors, timing models and intrinsic noise.

    A request's band follows from that request alone, so neither the numbers nor the total work
    depend on the order of calls. Each step is kept by band, and routes that are made from one
    another share every step whose input they have in common.
    """

    def __init__(self, pulsars: Sequence[Pulsar], background: Background | None) -> None:
        self._pulsars, self._range = pulsars, time_range(pulsars)
        self._span = self._range[1] - self._range[0]
        self._up_to = 0.0  # Hz; every band reaches at least this
        self.replaced: tuple[Band, Array] | None = None  # reduced data in place of the pulsars'
        self._reductions: Kept[Reduction] = Kept()
        self._chromatic: list[tuple[PowerLaw, ...]] = [()] * len(pulsars)  # as a fit drew them
        self._redone: Kept[Reduction] = Kept()  # the reductions under those
        self._rotations: Kept[Rotated] = Kept()
        self._set_red(tuple(tuple(filter(is_achromatic, p.own_noise.red)) for p in pulsars))
        self._set_background(background)
        for pulsar in pulsars:
            if design_of(pulsar).shape[1] >= pulsar.toas.size:
                TimingModel(pulsar, design_of(pulsar))  # fail now if it absorbs everything

    def _set_red(self, red: Red) -> None:
        self.red, self._red_modes = red, red_modes(red, self._span)
        self._whiteners: Kept[RedWhitener] = Kept()
        if (chromatic := [own[0].chromatic if own else () for own in red]) != self._chromatic:
            self._chromatic, self._redone, self._rotations = chromatic, Kept(), Kept()

    def _set_background(self, background: Background | None) -> None:
        size = 0
        if background and is_correlated(background):
            shape = len(self._pulsars), coupled_width(background, self._span)
            require_feasible(*shape)
            size = peak_bytes(*shape)
        self._background, self._modes = background, modes_of(background, self._span)
        self._solvers: Kept[Solver] = Kept()
        self._large_factor = size > _LARGE_FACTOR

    def under(self, background: Background | None, red: Red | None) -> "WoodburyRoute":
        route = copy.copy(self)
        if red is not None:
            route._set_red(red)
        route._set_background(background)
        return route

    def reaching(self, up_to: float) -> "WoodburyRoute":
        route = copy.copy(self)
        route._up_to = max(self._up_to, min(up_to, highest_frequency(self._span)))
        return route

    def holding(self, band: Band, data: Array) -> "WoodburyRoute":
        """The same array with other reduced data, of shape (pulsars, size, 1)."""
        route = copy.copy(self)
        route.replaced = band, data
        return route

    def band(self, frequencies: Array) -> Band:
        """The band that holds these frequencies and the noise's modes."""
        needed = np.concatenate([frequencies, self._modes, self._red_modes])
        if self.replaced is None:
            return Band.covering(*self._range, np.append(needed, self._up_to))
        if not self.replaced[0].covers(needed):
            raise InputError("these simulated data do not reach that frequency")
        return self.replaced[0]

    def reduction(self, band: Band) -> Reduction:
        first = self._reductions.get(band, lambda: Reduction(self._pulsars, band), bool(band.extra))
        if not any(self._chromatic):
            return first
        return self._redone.get(band, lambda: first.under(self._chromatic), bool(band.extra))

    def solver(self, frequencies: Array) -> Solver:
        band = self.band(frequencies)
        key, large = (band, self._modes.tobytes(), self._red_modes.tobytes()), bool(band.extra)

        def rotated() -> Rotated:
            return Rotated(self.reduction(band), self._modes, self._red_modes)

        def whitener() -> RedWhitener:
            return RedWhitener(self._rotations.get(key, rotated, large), self.red)

        def solver() -> Solver:
            return Solver(self._whiteners.get(key, whitener, large), self._background)

        return self._solvers.get(band, solver, large or self._large_factor)

    def data(self, reduction: Reduction) -> Array:
        """Each pulsar's y, shape (pulsars, size, 1)."""
        return self.replaced[1] if self.replaced else reduction.data[..., None]

    def products(self, frequencies: Array) -> Iterator[list[Products]]:
        for group in groups(self._span, frequencies):
            solver = self.solver(group)
            yield from solver.products(group, self.data(solver.reduction))

    def noise_products(
        self, frequencies: Array, truths: Sequence[Truth], rng: np.random.Generator
    ) -> Iterator[list[Products]]:
        present = [truth.common.frequencies for truth in truths]
        present += [red_modes(truth.red, self._span) for truth in truths if truth.red is not None]
        solver = self.solver(np.concatenate([frequencies, *present]))
        drawn = [solver.draw(truth, rng) for truth in truths]
        return solver.products(frequencies, np.concatenate(drawn, axis=-1))

    def chi_squared(self) -> tuple[Array, Array]:
        """Terms that sum to x'C^-1 x, one for each pulsar, and their degrees of freedom."""
        solver = self.solver(np.empty(0))
        reduction = solver.reduction
        whitened, freedom = solver.whitened(self.data(reduction)), reduction.degrees_of_freedom
        # Outside the band, simulated data are given their expected chi-squared.
        leftover = freedom - whitened.shape[1] if self.replaced else reduction.leftover
        return leftover + np.sum(whitened * solver.solve(whitened), axis=(1, 2)), freedom

    def log_determinant(self) -> float:
        return self.solver(np.empty(0)).log_determinant()

    def gram_without_each(self, frequency: float, mixing: Array) -> Array:
        solver = self.solver(np.array([frequency]))
        waves, width = solver.waves(np.array([frequency]))[..., 0], solver.width
        columns = np.dstack([waves, solver.whitened(self.data(solver.reduction))]) @ mixing
        solved = solver.solve(columns)
        # Leaving a pulsar out is a Schur complement of the inverse.
        own = solved.copy()
        own[:, :width] = np.linalg.solve(solver.coupling.diagonal_blocks(), solved[:, :width])
        return np.einsum("aki,akj->ij", columns, solved) - solved.swapaxes(1, 2) @ own

    def surviving_share(self, frequencies: Array) -> Array:
        shares = [
            self.reduction(self.band(group)).surviving_share(chunk)
            for group in groups(self._span, frequencies)
            for chunk in chunks(group, 0)
        ]
        return np.concatenate(shares)
