"""DM noise that trades with red noise is fitted with it, against dense covariances."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import dense
import noisy
import ptafstat as pf
from ptafstat._inference.noise.blocks import uncorrelated_ln_likelihoods
from ptafstat._inference.noise.noise_fit import fit_likelihood
from ptafstat._inference.noise.noise_likelihood import NoiseLikelihood
from ptafstat._inference.noise.noise_model import NoiseModel, NoisePrior
from ptafstat._physics.noise import OwnNoise
from ptafstat._physics.pulsar import with_noise
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, grid_quantiles, own_covariance, red_noise, small_array

UNCORRELATED = replace(BACKGROUND, correlation="uncorrelated")
SCALE = np.where(np.arange(24) % 3, 1.0, 1.15)  # two radio frequencies that are hardly apart
PLAIN = small_array(3, 3, red=[red_noise(-13.7, 4)])


def pulsars_at(red, dm, sampled_as=""):
    dm_noise = replace(red_noise(*dm, modes=8), scale=SCALE, sampled_as=sampled_as)
    return [with_noise(PLAIN[0], OwnNoise(red=(red_noise(*red), dm_noise))), *PLAIN[1:]]


def dense_at(red, dm, background):
    own = [own_covariance(p) for p in PLAIN]
    for process, scale in (red_noise(*red), np.ones(24)), (red_noise(*dm, modes=8), SCALE):
        own[0] += np.outer(scale, scale) * (
            own_covariance(PLAIN[0], process) - own_covariance(PLAIN[0])
        )
    return dense.Dense(PLAIN, background, own)


def test_each_draw_is_the_pulsar_with_that_dm_noise():
    likelihood = Likelihood(pulsars_at((-14, 3), (-14, 2), "dm_gp"), UNCORRELATED)
    model = NoiseModel(likelihood, NoisePrior())
    assert model.names["P0_dm_gp_gamma"] == (3, 1)
    reduced, offsets = NoiseLikelihood(likelihood, UNCORRELATED, model.red), []
    for values in np.random.default_rng(0).uniform([-15, 1], [-13, 5], (4, 5, 2)):
        state = model.at(values)
        drawn = likelihood.under(*state)
        afresh = Likelihood(pulsars_at(values[0], values[3]), state.background)
        assert drawn.noise_log_likelihood() == pytest.approx(
            afresh.noise_log_likelihood(), abs=1e-6
        )
        assert drawn.f_without_each(9e-9, 1, 2) == pytest.approx(afresh.f_without_each(9e-9, 1, 2))
        reference = dense_at(values[0], values[3], state.background)
        assert drawn.chi_squared().chi_squared == pytest.approx(
            reference.inner(reference.x, reference.x)
        )
        blocks, red = reduced.blocks(values[None, :-1], reduced.project(reduced.data[None]))
        in_chain = uncorrelated_ln_likelihoods(blocks, red + reduced.common_variances(values[-1]))
        offsets.append(in_chain.sum() - afresh.noise_log_likelihood())
    assert np.ptp(offsets) < 1e-6


def test_the_posterior_is_that_of_a_grid():
    prior = NoisePrior((-15, -13), (4, 4), amplitude=(-15, -15 + 1e-6))
    likelihood = Likelihood(pulsars_at((-14, 4), (-14, 4), "dm_gp"), UNCORRELATED)
    fit = fit_likelihood(likelihood, np.random.default_rng(0), effective_draws=1500, prior=prior)
    background, grid = fit.likelihood.background, np.linspace(-15, -13, 41)[1::2]
    ln_likelihoods = np.array(
        [
            [
                Likelihood(pulsars_at((a, 4), (b, 4))[:1], background).noise_log_likelihood()
                for b in grid
            ]
            for a in grid
        ]
    )
    weights = np.exp(ln_likelihoods - ln_likelihoods.max())
    for name, axis in ("P0_red_noise_log10_A", 1), ("P0_dm_gp_log10_A", 0):
        expected = grid_quantiles(grid, weights.sum(axis))
        found = fit.samples[name].quantile([0.05, 0.5, 0.95])
        np.testing.assert_allclose(found, expected, atol=0.1 * np.ptp(expected))
    assert not any("DM" in term for term in fit.fixed)
    assert any("DM" in term for term in fit_of(pulsars_at((-14, 4), (-14, 4))).fixed)


def fit_of(pulsars):
    return fit_likelihood(Likelihood(pulsars, UNCORRELATED), np.random.default_rng(0), max_sweeps=8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_stage_of_a_search_takes_such_draws(tmp_path):
    source, raw = pf.Source(1, 2, 2e-8, 2e-13), [noisy.timed(seed, 40, 2) for seed in range(5)]
    for psr in raw:
        psr.residuals += noisy.power_law(psr, -13.7, 3, 2, 8) + source.residuals(psr.pos, psr.toas)
    keys = {"efac": 1, "dm_gp_log10_A": -13.7, "dm_gp_gamma": 3, "dm_gp_components": 8}
    noise = {psr.name: keys | {"dm_gp_sampled": int(psr is not raw[2])} for psr in raw}
    options = {"simulations": 99, "limits": True, "free_spectrum": True}
    grid = {"fmin_nhz": 18, "fmax_nhz": 22, "frequencies": 3, "nside": 1, "modes": 5, "quick": True}
    record = pf.search(
        raw, tmp_path, noise=noise, fit_noise=True, noise_draws=16, **options, **grid
    )
    assert record["noise_fit"]["source"]["frequency_hz"] == pytest.approx(2e-8, rel=0.03, abs=0)
    chain = pd.read_csv(tmp_path / "noise_chain.csv").filter(like="dm_gp_log10_A")
    assert chain.shape[1] == 4
    assert np.abs(chain.median() + 13.7).max() < 1
