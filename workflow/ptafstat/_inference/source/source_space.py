"""The coordinates in which sources are sampled, and what they mean.

Trials are arrays by name, whose last axis counts them. Only what varies has an array:

cos_theta, phi
    The direction.
frequency, mass
    Between 0 and 1: how far ln f and ln M are along their ranges.
right, left, right_phase, left_phase
    The circular polarisations: sqrt(snr) (1 +- cos iota), and 2 (Phi +- psi) at mid-span. The
    signal is linear in right^2 and left^2, so a loud source's posterior is nearly an ellipsoid.
phases, distances
    For each pulsar: the quantile of its term's phase, and its distance in standard deviations
    from the mean.

Here `snr` is h0 over `unit`, the h0 at which a typical source of that frequency has an SNR of 1.
A flat density in these coordinates is the prior that is uniform in h0.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ptafstat._inference.source.products_by_draw import DISTANCE_CUT, ProductsByDraw
from ptafstat._inference.source.source_likelihood import Binaries
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import h0_of, inverse_coalescence_time
from ptafstat._physics.orientation import orientation_from
from ptafstat._physics.sky import unit_vectors
from ptafstat._statistic.waveforms import Real

Trials = dict[str, Real]

AMPLITUDES = ["right", "left", "right_phase", "left_phase"]
ANGLES = {"phi", "right_phase", "left_phase"}
_BOXES = {"cos_theta": (-1, 1), "phi": (0, math.tau), "frequency": (0, 1), "mass": (0, 1)}


def snr_of(trials: Trials) -> Array:
    return (trials["right"] + trials["left"]) ** 2 / 4


def with_snr(trials: Trials, snr: Array) -> Trials:
    factor = np.sqrt(snr / snr_of(trials))
    return trials | {name: trials[name] * factor for name in ("right", "left")}


def taken(trials: Trials, chosen: Real) -> Trials:
    return {name: values.take(chosen, axis=-1) for name, values in trials.items()}


def uniforms(rng: np.random.Generator, *shape: int) -> Real:
    """Between 0 and 1, and never either. At 16 bits each they cost a quarter of NumPy's."""
    size = math.prod(shape)
    bits = rng.integers(2**64, size=size // 4 + 1, dtype=np.uint64).view(np.uint16)
    return (bits[:size].reshape(shape) + np.float32(0.5)) * 2.0**-16


@dataclass(frozen=True)
class SourceSpace:
    """`ln_units` are at even steps of the coordinate `frequency`, or one for all."""

    prior: SourcePrior
    by_draw: ProductsByDraw
    ln_units: Array

    def calibrated(self, gains: Array) -> "SourceSpace":
        """A copy scaled by true over nominal SNRs, of shape (steps of frequency, sources)."""
        # A limit follows the mean h0 of unit SNR. The cap keeps the best-seen sources from
        # counting as faint where the timing models absorb the others.
        units = np.minimum(np.mean(1 / gains, axis=1), 3 / np.sqrt(np.mean(gains**2, axis=1)))
        return replace(self, ln_units=self.ln_units + np.log(units))

    @cached_property
    def _frequencies(self) -> tuple[float, float]:
        return self.prior.frequencies(self.by_draw.span)

    @cached_property
    def geometry(self) -> list[str]:
        """The coordinates that vary and that change the waveforms' shapes."""
        prior, (low, high) = self.prior, self._frequencies
        varies = {
            "cos_theta": not prior.direction,
            "phi": not prior.direction,
            "frequency": low < high,
            "mass": prior.chirp_mass and not prior.distance,
        }
        return [name for name in varies if varies[name]]

    @property
    def dimensions(self) -> int:
        """The size of the unit cube that `placed_at` takes: the `geometry`, and cos iota."""
        return len(self.geometry) + 1

    @property
    def has_distances(self) -> bool:
        return bool(self.prior.chirp_mass and self.prior.pulsar_terms)

    def placed_at(self, points: Array) -> Trials:
        """Trials at an SNR of 1, from `points` in the unit cube of the `geometry` and cos iota."""
        *shares, upright = points
        trials = {"right": 2 * upright, "left": 2 - 2 * upright}  # 1 +- cos iota
        for name, share in zip(self.geometry, shares, strict=True):
            trials[name] = _BOXES[name][0] + share * np.ptp(_BOXES[name])
        return trials

    def trials_at(self, points: Array, rng: np.random.Generator) -> Trials:
        """`placed_at` those points, with phases and pulsars' distances from the prior."""
        trials, count = self.placed_at(points), points.shape[1]
        if self.has_distances:
            trials["distances"] = self.draw_distances(rng, count)
        return trials | self.draw_phases(rng, count)

    def draw_distances(self, rng: np.random.Generator, count: int) -> Array:
        """Draw the pulsars' distances from the prior. One beyond its cuts is replaced."""
        deviates = rng.standard_normal((len(self._nearest), count))
        while (outside := ~self.holds_distances(deviates)).any():
            deviates[outside] = rng.standard_normal(outside.sum())
        return deviates

    def distance_quantiles(self, levels: Array) -> Array:
        """The quantiles of each pulsar's prior, in standard deviations."""
        low, high = ndtr(self._nearest), ndtr(DISTANCE_CUT)
        return np.asarray(ndtri(low + levels * (high - low)))

    def draw_phases(self, rng: np.random.Generator, count: int) -> Trials:
        """Draw the phases of the two polarisations and of the pulsar terms from the prior."""
        right, left = rng.uniform(-np.pi, np.pi, (2, count))
        n_phases = len(self.by_draw.positions) * self.prior.pulsar_terms
        return {"right_phase": right, "left_phase": left, "phases": uniforms(rng, n_phases, count)}

    def holds(self, trials: Trials) -> Real:
        """Whether each trial's direction, frequency, mass and inclination exist."""
        inside = (trials["right"] > 0) & (trials["left"] > 0)
        for name in set(self.geometry) - ANGLES:
            inside &= (_BOXES[name][0] <= trials[name]) & (trials[name] <= _BOXES[name][1])
        return inside

    def holds_distances(self, deviates: Array) -> Real:
        return (self._nearest < deviates) & (deviates < DISTANCE_CUT)

    @cached_property
    def _nearest(self) -> Array:
        """The lowest distance, in standard deviations: where it reaches zero or its cut."""
        return np.maximum(-self.by_draw.distances / self.by_draw.distance_errors, -DISTANCE_CUT)[
            :, None
        ]

    def distances(self, deviates: Array) -> Array:
        """The pulsars' distances in m."""
        return self.by_draw.distances[:, None] + self.by_draw.distance_errors[:, None] * deviates

    def frequency(self, trials: Trials) -> Array:
        low, high = self._frequencies
        return low * (high / low) ** trials.get("frequency", np.zeros(1))

    def unit(self, trials: Trials) -> Array:
        steps = trials.get("frequency", np.zeros(1)) * (len(self.ln_units) - 1)
        return np.exp(np.interp(steps, np.arange(len(self.ln_units)), self.ln_units))

    def snr_range(self, trials: Trials) -> tuple[Array, Array]:
        """The SNRs that the prior allows at each trial's frequency."""
        low, high = self.prior.h0_range(self.frequency(trials), self.by_draw.span)
        unit = self.unit(trials)
        return low / unit, high / unit

    def chirp_mass(self, trials: Trials) -> Array:
        """Each trial's chirp mass in kg."""
        frequency = self.frequency(trials)
        low, high = self.prior.masses(frequency, self.by_draw.span)
        if not self.prior.distance:
            return low * (high / low) ** trials["mass"]
        ratio = snr_of(trials) * self.unit(trials) / h0_of(low, self.prior.distance, frequency)
        return np.clip(low * ratio**0.6, low, high)

    def binaries(self, trials: Trials) -> Binaries:
        if self.prior.direction:
            theta, phi = np.array(self.prior.direction)[:, None]
        else:
            theta, phi = np.arccos(trials["cos_theta"]), trials["phi"] % math.tau
        frequency, rate = self.frequency(trials), np.zeros(1)
        if self.prior.chirp_mass:
            rate = inverse_coalescence_time(self.chirp_mass(trials), frequency)
        distances = self.distances(trials["distances"]) if "distances" in trials else None
        return Binaries(theta, phi, frequency, rate, distances)

    def ln_lookback(self, trials: Trials) -> Array:
        """ln of r (1 - cos mu), which times the distance sets a pulsar term's frequency."""
        binaries = self.binaries(trials)
        cosines = self.by_draw.positions @ unit_vectors(binaries.theta, binaries.phi).T
        return np.log(binaries.rate * np.maximum(1 - cosines, 1e-12))

    def circular_sizes(self, trials: Trials) -> Array:
        """The sizes of the right and the left circular amplitude in s; shape (2, trials)."""
        scale = self.unit(trials) / (2 * math.tau * self.frequency(trials))
        return scale * np.array([trials["right"], trials["left"]]) ** 2

    def amplitudes(self, trials: Trials) -> Array:
        """The factors of F+ and Fx times the sine and cosine, in s; shape (2, 2, trials)."""
        sizes = self.circular_sizes(trials)
        phases = np.array([trials["right_phase"], trials["left_phase"]], np.float32)
        (right_x, left_x), (right_y, left_y) = sizes * np.cos(phases), sizes * np.sin(phases)
        return np.array(
            [[right_x + left_x, right_y + left_y], [right_y - left_y, left_x - right_x]]
        )

    def sources(self, trials: Trials) -> dict[str, Array]:
        """The parameters of `Source`, with h0. The phase is at t = 0, unless it evolves."""
        binaries, phases = (
            self.binaries(trials),
            np.array([trials["right_phase"], trials["left_phase"]]),
        )
        if not self.prior.chirp_mass:
            phases -= math.tau * binaries.frequency * self.by_draw.epoch
        right, left = self.circular_sizes(trials) * np.exp(1j * phases)
        columns = {
            "theta": binaries.theta,
            "phi": binaries.phi,
            "h0": snr_of(trials) * self.unit(trials),
            **orientation_from(right, left)[1],
            "frequency": binaries.frequency,
            **({"chirp_mass": self.chirp_mass(trials)} if self.prior.chirp_mass else {}),
        }
        return {name: np.broadcast_to(values, right.shape) for name, values in columns.items()}
