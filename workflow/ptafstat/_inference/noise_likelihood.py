"""The likelihood of red noise and a background, for many values of their parameters at once.

Each pulsar is y = B c + n, where c holds Fourier coefficients and n is unit white noise. With
G = B'B and b = B'y, coefficients of variances phi have, up to a constant,

    -2 ln L = y'y - b'(G + 1/phi)^-1 b + ln det(G + 1/phi) + ln det phi

(van Haasteren & Vallisneri 2014). See docs/theory.md#the-noise-fit.

A *block* is [[G, b], [b', -2 ln L]] in the background's modes, once all other modes have been
marginalised. Everything that involves the background needs only these small matrices.
Arrays have the leading shape (chains, pulsars), and parameters end in (log10 A, gamma).
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import (
    Background,
    PowerLaw,
    alpha_from_gamma,
    autocorrelation,
    mode_deviations,
    mode_frequencies,
    modes_of,
    with_spectrum,
)
from ptafstat._physics.units import YEAR
from ptafstat._statistic.coupling import Coupled
from ptafstat._statistic.likelihood import Likelihood

_VALUES_PER_PIECE = 20_000  # for each chain, so that a piece's matrices stay in the cache
_WORTH_A_THREAD = 100_000  # values of all pieces, for each chain
_ROUNDING = 1e-13  # of a matrix's largest eigenvalue


class _Spectrum:
    """A spectrum's variances in s^2 for any amplitude at 1/yr and any slope."""

    def __init__(self, shape: PowerLaw, n_modes: int, span: float) -> None:
        """`shape` has amplitude 1 at 1/yr and gamma = 0."""
        self._ln_unit = 2 * np.log(mode_deviations(shape, n_modes, span))
        self._ln_frequency = np.repeat(np.log(mode_frequencies(n_modes, span) * YEAR), 2)

    def variances(self, parameters: Array) -> Array:
        log10_amplitude, gamma = parameters[..., :1], parameters[..., 1:]
        return np.exp(
            self._ln_unit + 2 * math.log(10) * log10_amplitude - gamma * self._ln_frequency
        )


@dataclass(frozen=True)
class _Piece:
    """Pulsars whose red noise has the same modes. B has those first that the background lacks."""

    pulsars: NDArray[np.intp]
    spectrum: _Spectrum | None
    shared: int  # how many of the red noise's columns are also the background's
    basis: Array  # B, shape (pulsars, size, columns)
    gram: Array


@dataclass(frozen=True)
class Projected:
    """A data set for each chain: y itself, y'y, and b of each piece."""

    data: Array
    squares: Array
    overlaps: list[Array]


class NoiseLikelihood:
    """`red` gives the modes of each pulsar's red noise, and `background` those of the background.

    Attributes
    ----------
    band, response, data
        The reduced array, in a band that also reaches `up_to` Hz.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        background: Background,
        red: Sequence[RedNoise | None],
        up_to: float = 0.0,
    ) -> None:
        span, flat = likelihood.span, alpha_from_gamma(0)
        reduced = likelihood.under(background_alone(background), red).reduced(np.array([up_to]))
        self.band, self.response, self.data = reduced
        self.width, self.autocorrelation = 2 * background.n_modes, autocorrelation(background)
        self.orf = hellings_downs(likelihood.positions, background.pulsar_term)
        own_span = background.span or span
        shape = with_spectrum(background, amplitude=1.0, alpha=flat, reference_frequency=1 / YEAR)
        self._common = _Spectrum(shape.spectrum, background.n_modes, own_span)
        common = self.band.sinusoids(modes_of(background, span))
        self._modes = self.response @ common

        grids: dict[tuple[int, float], list[int]] = defaultdict(list)
        for index, own in enumerate(red):
            grids[(own.n_modes, own.span or span) if own else (0, span)].append(index)
        self._pieces = []
        for (n_modes, red_span), members in grids.items():
            same_grid = math.isclose(red_span, own_span, rel_tol=1e-12)
            shared = min(2 * n_modes, self.width) if same_grid else 0
            spectrum = _Spectrum(PowerLaw(1.0, flat), n_modes, red_span) if n_modes else None
            others = self.band.sinusoids(mode_frequencies(n_modes, red_span))[:, shared:]
            weights = np.hstack([others, common])
            count = math.ceil(len(members) * weights.shape[1] ** 2 / _VALUES_PER_PIECE)
            for pulsars in np.array_split(np.array(members), min(count, len(members))):
                basis = self.response[pulsars] @ weights
                gram = basis.swapaxes(1, 2) @ basis
                self._pieces.append(_Piece(pulsars, spectrum, shared, basis, gram))
        self.is_large = sum(piece.gram.size for piece in self._pieces) > _WORTH_A_THREAD

    def project(self, data: Array) -> Projected:
        """`data` has shape (chains, pulsars, size)."""
        overlaps = [(data[:, one.pulsars, None] @ one.basis)[:, :, 0] for one in self._pieces]
        return Projected(data, np.sum(data**2, axis=-1), overlaps)

    def common_variances(self, common: Array) -> Array:
        return self._common.variances(common)

    def blocks(self, red: Array, data: Projected) -> tuple[Array, Array]:
        """The blocks under this red noise, and its variances in the background's modes."""
        blocks = np.empty((*red.shape[:2], self.width + 1, self.width + 1))
        variances = np.zeros((*red.shape[:2], self.width))

        def fill(index: int) -> None:
            piece = self._pieces[index]
            pulsars, shared = piece.pulsars, piece.shared
            own = (
                piece.spectrum.variances(red[:, pulsars]) if piece.spectrum else red[:, pulsars, :0]
            )
            variances[:, pulsars, :shared] = own[..., :shared]
            matrices = _bordered(piece.gram, data.overlaps[index], data.squares[:, pulsars])
            blocks[:, pulsars] = _marginalised(matrices, own[..., shared:])

        indices = range(len(self._pieces))
        for_each(fill, indices) if self.is_large else list(map(fill, indices))
        return blocks, variances

    def correlated(self, blocks: Array, red_variances: Array, common: Array) -> "Correlated":
        """Of one chain: the shapes have no axis of chains."""
        deviations = np.sqrt(self.common_variances(common))
        return Correlated(self, blocks, red_variances, deviations)

    def without(self, coefficients: Array, data: Projected) -> Projected:
        """The data less these coefficients of the background's modes, in s."""
        return self.project(data.data - (self._modes @ coefficients[..., None])[..., 0])


def background_alone(background: Background) -> Background:
    """The same process with no correlations between pulsars."""
    return replace(background, correlation="uncorrelated")


def uncorrelated_ln_likelihoods(blocks: Array, variances: Array) -> Array:
    """Each pulsar's ln L if the background's modes have these `variances`, red noise included."""
    variances = np.maximum(variances, 1e-100)  # a mode that holds nothing
    factors = _factors(blocks.copy(), variances)
    rest = _ln_determinants(factors, variances) - np.sum(factors[..., -1, :-1] ** 2, axis=-1)
    return np.fmax(-0.5 * (blocks[..., -1, -1] + rest), -1e100)  # where a factor is NaN


class Correlated:
    """One chain's pulsars as y = A u + n, where u is the background in units of its spectrum.

    Their red noise is marginalised, and n is white. A *strength* t stands for the correlations
    (1 - t) diag(ORF) + t ORF, which lead from an uncorrelated process to Hellings-Downs.
    """

    def __init__(
        self, model: NoiseLikelihood, blocks: Array, red_variances: Array, deviations: Array
    ) -> None:
        self._model, self._deviations, width = model, deviations, model.width
        # Marginalise the red noise in these modes too: subtract G r (I + r G r)^-1 r G.
        roots = np.sqrt(red_variances)
        rows = roots[..., None] * blocks[:, :width]
        inner = rows[..., :width] * roots[:, None] + np.eye(width)
        blocks = blocks - rows.swapaxes(1, 2) @ np.linalg.solve(inner, rows)
        self._ln_red = -0.5 * (blocks[:, -1, -1] + np.linalg.slogdet(inner)[1]).sum()
        # G is singular where a pulsar's span is short, so Cholesky would not give its root A.
        values, vectors = np.linalg.eigh(deviations[:, None] * blocks[:, :-1, :-1] * deviations)
        sizes = np.sqrt(np.maximum(values, _ROUNDING * np.abs(values[:, -1:]) + 1e-300))
        self._roots = sizes[..., None] * vectors.swapaxes(1, 2)
        overlaps = (deviations * blocks[:, -1, :-1])[..., None]
        self._data = vectors.swapaxes(1, 2) @ overlaps / sizes[..., None]

    def _orf(self, strength: float) -> Array:
        orf = strength * self._model.orf
        np.fill_diagonal(orf, self._model.autocorrelation)
        return orf

    def ln_likelihood(self, strength: float) -> float:
        coupled = Coupled(self._roots, self._orf(strength))
        explained = np.sum(self._data * (self._data - coupled.solve(self._data)))
        return float(self._ln_red + 0.5 * (explained - coupled.log_determinant))

    def draw(self, strength: float, rng: np.random.Generator) -> tuple[Array, float]:
        """A posterior draw in s of the part that pulsars share, and the share of power left over.

        The ORF is its least eigenvalue times the identity, plus the rest. Given the rest, pulsars
        are independent. The draw is the prior's, corrected by the data (Hoffman & Ribak 1991).
        """
        values, vectors = np.linalg.eigh(self._orf(strength))
        own = max(values[0], 0.0)
        root = vectors * np.sqrt(np.maximum(values - own, 0))
        first, second, white = rng.standard_normal((3, *self._data.shape))
        shared = root @ first[..., 0]
        mock = self._roots @ (shared[..., None] + math.sqrt(own) * second) + white
        solved = Coupled(self._roots, self._orf(strength)).solve(self._data - mock)
        overlaps = (self._roots.swapaxes(1, 2) @ solved)[..., 0]
        return (shared + root @ (root.T @ overlaps)) * self._deviations, float(own)


def _bordered(gram: Array, overlaps: Array, squares: Array) -> Array:
    size = gram.shape[-1]
    matrices = np.empty((*squares.shape, size + 1, size + 1))
    matrices[..., :-1, :-1], matrices[..., -1, -1] = gram, squares
    matrices[..., -1, :-1] = matrices[..., :-1, -1] = overlaps
    return matrices


def _marginalised(matrices: Array, variances: Array) -> Array:
    """The Schur complement that is left when the first modes, of these `variances`, are removed."""
    count = variances.shape[-1]
    blocks = matrices[..., count:, count:].copy()
    if count:
        factors = _factors(matrices, variances)
        below = factors[..., count:, :count]
        blocks -= below @ below.swapaxes(-1, -2)
        blocks[..., -1, -1] += _ln_determinants(factors, variances)
    return blocks


def _factors(matrices: Array, variances: Array) -> Array:
    """The first columns of the Cholesky factors, with 1 / `variances` added. It overwrites.

    Those columns do not depend on the rest of the diagonal, which is raised so that it cannot fail.
    """
    diagonal, count = np.einsum("...kk->...k", matrices), variances.shape[-1]
    diagonal[..., :count] += 1 / variances
    diagonal[..., count:] = 1e100
    try:
        return np.asarray(
            np.linalg.cholesky(matrices.swapaxes(-1, -2))
        )  # LAPACK's order is quicker
    except np.linalg.LinAlgError:
        # Noise 1e8 times above the white noise exceeds double precision. NaN rejects the step.
        factors = np.full_like(matrices, np.nan)
        for index in np.ndindex(matrices.shape[:-2]):
            with suppress(np.linalg.LinAlgError):
                factors[index] = np.linalg.cholesky(matrices[index])
        return factors


def _ln_determinants(factors: Array, variances: Array) -> Array:
    """ln det(G + 1/phi) + ln det phi."""
    diagonal = np.einsum("...kk->...k", factors)[..., : variances.shape[-1]]
    return np.asarray(np.log(diagonal**2 * variances).sum(axis=-1))
