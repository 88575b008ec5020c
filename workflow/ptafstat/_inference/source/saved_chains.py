"""The last state of a source's chains, which gives its signals and can go on under other noise."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ptafstat._inference.sampling.weights import resampled
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_chains import SourceChains, ln_tilt
from ptafstat._inference.source.source_likelihood import Expansion, SourceLikelihood, Work
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.source_space import SourceSpace, Trials, snr_of, taken
from ptafstat._physics.arrays import Array
from ptafstat._statistic.waveforms import Real

FEWEST_PARTICLES = 256  # 32 in an island
_BURN_IN = 8  # cycles of moves after the noise has changed


@dataclass(frozen=True)
class SavedChains:
    """Weighted trials, and all else that their chains have learnt. It holds no noise model.

    Signals are weights in the products' band, in s, of shape (signals, pulsars, size).
    """

    trials: Trials
    ln_weights: Array
    noise_draws: Real  # under which each trial was sampled
    prior: SourcePrior
    ln_units: Array
    expansion: Expansion
    strides: dict[str, float]

    @classmethod
    def of(cls, chains: SourceChains, ln_evidences: Array) -> "SavedChains":
        """`ln_evidences` weigh the islands."""
        space, likelihood = chains.space, chains.likelihood
        ln_weights = ln_evidences.repeat(chains.count // len(ln_evidences))
        ln_weights -= ln_tilt(snr_of(chains.trials), 1)
        learnt = space.ln_units, likelihood.expansion, chains.strides
        return cls(chains.trials, ln_weights, chains.noise_draws, space.prior, *learnt)

    def after(self, earlier: "SavedChains | None") -> "SavedChains":
        """These chains with those of earlier runs, whose phases soon adapt to this expansion."""
        if earlier is None:
            return self
        trials = {name: np.hstack([earlier.trials[name], own]) for name, own in self.trials.items()}
        ln_weights = np.append(earlier.ln_weights, self.ln_weights)
        draws = np.append(earlier.noise_draws, self.noise_draws)
        return replace(self, trials=trials, ln_weights=ln_weights, noise_draws=draws)

    def weighted(self, ln_weights: Array) -> "SavedChains":
        """The chains as if the draws of the noise had had these weights."""
        return replace(self, ln_weights=self.ln_weights + ln_weights[self.noise_draws])

    def frequency(self, by_draw: ProductsByDraw) -> float:
        """The chains' median, in Hz."""
        space = SourceSpace(self.prior, by_draw, self.ln_units)
        return float(np.median(space.frequency(self.trials)))

    def signals(self, by_draw: ProductsByDraw, count: int, rng: np.random.Generator) -> Array:
        """Draws from the posterior, for the products under which it was sampled."""
        return _signals_of(self._chains(by_draw, [0], count, rng))

    def under(
        self, by_draw: ProductsByDraw, rng: np.random.Generator
    ) -> tuple["SavedChains", Array]:
        """A Gibbs step: the chains under other draws of the noise, and one signal under each."""
        draws, each = list(range(len(by_draw))), math.ceil(FEWEST_PARTICLES / len(by_draw))
        chains = self._chains(by_draw, draws, each, rng)
        for _ in range(_BURN_IN):
            chains.cycle(thorough=True)
        # The signals keep the bias of `ln_tilt`, which is nearly constant for a loud source.
        return SavedChains.of(chains, np.zeros(1)), _signals_of(chains)[::each]

    def _chains(
        self, by_draw: ProductsByDraw, draws: list[int], each: int, rng: np.random.Generator
    ) -> SourceChains:
        """`each` of them under each of the noise's `draws`."""
        chosen = resampled(softmax(self.ln_weights), each * len(draws), rng.random())
        in_basis, prior = by_draw.for_prior(self.prior), self.prior
        likelihood = SourceLikelihood(in_basis, draws, prior.pulsar_terms, self.expansion, Work())
        space, trials = SourceSpace(prior, by_draw, self.ln_units), rng.permutation(chosen)
        return SourceChains(
            space, likelihood, taken(self.trials, trials), 1.0, rng, dict(self.strides)
        )


def _signals_of(chains: SourceChains) -> Array:
    signals = chains.likelihood.signals(chains.space.binaries(chains.trials), chains.fit())
    weights = chains.likelihood.in_basis.basis.weights(chains.space.by_draw.band)
    return np.asarray((weights @ signals).transpose(2, 0, 1))
