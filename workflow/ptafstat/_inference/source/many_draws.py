"""Exact ln Lambda under hundreds of draws of the noise. See docs/theory.md#many-draws.

`ProductsByDraw` inverts the whole noise matrix for each draw, which suits long chains under a few.
Here a draw keeps only each pulsar's own factor, and the correlations are solved for each signal.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from ptafstat._inference.source.products_by_draw import ISLANDS, ProductsByDraw
from ptafstat._inference.source.pulsar_phases import PulsarPhases
from ptafstat._inference.source.source_likelihood import (
    TIME_UNIT,
    Binaries,
    coalescence_ratios,
    earth_terms,
    pulsar_term_sizes,
)
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.spectra import mode_deviations, mode_frequencies
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.waveforms import Real

Indices = NDArray[np.intp]

# Not the machine's memory, so that results do not depend on it. 48 of NANOGrav's pulsars get 504
# draws at 100 nHz.
_BYTES = 1.4e9
_STRIP = 40  # columns of a triangle; narrower strips skip more zeros, and multiply more slowly
_DRAWS_AT_ONCE = 16  # in one thread's piece of the factorisation
_JITTER = 1e-13  # of a Gram matrix's diagonal; above its rounding, since its columns are dependent
# Of the squared residual of conjugate gradients. It bounds the error in ln Lambda, which is usually
# ten times less.
_TOLERANCE = 0.02
_DATA_TOLERANCE = 1e-9  # the data's error enters in first order
_MOST_ITERATIONS = 200  # a guard; under Hellings-Downs a few are enough
_PHASES = 4  # that a pulsar term tries, since `PulsarPhases` is rough where noise is uneven


def can_solve(by_draw: ProductsByDraw) -> bool:
    """Whether each pulsar has half of the background to itself, as under Hellings-Downs with its
    pulsar terms. Otherwise the correlations are nearly singular, and `_TOLERANCE` bounds nothing.
    """
    common = by_draw.first.common(by_draw.first.background)
    if not common.is_correlated:
        return True
    return bool(np.linalg.eigvalsh(common.orf)[0] > 0.499 * common.autocorrelation)


class ManyDraws:
    """The data under many draws, for all sources that the prior `cover` holds, in `TIME_UNIT`.

    Under each draw, a triangle whitens each pulsar's signal against its own noise and the
    background's autocorrelation. The background then lies in the first `width` numbers.

    Attributes
    ----------
    draws
        Which of `by_draw`'s it holds, in the order of their chain. Its own indices count these.
    data
        d of the functions of the `basis`; shape (draws, pulsars, N).
    """

    def __init__(self, by_draw: ProductsByDraw, cover: SourcePrior) -> None:
        self.by_draw, self.cover, self.basis = by_draw, cover, by_draw.chirps(cover)
        self.antenna = Antenna(by_draw.positions)
        first = by_draw.first
        common, pulsars, size = first.common(first.background), len(first.pulsars), self.basis.size
        self._modes = common.frequencies if common.is_correlated else np.empty(0)
        self._width = width = 2 * len(self._modes)
        orf = common.orf if width else np.eye(pulsars)
        self._between = (orf - np.diag(orf.diagonal())).astype(np.float32)

        # Strips of columns, each without the rows that are zero in it.
        cuts = np.linspace(0, size, math.ceil(size / _STRIP) + 1).astype(int).tolist()
        self._places = [
            (slice(start, None), slice(start and width + start, width + stop))
            for start, stop in pairwise(cuts)
        ]
        shapes = [
            (size - rows.start, columns.stop - columns.start) for rows, columns in self._places
        ]
        count = len(by_draw.rows)
        if count >= ISLANDS:
            each = 4 * pulsars * (sum(map(math.prod, shapes)) + width**2)
            count = min(count, max(int(_BYTES / each), ISLANDS)) // ISLANDS * ISLANDS
        self.draws = np.argsort(by_draw.rows[:count])
        self._strips = [np.empty((count, pulsars, *shape), np.float32) for shape in shapes]
        self._roots = np.empty((count, pulsars, width, width), np.float32)
        self._whitened = np.empty((count, pulsars, width + size), np.float32)
        self.data = np.empty((count, pulsars, size), np.float32)
        groups = np.array_split(np.arange(count), math.ceil(count / _DRAWS_AT_ONCE))
        for_each(self._factorise, groups)

    def __len__(self) -> int:
        return len(self.draws)

    def _factorise(self, some: Indices) -> None:
        """One Cholesky factor of [noise's modes | shared modes | basis | data] holds all of it."""
        band, width = self.by_draw.band, self._width
        models, responses, data = zip(*map(self.by_draw.reduced, self.draws[some]), strict=True)
        if all(response is responses[0] for response in responses):
            responses = responses[:1]  # they differ only where chromatic noise is drawn too
        commons = [model.common(model.background) for model in models]
        powers = np.array([one.autocorrelation * one.deviations**2 for one in commons])
        deviations = np.array([one.deviations[:width, None] for one in commons])
        kept = np.hstack([band.sinusoids(self._modes), self.basis.weights(band) * TIME_UNIT])
        sinusoids = cache(lambda frequencies: band.sinusoids(np.array(frequencies)))
        for a in range(len(self._between)):
            frequencies, variances = _own_modes(models, a, commons[0].frequencies, powers)
            weights, n_modes = np.hstack([sinusoids(tuple(frequencies)), kept]), variances.shape[1]
            columns = np.array([response[a] for response in responses]) @ weights
            residuals, size = np.array([own[a] for own in data]), weights.shape[1]
            gram = np.zeros((len(some), size + 1, size + 1))  # its lower triangle is enough
            gram[:, :-1, :-1] = columns.mT @ columns
            gram[:, -1:, :-1] = residuals[:, None] @ columns
            gram[:, -1, -1] = 2 * np.sum(residuals**2, axis=1) + 1  # any that keeps it positive
            diagonal = np.einsum("dii->di", gram)
            diagonal += _JITTER * diagonal + 1e-100
            diagonal[:, :n_modes] += 1 / np.maximum(variances, 1e-100)
            lower = np.linalg.cholesky(gram)[:, n_modes:, n_modes:-1]
            self._roots[some, a] = deviations * lower[:, :width, :width]
            self._whitened[some, a] = lower[:, -1]
            for strip, place in zip(self._strips, self._places, strict=True):
                strip[some, a] = lower[:, width:-1][:, *place]
        shared = self._whitened[some, :, :width].swapaxes(0, 1)
        self._whitened[some, :, :width] = self._solved(shared, some, _DATA_TOLERANCE).swapaxes(0, 1)
        self.data[some] = 0
        for strip, (rows, columns) in zip(self._strips, self._places, strict=True):
            part = strip[some] @ self._whitened[some, :, columns, None]
            self.data[some, :, rows] += part[..., 0]

    def whiten(self, draw: int, waves: Real, out: Real | None = None) -> Real:
        """Whiten from the shape (pulsars or 1, any, N) to (pulsars, any, `width` + N)."""
        if out is None:
            out = np.empty((len(self._between), waves.shape[1], self._whitened.shape[-1]), "f")
        for strip, (rows, columns) in zip(self._strips, self._places, strict=True):
            np.matmul(waves[..., rows], strip[draw], out=out[..., columns])
        return out

    def _solved(self, shared: Real, draws: Indices, tolerance: float) -> Real:
        """C^-1 times each trial's `shared` numbers, shape (pulsars, trials, `width`).

        C = I + J (ORF less its diagonal) J', and conjugate gradients take a few steps, since under
        Hellings-Downs its eigenvalues lie between a half and a few.
        """
        runs = _runs(draws)

        def dot(first: Real, second: Real) -> Real:
            return np.einsum("atk,atk->t", first, second)[:, None]

        solution, residual = np.zeros(shared.shape, "f"), shared.copy()
        step, norm = residual.copy(), dot(residual, residual)
        for _ in range(_MOST_ITERATIONS):
            if norm.max() < tolerance:
                break
            product = np.empty_like(step)
            for draw, run in runs:
                np.matmul(step[:, run], self._roots[draw].mT, out=product[:, run])
            mixed = (self._between @ product.reshape(len(product), -1)).reshape(product.shape)
            for draw, run in runs:
                np.matmul(mixed[:, run], self._roots[draw], out=product[:, run])
            product += step
            length = norm / (dot(step, product) + 1e-30)
            solution += length * step
            residual -= length * product
            before, norm = norm, dot(residual, residual)
            step = residual + norm / (before + 1e-30) * step
        return solution + residual

    def ln_likelihood_ratios(
        self, draws: Indices, binaries: Binaries, amplitudes: Array, chances: Real
    ) -> tuple[Array, Array]:
        """ln Lambda of trials under their sorted `draws`. The rest is as in `SourceLikelihood`.

        Two uniform `chances` for each pulsar choose its term's phase. Also gives ln of the weight
        of those choices.
        """
        count, pulsars = len(draws), len(self._between)
        patterns = self.antenna.patterns(Directions.at(binaries.theta, binaries.phi))
        earth = earth_terms(patterns.astype(np.float32), amplitudes)
        frequency, rate = (
            np.broadcast_to(x, (1, count)) for x in (binaries.frequency, binaries.rate)
        )
        ratios = np.ones((1, 1))
        if binaries.distances is not None:
            ratios = coalescence_ratios(binaries, self.antenna.positions)

        # Each pulsar's whole Earth term, and the sine and the cosine of its own term.
        waves = np.empty((pulsars, count, 3, self.basis.size), np.float32)
        at_earth = self.basis.waves(frequency, rate, np.float32)[:, 0]
        np.matmul(earth.T, at_earth.transpose(2, 0, 1).copy(), out=waves[:, :, 0].swapaxes(0, 1))
        sizes = pulsar_term_sizes(ratios)
        own = self.basis.waves(frequency * sizes / np.sqrt(ratios), rate / ratios, np.float32)
        waves[:, :, 1:] = own.transpose(1, 3, 0, 2)
        seen = np.empty((pulsars, count, 3, self._whitened.shape[-1]), np.float32)
        for draw, run in _runs(draws):
            flat = (each[:, run].reshape(pulsars, -1, each.shape[-1]) for each in (waves, seen))
            self.whiten(draw, *flat)

        data, signal, term = self._whitened[draws].swapaxes(0, 1), seen[:, :, 0], seen[:, :, 1:]
        size = np.hypot(*earth) * sizes.astype(np.float32)
        left_over = np.vecdot(term, (data - signal)[:, :, None]).transpose(2, 0, 1).copy()
        gram = np.vecdot(term[:, :, None], term[:, :, :, None]).transpose(2, 3, 0, 1).copy()
        weights, ln_jacobians = _chosen_terms(size, left_over, gram, chances)
        signal = signal + (weights.transpose(1, 2, 0)[:, :, None].copy() @ term)[:, :, 0]
        overlap = np.einsum("atk,atk->t", signal, data)
        shared, rest = signal[..., : self._width], signal[..., self._width :]
        power = np.einsum("atk,atk->t", rest, rest)
        if self._width:
            power += np.einsum("atk,atk->t", shared, self._solved(shared, draws, _TOLERANCE))
        return (overlap - power / 2).astype(float), ln_jacobians.sum(axis=0, dtype=float)


def _chosen_terms(size: Real, left_over: Real, gram: Real, chances: Real) -> tuple[Real, Real]:
    """Each pulsar tries a few phases of its term, and keeps one by its share of the likelihood."""
    quantiles = (np.arange(_PHASES, dtype="f")[:, None, None] + chances[0]) / _PHASES
    terms, ln_jacobians = PulsarPhases(size, left_over, gram, 1.0).terms(quantiles)
    x, y = terms
    ln_ratios = x * (left_over[0] - gram[0, 0] / 2 * x - gram[0, 1] * y)
    ln_ratios += y * (left_over[1] - gram[1, 1] / 2 * y)
    scores = ln_ratios + ln_jacobians
    best = scores.max(axis=0)
    *sums, total = accumulate(np.exp(scores - best))
    chosen = np.sum([each < chances[1] * total for each in sums], axis=0)[None]
    ln_weights = best + np.log(total / _PHASES) - np.take_along_axis(ln_ratios, chosen, 0)[0]
    return np.take_along_axis(terms, chosen[None], 1)[:, 0], ln_weights


def _runs(draws: Indices) -> list[tuple[int, slice]]:
    """Each draw with its trials."""
    starts = np.flatnonzero(np.diff(draws, prepend=-1, append=-1)).tolist()
    return [(int(draws[start]), slice(start, stop)) for start, stop in pairwise(starts)]


def _own_modes(
    models: Sequence[Likelihood], pulsar: int, common: Array, common_powers: Array
) -> tuple[Array, Array]:
    """The frequencies in Hz of a pulsar's red noise and of the background.

    Also gives the variance in s^2 of each sine and cosine under each of the `models`.
    """
    parts = [(n, common, powers) for n, powers in enumerate(common_powers)]
    for n, model in enumerate(models):
        for process in model.red[pulsar]:
            grid = process.n_modes, process.span or model.span
            parts.append(
                (n, mode_frequencies(*grid), mode_deviations(process.spectrum, *grid) ** 2)
            )
    frequencies = np.unique(np.concatenate([own for _, own, _ in parts]))
    variances = np.zeros((len(models), len(frequencies), 2))
    for n, own, powers in parts:
        variances[n, np.searchsorted(frequencies, own)] += powers.reshape(-1, 2)
    return frequencies, variances.reshape(len(models), -1)
