"""ln Lambda of thousands of trial sources at once. See docs/theory.md#its-likelihood.

The last axis of every array counts the trials. Under several noise draws, the first equal share of
the trials has the first draw, and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ptafstat._inference.source.products_by_draw import ProductsInBasis
from ptafstat._inference.source.pulsar_phases import PulsarPhases
from ptafstat._inference.source.wave_basis import Sinusoid
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import Antenna, Directions, unit_vectors
from ptafstat._physics.units import LIGHT_SPEED
from ptafstat._statistic.waveforms import Real, transformed

TIME_UNIT = 1e-7  # s; in it, residuals and their products fit single precision's range

# Directions of each pulsar's signal whose coupling is kept while sampling: a sine and a cosine for
# each of its two terms. Final weights put the rest back.
_COUPLED = 4
_ROWS_IN_BLOCK = 16  # of R; the fastest for 48 pulsars and up to 125 functions
VALUES_IN_CACHE = 2**18  # 1 MB; with fewer at a time, threads wait for Python's lock


class Binaries(NamedTuple):
    """What sets the shape of each trial's waveforms. A value that all share is given once."""

    theta: Array
    phi: Array
    frequency: Array  # Hz, at mid-span
    rate: Array  # the inverse time to coalescence, in 1/s
    distances: Array | None  # (pulsars, trials) in m, if the pulsar terms evolve


def coalescence_ratios(binaries: Binaries, positions: Array) -> Array:
    """q = 1 + r tau: the time to coalescence in each pulsar's term, over that in the Earth's.

    The pulsar's term shows the binary a time tau earlier.
    """
    assert binaries.distances is not None
    cosines = positions @ unit_vectors(binaries.theta, binaries.phi).T
    return 1 + binaries.distances * ((1 - cosines) * binaries.rate / LIGHT_SPEED)


def pulsar_term_sizes(ratios: Real) -> Real:
    """q^(1/8), which is each one's amplitude over the Earth term's. Its frequency goes as q^(-3/8).

    Without AVX-512, three roots take a fifth of the time of a power.
    """
    return np.sqrt(np.sqrt(np.sqrt(ratios)))


class Templates(NamedTuple):
    """The products of each pulsar's T waveforms, which hold for any amplitudes and phases.

    The first two are the Earth term's sine and cosine, and the last two the pulsar term's. Without
    evolution those are the same two. The last two axes of each array are pulsars and trials.
    """

    patterns: Real  # F+ and Fx
    pulsar_size: Real  # of the pulsar term over the Earth term
    data: Real  # (T, ...): d
    gram: Real  # (T, T, ...): the pulsar's own block of K
    projections: Real  # (T, coupled directions, ...)

    def where(self, chosen: Real, others: "Templates") -> "Templates":
        pairs = zip(self, others, strict=True)
        return Templates(*(new if new is old else np.where(chosen, new, old) for new, old in pairs))


class Fit(NamedTuple):
    """How trial signals fit. The last two axes of each array are pulsars and trials."""

    weights: Real  # of the T waveforms
    own: Real  # each pulsar's term of ln Lambda
    ln_jacobians: Real  # of the phases: their prior density in terms of their quantiles
    projections: Real  # along the coupled directions, less those of the mean signal

    def where(self, chosen: Real, other: "Fit") -> "Fit":
        return Fit(*(np.where(chosen, new, old) for new, old in zip(self, other, strict=True)))


def _dot(first: Real, second: Real) -> Real:
    return np.einsum("i...,i...->...", first, second)


def split_by_draw(columns: Real, draws: int) -> Real:
    """A view of (..., rows, trials) as (..., draws, rows, each draw's trials)."""
    return columns.reshape(*columns.shape[:-1], draws, -1).swapaxes(-3, -2)


def _times(matrix: Real, vector: Real) -> Real:
    return np.einsum("ij...,j...->i...", matrix, vector)


@dataclass
class Work:
    """The time spent, as one core of an AMD EPYC would count it. A clock would spoil seeds."""

    seconds: float = 0.0


class Expansion(NamedTuple):
    """The coupling between pulsars is expanded about a `mean` signal of shape (pulsars, N).

    The quadratic term is kept along each pulsar's `axes`, of shape (pulsars, k, width).
    """

    dtype: type
    mean: Array | None = None
    axes: Real | None = None


class SourceLikelihood:
    """ln Lambda of trials. Unless the expansion keeps every axis, `correction` is the rest."""

    def __init__(
        self,
        in_basis: ProductsInBasis,
        draws: list[int],
        pulsar_terms: bool,
        expansion: Expansion,
        work: Work,
    ) -> None:
        self.in_basis, self.draws, self.pulsar_terms = in_basis, draws, pulsar_terms
        self._products, self._work = [in_basis[draw] for draw in draws], work
        self._antenna = Antenna(in_basis.by_draw.positions)
        count, width, size = self._products[0].projections.shape
        dtype, mean, axes = self.expansion = expansion
        self._dtype = dtype
        self._mean = mean = np.zeros((count, size)) if mean is None else mean
        if width <= _COUPLED or axes is None:
            axes = np.tile(np.eye(width, dtype=np.float32)[:_COUPLED], (count, 1, 1))
        kept = axes.shape[1]
        self._is_exact = kept == width

        rows: list[Real] = []
        couplings, constants = [], []
        for products in self._products:
            from_others = products.coupling_to_others(mean)
            parts = (
                products.root,
                (products.data - from_others)[:, None],
                axes @ products.projections,
            )
            rows.append(np.concatenate(parts, axis=1, dtype=dtype))
            coupling = transformed(products.coupling, axes).reshape(count, kept, count, kept)
            couplings.append(coupling.transpose(1, 0, 3, 2).reshape(2 * [count * kept]))
            constants.append(np.sum(mean * from_others) / 2)
        # R, d and the projections, as the rows of one matrix for each pulsar and draw.
        self._rows = np.stack(rows, axis=1) * TIME_UNIT
        self._couplings: Real = np.array(couplings, dtype)
        self._constants = np.array(constants) + in_basis.by_draw.ln_weights[draws]
        mean_projections = np.einsum("adkn,an->kad", self._rows[:, :, size + 1 :], mean / TIME_UNIT)
        self._mean_projections = mean_projections.astype(dtype)
        self._constant_templates: dict[int, list[Real]] = {}
        work.seconds += 1e-4 * len(draws)

    def about(self, signals: Real, centred: bool = True) -> "SourceLikelihood":
        """Expanded about the mean of `signals`, or else about none, along their principal axes."""
        mean, axes = signals.mean(axis=-1, dtype=float) * centred, None
        if not self._is_exact:
            projections = self._products[0].projections @ (signals - mean[..., None])
            axes = np.linalg.eigh(projections @ projections.mT)[1][..., -_COUPLED:].mT.astype(
                np.float32
            )
        expansion = Expansion(self._dtype, mean, axes)
        return SourceLikelihood(self.in_basis, self.draws, self.pulsar_terms, expansion, self._work)

    def under(self, draws: list[int]) -> "SourceLikelihood":
        return SourceLikelihood(self.in_basis, draws, self.pulsar_terms, self.expansion, self._work)

    def templates(self, binaries: Binaries, count: int) -> Templates:
        """The waveforms' products for `count` trials: the costly step when sources evolve."""
        directions = Directions.at(binaries.theta, binaries.phi)
        patterns: Real = self._antenna.patterns(directions).astype(self._dtype)
        ratios = self._ratios(binaries)
        size = np.ones((1, 1)) if ratios is None else ratios
        size = pulsar_term_sizes(size.astype(self._dtype))
        if not isinstance(self.in_basis.basis, Sinusoid):
            return Templates(patterns, size, *self._products_of(binaries, ratios, count))
        if count not in self._constant_templates:
            each = self._products_of(binaries, None, len(self.draws))
            self._constant_templates[count] = [self._for_trials(part, count) for part in each]
        return Templates(patterns, size, *self._constant_templates[count])

    def _ratios(self, binaries: Binaries) -> Array | None:
        return (
            None
            if binaries.distances is None
            else coalescence_ratios(binaries, self._antenna.positions)
        )

    def _for_pulsars(
        self,
        work: Callable[[slice, list[Real]], None],
        binaries: Binaries,
        ratios: Array | None,
        count: int,
    ) -> None:
        """Give `work` a few pulsars at a time, with each term's waves: (2, pulsars, N, trials)."""
        basis = self.in_basis.basis
        frequency, rate = (
            np.broadcast_to(x, (1, count)) for x in (binaries.frequency, binaries.rate)
        )
        earth = basis.waves(frequency, rate, self._dtype)
        step = max(VALUES_IN_CACHE // (basis.size * count), 1)

        def from_pulsar(start: int) -> None:
            some, terms = slice(start, start + step), [earth]
            if ratios is not None:
                own = ratios[some]
                slowing = pulsar_term_sizes(own) / np.sqrt(own)
                terms.append(basis.waves(frequency * slowing, rate / own, self._dtype))
            work(some, terms)

        starts = range(0, len(self._rows), step)
        for_each(from_pulsar, starts) if len(starts) > 1 else [*map(from_pulsar, starts)]

    def _products_of(self, binaries: Binaries, ratios: Array | None, count: int) -> list[Real]:
        n_pulsars, n_draws, n_rows, size = self._rows.shape
        n_waves = 2 if ratios is None else 4
        self._work.seconds += 1e-9 * count * n_pulsars * size * (8 + size / 10)
        gram = np.empty((n_waves, n_waves, n_pulsars, count), self._dtype)
        linear = np.empty((n_waves, n_rows - size, n_pulsars, count), self._dtype)
        # R is upper triangular, so later blocks of its rows skip the first columns.
        blocks = size // _ROWS_IN_BLOCK
        cuts = [0, *(size * n // blocks for n in range(1, blocks + 1) if blocks > 1), n_rows]

        def fill(some: slice, terms: list[Real]) -> None:
            rows = self._rows[some]
            seen = np.empty((n_waves, len(rows), n_rows, count), self._dtype)
            for term, waves in enumerate(terms):
                out = split_by_draw(seen[2 * term : 2 * term + 2], n_draws)
                columns = split_by_draw(waves, n_draws)
                for start, stop in pairwise(cuts):
                    block = rows[..., start:stop, start % size :]
                    np.matmul(block, columns[..., start % size :, :], out=out[..., start:stop, :])
            linear[:, :, some] = seen[:, :, size:].swapaxes(1, 2)
            for i in range(n_waves):
                dots = np.einsum("ant,jant->jat", seen[i, :, :size], seen[i:, :, :size])
                gram[i, i:, some] = gram[i:, i, some] = dots

        self._for_pulsars(fill, binaries, ratios, count)
        return [linear[:, 0], gram, linear[:, 1:]]

    def _for_trials(self, values: Real, count: int) -> Real:
        """Each draw's value for each of its trials."""
        return values if len(self.draws) == 1 else values.repeat(count // len(self.draws), axis=-1)

    def mean_power(self, templates: Templates) -> Array:
        """The squared SNR of circular amplitudes of 1 s, over all phases and without coupling."""
        gram = templates.gram
        power = gram[0, 0] + gram[1, 1]
        if self.pulsar_terms:
            power = power + (gram[-2, -2] + gram[-1, -1]) * templates.pulsar_size**2
        power = np.sum(power * _dot(templates.patterns, templates.patterns), axis=0, dtype=float)
        return power / (2 * TIME_UNIT**2)

    def fit(self, templates: Templates, amplitudes: Array, quantiles: Real, beta: float) -> Fit:
        """`amplitudes` are those of F+ and Fx times the sine and the cosine, in s; (2, 2, trials).

        `quantiles` place the pulsar terms' phases, for the likelihood to the power `beta`.
        """
        weights = earth = earth_terms(templates.patterns, amplitudes)
        ln_jacobians: Real = np.zeros((1, 1), self._dtype)
        if self.pulsar_terms:
            term, ln_jacobians = _phases(templates, earth, beta).terms(quantiles)
            weights = earth + term if len(templates.data) == 2 else np.concatenate([earth, term])
        own = _dot(weights, templates.data - _times(templates.gram, weights) / 2)
        projections = np.einsum("ik...,i...->k...", templates.projections, weights)
        projections -= self._for_trials(self._mean_projections, projections.shape[-1])
        coupled = self._couplings.shape[-1]
        self._work.seconds += 2e-4 + 1e-9 * own.shape[-1] * (300 + 25 * len(own) + coupled**2 / 50)
        return Fit(weights, own, ln_jacobians, projections)

    def ln_likelihood_ratio(self, fit: Fit) -> Array:
        """ln Lambda less the `correction`, and with ln of each draw's weight."""
        count = fit.own.shape[-1]
        own = fit.own.sum(axis=0, dtype=float) + self._for_trials(self._constants, count)
        return own - self._coupled(fit) / 2

    def _coupled(self, fit: Fit) -> Real:
        count = fit.own.shape[-1]
        if not fit.projections.size:
            return np.zeros(count)
        projections = split_by_draw(fit.projections.reshape(-1, count), len(self.draws))
        return np.einsum("dkt,dkt->dt", projections, self._couplings @ projections).ravel()

    def accept_in_turn(
        self, gains: Real, projections: Real, new_projections: Real, beta: float
    ) -> Real:
        """Metropolis's rule for one pulsar after another, each given the others as they now are.

        A change is accepted if its coupling to them costs less than its entry of `gains`.
        """
        kept, n_pulsars, count = projections.shape
        if not kept:
            return gains > 0
        projections, changes, accepted = (
            projections.copy(),
            new_projections - projections,
            np.empty(gains.shape, bool),
        )
        current = split_by_draw(projections.reshape(-1, count), len(self.draws))
        steps = split_by_draw(changes.swapaxes(0, 1), len(self.draws))
        for a in range(n_pulsars):
            from_others = self._couplings[:, a::n_pulsars] @ current
            cost = np.einsum("dkt,dkt->dt", from_others, steps[a]).ravel()
            accepted[a] = gains[a] > beta * cost
            projections[:, a] += accepted[a] * changes[:, a]
        return accepted

    def signals(self, binaries: Binaries, fit: Fit) -> Real:
        """The trials' signals in s, as weights of the basis; shape (pulsars, N, trials)."""
        n_pulsars, count = fit.own.shape
        signals: Real = np.zeros((n_pulsars, self.in_basis.basis.size, count), self._dtype)

        def fill(some: slice, terms: list[Real]) -> None:
            waves = (wave for term in terms for wave in term)
            for wave, weight in zip(waves, fit.weights[:, some, None] * TIME_UNIT, strict=True):
                signals[some] += wave * weight

        self._for_pulsars(fill, binaries, self._ratios(binaries), count)
        return signals

    def correction(self, binaries: Binaries, fit: Fit) -> Array:
        """What the coupling outside the `axes` adds to ln Lambda."""
        if self._is_exact:
            return np.zeros(fit.own.shape[-1])
        changes = self.signals(binaries, fit) - self._mean[..., None].astype(self._dtype)
        by_draw = zip(self._products, np.split(changes, len(self.draws), axis=-1), strict=True)
        exact = np.concatenate([products.coupled(own) for products, own in by_draw])
        return (self._coupled(fit) - exact) / 2


def earth_terms(patterns: Real, amplitudes: Array) -> Real:
    """The weights of the sine and the cosine in `TIME_UNIT`; shape (2, pulsars, trials)."""
    plus, cross = (amplitudes / TIME_UNIT).astype(patterns.dtype)[:, :, None]
    return patterns[0] * plus + patterns[1] * cross


def _phases(templates: Templates, earth: Real, beta: float) -> PulsarPhases:
    size = np.sqrt(_dot(earth, earth)) * templates.pulsar_size
    left_over = templates.data[-2:] - _times(templates.gram[-2:, :2], earth)
    return PulsarPhases(size, left_over, templates.gram[-2:, -2:], beta)


def quantiles_of(fit: Fit, templates: Templates, amplitudes: Array, beta: float) -> Real:
    """The quantiles that give `fit`'s pulsar phases with other `templates` of its waves."""
    earth = earth_terms(templates.patterns, amplitudes)
    terms = fit.weights - earth if len(fit.weights) == 2 else fit.weights[2:]
    return _phases(templates, earth, beta).quantiles(terms)
