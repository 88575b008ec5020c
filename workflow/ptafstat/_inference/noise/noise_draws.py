"""Equally likely values of one data set's noise: a fixed one, a user's chain, or a fit."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ptafstat._inference.noise.noise_model import NoiseModel, NoisePrior
from ptafstat._physics.arrays import Array
from ptafstat._statistic.fstatistic import FStatistic, likelihood_of
from ptafstat._statistic.likelihood import Likelihood, NoiseState

if TYPE_CHECKING:
    import pandas as pd


class Signal(NamedTuple):
    """Sources' residuals in s, as each pulsar's `weights` in the band that reaches `up_to` Hz.

    A further first axis of `weights` holds draws from their posterior.
    """

    weights: Array
    up_to: float

    def taken_from(self, data: Array, response: Array) -> Array:
        """A reduced array's `data` less each draw, shape (draws, pulsars, size)."""
        draws = self.weights.reshape(-1, *self.weights.shape[-2:])
        return np.asarray(data - np.einsum("aij,daj->dai", response, draws))


class NoiseDraws:
    """Draws of equal weight from the posterior of the noise.

    Attributes
    ----------
    likelihood
        The data under one representative draw. It is the filter of a scan for sources.
    parameters
        The draws. With a `model` they are its values, and without one they are `NoiseState`s.
    model
        Only draws that have one can be sampled further, as a loud source needs.
    signal
        Draws of any sources that were fitted together with the noise.
    signal_draws
        Then, for each draw of the noise, the index of the signal under which it was made.
    ln_weights
        Zero, but for the draws of `with_quiet_pulsars`, which are only for a source's sampler.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        parameters: Array | Sequence[NoiseState],
        model: NoiseModel | None = None,
        signal: Signal | None = None,
    ) -> None:
        self.likelihood, self.model, self.signal = likelihood, model, signal
        self.parameters = parameters
        self.signal_draws: list[int] | None = None
        self.ln_weights = np.zeros(len(parameters))

    @staticmethod
    def fixed_at(likelihood: Likelihood) -> "NoiseDraws":
        """Fixed noise is a single draw."""
        return NoiseDraws(likelihood, [NoiseState(likelihood.background)])

    @staticmethod
    def from_table(likelihood: Likelihood, samples: "pd.DataFrame", best: int) -> "NoiseDraws":
        """The draws in a fit's `samples`, for the pulsars and modes of `likelihood`."""
        values = NoiseModel(likelihood, NoisePrior()).values_in(samples)
        common = zip(("amplitude", "gamma"), values[:, -1].T, strict=True)
        held = {name: (own[0], own[0]) for name, own in common if not np.ptp(own)}
        model = NoiseModel(likelihood, NoisePrior(**held))
        return NoiseDraws(likelihood.under(*model.at(values[best])), values, model)

    def __len__(self) -> int:
        return len(self.parameters)

    def state(self, index: int) -> NoiseState:
        drawn = self.parameters[index]
        if isinstance(drawn, NoiseState):
            return drawn
        assert self.model
        return self.model.at(drawn)

    def likelihood_under(self, index: int) -> Likelihood:
        """Once used, it holds its own factorisation."""
        state = self.state(index)
        is_own = state.red is None and state.background is self.likelihood.background
        return self.likelihood if is_own else self.likelihood.under(*state)

    def indices(self, count: int) -> list[int]:
        """The indices of up to `count` draws, evenly spaced."""
        count = min(count, len(self))
        return [(2 * step + 1) * len(self) // (2 * count) for step in range(count)]

    def states(self, count: int) -> list[NoiseState]:
        return [self.state(index) for index in self.indices(count)]

    def thinned(self, count: int) -> "NoiseDraws":
        """Up to `count` of a fit's draws."""
        rows = self.indices(count)
        some = NoiseDraws(
            self.likelihood, np.asarray(self.parameters)[rows], self.model, self.signal
        )
        some.signal_draws = self.signal_draws and [self.signal_draws[row] for row in rows]
        return some


def as_draws(given: FStatistic | NoiseDraws) -> NoiseDraws:
    return given if isinstance(given, NoiseDraws) else NoiseDraws.fixed_at(likelihood_of(given))
