"""Reduce each pulsar to the few numbers that its data hold in a band. Only this reads the TOAs.

Afterwards a pulsar is y = R w + n: w weights the band's functions, and n is unit white noise.
Achromatic red noise lies in the band, so it is left for later and can be changed cheaply.
See docs/theory.md#the-reduction.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, TypeGuard

import numpy as np

from ptafstat._machine import for_each, require_memory
from ptafstat._physics.arrays import Array, qr_triangle
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar, design_of
from ptafstat._physics.spectra import PowerLaw, mode_deviations, mode_frequencies
from ptafstat._statistic.band import Band
from ptafstat._statistic.whitening import (
    TimingModel,
    ordinary_waves,
    wave_powers,
    whiten,
)


def is_achromatic(process: object) -> TypeGuard[RedNoise]:
    return isinstance(process, RedNoise) and process.scale is None


class Reduction:
    """An array of pulsars in one band.

    Attributes
    ----------
    response, data
        R and y, shapes (pulsars, size, size) and (pulsars, size).
    leftover, degrees_of_freedom
        Each pulsar's chi-squared outside the band, and its TOAs less its timing parameters.
    before_sampled
        By index, the pulsars that have sampled chromatic noise, before that is taken out.
    """

    def __init__(self, pulsars: Sequence[Pulsar], band: Band) -> None:
        subject = f"Searching {len(pulsars)} pulsars in {band.size:,} functions of time"
        require_memory(64 * len(pulsars) * band.size**2, subject, "use fewer modes or frequencies")
        self.pulsars, self.band = pulsars, band
        each = for_each(lambda pulsar: _Reduced(pulsar, band), pulsars)
        self.response = np.array([own.response for own in each])
        self.data = np.array([own.data for own in each])
        self.leftover = np.array([own.leftover for own in each])
        self.before_sampled = {
            i: own.before_sampled for i, own in enumerate(each) if own.before_sampled
        }
        self._sampled_determinants = np.array([own.sampled_determinant for own in each])
        self.degrees_of_freedom = np.array([own.model.degrees_of_freedom for own in each])
        self._models = [own.model for own in each]
        self._log_determinant = sum(own.log_determinant for own in each)
        ordinary = np.median(np.sum([own.ordinary_powers for own in each], axis=0))
        self._surviving = sum(own.surviving for own in each) / ordinary

    def under(self, spectra: Sequence[Sequence[PowerLaw]]) -> "Reduction":
        """A copy with these spectra of the sampled chromatic noise. No TOA is read again."""
        other = copy.copy(self)
        vars(other).pop("orientations", None)
        other.response, other.data = self.response.copy(), self.data.copy()
        other.leftover = self.leftover.copy()
        other._sampled_determinants = self._sampled_determinants.copy()
        for index, own in self.before_sampled.items():
            if spectra[index]:
                triangle, other._sampled_determinants[index] = own.marginalised(spectra[index])
                other.response[index], other.data[index] = triangle[:-1, :-1], triangle[:-1, -1]
                other.leftover[index] = triangle[-1, -1] ** 2
        return other

    def surviving_share(self, frequencies: Array) -> Array:
        """The power that timing models leave of a wave, over that at ordinary frequencies."""
        weights = self.band.sinusoids(frequencies)
        return np.sum(weights * (self._surviving @ weights), axis=0).reshape(-1, 2).sum(axis=1)

    @cached_property
    def orientations(self) -> Array:
        """The orthogonal factor U of each R = U S, where S is symmetric.

        Rounding can change U but not S, so white noise turned by U is the same on any machine.
        """
        left, _, right = np.linalg.svd(self.response)
        return left @ right

    @property
    def log_determinant(self) -> float:
        """ln det(2 pi C) of the noise that has been taken out."""
        return self._fixed_determinant + float(self._sampled_determinants.sum())

    @cached_property
    def _fixed_determinant(self) -> float:
        return self._log_determinant + sum(for_each(TimingModel.log_determinant, self._models))


class BeforeSampled(NamedTuple):
    """The triangle of one pulsar's [sampled | band | residuals], under all its fixed noise.

    `sampled` are the sines and cosines of its sampled chromatic processes, whose modes and spans in
    s are `grids`.
    """

    triangle: Array
    grids: list[tuple[int, float]]

    def marginalised(self, spectra: Sequence[PowerLaw]) -> tuple[Array, float]:
        """The triangle of [band | residuals] under these spectra, and their share of ln det C."""
        from scipy.linalg.lapack import dtpqrt  # slow to import

        each = zip(spectra, self.grids, strict=True)
        deviations = np.concatenate([mode_deviations(spectrum, *grid) for spectrum, grid in each])
        count, scaled = deviations.size, self.triangle.copy()
        scaled[:, :count] *= deviations
        prior = np.eye(count, len(scaled))
        triangle = dtpqrt(count, min(32, len(scaled)), scaled, prior)[0]
        return triangle[count:, count:], _ln_det_squared(triangle, count)


def _ln_det_squared(triangle: Array, rows: int) -> float:
    """ln det U^2, for the block U of a triangle's first rows."""
    return 2 * float(np.log(np.abs(triangle.diagonal()[:rows])).sum())


class _Reduced:
    """One pulsar, by two QR factorisations. A QR keeps all products between columns.

    The first is of the whitened [design | fixed | band | residuals | ordinary waves], where `fixed`
    are the bases of the processes that no later step changes. Projecting out the timing model
    leaves the other four blocks. The second stacks a unit prior for `fixed` under those:

        | fixed  band  residuals |          | U  *  * |
        |   I     0        0     |   =  Q   | 0  R  y |
                                            | 0  0  e |

    So R and y are what is left once those processes are marginalised, e^2 is the chi-squared
    outside the band, and det U^2 is their share of det C. Sampled chromatic noise stands
    before the band, and is marginalised in a third step that other spectra can repeat.
    """

    def __init__(self, pulsar: Pulsar, band: Band) -> None:
        toas, design, span = pulsar.toas, design_of(pulsar), band.end - band.start
        noise = pulsar.own_noise
        fixed = [
            p.basis(toas, span) for p in noise.red if not (is_achromatic(p) or p in noise.sampled)
        ]
        grids = [(p.n_modes, p.span or span) for p in noise.sampled]
        sampled = [
            sinusoids(toas, mode_frequencies(*grid)) * np.asarray(process.scale)[:, None]
            for process, grid in zip(noise.sampled, grids, strict=True)
        ]
        n_timing, n_fixed = design.shape[1], sum(basis.shape[1] for basis in fixed)
        bases, data = (design, *fixed, *sampled), pulsar.residuals[:, None]
        columns = np.hstack([*bases, band.at(toas), data, ordinary_waves(toas)])
        self.log_determinant = whiten(pulsar, columns)
        # The design matrix lies in the triangle's first rows, so only those need projecting.
        top, bottom = np.split(qr_triangle(columns), [n_timing])
        self.model = TimingModel(pulsar, top[:, :n_timing])
        left = np.vstack([self.model.remove(top[:, n_timing:]), bottom[:, n_timing:]])

        start = n_fixed + sum(basis.shape[1] for basis in sampled)
        in_band, residuals = slice(start, start + band.size), start + band.size
        kept, ordinary = np.split(left, [residuals + 1], axis=1)
        self.surviving = kept[:, in_band].T @ kept[:, in_band]
        self.ordinary_powers = wave_powers(ordinary)

        # Rows of zeros keep the triangle square if the pulsar has few TOAs.
        prior = np.zeros((max(n_fixed, kept.shape[1] - len(kept)), kept.shape[1]))
        prior[:n_fixed, :n_fixed] = np.eye(n_fixed)
        triangle = qr_triangle(np.vstack([kept, prior]))
        self.log_determinant += _ln_det_squared(triangle, n_fixed)
        triangle, self.sampled_determinant = triangle[n_fixed:, n_fixed:], 0.0
        self.before_sampled = BeforeSampled(triangle.copy(), grids) if sampled else None
        if self.before_sampled:
            spectra = [process.spectrum for process in noise.sampled]
            triangle, self.sampled_determinant = self.before_sampled.marginalised(spectra)
        self.response, self.data = triangle[:-1, :-1], triangle[:-1, -1]
        self.leftover = triangle[-1, -1] ** 2
