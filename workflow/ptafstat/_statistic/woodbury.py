"""The route for any TOAs: reduce each pulsar once, then couple them through the background."""

import copy
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Wave
from ptafstat._physics.common_process import CommonProcess, is_correlated, modes_of
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar, time_range
from ptafstat._physics.spectra import Background, PowerLaw
from ptafstat._statistic.band import Band, functions_needed, groups, highest_frequency
from ptafstat._statistic.coupling import peak_bytes, require_feasible
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import BeforeSampled, Reduction, is_achromatic
from ptafstat._statistic.sharing import Kept
from ptafstat._statistic.solver import Red, RedWhitener, Rotated, Solver, Truth, Whitened, red_modes
from ptafstat._statistic.whitening import TimingModel, design_of

_LARGE_FACTOR = 1e8  # bytes, above which only one Cholesky factor is kept


def coupled_width(background: Background, span: float) -> int:
    """An upper bound on each pulsar's share of the matrix. Closely spaced modes are dependent."""
    return min(2 * background.n_modes, functions_needed(modes_of(background, span)[-1] * span))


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
        self._drawn: tuple[Band, Array] | None = None  # reduced data in place of the pulsars'
        self._reductions: Kept[Reduction] = Kept()
        self._chromatic: list[tuple[PowerLaw, ...]] = [()] * len(
            pulsars
        )  # drawn with the red noise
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

    def _band(self, frequencies: Array) -> Band:
        needed = np.concatenate([frequencies, self._modes, self._red_modes])
        if self._drawn is None:
            return Band.covering(*self._range, np.append(needed, self._up_to))
        if not self._drawn[0].covers(needed):
            raise InputError("these simulated data do not reach that frequency")
        return self._drawn[0]

    def _reduction(self, band: Band) -> Reduction:
        first = self._reductions.get(band, lambda: Reduction(self._pulsars, band), bool(band.extra))
        if not any(self._chromatic):
            return first
        return self._redone.get(band, lambda: first.under(self._chromatic), bool(band.extra))

    @property
    def sampled(self) -> list[list[RedNoise]]:
        """Simulated data are drawn after all chromatic noise is taken out, so they have none."""
        return [pulsar.own_noise.sampled if self._drawn is None else [] for pulsar in self._pulsars]

    def before_sampled(self, band: Band) -> dict[int, BeforeSampled]:
        return self._reduction(band).before_sampled if self._drawn is None else {}

    def _solver(self, frequencies: Array) -> Solver:
        band = self._band(frequencies)
        key, large = (band, self._modes.tobytes(), self._red_modes.tobytes()), bool(band.extra)

        def rotated() -> Rotated:
            return Rotated(self._reduction(band), self._modes, self._red_modes)

        def whitener() -> RedWhitener:
            return RedWhitener(self._rotations.get(key, rotated, large), self.red)

        def solver() -> Solver:
            return Solver(self._whiteners.get(key, whitener, large), self._background)

        return self._solvers.get(band, solver, large or self._large_factor)

    def _data(self, solver: Solver) -> Array:
        return solver.reduction.data[..., None] if self._drawn is None else self._drawn[1]

    def products(self, frequencies: Array) -> Iterator[list[Products]]:
        for group in groups(self._span, frequencies):
            solver = self._solver(group)
            yield from solver.products(group, self._data(solver))

    def whitened(self, frequencies: Array) -> Whitened:
        solver = self._solver(frequencies)
        return solver.whitened_array(self._data(solver))

    def noise_products(
        self, frequencies: Array, truths: Sequence[Truth], rng: np.random.Generator
    ) -> Iterator[list[Products]]:
        present = [truth.common.frequencies for truth in truths]
        present += [red_modes(truth.red, self._span) for truth in truths if truth.red is not None]
        solver = self._solver(np.concatenate([frequencies, *present]))
        drawn = [solver.draw(truth, rng) for truth in truths]
        return solver.products(frequencies, np.concatenate(drawn, axis=-1))

    def simulated(
        self,
        rng: np.random.Generator,
        common: CommonProcess,
        waves: list[Wave],
        up_to: float,
        signal: Callable[[Array], Array] | None,
    ) -> "WoodburyRoute":
        present = [
            np.array([up_to]),
            common.frequencies,
            *(frequencies for frequencies, _ in waves),
        ]
        solver = self._solver(np.concatenate(present))
        band, response = solver.reduction.band, solver.reduction.response
        drawn = solver.draw(Truth(1, common), rng)
        for frequencies, coefficients in waves:
            distinct, which = np.unique(frequencies, return_inverse=True)
            weights = band.sinusoids(distinct).reshape(band.size, -1, 2)[:, which]
            drawn += response @ np.einsum("kas,as->ak", weights, coefficients)[..., None]
        if signal is not None:
            if up_to > highest_frequency(self._span):
                raise InputError("an evolving source must stay below 256 cycles over the span")
            drawn += response @ band.weights_of(signal)[..., None]
        route = copy.copy(self)
        route._drawn = band, drawn
        return route

    def less(self, signal: Array, up_to: float) -> "WoodburyRoute":
        band, response, data = self.reduced(np.array([up_to]))
        route = copy.copy(self)
        route._drawn = band, data[..., None] - response @ signal[..., None]
        return route

    def reduced(self, frequencies: Array) -> tuple[Band, Array, Array]:
        reduction = self._reduction(self._band(frequencies))
        data = reduction.data if self._drawn is None else self._drawn[1][..., 0]
        return reduction.band, reduction.response, data

    def chi_squared(self) -> tuple[Array, Array]:
        """Terms that sum to x'C^-1 x, one for each pulsar, and their degrees of freedom."""
        solver = self._solver(np.empty(0))
        whitened, freedom = (
            solver.whitened(self._data(solver)),
            solver.reduction.degrees_of_freedom,
        )
        # Outside the band, simulated data are given their expected chi-squared.
        leftover = solver.reduction.leftover if self._drawn is None else freedom - whitened.shape[1]
        return leftover + np.sum(whitened * solver.solve(whitened), axis=(1, 2)), freedom

    def log_determinant(self) -> float:
        return self._solver(np.empty(0)).log_determinant()

    def gram_without_each(self, frequency: float, mixing: Array) -> Array:
        solver = self._solver(np.array([frequency]))
        waves, width = solver.waves(np.array([frequency]))[..., 0], solver.width
        columns = np.concatenate([waves, solver.whitened(self._data(solver))], axis=2) @ mixing
        solved = solver.solve(columns)
        # Leaving a pulsar out is a Schur complement of the inverse.
        own = solved.copy()
        own[:, :width] = np.linalg.solve(solver.coupling.diagonal_blocks(), solved[:, :width])
        return np.einsum("aki,akj->ij", columns, solved) - solved.swapaxes(1, 2) @ own

    def surviving_share(self, frequencies: Array) -> Array:
        shares = [
            self._reduction(self._band(group)).surviving_share(chunk)
            for group in groups(self._span, frequencies)
            for chunk in chunks(group, 0)
        ]
        return np.concatenate(shares)
