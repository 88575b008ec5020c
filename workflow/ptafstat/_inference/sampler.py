"""Draw from the posterior of a `WaveModel`, under a prior that is uniform in h0.

Importance sampling reaches a power beta of the likelihood, as high as it can, and sequential
Monte Carlo takes beta from there to 1. The draws form islands that are never resampled together,
so their scatter measures the Monte Carlo error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from ptafstat._inference.wave_model import ANGLES, Single, WaveModel, amplitude, uniforms
from ptafstat._physics.arrays import Array

ISLANDS = 8
BATCH = 2048  # trial sources in one call

_LEAST_EFFICIENCY = 0.03  # of importance sampling; below it, tempering is cheaper
_SURVIVAL = 0.7  # the effective share of particles after a step in beta
_MOVES = 4  # of the source, between two of the phases
_CYCLES, _LAST_CYCLES = 2, 5
_ACCEPTANCE = 0.35


@dataclass(frozen=True)
class Draws:
    """Weighted sources. The weights of each island add up to its estimate of the Bayes factor."""

    sources: Single  # (6, islands, n)
    ln_weights: Array  # (islands, n)

    @classmethod
    def joined(cls, parts: list["Draws"], ln_factors: Array) -> "Draws":
        weights = [part.ln_weights + ln for part, ln in zip(parts, ln_factors, strict=True)]
        return cls(np.concatenate([part.sources for part in parts], -1), np.hstack(weights))


def efficiency(ln_weights: Array) -> float:
    """The effective number of draws, as a share of them all."""
    weights = np.exp(ln_weights - ln_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def resampled(rng: np.random.Generator, ln_weights: Array, count: int) -> NDArray[np.intp]:
    """Indices of `count` draws of equal weight, by systematic resampling."""
    total = np.cumsum(softmax(ln_weights))
    return np.searchsorted(total, (np.arange(count) + rng.random()) / count * total[-1])


def weighed(
    model: WaveModel, rng: np.random.Generator, amplitudes: Array, beta: float
) -> tuple[Single, Single, Array]:
    """Sources of these amplitudes, their offsets, and ln of their weights."""
    sources, ln_ratios = model.draw(rng, amplitudes, beta)
    count = model.n_pulsars if model.pulsar_terms else 0
    offsets = np.tan(np.pi * (uniforms(rng, count, len(amplitudes)) - 0.5))
    return sources, offsets, ln_ratios + model.score(sources, offsets, beta, model.pull())


def _tilt(sources: Single, beta: float) -> Single:
    """ln of a bias towards an SNR of 8, which the final weights undo.

    Without it few particles would lie near the upper limit, or find a faint source.
    """
    return 2.5 * np.log(np.clip(amplitude(sources) * math.sqrt(beta), 2, 8))


class Sampler:
    """Amplitudes up to `ceiling`, in the model's unit. `work` counts the trial sources so far."""

    def __init__(self, model: WaveModel, ceiling: float, rng: np.random.Generator) -> None:
        self.model, self.ceiling, self.rng = model, ceiling, rng
        self.work, self._first_beta = 0, 1.0
        # Once it has freed a block this large, glibc keeps smaller ones for reuse. That saves 40%.
        np.empty(30_000_000, np.uint8)

    def run(self, size: int) -> Draws:
        """Follow `size` particles, a multiple of `ISLANDS`."""
        while (start := self._importance_sample(size)) is None:
            self._first_beta /= 2
        self.beta, self.pull, self.stride = self._first_beta, self.model.pull(), 0.5
        self.sources, self.offsets, ln_weights = start
        while True:
            ln_share = logsumexp(ln_weights, axis=1, keepdims=True) - math.log(size // ISLANDS)
            self._resample(ln_weights, size // ISLANDS)
            kept = [self._cycle() for _ in range(_CYCLES if self.beta < 1 else _LAST_CYCLES)]
            if self.beta == 1:
                break
            ln_weights = ln_share + self._cool()
        sources = np.concatenate([each.reshape(6, ISLANDS, -1) for each in kept], axis=-1)
        return Draws(sources, self.model.fp + ln_share - math.log(len(kept)) - _tilt(sources, 1))

    def misfit(self) -> float:
        """The mean chi-squared that the last run's sources leave in d."""
        signals, _ = self.model.signals(self.sources, self.offsets, self.beta, self.pull)
        return float(2 * self.model.misfit(signals).mean())

    def _importance_sample(self, size: int) -> tuple[Single, Single, Array] | None:
        """Amplitudes come from a Cauchy distribution. None if too few of them count."""
        scale = 3 / math.sqrt(self._first_beta)
        reach, batches, ln_weights = math.atan(self.ceiling / scale), [], np.empty(0)
        while True:
            ratios = np.tan(reach * self.rng.random(BATCH))
            sources, offsets, scores = weighed(
                self.model, self.rng, scale * ratios, self._first_beta
            )
            batches.append((sources, offsets))
            prior = scale * reach * (1 + ratios**2) / self.ceiling
            ln_weights = np.append(
                ln_weights, scores + np.log(prior) + _tilt(sources, self._first_beta)
            )
            self.work += BATCH
            if (share := efficiency(ln_weights)) < _LEAST_EFFICIENCY:
                return None
            if share * len(ln_weights) >= size:
                sources, offsets = (np.hstack(each) for each in zip(*batches, strict=True))
                shares = ln_weights - math.log(len(ln_weights) / ISLANDS)
                return sources, offsets, shares.reshape(ISLANDS, -1)

    def _resample(self, ln_weights: Array, count: int) -> None:
        chosen = np.concatenate(
            [resampled(self.rng, row, count) + n * len(row) for n, row in enumerate(ln_weights)]
        )
        self.sources, self.offsets = self.sources.take(chosen, 1), self.offsets.take(chosen, 1)
        if self.model.pulsar_terms:
            signals, _ = self.model.signals(self.sources, self.offsets, self.beta, self.pull)
            self.pull = self.model.pull(signals.mean(axis=-1, keepdims=True))
            self.offsets = self.model.rings(self.sources, self.beta, self.pull).offsets(signals)

    def _score(self, sources: Single, beta: float) -> Array:
        self.work += sources.shape[1]
        return self.model.score(sources, self.offsets, beta, self.pull) + _tilt(sources, beta)

    def _cycle(self) -> Single:
        """Move the phases, then the sources, by differential evolution. Return the sources."""
        rng, count = self.rng, self.sources.shape[1]
        if self.model.pulsar_terms:
            rings = self.model.rings(self.sources, self.beta, self.pull)
            self.offsets = self.model.stirred(rng, rings, self.offsets, self.beta)
        self.scores = self._score(self.sources, self.beta)
        first, second = rng.integers(count, size=(2, _MOVES, count))
        steps = self.sources.take(first, 1) - self.sources.take(second, 1)
        steps[ANGLES] -= 2 * np.pi * np.rint(steps[ANGLES] / (2 * np.pi))
        # Short steps suit narrow modes, and whole ones jump between modes.
        steps *= np.minimum(self.stride * np.exp(2 * (uniforms(rng, _MOVES, count) - 0.5)), 1)
        for step, chance in zip(
            steps.swapaxes(0, 1), rng.exponential(size=first.shape), strict=True
        ):
            trial = self.sources + step
            inside = (abs(trial[0]) <= 1) & (trial[2:4].min(axis=0) >= 0)
            inside &= amplitude(trial) <= self.ceiling
            trial[0].clip(-1, 1, out=trial[0])
            scores = self._score(trial, self.beta)
            accepted = inside & (self.scores - scores < chance)
            self.sources = np.where(accepted, trial, self.sources)
            self.scores = np.where(accepted, scores, self.scores)
            self.stride = min(self.stride * math.exp(accepted.mean() - _ACCEPTANCE), 1)
        return self.sources

    def _cool(self) -> Array:
        """Raise beta as far as enough particles survive. Return their weights."""
        rise = 1.0  # in ln beta
        while True:
            beta = min(self.beta * math.exp(rise), 1)
            ln_weights = (self._score(self.sources, beta) - self.scores).reshape(ISLANDS, -1)
            share = efficiency(ln_weights)
            if share >= 0.9 * _SURVIVAL:
                self.beta = beta
                return ln_weights
            rise = math.log(beta / self.beta) * math.log(_SURVIVAL, share) ** 0.6
