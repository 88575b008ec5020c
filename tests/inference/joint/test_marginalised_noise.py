"""Posteriors with the noise marginalised, against sums over a grid and independent values."""

import json

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import ptafstat as pf
from dense import SPAN
from ptafstat._inference.joint.source_posterior import marginal_posterior
from ptafstat._inference.noise.noise_fit import fit_likelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import Aim
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, dense_ln_likelihood, grid_quantiles, small_array, with_amplitude

SOURCE = pf.Source(1.0, 2.0, 3 / SPAN, 5e-14, 0.7, 0.3, 0.5)
PULSARS = small_array(0, 6, source=SOURCE)


@pytest.mark.slow
def test_a_loud_sources_bayes_factor_and_background_are_those_of_a_grid():
    """Only the background's amplitude is unknown, so its posterior can be summed."""
    rng, likelihood = np.random.default_rng(0), Likelihood(PULSARS, BACKGROUND)
    prior = SourcePrior((SOURCE.frequency,) * 2, pulsar_terms=False, kind="log-uniform")
    grid = np.linspace(-15, -13.3, 41)[1::2]
    models = [with_amplitude(BACKGROUND, amplitude) for amplitude in grid]
    alone = np.array([dense_ln_likelihood(PULSARS, model) for model in models])
    by_model = (ProductsByDraw([likelihood.under(model)], prior.up_to) for model in models)
    joint = alone + [
        stopping_rule.sample(each, prior, rng, Aim(0.02)).ln_bayes_factor for each in by_model
    ]

    fit = fit_likelihood(
        likelihood, rng, effective_draws=50, prior=NoisePrior(amplitude=(-15, -13.3))
    )
    found, with_source = marginal_posterior(fit, prior, rng)
    assert found.ln_bayes_factor == pytest.approx(logsumexp(joint) - logsumexp(alone), abs=0.7)
    expected = grid_quantiles(grid, softmax(joint), 0.5)
    assert fit.samples.gw_log10_A.median() > expected + 0.3
    assert with_source.samples.gw_log10_A.median() == pytest.approx(expected, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_eptas_pulsars_give_the_reference_limit(outside):
    expected = json.loads((outside / "reference/epta_dr2.json").read_text())["fitted"]
    pulsars, row = pf.read_pulsars(outside / "data/epta_dr2"), expected["rows"][0]
    fit = pf.fit_noise(pulsars, pf.Background(pf.PowerLaw(1e-15), 14), seed=0, effective_draws=200)
    found = pf.posterior(
        fit, row["frequency_hz"], h0_max=expected["h0_max"], seed=0, chirp_mass=None
    )
    assert found.ln_bayes_factor == pytest.approx(row["ln_bayes_factor"], abs=0.2)
    assert found.upper_limit() == pytest.approx(row["h0_95"], rel=0.07, abs=0)
