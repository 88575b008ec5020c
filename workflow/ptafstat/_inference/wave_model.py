"""The likelihood ratio of one source from d and K, for thousands of trial sources at once.

A trial source is a column of six coordinates, in which the prior is flat: cos theta, phi, the
square roots of the two circular amplitudes, and the phases of those. Signals have the shape
(2, pulsars, trials): sine, then cosine coefficients. They are single precision, which halves the
time, and is enough because only the misfit to the data is squared.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import antenna_patterns, transverse_axes
from ptafstat._physics.units import NANO
from ptafstat._statistic.products import Products

Single = NDArray[Any]
Direction = tuple[float, float]

ANGLES = [1, 4, 5]  # the coordinates that wrap around
_TINY = 1e-30
_HIGHEST_SNR = 5000  # beyond it, rounding errors swamp the misfit


def amplitude(sources: Single) -> Single:
    """h0, in the model's unit."""
    return (sources[2] + sources[3]) ** 2 / 4


def _single(values: Array) -> Single:
    return np.ascontiguousarray(values, np.float32)


def uniforms(rng: np.random.Generator, *shape: int) -> Single:
    """Between 0 and 1, and never either. At 16 bits each they cost a quarter of NumPy's."""
    size = math.prod(shape)
    bits = rng.integers(2**64, size=size // 4 + 1, dtype=np.uint64).view(np.uint16)
    return (bits[:size].reshape(shape) + np.float32(0.5)) * 2.0**-16


def _width(kappa: Single) -> Single:
    """Of tan(angle / 2), in the Cauchy distribution nearest to a von Mises of `kappa`."""
    return 1 / np.sqrt(1 + kappa * (8 - 6 / (1 + kappa)))


@dataclass(frozen=True)
class Rings:
    """Where each pulsar's signal can lie: on the circle about its Earth term that passes through 0.

    A place on it is an `offset`, tan(angle / 2) / width, with the angle counted from the place
    that the data favour. Offsets mean much the same for every source and temperature, so holding
    them while those change is nearly as good as integrating the phases out, and is exact.
    """

    earth: Single
    favoured: Single  # the pulsar term at an offset of 0
    width: Single

    def signals(self, offsets: Single) -> tuple[Single, Single]:
        """The signals, and ln of each phase's prior density over a Cauchy density of its offset."""
        sine = self.width * offsets
        cosine = 2 / (1 + sine * sine)
        density = np.log((0.5 + 0.5 * offsets * offsets) * self.width * cosine)
        sine *= cosine
        cosine -= 1
        signals = self.favoured * cosine
        signals += self.earth
        signals[0] -= self.favoured[1] * sine
        signals[1] += self.favoured[0] * sine
        return signals, density

    def offsets(self, signals: Single) -> Single:
        (x, y), (u, v) = self.favoured, signals - self.earth
        return np.tan(np.arctan2(x * v - y * u, x * u + y * v) / 2) / self.width


class WaveModel:
    """ln Lambda = d.s - s'Ks / 2 = `fp` - `misfit`, at one frequency.

    Amplitudes are in `unit`, the h0 at which a typical source has an SNR of 1.
    """

    def __init__(
        self,
        products: Products,
        positions: Array,
        frequency: float,
        pulsar_terms: bool = True,
        direction: Direction | None = None,
    ) -> None:
        data, gram = products.dense()
        self.frequency, self.pulsar_terms, self.direction = frequency, pulsar_terms, direction
        self.n_pulsars = len(positions)
        self._positions = _single(positions)
        if direction:
            self._patterns = _single(antenna_patterns(positions, *direction)[..., None])

        self._data = _single(data[:, None])  # until the unit is known
        earth = self.earth_terms(self.draw(np.random.default_rng(0), np.ones(256), 0)[0])
        flat = earth.reshape(len(gram), -1).astype(float)
        power = np.sum(flat * (gram @ flat), 0) + pulsar_terms * (np.diag(gram) @ flat**2)
        # The floors are for data that the timing models absorb, and a blind direction.
        scale = 1 / math.sqrt(max(np.median(power), 1e-6 * np.diag(gram).max(), 1e-6))
        self.unit = 2 * math.pi * frequency * scale
        data, gram = data * scale, gram * scale**2

        # K is factorised with each pulsar's own 2 x 2 block divided out, as pulsars differ widely.
        count = len(positions)
        own = np.einsum("iaja->aij", gram.reshape(2, count, 2, count))
        values, vectors = np.linalg.eigh(own)
        values = np.maximum(values, 1e-9 * values[:, 1:].clip(1e-12))
        root, inverse = (
            np.einsum("aij,ab->iajb", vectors * values[:, None] ** p, np.eye(count)).reshape(
                gram.shape
            )
            for p in (0.5, -0.5)
        )
        strengths, modes = np.linalg.eigh(inverse.T @ gram @ inverse)
        seen, top = strengths > 1e-9, max(strengths[-1], 1)
        whitened = (inverse @ modes[:, seen]).T @ data / np.sqrt(strengths[seen])
        self.fp, self.rank = float(whitened @ whitened / 2), len(whitened)
        if not (snr := math.sqrt(2 * self.fp)) <= _HIGHEST_SNR:
            raise InputError(
                f"the data have an SNR of {snr:.2g} at {frequency / NANO:.4g} nHz, and a posterior "
                f"takes at most {_HIGHEST_SNR}; check the units of the residuals and their errors"
            )
        self._whitened = _single(whitened[:, None])
        self._whitener = _single((root @ modes[:, seen] * np.sqrt(strengths[seen])).T)
        self._data, self._gram = _single(data[:, None]), _single(gram)
        self._softest = _single(values[:, :1])
        # K = D - BB', where D couples no pulsars.
        self._uncoupled = _single(top * own.transpose(1, 2, 0)[..., None])
        self._coupling = _single(root @ modes * np.sqrt(top - strengths))

    def draw(
        self, rng: np.random.Generator, amplitudes: Array, beta: float
    ) -> tuple[Single, Single]:
        """Sources of these amplitudes, and ln of the prior's density over that of their angles.

        Their two phases lean towards those at which the Earth term fits best at `beta`.
        """
        sources = 2 * uniforms(rng, 6, len(amplitudes)) - 1
        sources[1] *= np.pi
        sources[2:4] = np.sqrt(amplitudes) * [1 + sources[2], 1 - sources[2]]
        if self.direction:
            sources[0], sources[1] = math.cos(self.direction[0]), self.direction[1]
        data = self._data.reshape(2, -1)
        (plus_x, plus_y), (cross_x, cross_y) = (data @ each for each in self._antenna(sources))
        x, y = [plus_x - cross_y, plus_x + cross_y], [plus_y + cross_x, plus_y - cross_x]
        width = _width(beta * sources[2:4] ** 2 / 2 * np.hypot(x, y))
        offsets = np.tan(np.pi / 2 * sources[4:])
        sources[4:] = np.arctan2(y, x) + 2 * np.arctan(width * offsets)
        return sources, np.log(width * (1 + offsets**2) / (1 + (width * offsets) ** 2)).sum(axis=0)

    def _antenna(self, sources: Single) -> tuple[Single, Single]:
        """F+ + i Fx = (1 + cos separation) exp(2i azimuth) / 2 stays bounded beside a pulsar."""
        if self.direction:
            return self._patterns[0], self._patterns[1]
        axes = transverse_axes(np.arccos(sources[0]), sources[1])
        u, v, size = (self._positions @ axis for axis in axes)
        cross = u * v
        u *= u
        v *= v
        size += 1
        size /= u + v + _TINY
        return (u - v) * size / 2, cross * size

    def earth_terms(self, sources: Single) -> Single:
        plus, cross = self._antenna(sources)
        sizes = sources[2:4] ** 2 / 2
        (right_x, left_x), (right_y, left_y) = (
            sizes * np.cos(sources[4:]),
            sizes * np.sin(sources[4:]),
        )
        earth = plus * np.array([right_x + left_x, right_y + left_y])[:, None]
        earth += cross * np.array([right_y - left_y, left_x - right_x])[:, None]
        return earth

    def pull(self, mean_signal: Single | None = None) -> Single:
        """Each pulsar's d, less what the other pulsars explain if they hold `mean_signal`."""
        if mean_signal is None:
            return self._data.reshape(2, -1, 1)
        return self._gradient(mean_signal) + self._softest * mean_signal

    def rings(self, sources: Single, beta: float, pull: Single) -> Rings:
        """For the likelihood to the power `beta`."""
        earth = self.earth_terms(sources)
        favoured = pull - self._softest * earth
        favoured[0] += 1e-15  # so that it always has a direction
        radius, force = (
            np.sqrt(np.einsum("kan,kan->an", each, each)) for each in (earth, favoured)
        )
        favoured *= radius / force
        return Rings(earth, favoured, _width(beta * radius * force))

    def misfit(self, signals: Single) -> Array:
        residuals = self._whitener @ signals.reshape(len(self._data), -1)
        residuals -= self._whitened
        return np.einsum("in,in->n", residuals, residuals).astype(float) / 2

    def signals(
        self, sources: Single, offsets: Single, beta: float, pull: Single
    ) -> tuple[Single, Single]:
        """As `Rings.signals`. Without pulsar terms there are no offsets, and no densities."""
        if not self.pulsar_terms:
            return self.earth_terms(sources), offsets
        return self.rings(sources, beta, pull).signals(offsets)

    def score(self, sources: Single, offsets: Single, beta: float, pull: Single) -> Array:
        """ln of the density at `beta`, over that of the prior and of Cauchy offsets."""
        signals, density = self.signals(sources, offsets, beta, pull)
        return density.sum(axis=0) - beta * self.misfit(signals)

    def stirred(
        self, rng: np.random.Generator, rings: Rings, offsets: Single, beta: float
    ) -> Single:
        """The offsets after Metropolis steps in every pulsar at once.

        Given a draw of the noise that they share, the pulsars are independent.
        """
        signals, density = rings.signals(offsets)
        radius, angle = uniforms(rng, 2, *offsets.shape)
        angle *= 2 * np.pi
        normal = np.sqrt(-2 * beta * np.log(radius)) * np.array([np.cos(angle), np.sin(angle)])
        force = (self._coupling @ normal.reshape(len(self._data), -1)).reshape(signals.shape)
        force += beta * self._gradient(signals)
        (sin_sin, sin_cos), (_, cos_cos) = beta / 2 * self._uncoupled
        for reach in np.pi, 0.5:
            step, chance = uniforms(rng, 2, *offsets.shape)
            trial = np.tan(np.arctan(offsets) + reach * (step - 0.5))
            (x, y), gain = rings.signals(trial)
            x -= signals[0]
            y -= signals[1]
            gain += x * (force[0] - sin_sin * x - 2 * sin_cos * y) + y * (force[1] - cos_cos * y)
            accepted = np.log(chance) < gain - density
            offsets, density = np.where(accepted, trial, offsets), np.where(accepted, gain, density)
        return offsets

    def _gradient(self, signals: Single) -> Single:
        flat = signals.reshape(len(self._data), -1)
        return (self._data - self._gram @ flat).reshape(signals.shape)
