"""The route for any TOAs: reduce each pulsar once, then couple them through the background."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Wave
from ptafstat._physics.pulsar import Pulsar, noise_of, time_range
from ptafstat._physics.spectra import (
    Background,
    BackgroundSampler,
    modes_of,
)
from ptafstat._statistic.band import Band, functions_needed, groups
from ptafstat._statistic.coupling import require_feasible
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import Reduction, is_achromatic
from ptafstat._statistic.sharing import shared
from ptafstat._statistic.solver import Red, Solver, Whitened, red_modes, solver_for
from ptafstat._statistic.whitening import TimingModel, design_of


def coupled_width(background: Background, span: float) -> int:
    """An upper bound on each pulsar's share of the matrix. Closely spaced modes are dependent."""
    return min(2 * background.n_modes, functions_needed(modes_of(background, span)[-1] * span))


class WoodburyRoute:
    """The exact inverse of C for any TOAs, errors, timing models and intrinsic noise.

    Nothing is reduced until the first frequencies are asked for, since they set the band.
    """

    def __init__(self, pulsars: Sequence[Pulsar], background: Background | None) -> None:
        self._pulsars, self._range = pulsars, time_range(pulsars)
        self._span = self._range[1] - self._range[0]
        self._red: Red = tuple(tuple(filter(is_achromatic, noise_of(p).red)) for p in pulsars)
        self._set(background)
        self._held: Solver | None = None  # its own, or at first that of the route it came from
        self._drawn: Array | None = None  # reduced data that stand in for the pulsars'
        for pulsar in pulsars:
            if design_of(pulsar).shape[1] >= pulsar.toas.size:
                TimingModel(pulsar, design_of(pulsar))  # fail now if it absorbs everything

    def _set(self, background: Background | None) -> None:
        if background is not None and background.correlation == "hd":
            require_feasible(len(self._pulsars), coupled_width(background, self._span))
        self._background = background
        self._noise_frequencies = np.concatenate(
            [modes_of(background, self._span), red_modes(self._red, self._span)]
        )
        self._own: Solver | None = None

    def under(self, background: Background | None, red: Red | None) -> "WoodburyRoute":
        route = copy.copy(self)
        route._red = red or self._red
        route._set(background)
        return route

    def _solver(self, frequencies: Array, for_draws: bool = False) -> Solver:
        """Any band that is wide enough will do, but draws must not depend on earlier calls."""
        needed, held = np.concatenate([frequencies, self._noise_frequencies]), self._held
        band = Band.covering(*self._range, needed)
        if (
            held
            and held.reduction.band.covers(needed)
            and (self._drawn is not None or not for_draws)
        ):
            band = held.reduction.band
        elif self._drawn is not None:
            raise InputError("these simulated data do not reach that frequency")
        if (own := self._own) and band == own.reduction.band:
            return own
        # A reduction keeps its pulsars alive, so no others can take their ids.
        pulsars = self._pulsars
        reduction = shared((*map(id, pulsars), band), lambda: Reduction(pulsars, band))
        solver = self._held = self._own = solver_for(reduction, self._red, self._background)
        return solver

    def _data(self, solver: Solver) -> Array:
        return solver.reduction.data[..., None] if self._drawn is None else self._drawn

    def products(self, frequencies: Array) -> Iterator[list[Products]]:
        for group in groups(self._span, frequencies):
            solver = self._solver(group)
            yield from solver.products(group, self._data(solver))

    def whitened(self, frequencies: Array) -> Whitened:
        solver = self._solver(frequencies)
        return solver.whitened_array(self._data(solver))

    def noise_products(
        self, frequencies: Array, count: int, rng: np.random.Generator, sampler: BackgroundSampler
    ) -> Iterator[list[Products]]:
        solver = self._solver(np.concatenate([frequencies, sampler.frequencies]), for_draws=True)
        return solver.products(frequencies, solver.draw(count, rng, sampler))

    def simulated(
        self, rng: np.random.Generator, sampler: BackgroundSampler, waves: list[Wave], up_to: float
    ) -> "WoodburyRoute":
        present = [
            np.array([up_to]),
            sampler.frequencies,
            *(frequencies for frequencies, _ in waves),
        ]
        solver = self._solver(np.concatenate(present), for_draws=True)
        route, band = copy.copy(self), solver.reduction.band
        route._drawn = solver.draw(1, rng, sampler)
        for frequencies, coefficients in waves:
            distinct, which = np.unique(frequencies, return_inverse=True)
            weights = band.sinusoids(distinct).reshape(band.size, -1, 2)[:, which]
            weights = np.einsum("kas,as->ak", weights, coefficients)
            route._drawn += solver.reduction.response @ weights[..., None]
        return route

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
            self._solver(group).reduction.surviving_share(chunk)
            for group in groups(self._span, frequencies)
            for chunk in chunks(group, 0)
        ]
        return np.concatenate(shares)
