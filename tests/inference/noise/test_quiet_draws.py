"""Weighted draws without a pulsar's red noise, against a grid of dense covariances."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.noise.noise_model import NoiseModel, NoisePrior
from ptafstat._inference.noise.quiet_draws import with_quiet_pulsars
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, dense_ln_likelihood, red_noise, small_array

AMPLITUDES, GAMMAS = np.arange(-19.95, -11, 0.1), np.arange(0.25, 7, 0.5)
CELLS = np.reshape(np.meshgrid(AMPLITUDES, GAMMAS), (2, -1)).T


def fit_on_a_grid(log10_amplitude, correlation, rng):
    """Exact draws of the one pulsar's red noise, and each cell's probability."""
    background = replace(BACKGROUND, correlation=correlation)
    pulsars = small_array(1, 4, background, red=[red_noise(log10_amplitude, 3)])
    chances = softmax([dense_ln_likelihood(pulsars, background, [red_noise(*at)]) for at in CELLS])
    draws = np.tile([np.log10(3e-15), 13 / 3], (500, 5, 1))
    draws[:, :-1] = rng.uniform([-20, 0], [-11, 7], (500, 4, 2))
    draws[:, 0] = rng.choice(CELLS, 500, p=chances) + rng.uniform(-0.5, 0.5, (500, 2)) * [0.1, 0.5]
    likelihood = Likelihood(pulsars, background)
    return NoiseDraws(likelihood, draws, NoiseModel(likelihood, NoisePrior())), chances


@pytest.mark.slow
@pytest.mark.parametrize("correlation", ["hd", "uncorrelated"])
def test_a_rare_absence_gets_many_draws_and_its_true_probability(correlation):
    rng = np.random.default_rng(0)
    fit, chances = fit_on_a_grid(-13.55, correlation, rng)
    # At 1e-17 even the steepest red noise is absent.
    expected, found = chances[CELLS[:, 0] < -17].sum(), with_quiet_pulsars(fit, rng)
    weights, own = softmax(found.ln_weights), found.parameters[:, 0]
    assert expected < 1 / len(fit)
    assert np.sum(own[:, 0] < -17) >= 20
    assert weights @ (own[:, 0] < -17) == pytest.approx(expected, rel=0.2)
    assert weights @ own == pytest.approx(chances @ CELLS, abs=0.15)


def test_without_such_a_pulsar_the_fit_stays():
    likelihood, rng = Likelihood(small_array(1), BACKGROUND), np.random.default_rng(0)
    draws = np.tile([np.log10(3e-15), 13 / 3], (100, 5, 1))
    draws[:, :-1] = rng.uniform([-20, 0], [-11, 7], (100, 4, 2))
    fit = NoiseDraws(likelihood, draws, NoiseModel(likelihood, NoisePrior()))
    assert with_quiet_pulsars(fit, rng) is fit
