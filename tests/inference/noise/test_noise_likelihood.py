"""The fit's likelihood against dense covariances."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from dense import SPAN
from ptafstat._inference.noise.noise_chains import NoiseChains
from ptafstat._inference.noise.noise_likelihood import Correlated, Correlations, NoiseLikelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._physics.sky import hellings_downs, isotropic
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, dense_ln_likelihood, red_noise, small_array, with_amplitude

# More modes than the background, fewer, on another grid, and none.
GRIDS = [(6, SPAN), (2, SPAN), (5, 0.7 * SPAN)]
PULSARS = small_array(0, red=[red_noise(-14, 3, *grid) for grid in GRIDS])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_differences_of_ln_likelihood_are_those_of_dense_covariances(seed, pulsar_term):
    rng, background = np.random.default_rng(seed), replace(BACKGROUND, pulsar_term=pulsar_term)
    draws = rng.uniform([-18, 0], [-13, 7], (2, 5, 2))
    red = [*(red_noise(-14, 3, *grid) for grid in GRIDS), None]
    model = NoiseLikelihood(Likelihood(PULSARS, background), background, red)
    chains = NoiseChains(model, NoisePrior(), rng, 2, draws)
    expected = [
        dense_ln_likelihood(
            PULSARS,
            replace(with_amplitude(background, *draw[-1]), correlation=correlation),
            [red_noise(*own, *grid) for own, grid in zip(draw, GRIDS, strict=False)],
        )
        for correlation in ("uncorrelated", "hd")
        for draw in draws
    ]
    found = np.concatenate([chains.ln_likelihoods(0.0), chains.ln_likelihoods(1.0)])
    assert found - found[0] == pytest.approx(expected - expected[0], rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("loudness", [1, 3, 100])
def test_single_precision_is_used_only_where_it_is_enough(loudness):
    """Forty pulsars that measure 28 modes well, with data that are ever louder than the model."""
    rng, count, width = np.random.default_rng(0), 40, 28
    columns = rng.normal(size=(count, 60, width + 1))
    columns[..., -1] += loudness * np.sum(
        columns[..., :-1] * rng.normal(size=(count, 1, width)), -1
    )
    orf = hellings_downs(isotropic(rng, count))
    found = Correlated(
        columns.mT @ columns, np.zeros((count, width)), np.ones(width), Correlations(orf, 1.0)
    )
    basis, data = block_diag(*columns[..., :-1]), columns[..., -1].ravel()
    prior = np.kron(orf, np.eye(width))
    inner = np.linalg.inv(prior) + basis.T @ basis
    squares = data @ data - data @ basis @ np.linalg.solve(inner, data @ basis)
    expected = -(squares + np.linalg.slogdet(inner)[1] + np.linalg.slogdet(prior)[1]) / 2
    assert found.ln_likelihood == pytest.approx(expected, abs=0.002)
