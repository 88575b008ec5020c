"""The route for any TOAs: reduce each pulsar once, then couple them through the background.

Each reduced pulsar is whitened against its red noise, and rotated so that the background lies in
its first `width` numbers. Only those are coupled to other pulsars; the rest are white.
"""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array, lower_inverses, qr_triangle
from ptafstat._physics.binary import Wave
from ptafstat._physics.pulsar import Pulsar, RedNoise, noise_of, time_range
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import (
    Background,
    BackgroundSampler,
    autocorrelation,
    mode_deviations,
    mode_frequencies,
    modes_of,
)
from ptafstat._statistic.band import Band, functions_needed, groups
from ptafstat._statistic.coupling import Coupled, Uncoupled, own_gram, require_feasible
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.reduction import Reduction, is_achromatic
from ptafstat._statistic.sharing import shared
from ptafstat._statistic.whitening import TimingModel, design_of

Red = tuple[tuple[RedNoise, ...], ...]  # each pulsar's achromatic processes


def coupled_width(background: Background, span: float) -> int:
    """An upper bound on each pulsar's share of the matrix. Closely spaced modes are dependent."""
    return min(2 * background.n_modes, functions_needed(modes_of(background, span)[-1] * span))


class _Whitened:
    """A reduction with red noise taken out, and the background's `modes` in the first rows."""

    def __init__(self, reduction: Reduction, red: Red, modes: Array) -> None:
        band, response = reduction.band, reduction.response
        self.reduction, self.red_roots = reduction, response @ _red_weights(band, red)
        whiteners = np.broadcast_to(np.eye(band.size), response.shape)
        if self.red_roots.size:
            # A QR gives the factor of I + A A' without squaring A.
            stacked = np.concatenate([self.red_roots.swapaxes(1, 2), whiteners], axis=1)
            whiteners = lower_inverses(qr_triangle(stacked).swapaxes(1, 2))
        self.log_determinant = -2 * np.log(np.abs(np.einsum("akk->ak", whiteners))).sum()

        left, values, right = np.linalg.svd(band.sinusoids(modes), full_matrices=False)
        self.width = int(np.count_nonzero(values > 1e-13 * values.max(initial=0)))
        inside = whiteners @ (response @ left[:, : self.width])
        rotations, triangles = np.linalg.qr(inside, mode="complete")
        self.modes = triangles[:, : self.width] @ (values[:, None] * right)[: self.width]
        self.maps = rotations.swapaxes(1, 2) @ whiteners
        self._response = (self.maps @ response).reshape(-1, band.size)

    def waves(self, frequencies: Array) -> Array:
        """Shape (pulsars, size, 2, frequencies)."""
        size = self.reduction.band.size
        weights = self.reduction.band.sinusoids(frequencies).reshape(size, -1, 2).swapaxes(1, 2)
        return (self._response @ weights.reshape(size, -1)).reshape(-1, size, 2, len(frequencies))


def _red_weights(band: Band, red: Red) -> Array:
    """A root of each pulsar's red covariance in the band's functions, padded to one width."""
    span, sinusoids = band.end - band.start, {}
    widest = max(sum(2 * process.n_modes for process in own) for own in red)
    weights = np.zeros((len(red), band.size, widest))
    for root, own in zip(weights, red, strict=True):
        start = 0
        for process in own:
            grid = process.n_modes, process.span or span
            if grid not in sinusoids:
                sinusoids[grid] = band.sinusoids(mode_frequencies(*grid))
            end = start + 2 * process.n_modes
            root[:, start:end] = sinusoids[grid] * mode_deviations(process.spectrum, *grid)
            start = end
    return weights


class _Solver:
    """C^-1 in one band. It knows nothing of the data."""

    def __init__(
        self, whitened: _Whitened, positions: Array, background: Background | None
    ) -> None:
        self.whitened, self.reduction, roots = whitened, whitened.reduction, whitened.modes
        band = self.reduction.band
        self.coupling: Coupled | Uncoupled
        if background is None:
            self.coupling = Uncoupled(roots)
            return
        span = background.span or band.end - band.start
        roots = roots * mode_deviations(background.spectrum, background.n_modes, span)
        if background.correlation == "hd":
            self.coupling = Coupled(roots, hellings_downs(positions, background.pulsar_term))
        else:
            self.coupling = Uncoupled(roots * np.sqrt(autocorrelation(background)))

    def solve(self, vectors: Array) -> Array:
        """C^-1 times whitened `vectors`, shape (pulsars, size, any)."""
        inside, outside = np.split(vectors, [self.whitened.width], axis=1)
        return np.concatenate([self.coupling.solve(inside), outside], axis=1)

    def products(self, frequencies: Array, data: Array) -> Iterator[list[Products]]:
        """For reduced data sets of shape (pulsars, size, sets)."""
        solved, (count, size, sets) = self.solve(self.whitened.maps @ data), data.shape
        for chunk in chunks(frequencies, count * (10 * count + 2 * size + 4 * sets)):
            waves = self.whitened.waves(chunk)
            inside, outside = np.split(waves, [self.whitened.width], axis=1)
            gram = self.coupling.gram(inside, own_gram(outside), len(frequencies))
            overlaps = waves.reshape(count, size, -1).swapaxes(1, 2) @ solved
            overlaps = overlaps.reshape(count, 2, -1, sets).transpose(2, 1, 3, 0).copy()
            yield [Products(own, gram[:, k : k + 1].copy()) for k, own in enumerate(overlaps)]

    def draw(self, count: int, rng: np.random.Generator, sampler: BackgroundSampler) -> Array:
        """Reduced noise, shape (pulsars, size, count). The background is drawn last."""
        response, roots = self.reduction.response, self.whitened.red_roots
        noise = self.reduction.orientations @ rng.standard_normal((*response.shape[:2], count))
        noise += roots @ rng.standard_normal((len(roots), roots.shape[2], count))
        modes = response @ self.reduction.band.sinusoids(sampler.frequencies)
        return noise + modes @ sampler.draw(count, rng)


class WoodburyRoute:
    """The exact inverse of C for any TOAs, errors, timing models and intrinsic noise.

    Nothing is reduced until the first frequencies are asked for, since they set the band.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        positions: Array,
        background: Background | None,
        red: Red | None = None,
    ) -> None:
        self._pulsars, self._positions, self._range = pulsars, positions, time_range(pulsars)
        self._span = self._range[1] - self._range[0]
        self._red = red or tuple(tuple(filter(is_achromatic, noise_of(p).red)) for p in pulsars)
        self._set(background)
        self._held: _Solver | None = None
        self._drawn: Array | None = None  # reduced data that stand in for the pulsars'
        for pulsar in pulsars:
            if design_of(pulsar).shape[1] >= pulsar.toas.size:
                TimingModel(pulsar, design_of(pulsar))  # fail now if it absorbs everything

    def _set(self, background: Background | None) -> None:
        if background is not None and background.correlation == "hd":
            require_feasible(len(self._pulsars), coupled_width(background, self._span))
        grids = {(p.n_modes, p.span or self._span) for own in self._red for p in own}
        self._background, self._modes = background, modes_of(background, self._span)
        self._noise_frequencies = np.concatenate(
            [self._modes, *(mode_frequencies(*grid) for grid in grids)]
        )
        self._is_current = False

    def under(self, background: Background | None, red: Red | None) -> "WoodburyRoute":
        route = copy.copy(self)
        route._red = red or self._red
        route._set(background)
        return route

    def _solver(self, frequencies: Array, for_draws: bool = False) -> _Solver:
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
        if held and self._is_current and band == held.reduction.band:
            return held
        # Each object keeps those in its key alive, so no other can take their ids.
        pulsars, red, modes, background = self._pulsars, self._red, self._modes, self._background
        reduction = shared((*map(id, pulsars), band), lambda: Reduction(pulsars, band))
        key = id(reduction), red, modes.tobytes()
        whitened = shared(key, lambda: _Whitened(reduction, red, modes))
        solver = shared(
            (id(whitened), background), lambda: _Solver(whitened, self._positions, background)
        )
        self._held, self._is_current = solver, True
        return solver

    def _data(self, solver: _Solver) -> Array:
        return solver.reduction.data[..., None] if self._drawn is None else self._drawn

    def products(self, frequencies: Array) -> Iterator[list[Products]]:
        for group in groups(self._span, frequencies):
            solver = self._solver(group)
            yield from solver.products(group, self._data(solver))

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
            solver.whitened.maps @ self._data(solver),
            solver.reduction.degrees_of_freedom,
        )
        # Outside the band, simulated data are given their expected chi-squared.
        leftover = solver.reduction.leftover if self._drawn is None else freedom - whitened.shape[1]
        return leftover + np.sum(whitened * solver.solve(whitened), axis=(1, 2)), freedom

    def log_determinant(self) -> float:
        solver = self._solver(np.empty(0))
        own = solver.reduction.log_determinant + solver.whitened.log_determinant
        return float(own + solver.coupling.log_determinant)

    def gram_without_each(self, frequency: float, mixing: Array) -> Array:
        solver = self._solver(np.array([frequency]))
        whitened, width = solver.whitened, solver.whitened.width
        waves, data = whitened.waves(np.array([frequency]))[..., 0], self._data(solver)
        columns = np.concatenate([waves, whitened.maps @ data], axis=2) @ mixing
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
