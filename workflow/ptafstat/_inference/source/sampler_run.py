"""What the sampler leaves: weighted samples, in islands whose scatter gives their error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from ptafstat._inference.source.importance_sampling import NOTHING
from ptafstat._inference.source.products_by_draw import ISLANDS
from ptafstat._inference.source.saved_chains import SavedChains
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._statistic.waveforms import WaveformProducts


@dataclass(frozen=True)
class WeightedSamples:
    """Every array has the shape (islands, draws in each).

    `sources` has the parameters of `Source` with `h0`, and each draw's `noise_draw` and
    `ln_likelihood_ratio`. The weights leave out the prior density of h0. Times that, those of an
    island add up to its estimate of the Bayes factor.
    """

    sources: dict[str, Array]
    ln_weights: Array

    @property
    def likeliest_draw(self) -> int:
        """The draw of the noise under which the heaviest sample was drawn."""
        return int(self.sources["noise_draw"].flat[self.ln_weights.argmax()])

    def where(self, chosen: np.ndarray) -> "WeightedSamples":
        """The `chosen` ones. Others of no weight fill the islands up to one size."""
        first = np.argsort(~chosen, axis=1, kind="stable")[:, : max(chosen.sum(axis=1).max(), 1)]
        ln_weights = np.take_along_axis(self.ln_weights, first, 1)
        return WeightedSamples(
            {name: np.take_along_axis(values, first, 1) for name, values in self.sources.items()},
            np.where(np.take_along_axis(chosen, first, 1), ln_weights, NOTHING),
        )

    @classmethod
    def joined(
        cls, parts: Sequence["WeightedSamples"], shares: Sequence[float]
    ) -> "WeightedSamples":
        names, pairs = parts[0].sources, zip(parts, shares, strict=True)
        return cls(
            {name: np.hstack([part.sources[name] for part in parts]) for name in names},
            np.hstack([part.ln_weights + np.log(share) for part, share in pairs]),
        )


@dataclass(frozen=True, eq=False)
class SamplerRun:
    """One source's samples under a `prior`, with the array's `span` and its middle `epoch` in s.

    Attributes
    ----------
    evidence
        The samples that give the Bayes factor: the same, unless the noise was drawn again since.
    products
        The index of one draw of the noise, and the data's products under it, if they were made.
    chains
        If they were to be kept, and any source of the prior is loud.
    ln_weights_error
        As in `ProductsByDraw`.
    """

    prior: SourcePrior
    span: float
    epoch: float
    samples: WeightedSamples
    evidence: WeightedSamples
    products: tuple[int, WaveformProducts] | None
    chains: SavedChains | None
    ln_weights_error: float

    def under_prior(self, kind: str) -> "SamplerRun":
        """The same samples serve the "uniform" and the "log-uniform" prior."""
        return replace(self, prior=replace(self.prior, kind=kind))

    def with_equal_draws(self) -> "SamplerRun":
        """Each draw of the noise has the same share of its samples. Its Bayes factor stays."""
        draw = self.samples.sources["noise_draw"].astype(int)
        ln_totals = np.full(draw.max() + 1, -np.inf)
        np.logaddexp.at(ln_totals, draw, self.ln_weights)
        equal = replace(self.samples, ln_weights=self.samples.ln_weights - ln_totals[draw])
        return replace(self, samples=equal)

    @property
    def ln_bayes_factor(self) -> float:
        return float(logsumexp(self._ln_evidences) - math.log(ISLANDS))

    @property
    def evidence_error(self) -> float:
        """The samples' part of the error in ln B, by a jackknife over the islands."""
        others = np.tile(self._ln_evidences, (ISLANDS, 1))
        np.fill_diagonal(others, -np.inf)
        return float(np.std(logsumexp(others, axis=1)) * math.sqrt(ISLANDS - 1))

    def _with_prior(self, samples: WeightedSamples) -> Array:
        h0, frequency = samples.sources["h0"], samples.sources["frequency"]
        return samples.ln_weights + self.prior.ln_density(h0, frequency, self.span)

    @cached_property
    def ln_weights(self) -> Array:
        return self._with_prior(self.samples)

    @cached_property
    def _ln_evidences(self) -> Array:
        return logsumexp(self._with_prior(self.evidence), axis=1)

    @cached_property
    def weights(self) -> Array:
        return softmax(self.ln_weights)

    @cached_property
    def _distributions(self) -> dict[str, tuple[np.ndarray, Array, Array]]:
        return {}

    def _distribution(self, name: str) -> tuple[np.ndarray, Array, Array]:
        """The draws' order in a parameter, and so ordered their cumulative weights and values."""
        if name not in self._distributions:
            values = self.samples.sources[name].ravel()
            order = values.argsort()
            self._distributions[name] = order, np.cumsum(self.weights.flat[order]), values[order]
        return self._distributions[name]

    def quantile(self, name: str, level: float) -> float:
        return float(np.interp(level, *self._distribution(name)[1:]))

    def quantile_error(self, name: str, quantile: float, level: float) -> float:
        """The error of the weight below `quantile`, times the slope of the quantile function.

        Eight islands can agree by chance, so that error is at least that of independent draws,
        where the copies of one draw count as one.
        """
        values = self.samples.sources[name]
        misses = self.weights * (np.heaviside(quantile - values, 0.5) - level)
        by_island, shares = misses.sum(axis=1), self.weights.sum(axis=1)
        order, _, ordered = self._distribution(name)
        first_copies = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
        by_draw = np.add.reduceat(misses.ravel()[order], first_copies)
        near = min(level, 1 - level) / 2
        # A heavy draw pins the quantile to itself, and could as well have fallen on its far side.
        weights = np.add.reduceat(self.weights.ravel()[order], first_copies)
        first, last = np.searchsorted(np.cumsum(weights), [level - near, level + near])
        error = max(
            math.sqrt(by_island @ by_island / (1 - shares @ shares + 1e-9)),
            math.sqrt(by_draw @ by_draw),
            float(weights[first : last + 1].max()) * max(level, 1 - level),
        )
        # The slope is taken over a range that holds many draws, however small the error is.
        reach = max(error, near)
        # However large it is, the range ends before the outermost draws, which weigh nothing.
        low, high = max(level - reach, level / 20), min(level + reach, 1 - (1 - level) / 20)
        return error * (self.quantile(name, high) - self.quantile(name, low)) / (high - low)
