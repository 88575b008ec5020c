"""What a posterior says of its own errors."""

import numpy as np
import pytest

from dense import SPAN
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import Aim
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.sampler_run import SamplerRun, WeightedSamples
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array


@pytest.mark.parametrize(("error", "converged"), [(0.0, True), (2.0, False)])
def test_an_error_in_the_weights_of_the_noise_counts_against_convergence(error, converged):
    prior = SourcePrior((3 / SPAN,) * 2)
    by_draw = ProductsByDraw([Likelihood(small_array(0, 8), BACKGROUND)], prior.up_to)
    by_draw.ln_weights_error = error
    found = stopping_rule.sample(by_draw, prior, np.random.default_rng(0), Aim(0.25))
    assert found.ln_bayes_factor_error == pytest.approx(error, abs=0.2)
    assert found.converged == converged


def error_of_limit(h0, ln_weights):
    sources = {"h0": h0.reshape(8, -1), "frequency": np.full((8, len(h0) // 8), 1e-8)}
    samples = WeightedSamples(sources, ln_weights.reshape(8, -1))
    run = SamplerRun(SourcePrior((1e-8, 1e-8)), SPAN, 0, samples, samples, None, None, 0)
    limit = run.quantile("h0", 0.95)
    return run.quantile_error("h0", limit, 0.95) / limit


def test_a_draw_without_weight_does_not_set_the_error_of_a_rough_limit():
    h0, ln_weights = np.linspace(1e-15, 1e-14, 80), np.zeros(80)
    h0[-1], ln_weights[-2:] = 1e-11, (2, -50)
    assert 0.02 < error_of_limit(h0, ln_weights) < 0.2


def test_a_limit_that_one_heavy_draw_pins_has_not_converged():
    h0, ln_weights = np.random.default_rng(0).rayleigh(1e-14, 8000), np.zeros(8000)
    assert error_of_limit(h0, ln_weights) < 0.02
    ln_weights[np.argsort(h0)[7650]] = np.log(2000)
    assert error_of_limit(h0, ln_weights) > 0.05
