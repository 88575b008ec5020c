"""The route for shared TOAs: C = N (x) I + ORF (x) B phi B', with both factors diagonalised.

N holds the white noise levels, and B the Fourier basis. See docs/theory.md#shared-toas.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import scipy.linalg

from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array, qr_triangle
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.common_process import autocorrelation, is_correlated, orf_of
from ptafstat._physics.pulsar import Pulsar, array_span, design_of
from ptafstat._physics.spectra import Background, mode_deviations, mode_frequencies, with_spectrum
from ptafstat._statistic.band import Band
from ptafstat._statistic.products import Products, chunks
from ptafstat._statistic.solver import Truth
from ptafstat._statistic.whitening import TimingModel, ordinary_waves, wave_powers

# The bases in use, by what determines them. The data sets of a sweep have the same times and
# positions, and so share them. Gigabytes are freed with the last statistic that needs them.
_bases: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()


def applies_to(pulsars: Sequence[Pulsar]) -> bool:
    """Whether all have the same TOAs and timing model, one error bar each, and no other noise."""
    first = pulsars[0]
    for pulsar in pulsars:
        same = _same(pulsar.toas, first.toas) and _same(pulsar.design_matrix, first.design_matrix)
        if not same or pulsar.own_noise.ecorr or pulsar.own_noise.red:
            return False
    errors = np.array([pulsar.errors for pulsar in pulsars])
    return bool((errors == errors[:, :1]).all())


def _same(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None or first is second:
        return first is second
    return first.shape == second.shape and first.tobytes() == second.tobytes()


def peak_bytes(n_pulsars: int) -> int:
    """The correlation matrix and the eigensolver's workspace, with a margin."""
    return 4 * 8 * n_pulsars**2


class _TimeBasis:
    """Eigenvectors and eigenvalues of B phi B' at unit amplitude, after the timing model."""

    def __init__(self, pulsar: Pulsar, background: Background | None) -> None:
        self.toas, self.model = pulsar.toas, TimingModel(pulsar, design_of(pulsar))
        if background is None:
            self.vectors, self.values = np.empty((pulsar.toas.size, 0)), np.empty(0)
            return
        span = background.span or array_span([pulsar])
        deviations = mode_deviations(background.spectrum, background.n_modes, span)
        frequencies = mode_frequencies(background.n_modes, span)
        # Modes much closer than 1/T are dependent, and the band's functions are fewer.
        if span > 2 * np.ptp(self.toas) > 0 and background.n_modes > 40:
            band = Band.covering(self.toas.min(), self.toas.max(), frequencies)
            basis, triangle = np.linalg.qr(self.model.remove(band.at(self.toas)))
            reduced = qr_triangle((triangle @ band.sinusoids(frequencies) * deviations).T).T
            vectors, roots, _ = np.linalg.svd(reduced, full_matrices=False)
            self.vectors = basis @ vectors
        else:
            modes = self.model.remove(_harmonics(self.toas, background.n_modes, span))
            self.vectors, roots = _left_singular(modes, deviations)
        self.values = roots**2

    def waves(self, frequencies: Array) -> Array:
        return self.model.remove(sinusoids(self.toas, frequencies))

    def split(self, columns: Array) -> tuple[Array, Array]:
        """The weights of the eigenvectors in `columns`, and what is left."""
        inside = self.vectors.T @ columns
        return inside, columns - self.vectors @ inside

    def spanning(self, frequencies: Array) -> Array:
        """A few orthonormal vectors that span these waves and the eigenvectors."""
        band = Band.covering(self.toas.min(), self.toas.max(), frequencies)
        few = 2 * len(frequencies) < band.size
        waves = self.waves(frequencies) if few else self.model.remove(band.at(self.toas))
        return np.linalg.qr(np.hstack([self.vectors, waves]))[0]


def _harmonics(toas: Array, count: int, span: float) -> Array:
    """`sinusoids` at 1 / span and its multiples, as powers of the first, which is quicker."""
    first = np.exp(2j * np.pi / span * toas)
    powers = np.cumprod(np.broadcast_to(first[:, None], (len(toas), count)), axis=1)
    return (1j * powers.conj()).view(float)  # the sine, then the cosine


def _left_singular(modes: Array, scales: Array) -> tuple[Array, Array]:
    """The left singular vectors and the singular values of `modes` with scaled columns."""
    gram = modes.T @ modes
    if np.abs(gram).sum(axis=1).max() >= 1.5 * gram.diagonal().min():
        return np.linalg.svd(modes * scales, full_matrices=False)[:2]
    # Nearly orthogonal columns, as at an even cadence: Cholesky gives their QR just as
    # accurately, and leaves a much smaller decomposition.
    triangle = np.linalg.cholesky(gram).T
    root = triangle * scales
    if scales.max() < 3000 * scales.min():  # then squaring loses at most 7 digits, and is quicker
        squares, vectors = np.linalg.eigh(root @ root.T)
        values = np.sqrt(squares)
    else:
        vectors, values, _ = np.linalg.svd(root)
    return modes @ (scipy.linalg.lapack.dtrtri(triangle)[0] @ vectors), values


class _PulsarBasis:
    """w ORF w = U diag(values) U' for relative weights w, and the rotation U'w."""

    def __init__(self, positions: Array, weights: Array, background: Background) -> None:
        count = len(positions)
        require_memory(peak_bytes(count), f"An array of {count} pulsars", "use fewer")
        orf = orf_of(background, positions)
        orf *= weights
        orf *= weights[:, None]
        values, vectors = scipy.linalg.eigh(
            orf.T, overwrite_a=True, check_finite=False, driver="evd"
        )
        vectors *= weights[:, None]
        self.values, self.rotation = np.maximum(values, 0), vectors.T


class KroneckerRoute:
    """The exact inverse of C. Scaling the white noise or the background only reweights it."""

    def __init__(
        self, pulsars: Sequence[Pulsar], positions: Array, background: Background | None
    ) -> None:
        first = pulsars[0]
        self._residuals = np.array([pulsar.residuals for pulsar in pulsars])
        self._levels = np.array([pulsar.errors[0] for pulsar in pulsars])
        shape = background and with_spectrum(background, amplitude=1.0)
        key: Hashable = first.toas.tobytes(), design_of(first).tobytes(), shape
        self._time = _bases[key] = _bases.get(key) or _TimeBasis(first, shape)

        self._rotation, self._precision = None, self._levels**-2
        power = 0.0 if background is None else background.spectrum.amplitude**2
        correlation = np.full(len(pulsars), autocorrelation(background))
        if background and is_correlated(background):
            weights = self._levels.min() / self._levels
            kind = background.correlation, background.pulsar_term
            key = positions.tobytes(), weights.tobytes(), *kind
            basis = _bases.get(key) or _PulsarBasis(positions, weights, background)
            self._basis = _bases[key] = basis
            self._rotation, correlation = basis.rotation, basis.values
            self._precision = np.full(len(pulsars), self._precision.max())
        # Background over white noise, for each pair of a pulsar vector and a time vector.
        self._excess = np.outer(power * correlation * self._precision, self._time.values)

    def products(self, frequencies: Array) -> Iterator[list[Products]]:
        return self._products(frequencies, self._residuals[:, None], None)

    def noise_products(
        self, frequencies: Array, truths: Sequence[Truth], rng: np.random.Generator
    ) -> Iterator[list[Products]]:
        ((count, common, _),) = truths  # red noise takes the other route
        basis = self._time.spanning(frequencies)
        noise = rng.standard_normal((len(self._levels), count, basis.shape[1]))
        noise *= self._levels[:, None, None]
        modes = self._time.waves(common.frequencies).T @ basis
        noise += common.draw(count, rng).swapaxes(1, 2) @ modes
        return self._products(frequencies, noise, basis)

    def _products(
        self, frequencies: Array, sets: Array, basis: Array | None
    ) -> Iterator[list[Products]]:
        """`sets` has shape (pulsars, data sets, TOAs), or weights of `basis` for the TOAs."""
        (n_pulsars, n_sets, length), time = sets.shape, self._time
        damping = 1 / (1 + self._excess)
        for chunk in chunks(frequencies, 6 * (time.toas.size + n_pulsars * n_sets)):
            inside, outside = time.split(time.waves(chunk))
            # The timing model is a projection, so it can act on the filters instead of the data.
            filters = time.model.remove(np.hstack([outside, time.vectors]))
            filtered = sets.reshape(-1, length) @ (filters if basis is None else basis.T @ filters)
            filtered = self._rotate(filtered.reshape(n_pulsars, -1)).reshape(n_pulsars, n_sets, -1)

            columns = outside.shape[1]
            data = filtered[..., :columns] + filtered[..., columns:] @ (damping[..., None] * inside)
            data = np.multiply(data.T, self._precision, order="C").reshape(-1, 2, n_sets, n_pulsars)
            damped = (damping @ _pair_products(inside)).swapaxes(1, 2)
            gram = _pair_products(outside).sum(axis=1)[..., None] + damped
            gram *= self._precision
            yield [Products(own, gram[:, k : k + 1], self._rotation) for k, own in enumerate(data)]

    def chi_squared(self) -> tuple[Array, Array]:
        """Terms that sum to x'C^-1 x, each pulsar's own if uncorrelated, and their freedom."""
        inside, outside = self._time.split(self._time.model.remove(self._residuals.T))
        damped = self._rotate(inside.T) ** 2 * self._precision[:, None] / (1 + self._excess)
        terms = np.sum(outside**2, axis=0) / self._levels**2 + damped.sum(axis=1)
        return terms, np.full(len(terms), self._time.model.degrees_of_freedom)

    def log_determinant(self) -> float:
        model = self._time.model
        white = 2 * model.degrees_of_freedom * np.log(self._levels).sum()
        return len(self._levels) * model.log_determinant() + white + np.log1p(self._excess).sum()

    def gram_without_each(self, frequency: float, mixing: Array) -> Array:
        time, waves = self._time, self._time.waves(np.array([frequency]))
        columns = [np.c_[waves, own] for own in time.model.remove(self._residuals.T).T] @ mixing
        inside, outside = time.split(columns)
        weights = (self._precision[:, None] / (1 + self._excess))[..., None]
        rotation = np.eye(len(columns)) if self._rotation is None else self._rotation
        solved = np.tensordot(rotation.T, weights * np.tensordot(rotation, inside, 1), 1)
        white = outside.swapaxes(1, 2) @ outside / self._levels[:, None, None] ** 2
        # Leaving a pulsar out is a Schur complement of the inverse, for each eigenvector.
        own = solved.swapaxes(1, 2) @ (solved / np.tensordot(rotation.T**2, weights, 1))
        return np.einsum("aki,akj->ij", inside, solved) + white.sum(axis=0) - white - own

    def surviving_share(self, frequencies: Array) -> Array:
        time = self._time
        ordinary = np.median(wave_powers(time.model.remove(ordinary_waves(time.toas))))
        powers = [wave_powers(time.waves(c)) for c in chunks(frequencies, 4 * time.toas.size)]
        return np.concatenate(powers) / ordinary

    def _rotate(self, by_pulsar: Array) -> Array:
        return by_pulsar if self._rotation is None else self._rotation @ by_pulsar


def _pair_products(waves: Array) -> Array:
    """sin sin, sin cos and cos cos of alternating columns; shape (3, rows, frequencies)."""
    sine, cosine = waves[:, 0::2], waves[:, 1::2]
    return np.array([sine * sine, sine * cosine, cosine * cosine])
