"""The inverse of the matrix whose block for pulsars a and b is delta_ab I + ORF_ab J_a J_b'.

J_a is the background's root in pulsar a. Neither the spectrum nor the overlap reduction function
(ORF) is inverted. See docs/theory.md#the-backgrounds-coupling.

Vectors have shape (pulsars, width, any), and waves (pulsars, width, 2, frequencies) for the sine
and the cosine.
"""

from functools import cached_property

import numpy as np

from ptafstat._errors import InputError
from ptafstat._machine import for_each, installed_bytes, require_memory
from ptafstat._physics.arrays import Array, lower_inverses


def peak_bytes(n_pulsars: int, width: int) -> int:
    """Half of the matrix, and one frequency's solutions."""
    size = n_pulsars * width
    return 4 * size * (size + 2048) + 24 * size * n_pulsars


def require_feasible(n_pulsars: int, width: int) -> None:
    subject = f"Hellings-Downs for {n_pulsars} pulsars of {width} coefficients, on their own TOAs,"
    cure = "use fewer modes or pulsars, an uncorrelated background, or shared TOAs"
    require_memory(peak_bytes(n_pulsars, width), subject, cure)


def _cholesky(matrices: Array) -> Array:
    try:
        return np.asarray(np.linalg.cholesky(matrices), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError(
            "the background exceeds the white noise by more than double precision can hold; "
            "check its amplitude, and that errors are in seconds"
        ) from None


def own_gram(waves: Array) -> Array:
    """sin sin, sin cos and cos cos in each pulsar; shape (3, frequencies, pulsars)."""
    pairs = (0, 0), (0, 1), (1, 1)
    return np.array([np.einsum("akf,akf->fa", waves[:, :, s], waves[:, :, t]) for s, t in pairs])


class Uncoupled:
    """A background with the identity for its ORF, where each pulsar is a block of its own."""

    def __init__(self, roots: Array) -> None:
        factors = _cholesky(np.eye(roots.shape[1]) + roots @ roots.swapaxes(1, 2))
        self.log_determinant = 2 * np.log(np.einsum("akk->ak", factors)).sum()
        self._whiteners = lower_inverses(factors)

    def solve(self, vectors: Array) -> Array:
        return self._whiteners.swapaxes(1, 2) @ (self._whiteners @ vectors)

    def diagonal_blocks(self) -> Array:
        return self._whiteners.swapaxes(1, 2) @ self._whiteners

    def gram(self, waves: Array, outside: Array, in_all: int) -> Array:
        flat = waves.reshape(*waves.shape[:2], 2 * waves.shape[-1])
        return outside + own_gram((self._whiteners @ flat).reshape(waves.shape))


class Coupled:
    """A Cholesky factor L, kept as strips of rows that end at the diagonal.

    That halves the memory, spreads over the cores with the same sums on any number of them, and
    avoids OpenBLAS's threaded Cholesky, which crashes at 20,000 rows. A strip holds whole pulsars,
    and in place of its diagonal block the inverse of that block:

        strip 0   | L_00^-1                   |
        strip 1   | L_10     L_11^-1          |
        strip 2   | L_20     L_21     L_22^-1 |

    `_rows[i]` are strip i's rows, and so also the columns of the blocks L_ji.
    """

    def __init__(self, roots: Array, orf: Array) -> None:
        self._count, self._width, _ = roots.shape
        require_feasible(self._count, self._width)
        size, stacked = self._count * self._width, roots.reshape(-1, roots.shape[-1])
        # About 16 strips, of 200 to 1,000 rows: fewer would slow the products, and more the cores.
        step = max(1, int(np.clip(size / 16, 200, 1000)) // self._width) * self._width
        self._rows = [slice(start, min(start + step, size)) for start in range(0, size, step)]

        def covariance(rows: slice) -> Array:
            strip, pulsars = stacked[rows] @ stacked[: rows.stop].T, self._pulsars(rows)
            by_pulsar = strip.reshape(-1, self._width, pulsars.stop, self._width)
            by_pulsar *= orf[pulsars, None, : pulsars.stop, None]
            strip[:, rows] += np.eye(len(strip))
            return strip

        self._strips = for_each(covariance, self._rows)
        self.log_determinant = sum(map(self._factor_column, range(len(self._rows))))

    def _pulsars(self, rows: slice) -> slice:
        return slice(rows.start // self._width, rows.stop // self._width)

    def _factor_column(self, index: int) -> float:
        """Turn the covariance's blocks C_ji of column i = `index` into L_ji. Gives 2 ln det L_ii.

        With sums over k < i: L_ii L_ii' = C_ii - sum L_ik L_ik', and below it
        L_ji = (C_ji - sum L_jk L_ik') L_ii^-T.
        """
        block, own = self._rows[index], self._strips[index]
        done = own[:, : block.start]
        factor = _cholesky(own[:, block] - done @ done.T)
        own[:, block] = inverse = lower_inverses(factor[None])[0]

        def eliminate(strip: Array) -> None:
            strip[:, block] = (strip[:, block] - strip[:, : block.start] @ done.T) @ inverse.T

        for_each(eliminate, self._strips[index + 1 :])
        return 2 * np.log(factor.diagonal()).sum()

    def _forward(self, columns: Array, first: int = 0) -> None:
        """Apply L^-1 in place, to `columns` that are zero above the strip `first`."""
        top = self._rows[first].start
        for rows, strip in zip(self._rows[first:], self._strips[first:], strict=True):
            known = strip[:, top : rows.start] @ columns[top : rows.start]
            columns[rows] = strip[:, rows] @ (columns[rows] - known)

    def solve(self, vectors: Array) -> Array:
        """L^-T L^-1 times `vectors`: down the strips, and back up."""
        columns = vectors.reshape(self._count * self._width, -1).copy()
        self._forward(columns)
        for rows, strip in zip(self._rows[::-1], self._strips[::-1], strict=True):
            columns[rows] = strip[:, rows].T @ columns[rows]
            columns[: rows.start] -= strip[:, : rows.start].T @ columns[rows]
        return columns.reshape(vectors.shape)

    def _panel(self, index: int) -> Array:
        """One strip's columns of L^-1, from the diagonal down."""
        rows = self._rows[index]
        columns = np.eye(self._count * self._width, rows.stop - rows.start, -rows.start)
        self._forward(columns, index)
        return columns[rows.start :].copy()

    def _inverse_strips(self) -> list[Array]:
        """Each strip's rows of the inverse, L^-T L^-1, from the diagonal on."""
        panels = for_each(self._panel, range(len(self._rows)))

        def strip(index: int) -> Array:
            return np.hstack([panels[index][-len(later) :].T @ later for later in panels[index:]])

        return for_each(strip, range(len(panels)))

    def inverse(self) -> Array:
        """The whole matrix."""
        inverse = np.empty(2 * [self._count * self._width])
        for rows, strip in zip(self._rows, self._inverse_strips(), strict=True):
            inverse[rows, rows.start :], inverse[rows.start :, rows] = strip, strip.T
        return inverse

    @cached_property
    def _inverse(self) -> list[Array]:
        """For each pulsar, its rows of the inverse from the diagonal on."""
        return [
            strip[at : at + self._width, at:]
            for strip in self._inverse_strips()
            for at in range(0, len(strip), self._width)
        ]

    def diagonal_blocks(self) -> Array:
        """Each pulsar's own block of the inverse, shape (pulsars, width, width)."""
        return self._diagonal_blocks

    @cached_property
    def _diagonal_blocks(self) -> Array:
        def blocks(index: int) -> Array:
            panel = self._panel(index)
            by_pulsar = panel.reshape(len(panel), -1, self._width)
            return by_pulsar.transpose(1, 2, 0) @ by_pulsar.transpose(1, 0, 2)

        return np.concatenate(for_each(blocks, range(len(self._rows))))

    def gram(self, waves: Array, outside: Array, in_all: int) -> Array:
        """K, shape (3, frequencies, pulsars, pulsars), for some of `in_all` frequencies."""
        # Inverting costs as much as `width` frequencies by the factor, and then each is cheap.
        invert = in_all > self._width and 3 * peak_bytes(*waves.shape[:2]) < installed_bytes()
        gram = self._by_inverse(waves) if invert else self._by_factor(waves)
        np.einsum("bfaa->bfa", gram)[...] += outside
        return gram

    def _by_inverse(self, waves: Array) -> Array:
        """K_ab = S_a' (C^-1)_ab S_b for b >= a, and the rest by symmetry."""
        count, width, _, n_frequencies = waves.shape
        gram = np.empty((3, n_frequencies, count, count))
        for a, rows in enumerate(self._inverse):
            solved = (rows.T @ waves[a].reshape(width, -1)).reshape(waves[a:].shape)
            pairs = np.einsum("bksf,bktf->stfb", solved, waves[a:])
            gram[:, :, a, a:] = pairs[[0, 0, 1], [0, 1, 1]]
            gram[:, :, a:, a] = pairs[[0, 1, 1], [0, 0, 1]]
        return gram

    def _by_factor(self, waves: Array) -> Array:
        """K = (L^-1 S)'(L^-1 S), where S has a sine and a cosine column for each pulsar."""
        count, width, _, n_frequencies = waves.shape
        gram = np.empty((3, n_frequencies, count, count))
        for frequency in range(n_frequencies):
            placed = np.zeros((count, width, count, 2))
            np.einsum("akas->aks", placed)[...] = waves[..., frequency]
            columns = placed.reshape(count * width, -1)

            def whiten(index: int, columns: Array = columns) -> None:
                own = self._pulsars(self._rows[index])
                self._forward(columns[:, 2 * own.start : 2 * own.stop], index)

            for_each(whiten, range(len(self._rows)))
            whole = columns.T @ columns
            gram[:, frequency] = whole[::2, ::2], whole[::2, 1::2], whole[1::2, 1::2]
        return gram
