"""Markov chains of every pulsar's red noise and of the background.

Given a common process with no correlations, pulsars are independent. So all of them take a
Metropolis-Hastings step at once, and then the background does. See docs/theory.md#the-noise-fit.
Positions are in the unit square of each process's prior, shape (chains, processes, 2), in the order
of `NoiseModel`. A pulsar's sampled chromatic noise steps together with its red noise.
"""

import copy
import math
from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._inference.noise.blocks import subtracted, uncorrelated_ln_likelihoods
from ptafstat._inference.noise.noise_likelihood import Correlated, Correlations, NoiseLikelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.sampling.metropolis_proposal import CENTRES, MetropolisProposal
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array

# These were tuned for effective draws per second on mocks of 10 and 20 pulsars and on
# NANOGrav's data. Any values give the same posterior.
_WARM_UP = (15, 15, 20, 30)  # sweeps between renewals of the proposal
_RENEWAL = 4  # the same, while annealing
_COMMON_STEPS = 2  # in a sweep; each costs about a fifth of a step of the red noise
_RED_STEPS = 3  # in a sweep under correlations, where they are the cheap part
# The multipoles 2 to 4 of Hellings-Downs. Keeping only those is much cheaper in a large array.
_LOW_RANK, _MANY_PULSARS = 21, 36


class _ProposedRed(NamedTuple):
    """Proposed red noise of every pulsar, with the proposal's ln ratios and what `blocks` gives."""

    position: Array
    ln_ratios: Array
    blocks: Array
    red: Array


class NoiseChains:
    """Several chains that share their proposals.

    Attributes
    ----------
    free
        Which parameters the prior leaves free, shape (pulsars + 1, 2).
    data_sets
        A number for each chain, which those with the same data share.
    ln_likelihoods_before
        Of each chain at the start of the last sweep under correlations, which gives them for free.
    strength
        Of the correlations that the chains sample under: 0 for none, and 1 for Hellings-Downs.
    rank
        How many of their eigenvectors the chains keep, or None for all.
    """

    def __init__(
        self,
        likelihood: NoiseLikelihood,
        prior: NoisePrior,
        rng: np.random.Generator,
        count: int,
        start: Array | None = None,
    ) -> None:
        """Start the chains, from the draws `start` if those are given."""
        self.likelihood, self.prior, self.rng, self.strength = likelihood, prior, rng, 0.0
        self.rank = _LOW_RANK if len(likelihood.data) >= _MANY_PULSARS else None
        self.ln_likelihoods_before = np.zeros(count)
        self._low, high = prior.bounds(len(likelihood.owners))
        self._range, self.free = high - self._low, high > self._low
        seen = rng.random((max(count, CENTRES) if start is None else len(start), *high.shape))
        if start is not None:
            np.divide(start - self._low, self._range, out=seen, where=self.free)
        self.learn(seen)
        self._position = seen[np.arange(count) * len(seen) // count]
        if start is None:
            # From above, the background comes down to what all pulsars share. From below, it
            # would wait for all their red noise to make room at once.
            self._position[:, :-1, 0] /= 2
            self._position[:, -1, 0] = 1 - self._position[:, -1, 0] / 4
        self.use(np.broadcast_to(likelihood.data, (count, *likelihood.data.shape)))

    def __len__(self) -> int:
        return len(self._position)

    @property
    def parameters(self) -> Array:
        return self.parameters_at(self._position)

    @property
    def present(self) -> tuple[Array, Array]:
        """What `NoiseLikelihood.blocks` gives at the chains' positions."""
        return self._blocks, self._red

    def parameters_at(self, positions: Array) -> Array:
        return self._low + self._range * positions

    def moved_to(self, position: Array) -> "NoiseChains":
        """A copy at an earlier position. Steps replace arrays, so the two do not interfere."""
        other = copy.copy(self)
        other._position = position
        other._blocks, other._red = self.likelihood.blocks(other.parameters[:, :-1], self.data)
        return other

    def use(self, data: Array) -> None:
        """Go on with a data set for each chain, shape (chains, pulsars, size)."""
        self.data = self.likelihood.project(data)
        numbers: dict[bytes, int] = {}
        self.data_sets = np.array([numbers.setdefault(one.tobytes(), len(numbers)) for one in data])
        self.same_data = len(numbers) == 1
        self._blocks, self._red = self.likelihood.blocks(self.parameters[:, :-1], self.data)

    def learn(self, seen: Array) -> None:
        """Renew the proposals from positions of shape (draws, pulsars + 1, 2)."""
        self._red_steps = MetropolisProposal(seen[:, :-1], self.free[:-1], self.rng)
        self._common_steps = MetropolisProposal(seen[:, -1:], self.free[-1:], self.rng)

    def warm_up(self, stages: Iterable[int] = _WARM_UP) -> Array:
        """It gives the positions from which the proposals were last learnt, the present last."""
        for sweeps in stages:
            seen = np.concatenate([self.sweep() for _ in range(sweeps)][sweeps // 3 :])
            self.learn(seen)
        return seen

    def anneal(self, strengths: Iterable[float]) -> Array:
        """Raise the correlations through `strengths`, and give each chain's ln weight.

        The weights' mean is the ratio of the last evidence to the first (Neal 2001).
        """
        ln_weights = np.zeros(len(self))
        seen: deque[Array] = deque(maxlen=2 * _RENEWAL)
        for step, strength in enumerate(strengths, 1):
            before, self.strength = self.ln_likelihoods(self.strength), strength
            seen.append(self.sweep())
            ln_weights += self.ln_likelihoods_before - before
            if step % _RENEWAL == 0:
                self.learn(np.concatenate(seen))
        return ln_weights

    def ln_evidence(self, red_draws: int, common_draws: int) -> tuple[float, float]:
        """ln Z with no correlations, and its error, for chains that all have the same data.

        Given the background, Z is a product of each pulsar's integral over two parameters. So
        importance sampling from the proposals works, however many pulsars there are.
        """
        from scipy.special import logsumexp, softmax  # slow to import

        commons, ln_common = self._common_steps.importance_sample(common_draws, self.rng)
        variances = self._uncorrelated_variances(commons)
        batches = []
        for _ in range(math.ceil(red_draws / len(self))):
            new, ln_red = self._red_steps.importance_sample(len(self), self.rng)
            blocks, red = self.likelihood.blocks(self._low[:-1] + self._range[:-1] * new, self.data)
            each = for_each(partial(uncorrelated_ln_likelihoods, blocks), red + variances[:, None])
            batches.append(np.array(each) + self.likelihood.by_pulsar(ln_red))
        ln_weights = np.concatenate(batches, axis=1)  # (background's draws, red draws, pulsars)
        count = ln_weights.shape[1]
        ln_each = ln_common[:, 0] + np.sum(logsumexp(ln_weights, axis=1) - math.log(count), axis=1)
        shares = softmax(ln_each)
        red_shares = np.tensordot(shares, softmax(ln_weights, axis=1), 1)
        variance = np.sum((shares - 1 / common_draws) ** 2) + np.sum((red_shares - 1 / count) ** 2)
        return float(logsumexp(ln_each) - math.log(common_draws)), math.sqrt(variance)

    def sweep(self) -> Array:
        """Move every parameter. It gives the new positions."""
        if self.strength:
            self._sweep_correlated()
        else:
            self._sweep_uncorrelated()
        return self._position

    def _sweep_uncorrelated(self) -> None:
        """Each pulsar is offered new red noise, and the background steps under the sum over
        both. Only then does each choose between its two. So the background can
        trade power with a pulsar in one sweep, which neither could do alone.
        """
        offer = self._propose_red()

        def under(position: Array) -> Array:
            """ln L of the present red noise and of the offer, shape (2, chains, pulsars)."""
            return self._both(offer, self._uncorrelated_variances(position))

        both = under(self._position)
        share_before = both[0] - np.logaddexp(*both)
        for _ in range(_COMMON_STEPS):
            new, ratios = self._propose_common()
            proposed = under(new)
            rise = np.sum(np.logaddexp(*proposed) - np.logaddexp(*both), axis=1)
            moved = self._accepted(rise + ratios)
            self._position = np.where(moved[:, None, None], new, self._position)
            both[:, moved] = proposed[:, moved]
        # The offer's share now over the present one's before is Metropolis's ratio if the
        # background stayed. It takes the offer more often than a fresh choice would.
        self._take(offer, self._accepted(both[1] - np.logaddexp(*both) - share_before))

    def _accepted(self, ln_chances: Array) -> NDArray[np.bool_]:
        return np.asarray(-self.rng.standard_exponential(ln_chances.shape) < ln_chances)

    def _propose_red(self) -> _ProposedRed:
        new, ratios = self._red_steps.step(self._position[:, :-1], self.rng)
        return _ProposedRed(
            new,
            self.likelihood.by_pulsar(ratios),
            *self.likelihood.blocks(self._low[:-1] + self._range[:-1] * new, self.data),
        )

    def _both(self, offer: _ProposedRed, common: Array) -> Array:
        present = uncorrelated_ln_likelihoods(self._blocks, self._red + common)
        other = uncorrelated_ln_likelihoods(offer.blocks, offer.red + common)
        return np.array([present, other + offer.ln_ratios])

    def _take(self, offer: _ProposedRed, taken: NDArray[np.bool_]) -> None:
        position = self._position.copy()
        moved = taken[:, self.likelihood.owners]
        position[:, :-1][moved] = offer.position[moved]
        offer.blocks[~taken], offer.red[~taken] = self._blocks[~taken], self._red[~taken]
        self._position, self._blocks, self._red = position, offer.blocks, offer.red

    def _propose_common(self) -> tuple[Array, Array]:
        new, ratios = self._common_steps.step(self._position[:, -1:], self.rng)
        return np.concatenate([self._position[:, :-1], new], axis=1), ratios[:, 0]

    def _uncorrelated_variances(self, position: Array) -> Array:
        common = self.parameters_at(position)[:, -1:]
        return self.likelihood.autocorrelation * self.likelihood.common_variances(common)

    def ln_likelihoods(self, strength: float, exact: bool = False) -> Array:
        """Each chain's ln L, under correlations of this strength: all, or those of `rank`."""
        if not strength:
            variances = self._red + self._uncorrelated_variances(self._position)
            return np.asarray(uncorrelated_ln_likelihoods(self._blocks, variances).sum(axis=1))
        correlations = Correlations(self.likelihood.orf, strength, None if exact else self.rank)
        common = self.likelihood.common_variances(self.parameters[:, -1])

        def of_chain(chain: int) -> float:
            own = self._blocks[chain], self._red[chain]
            return Correlated(*own, common[chain], correlations).ln_likelihood

        return np.array(for_each(of_chain, range(len(self))))

    def _sweep_correlated(self) -> None:
        """The background steps under the full likelihood. Then the part of it that pulsars share
        is drawn and subtracted, which makes them independent for their own steps.
        """
        correlations = Correlations(self.likelihood.orf, self.strength, self.rank)
        streams = self.rng.spawn(len(self))
        new, ratios = self._propose_common()
        both = self.likelihood.common_variances(self.parameters_at(np.array([self._position, new])))

        def step(chain: int) -> tuple[bool, Array, float]:
            own, rng = (self._blocks[chain], self._red[chain]), streams[chain]
            present, other = (Correlated(*own, each, correlations) for each in both[:, chain, -1])
            rise = other.ln_likelihood - present.ln_likelihood
            moved = -rng.standard_exponential() < rise + ratios[chain]
            return moved, (other if moved else present).draw_shared(rng), present.ln_likelihood

        each = for_each(step, range(len(self)))
        moved, shared, self.ln_likelihoods_before = map(np.array, zip(*each, strict=True))
        self._position = np.where(moved[:, None, None], new, self._position)
        unshared = correlations.own[:, None] * self.likelihood.common_variances(
            self.parameters[:, -1:]
        )
        self.step_pulsars(shared, unshared)

    def step_pulsars(self, shared: Array, unshared: Array) -> Array:
        """Move each pulsar's own noise, and give the new positions.

        In the background's modes, `shared` are the coefficients of the part that pulsars share,
        and `unshared` the variances of the rest.
        """

        def given_shared(blocks: Array, red: Array) -> Array:
            return uncorrelated_ln_likelihoods(subtracted(blocks, shared), red + unshared)

        present = given_shared(self._blocks, self._red)
        for _ in range(_RED_STEPS):
            offer = self._propose_red()
            other = given_shared(offer.blocks, offer.red)
            taken = self._accepted(other + offer.ln_ratios - present)
            self._take(offer, taken)
            present = np.where(taken, other, present)
        return self._position
