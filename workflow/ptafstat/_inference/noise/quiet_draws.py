"""Weighted draws of the noise, in which a pulsar's red noise is absent more often than it is.

A source can stand in for red noise that is only just detected. The few draws without that noise
then hold much of a limit, and whether a fit has two of them or six is chance. See
docs/theory.md#many-draws.
"""

import math

import numpy as np
from scipy.special import logsumexp

from ptafstat._inference.noise.blocks import subtracted, uncorrelated_ln_likelihoods
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.noise.noise_likelihood import Correlated, Correlations, NoiseLikelihood
from ptafstat._inference.sampling.metropolis_proposal import MetropolisProposal
from ptafstat._inference.sampling.weights import ln_mean
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import is_correlated

# ln B of a pulsar's red noise. Below this range a fit has enough draws without it, and above it
# the noise is too broad for a source to stand in.
_JUST_DETECTED = 2.0, 12.0
_SHARE_FOR_EACH, _MOST_SHARE = 0.12, 0.45  # of the draws; the rest keep their noise
_POINTS = 192  # of the integral over a pulsar's red noise, which is then good to about 5%
_NO_WEIGHT = math.log(1e-7)  # a draw whose noise is far too loud would only take up room


def with_quiet_pulsars(fit: NoiseDraws, rng: np.random.Generator) -> NoiseDraws:
    """A fit's draws, in some of which one pulsar's red noise is drawn again from its prior.

    Their weights are the posterior's density over that of this mixture (Hesterberg 1995). The fit
    must have no sources. It comes back as it is if no pulsar's red noise is only just detected.
    """
    assert fit.model
    assert not fit.signal
    red, draws = _RedNoise(fit, rng), np.array(fit.parameters)
    pulsars = red.just_detected(np.median(draws[:, -1], axis=0))
    if not pulsars.size:
        return fit
    each = int(min(_SHARE_FOR_EACH, _MOST_SHARE / len(pulsars)) * len(draws))
    rows = rng.permutation(len(draws))[: each * len(pulsars)]
    changed, own = draws.copy(), pulsars.repeat(each)
    changed[rows, own] = rng.uniform(red.low[own], red.high[own])

    streams = rng.spawn(len(draws))
    ln_ratios = for_each(
        lambda row: red.ln_prior_over_posterior(draws[row], changed[row], pulsars, streams[row]),
        range(len(draws)),
    )
    shares = np.array([len(draws) - len(rows), *[each] * len(pulsars)]) / len(draws)
    ln_weights = -logsumexp(np.pad(ln_ratios, [(0, 0), (1, 0)]), b=shares, axis=1)
    kept = ln_weights > _NO_WEIGHT
    found = NoiseDraws(fit.likelihood, changed[kept], fit.model)
    found.ln_weights = ln_weights[kept] - ln_mean(ln_weights[kept])
    return found


class _RedNoise:
    """Each pulsar's likelihood, and its integral over the prior of that pulsar's red noise."""

    def __init__(self, fit: NoiseDraws, rng: np.random.Generator) -> None:
        assert fit.model
        model = fit.model
        self._likelihood = likelihood = NoiseLikelihood(fit.likelihood, model.background, model.red)
        self._data = likelihood.project(likelihood.data[None])
        self._correlations = None
        if is_correlated(model.background):
            self._correlations = Correlations(likelihood.orf, 1.0)
        self.low, self.high = low, high = model.prior.bounds(model.n_own)[:, :-1]
        seen = (np.asarray(fit.parameters)[:, :-1] - low) / (high - low)
        points, ln_weights = MetropolisProposal(seen, high > low, rng).importance_sample(
            _POINTS, rng
        )
        self._ln_weights = likelihood.by_pulsar(ln_weights)
        data = likelihood.project(
            np.broadcast_to(likelihood.data, (_POINTS, *likelihood.data.shape))
        )
        self._points = likelihood.blocks(low + (high - low) * points, data)

    def _ln_evidences(self, pulsars: np.ndarray, shared: Array, unshared: Array) -> Array:
        each = _ln_likelihoods(self._points, pulsars, shared, unshared)
        return ln_mean(each + self._ln_weights[:, pulsars], axis=0)

    def just_detected(self, background: Array) -> np.ndarray:
        """The pulsars whose red noise is, beside an uncorrelated `background` (log10 A, gamma).

        One whose chromatic noise is sampled too is left out, since that takes its place.
        """
        likelihood = self._likelihood
        pulsars = np.flatnonzero(np.bincount(likelihood.owners) == 1)
        common = likelihood.autocorrelation * likelihood.common_variances(background)
        given = np.zeros(likelihood.width), common
        without = _ln_likelihoods(likelihood.blocks(self.low[None], self._data), pulsars, *given)
        ln_bs = self._ln_evidences(pulsars, *given) - without[0]
        return pulsars[(_JUST_DETECTED[0] < ln_bs) & (ln_bs < _JUST_DETECTED[1])]

    def ln_prior_over_posterior(
        self, draw: Array, changed: Array, pulsars: np.ndarray, rng: np.random.Generator
    ) -> Array:
        """Of these pulsars' red noise in `changed`, given all else in the `draw` it came from.

        That includes a draw of the background that pulsars share, which makes them independent.
        """
        likelihood = self._likelihood
        blocks, red = own = likelihood.blocks(draw[None, :-1], self._data)
        common = likelihood.common_variances(draw[-1])
        given = np.zeros(likelihood.width), likelihood.autocorrelation * common
        if correlations := self._correlations:
            shared = Correlated(blocks[0], red[0], common, correlations).draw_shared(rng)
            given = shared[pulsars], correlations.own[pulsars, None] * common
        if (changed != draw).any():
            own = likelihood.blocks(changed[None, :-1], self._data)
        return self._ln_evidences(pulsars, *given) - _ln_likelihoods(own, pulsars, *given)[0]


def _ln_likelihoods(
    under: tuple[Array, Array], pulsars: np.ndarray, shared: Array, unshared: Array
) -> Array:
    """Of these pulsars `under` some `blocks`. The rest is as in `NoiseChains.step_pulsars`."""
    blocks, red = (each[:, pulsars] for each in under)
    return uncorrelated_ln_likelihoods(subtracted(blocks, shared), red + unshared)
