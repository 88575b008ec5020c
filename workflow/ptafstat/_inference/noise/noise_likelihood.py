"""The likelihood of red noise and a background, for many values of their parameters at once.

Each pulsar is y = B c + n, where c holds Fourier coefficients and n is unit white noise. With
G = B'B and g = B'y, coefficients of variances phi have, up to a constant,

    -2 ln L = y'y - g'(G + 1/phi)^-1 g + ln det(G + 1/phi) + ln det phi

(van Haasteren & Vallisneri 2014). See docs/theory.md#the-noise-fit.

A *block* is [[G, g], [g', -2 ln L]] in the background's modes, once all other modes have been
marginalised. Everything that involves the background needs only these small matrices.
Arrays have the leading shape (chains, pulsars), and parameters end in (log10 A, gamma).
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ptafstat._inference.noise.blocks import marginalised, without_own_noise
from ptafstat._inference.noise.cholesky import factorise
from ptafstat._machine import for_each, installed_bytes, keep_freed_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import (
    autocorrelation,
    is_correlated,
    modes_of,
    orf_of,
    without_correlations,
)
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.spectra import (
    Background,
    PowerLaw,
    alpha_from_gamma,
    mode_deviations,
    mode_frequencies,
    with_spectrum,
)
from ptafstat._physics.units import YEAR
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.reduction import BeforeSampled
from ptafstat._statistic.waveforms import Real

_PULSARS_PER_PIECE = 8  # with eight chains, they fill the lanes of `blocks_kernel`
# Below these, single precision gives ln L of the whole array to 0.002, in half the time.
_SINGLE_GRAM, _SINGLE_SQUARES = 10, 1e4
_WORTH_A_THREAD = 100_000  # values of all pieces, for each chain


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
    # A pulsar with sampled chromatic noise is alone in its piece, and B starts with that.
    chromatic: tuple[tuple[int, _Spectrum], ...] = ()  # each process's row among the parameters


@dataclass(frozen=True)
class Projected:
    """A data set for each chain, as [g', y'y] of each piece."""

    chains: int
    borders: list[Array]


class NoiseLikelihood:
    """`red` gives the modes of each pulsar's red noise, and `background` those of the background.

    Attributes
    ----------
    band, response, data
        The reduced array, in a band that also reaches `up_to` Hz. Sampled chromatic noise is still
        in the data, which then have more rows than the band has functions.
    owners
        The pulsar of each row of the parameters that `blocks` takes.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        background: Background,
        red: Sequence[RedNoise | None],
        up_to: float = 0.0,
    ) -> None:
        keep_freed_memory()
        span, flat = likelihood.span, alpha_from_gamma(0)
        likelihood = likelihood.under(without_correlations(background), red)
        self.band, self.response, self.data = likelihood.reduced(np.array([up_to]))
        sampled = likelihood.before_sampled(self.band)
        self.owners = np.array(
            [*range(len(red)), *(i for i, own in sampled.items() for _ in own.grids)]
        )
        in_data = self._restore(sampled) if sampled else {}
        self.width, self.autocorrelation = 2 * background.n_modes, autocorrelation(background)
        # An uncorrelated background is still compared with Hellings-Downs.
        correlated = (
            background if is_correlated(background) else replace(background, correlation="hd")
        )
        self.orf = orf_of(correlated, likelihood.positions)
        own_span = background.span or span
        shape = with_spectrum(background, amplitude=1.0, alpha=flat, reference_frequency=1 / YEAR)
        self._common = _Spectrum(shape.spectrum, background.n_modes, own_span)
        common = self.band.sinusoids(modes_of(background, span))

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
            for index in (index for index in members if index in sampled):
                basis = np.hstack([in_data[index], self.response[index] @ weights])[None]
                rows = np.flatnonzero(self.owners == index)[1:].tolist()
                spectra = [_Spectrum(PowerLaw(1.0, flat), *grid) for grid in sampled[index].grids]
                gram, chromatic = (
                    basis.swapaxes(1, 2) @ basis,
                    tuple(zip(rows, spectra, strict=True)),
                )
                self._pieces.append(
                    _Piece(np.array([index]), spectrum, shared, basis, gram, chromatic)
                )
            if not (members := [index for index in members if index not in sampled]):
                continue
            for first in range(0, len(members), _PULSARS_PER_PIECE):
                pulsars = np.array(members[first : first + _PULSARS_PER_PIECE])
                basis = self.response[pulsars] @ weights
                gram = basis.swapaxes(1, 2) @ basis
                self._pieces.append(_Piece(pulsars, spectrum, shared, basis, gram))
        self.is_large = sum(piece.gram.size for piece in self._pieces) > _WORTH_A_THREAD

    def _restore(self, sampled: dict[int, BeforeSampled]) -> dict[int, Array]:
        """Put the sampled chromatic noise back into the data, and give its columns."""
        size, rows = self.band.size, max(len(own.triangle) - 1 for own in sampled.values())
        self.response = np.pad(self.response, [(0, 0), (0, rows - size), (0, 0)])
        self.data, columns = np.pad(self.data, [(0, 0), (0, rows - size)]), {}
        for index, own in sampled.items():
            triangle = np.pad(own.triangle[:-1], [(0, rows + 1 - len(own.triangle)), (0, 0)])
            columns[index], self.response[index] = np.split(triangle[:, :-1], [-size], axis=1)
            self.data[index] = triangle[:, -1]
        return columns

    def by_pulsar(self, values: Array) -> Array:
        """The sums over each pulsar's processes, which are on the last axis."""
        sums = values[..., : len(self.data)].copy()
        for row in range(len(self.data), len(self.owners)):
            sums[..., self.owners[row]] += values[..., row]
        return sums

    def project(self, data: Array) -> Projected:
        """`data` has shape (chains, pulsars, size)."""
        squares = np.sum(data**2, axis=-1, keepdims=True)
        borders = [
            np.dstack([(data[:, one.pulsars, None] @ one.basis)[:, :, 0], squares[:, one.pulsars]])
            for one in self._pieces
        ]
        return Projected(len(data), borders)

    def common_variances(self, common: Array) -> Array:
        return self._common.variances(common)

    def blocks(self, red: Array, data: Projected) -> tuple[Array, Array]:
        """The blocks under this red noise, and its variances in the background's modes."""
        blocks = np.empty((data.chains, len(self.data), self.width + 1, self.width + 1))
        variances = np.zeros((data.chains, len(self.data), self.width))

        def fill(index: int) -> None:
            piece = self._pieces[index]
            pulsars, shared = piece.pulsars, piece.shared
            own = (
                piece.spectrum.variances(red[:, pulsars]) if piece.spectrum else red[:, pulsars, :0]
            )
            variances[:, pulsars, :shared] = own[..., :shared]
            chromatic = [spectrum.variances(red[:, [row]]) for row, spectrum in piece.chromatic]
            removed = np.concatenate([*chromatic, own[..., shared:]], -1)
            blocks[:, pulsars] = marginalised(piece.gram, data.borders[index], removed)

        indices = range(len(self._pieces))
        for_each(fill, indices) if self.is_large else list(map(fill, indices))
        return blocks, variances


def can_correlate(n_pulsars: int, width: int) -> bool:
    """Whether the matrices of `Correlated` fit in memory: four of them on each of two cores."""
    return 64 * (n_pulsars * width) ** 2 <= installed_bytes()


class Correlations:
    """The overlap reduction function (ORF) on its way from none to Hellings-Downs.

    It is diag(`own`) + V V', where V is `root` and pulsars share only that part. A `strength` t
    stands for (1 - t) diag(ORF) + t ORF. With a `rank`, V has only that many columns, and the
    other correlations are dropped.
    """

    def __init__(self, orf: Array, strength: float, rank: int | None = None) -> None:
        values, vectors = np.linalg.eigh(orf)
        dropped = 1 if rank is None else len(orf) - rank
        # What is dropped is nearest to a multiple of the identity if that is its mean eigenvalue.
        shared = np.maximum(values[dropped:] - values[:dropped].mean(), 0)
        self.root = vectors[:, dropped:] * np.sqrt(strength * shared)
        self.own = np.maximum(orf.diagonal() - np.sum(self.root**2, axis=1), 0)


class Correlated:
    """One chain's whole array. Its shared background is sqrt(phi) V u, for unit white noise u.

    The posterior of u has the precision I + sum over pulsars a of V_ai V_aj G_a, with G in units of
    the `variances` phi. `red` are the red noise's variances in the background's modes.
    """

    def __init__(
        self, blocks: Array, red: Array, variances: Array, correlations: Correlations
    ) -> None:
        blocks = without_own_noise(blocks, red + correlations.own[:, None] * variances)
        self._root, self._deviations = correlations.root, np.sqrt(variances)
        root, rank, width = self._root, self._root.shape[1], len(variances)
        grams = self._deviations[:, None] * blocks[:, :-1, :-1] * self._deviations
        overlaps = (root.T @ blocks[:, -1, :-1] * self._deviations).ravel()
        # Each pulsar's own share of the background bounds G, so there is little to cancel.
        is_mild = grams.max() < _SINGLE_GRAM and overlaps @ overlaps < _SINGLE_SQUARES
        dtype = np.float32 if is_mild else np.float64
        root, grams = root.astype(dtype), grams.swapaxes(0, 1).astype(dtype, order="C")
        matrix: Real = np.empty((rank * width + 1,) * 2, dtype)
        for i, rows in enumerate(matrix[:-1, :-1].reshape(rank, width, rank, width)):
            # Only one triangle is read.
            np.matmul(root[:, i:].T * root[:, i], grams, out=rows[:, i:])
        # The corner only has to leave a positive pivot.
        matrix[:-1, -1], matrix[-1, -1] = overlaps, 2 * overlaps @ overlaps
        np.einsum("kk->k", matrix)[:] += 1
        self._factor = matrix
        self.ln_likelihood = -1e100  # if the matrix is beyond double precision
        if factorise(matrix):
            pivots, whitened = matrix.diagonal()[:-1].astype(float), matrix[:-1, -1].astype(float)
            rest = 2 * np.log(pivots).sum() - whitened @ whitened
            self.ln_likelihood = float(np.fmax(-0.5 * (blocks[:, -1, -1].sum() + rest), -1e100))

    def draw_shared(self, rng: np.random.Generator) -> Array:
        """A posterior draw of the shared background, in s. Given it, pulsars are independent."""
        from scipy.linalg import solve_triangular  # slow to import

        noisy = np.zeros_like(self._factor[0])  # a zero for the border, which is then not copied
        noisy[:-1] = self._factor[:-1, -1] + rng.standard_normal(len(noisy) - 1)
        unit = solve_triangular(self._factor, noisy, check_finite=False)[:-1]
        return np.asarray(self._root @ unit.reshape(-1, len(self._deviations)) * self._deviations)
