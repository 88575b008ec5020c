"""From warm chains to draws of equal weight under Hellings-Downs, and its Bayes factor.

The chains sample an uncorrelated process, which is cheap, and their draws are weighted by the
ratio of the two likelihoods (Hourihane et al. 2023). Where few draws would take all the weight,
the chains are annealed to Hellings-Downs and sample it directly. See docs/theory.md#the-noise-fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ptafstat._inference.noise.noise_chains import NoiseChains
from ptafstat._inference.sampling.convergence import MAX_R_HAT, autocorrelation_time, r_hat
from ptafstat._inference.sampling.weights import effective_number, ln_mean, resampled
from ptafstat._physics.arrays import Array

MAX_SWEEPS = 4000  # the EPTA's and NANOGrav's data have needed up to about 3,000
_FIRST_SWEEPS = 30  # several autocorrelation times, so that one can be estimated
_FEWEST_USEFUL = 0.1  # share of weighted draws, below which sampling directly costs less
_MAX_SCATTER = 3.0  # a scatter of ln weights; were they normal, one in 8,000 would be useful
_MAX_SCATTER_IN_LARGE_ARRAY = (
    0.8  # the same in a large array, where each weight costs more than a sweep: half are lost
)
_ANNEALING_STEPS = 20  # for ln B to about 0.5 at 67 pulsars
_DIRECT_COST = 6  # a sweep's cost with correlations over that without, roughly


@dataclass(frozen=True)
class Sampled:
    """`parameters` are of equal weight, and `best` is the one of highest likelihood."""

    parameters: Array
    chains: list[int]  # that each came from
    best: int
    ln_bayes_factor: float
    ln_bayes_factor_error: float
    effective_draws: float
    r_hat: Array  # of each parameter, shape (pulsars + 1, 2)
    annealed: bool


def sample_noise(
    chains: NoiseChains,
    wanted: float,
    correlated: bool = True,
    compare: bool = True,
    progress: Callable[[float], object] = lambda share: None,
    max_sweeps: int = MAX_SWEEPS,
) -> Sampled:
    """Run until the background has `wanted` effective draws and all chains agree.

    Parameters
    ----------
    correlated
        Whether the draws are to be under Hellings-Downs.
    compare
        False leaves out the Bayes factor of draws that are not `correlated`.
    progress
        Called with the share of the work that is done.
    """
    sampled = None
    if not correlated or _scatter_of_weights(chains) < (
        _MAX_SCATTER_IN_LARGE_ARRAY if chains.rank else _MAX_SCATTER
    ):
        sampled = _sample_weighted(chains, wanted, correlated, compare, progress, max_sweeps)
    return sampled or sample_directly(chains, wanted, progress, max_sweeps)


def _sample_weighted(
    chains: NoiseChains,
    wanted: float,
    correlated: bool,
    compare: bool,
    progress: Callable[[float], object],
    max_sweeps: int,
) -> Sampled | None:
    """Reweight the chains' draws to Hellings-Downs. None if too few of them would count."""
    trace = _Trace(chains, max_sweeps)
    trace.extend_to(wanted, lambda share: progress(share / 3))
    # A draw's weight costs about as much as two sweeps, so draws that are nearly alike are skipped.
    stride = round(min(trace.sweeps_per_draw(), len(trace) * len(chains) / wanted)) or 1
    if chains.rank:  # it costs far more there, so a run that R-hat has lengthened is thinned too
        stride = max(stride, int(len(trace) * len(chains) / (1.5 * wanted)))
    compare = compare or correlated
    evaluated: list[Array] = []  # ln L as sampled and under Hellings-Downs, of thinned positions
    while True:
        positions = trace.positions[::stride]
        for position in positions[len(evaluated) :]:
            there = chains.moved_to(position)
            exact = there.ln_likelihoods(float(compare), exact=True)
            evaluated.append(np.array([there.ln_likelihoods(chains.strength), exact]))
            progress((1 + 2 * min(len(evaluated) * len(chains) / (2 * wanted), 1)) / 3)
        alone, together = np.swapaxes(evaluated, 0, 1)
        ln_weights = together - alone
        # Chains whose data differ, by the draw of a signal, each have a posterior of their own.
        weights = np.exp(ln_weights - ln_mean(ln_weights, None if chains.same_data else 0))
        useful = effective_number(weights.ravel()) / weights.size
        if useful < _FEWEST_USEFUL and correlated:
            return None
        by_chain = weights.T.ravel() if correlated else np.ones(weights.size)
        rows = resampled(by_chain, weights.size, chains.rng.random())
        counts = np.bincount(rows, minlength=weights.size).reshape(len(chains), -1).T
        effective = trace.effective(stride, counts.astype(float))
        if effective >= wanted and trace.r_hat().max() <= MAX_R_HAT:
            break
        if not trace.extend_by(_shortfall(wanted, effective), stride):
            break
    ln_factor, error = _combined(ln_mean(ln_weights, 0), chains.same_data)
    if useful < _FEWEST_USEFUL:
        chains.rank = None
        ln_factor, error = _combined(_anneal(chains), chains.same_data)
    # Chain by chain, so that evenly spaced rows are nearly independent.
    parameters = chains.parameters_at(np.concatenate(np.swapaxes(positions, 0, 1))[rows])
    best = int((together if correlated else alone).T.ravel()[rows].argmax())
    ln_factor, error = (ln_factor, error) if compare else (math.nan, math.nan)
    own = (rows // len(positions)).tolist()
    return Sampled(parameters, own, best, ln_factor, error, effective, trace.r_hat(), False)


def sample_directly(
    chains: NoiseChains,
    wanted: float,
    progress: Callable[[float], object] = lambda share: None,
    max_sweeps: int = MAX_SWEEPS,
) -> Sampled:
    """Anneal the chains to Hellings-Downs, and run them there."""
    ln_factor, error = _combined(_anneal(chains), chains.same_data)
    if chains.rank:
        # Weights put back the correlations that the chains drop.
        if sampled := _sample_weighted(chains, wanted, True, True, progress, max_sweeps // 4):
            ln_factor += sampled.ln_bayes_factor
            error = math.hypot(error, sampled.ln_bayes_factor_error)
            return replace(
                sampled, ln_bayes_factor=ln_factor, ln_bayes_factor_error=error, annealed=True
            )
        chains.rank, chains.strength = None, 0.0
        chains.warm_up()
        return sample_directly(chains, wanted, progress, max_sweeps)
    trace = _Trace(chains, max_sweeps // _DIRECT_COST)
    trace.extend_to(wanted, lambda share: progress((1 + 2 * share) / 3))
    stride = max(1, int(trace.sweeps_per_draw() / 2))
    # A position's ln L is known from the sweep after it.
    positions, ln_likelihoods = trace.positions[:-1:stride], trace.ln_likelihoods_before[1::stride]
    parameters = chains.parameters_at(np.concatenate(np.swapaxes(positions, 0, 1)))
    best, effective = int(np.transpose(ln_likelihoods).argmax()), trace.effective()
    own = np.arange(len(chains)).repeat(len(positions)).tolist()
    return Sampled(parameters, own, best, ln_factor, error, effective, trace.r_hat(), True)


def _anneal(chains: NoiseChains) -> Array:
    """Raise the correlations from none to Hellings-Downs. It gives each chain's ln B."""
    # The likelihood changes fastest at both ends.
    steps = np.arange(1, _ANNEALING_STEPS + 1) / _ANNEALING_STEPS
    return chains.anneal((np.sin(np.pi / 2 * steps) ** 2).tolist())


def _scatter_of_weights(chains: NoiseChains) -> float:
    """The scatter of ln weights in a few draws, so that none is made that will not be used."""
    ln_weights = []
    for _ in range(3):
        for _ in range(5):  # about an autocorrelation time
            chains.sweep()
        ln_weights.append(chains.ln_likelihoods(1.0) - chains.ln_likelihoods(0.0))
    return math.sqrt(np.var(ln_weights, axis=None if chains.same_data else 0).mean())


def _combined(ln_factors: Array, same_data: bool) -> tuple[float, float]:
    """The Bayes factor from each chain's, and its error from their scatter.

    Over posterior draws of a signal, it is 1 / B that has the wanted mean.
    """
    sign = 1 if same_data else -1
    error = ln_factors.std(ddof=1) / math.sqrt(len(ln_factors))
    return float(sign * ln_mean(sign * ln_factors)), float(error)


def _shortfall(wanted: float, effective: float) -> float:
    """By what share to lengthen a run. It at most doubles, since early estimates are rough."""
    return min(max(1.1 * wanted / max(effective, 1) - 1, 0.1), 1.0)


class _Trace:
    """The chains' positions after each sweep."""

    def __init__(self, chains: NoiseChains, max_sweeps: int) -> None:
        self._chains, self._max_sweeps = chains, max_sweeps
        self.ln_likelihoods_before: list[Array] = []
        self.positions = np.array([self._sweep() for _ in range(min(_FIRST_SWEEPS, max_sweeps))])

    def _sweep(self) -> Array:
        position = self._chains.sweep()
        self.ln_likelihoods_before.append(self._chains.ln_likelihoods_before)
        return position

    def __len__(self) -> int:
        return len(self.positions)

    def _comparable(self, stride: int = 1) -> Array:
        """Chains whose data differ have means that differ too, so each set's is taken out.

        Chains with the same data keep their offsets, widened for the mean that they gave.
        """
        positions = self.positions[::stride]
        if self._chains.same_data:
            return positions
        means, sets = positions.mean(axis=0), self._chains.data_sets
        alike = sets[:, None] == sets
        counts = alike.sum(axis=1)[:, None, None]
        offsets = means - np.tensordot(alike, means, 1) / counts
        return np.asarray(positions - means + offsets * np.sqrt(counts / (counts - 1)))

    def effective(self, stride: int = 1, counts: Array | None = None) -> float:
        """Effective draws of the background's slower parameter, if each is taken `counts` times.

        They are the parameter's variance over that of its weighted mean.
        """
        common = self._comparable(stride)[:, :, -1]
        counts = np.ones(common.shape[:2]) if counts is None else counts
        each = [effective_number(counts.ravel())]
        for values in np.moveaxis(common, -1, 0)[self._chains.free[-1]]:
            offsets = values - np.average(values, weights=counts)
            terms = counts * offsets
            of_mean = np.sum(terms**2) * autocorrelation_time(terms) / counts.sum() ** 2
            each.append(np.average(offsets**2, weights=counts) / max(of_mean, 1e-300))
        return float(min(each))

    def sweeps_per_draw(self) -> float:
        """Sweeps of one chain for each effective draw."""
        return len(self) * len(self._chains) / max(self.effective(), 1)

    def r_hat(self) -> Array:
        """Only chains with the same data must agree, in place and in width. Sets are averaged."""
        sets = self._chains.data_sets
        each = [r_hat(self.positions[:, sets == one]) ** 2 for one in np.unique(sets)]
        return np.where(self._chains.free, np.sqrt(np.mean(each, axis=0)), 1.0)

    def extend_to(self, wanted: float, progress: Callable[[float], object] | None = None) -> None:
        while (effective := self.effective()) < wanted or self.r_hat().max() > MAX_R_HAT:
            if progress:
                progress(min(effective / wanted, 1))
            if not self.extend_by(_shortfall(wanted, effective)):
                return

    def extend_by(self, share: float, least: int = 1) -> bool:
        """False if the sweeps are spent."""
        count = min(max(math.ceil(share * len(self)), least), self._max_sweeps - len(self))
        if count > 0:
            # Renewals grow rarer, so the chains keep their target (Roberts & Rosenthal 2007).
            self._chains.learn(np.concatenate(self.positions[len(self) // 4 :]))
            more = [self._sweep() for _ in range(count)]
            self.positions = np.concatenate([self.positions, more])
        return count > 0
