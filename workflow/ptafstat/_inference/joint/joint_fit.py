"""Draws of the noise, with the sources that were fitted together with it.

Signals are each pulsar's weights in one band, in s. See docs/theory.md#a-loud-source.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ptafstat._inference.noise.noise_draws import NoiseDraws, Signal
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import MEASUREMENT, Aim
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.products_by_draw import (
    ISLANDS,
    MOST_DRAWS,
    ProductsByDraw,
    products_under,
)
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._physics.arrays import Array

_FEW_DRAWS = 32  # of a joint fit, under which a loud source differs little


@dataclass(frozen=True, eq=False)
class FittedSource:
    """A source that was fitted with the noise, and with any others.

    Attributes
    ----------
    frequency
        Its median, in Hz.
    ln_bayes_factor, ln_bayes_factor_error
        Given the other sources, over the band of its `prior`.
    signals, up_to
        Draws from its posterior, in the band that reaches `up_to` Hz.
    pivot, ln_noise_gain
        One signal that fits well, and how much subtracting it raises ln Z of the noise. That is
        None for noise that is not sampled.
    """

    prior: SourcePrior
    frequency: float
    ln_bayes_factor: float
    ln_bayes_factor_error: float
    signals: Array
    up_to: float
    pivot: Array
    ln_noise_gain: float | None

    def as_record(self) -> dict[str, Any]:
        return asdict(self) | {"signals": self.signals.tolist(), "pivot": self.pivot.tolist()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "FittedSource":
        prior: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in record["prior"].items()
        }
        arrays = {key: np.array(record[key]) for key in ("signals", "pivot")}
        fields: dict[str, Any] = record | arrays | {"prior": SourcePrior(**prior)}
        return cls(**fields)


def sum_of(sources: tuple[FittedSource, ...]) -> Signal | None:
    """Draws of their whole signal."""
    if not sources:
        return None
    return Signal(np.sum([one.signals for one in sources], axis=0), sources[0].up_to)


def given_the_rest(
    whole: ProductsByDraw, others: Array | None, pivot: Array, ln_noise_gain: float | None
) -> ProductsByDraw:
    """One source's data, less draws of the `others`, under draws that presuppose the source.

    They favour it once already, which weights from its `pivot` undo. Noise that was not sampled
    presupposes nothing, so there the weights undo only what the draws of the others add.
    """
    own = whole if others is None else whole.less(others)
    own.prepare()
    level: Array | float | None = ln_noise_gain
    if level is None:
        usual = whole if others is None else whole.less(others.mean(axis=0, keepdims=True))
        level = usual.ln_likelihood_ratios(pivot)
    return own.weighted(level - own.ln_likelihood_ratios(pivot))


class JointProducts:
    """The data under draws of the `noise` that presuppose the `sources`, for priors to `up_to` Hz.

    A prior at another frequency than a source's is that of a further one. So each draw of the noise
    gets a draw of that source's signal, which is subtracted from the data.
    """

    def __init__(self, noise: NoiseDraws, sources: tuple[FittedSource, ...], up_to: float) -> None:
        self._noise, self.sources = noise, sources
        self._up_to = max([up_to, *(source.up_to for source in sources)])

    def source_in(self, prior: SourcePrior) -> FittedSource | None:
        """The one that lies within half a bin of the prior's band, if any does."""
        (low, high), margin = prior.frequency, 0.5 / self._noise.likelihood.span
        near = (one for one in self.sources if low - margin < one.frequency < high + margin)
        return next(near, None)

    def with_only(self, source: FittedSource | None) -> ProductsByDraw:
        """The data with every other source subtracted."""
        whole, signals = self._few if source else self._under(MOST_DRAWS), None
        if others := sum_of(tuple(one for one in self.sources if one is not source)):
            # A signal's low frequencies trade with red noise, so each draw must get its own.
            pairs = self._noise.signal_draws
            which = [pairs[row] for row in whole.rows] if pairs else slice(None)
            signals = self._in_band(others.weights)[which]
        if source:
            return given_the_rest(whole, signals, self._in_band(source.pivot), source.ln_noise_gain)
        return whole if signals is None else whole.less(signals)

    @cached_property
    def _few(self) -> ProductsByDraw:
        return self._under(_FEW_DRAWS)

    def _under(self, most: int) -> ProductsByDraw:
        whole = products_under(self._noise, self._up_to, most, prepare=False)
        # Fixed noise is repeated, so that several signals are subtracted from it.
        return whole.repeated(ISLANDS) if self.sources and len(self._noise) < ISLANDS else whole

    def _in_band(self, signals: Array) -> Array:
        return signals if self._rebasing is None else signals @ self._rebasing

    @cached_property
    def _rebasing(self) -> Array | None:
        """The map from the sources' band to this one, which a high target may have widened."""
        reaches = self.sources[0].up_to, self._up_to
        own, band = (self._noise.likelihood.reduced(np.array([one]))[0] for one in reaches)
        return None if own == band else band.weights_of(lambda times: own.at(times).T)


def posteriors_of(
    noise: NoiseDraws,
    sources: tuple[FittedSource, ...],
    rng: np.random.Generator,
    aim: Aim = MEASUREMENT,
) -> list[Posterior]:
    """Each source sampled afresh, under draws of the `noise` that presuppose them all.

    That is a Gibbs step, in which every draw counts equally. Its Bayes factor stays as it was.
    """
    products, found = JointProducts(noise, sources, 0.0), []
    for source in sources:
        # A user's chain does not know of the source, so its draws are weighted as usual.
        equal = bool(noise.model) or len(sources) > 1
        own = products.with_only(source)
        run = stopping_rule.sample(own, source.prior, rng, aim, equal_draws=equal).run
        ln_weights = run.evidence.ln_weights + (source.ln_bayes_factor - run.ln_bayes_factor)
        evidence = replace(run.evidence, ln_weights=ln_weights)
        # The error is the larger of that Bayes factor's and of this run's own.
        error = math.sqrt(max(source.ln_bayes_factor_error**2 - run.evidence_error**2, 0))
        found.append(Posterior(replace(run, evidence=evidence, ln_weights_error=error)))
    return found
