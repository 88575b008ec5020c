"""Weighted draws of the noise, in which a pulsar's red noise is absent more often than it is.

A source can stand in for red noise that is only just detected. The few draws without that noise
then hold much of a limit, and whether a fit has two of them or six is chance. See
docs/theory.md#many-draws.
"""

import math

import numpy as np
from scipy.special import logsumexp

from ptafstat._inference.noise.blocks import uncorrelated_ln_likelihoods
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
    places = rng.random((len(rows), 2))
    places[:, 0] = (np.arange(len(rows)) % each + places[:, 0]) / each  # amplitudes spread evenly
    changed[rows, own] = red.low[own] + places * (red.high - red.low)[own]

    shares = np.array([len(draws) - len(rows), *[each] * len(pulsars)]) / len(draws)

    def ln_weight(row: int) -> float:
        ln_ratios = red.ln_prior_over_posterior(changed[row], pulsars)
        ln_mixture = float(logsumexp([0, *ln_ratios], b=shares))
        # A draw that cannot count is spared the correlations, which may overflow there.
        if (
            row not in rows
            or -ln_mixture < _NO_WEIGHT
            or not is_correlated(fit.likelihood.background)
        ):
            return -ln_mixture
        return red.ln_correlations(changed[row]) - red.ln_correlations(draws[row]) - ln_mixture

    ln_weights = np.array(for_each(ln_weight, range(len(draws))))
    kept = ln_weights > _NO_WEIGHT
    found = NoiseDraws(fit.likelihood, changed[kept], fit.model)
    found.ln_weights = ln_weights[kept] - ln_mean(ln_weights[kept])
    return found


class _RedNoise:
    """Each pulsar's likelihood without correlations, and its integral over that one's red noise."""

    def __init__(self, fit: NoiseDraws, rng: np.random.Generator) -> None:
        assert fit.model
        model = fit.model
        self._likelihood = likelihood = NoiseLikelihood(fit.likelihood, model.background, model.red)
        self._data = likelihood.project(likelihood.data[None])
        self._correlations = Correlations(likelihood.orf, 1.0)
        self.low, self.high = low, high = model.prior.bounds(model.n_own)[:, :-1]
        seen = (np.asarray(fit.parameters)[:, :-1] - low) / np.where(high > low, high - low, 1)
        points, ln_weights = MetropolisProposal(seen, high > low, rng).importance_sample(
            _POINTS, rng
        )
        self._ln_weights = likelihood.by_pulsar(ln_weights)
        data = likelihood.project(
            np.broadcast_to(likelihood.data, (_POINTS, *likelihood.data.shape))
        )
        self._points = likelihood.blocks(low + (high - low) * points, data)

    def _ln_likelihoods(self, blocks: Array, red: Array, background: Array) -> Array:
        common = self._likelihood.autocorrelation * self._likelihood.common_variances(background)
        return uncorrelated_ln_likelihoods(blocks, red + common)

    def ln_prior_over_posterior(self, draw: Array, pulsars: np.ndarray) -> Array:
        """Of these pulsars' red noise in a `draw`, given its background."""
        own, tried = (
            self._ln_likelihoods(blocks[:, pulsars], red[:, pulsars], draw[-1])
            for blocks, red in (self._likelihood.blocks(draw[None, :-1], self._data), self._points)
        )
        return ln_mean(tried + self._ln_weights[:, pulsars], axis=0) - own[0]

    def just_detected(self, background: Array) -> np.ndarray:
        """The pulsars whose red noise is, beside a `background` of (log10 A, gamma).

        One whose chromatic noise is sampled too is left out, since that takes its place.
        """
        pulsars = np.flatnonzero(np.bincount(self._likelihood.owners) == 1)
        ln_bs = self.ln_prior_over_posterior(np.vstack([self.low, background]), pulsars)
        return pulsars[(_JUST_DETECTED[0] < ln_bs) & (ln_bs < _JUST_DETECTED[1])]

    def ln_correlations(self, draw: Array) -> float:
        """What Hellings-Downs adds to a draw's ln L."""
        blocks, red = self._likelihood.blocks(draw[None, :-1], self._data)
        common = self._likelihood.common_variances(draw[-1])
        together = Correlated(blocks[0], red[0], common, self._correlations).ln_likelihood
        return together - float(self._ln_likelihoods(blocks, red, draw[-1]).sum())
