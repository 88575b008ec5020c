"""A search's noise fit with a source in the data, against the same data without it."""

import json
from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

import ptafstat as pf
from dense import SPAN
from inference.joint.test_marginalised_noise import PULSARS, SOURCE
from ptafstat._inference.detection.peaks_found import binaries_in, find_peaks
from ptafstat._inference.joint.gibbs import fit_given
from ptafstat._inference.joint.joint_fit import FittedSource, JointProducts, posteriors_of, sum_of
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.joint.source_loop import SourceLoop
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.noise.noise_fit import rough_draws, warm_chains
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import Aim
from ptafstat._inference.source.posterior import under_prior
from ptafstat._inference.source.products_by_draw import ProductsByDraw, products_under
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, dense_ln_likelihood, small_array, with_amplitude


@cache
def fitted(source):
    likelihood = Likelihood(small_array(0, 6, source=source), BACKGROUND)
    rng, sought = np.random.default_rng(0), Sought((1 / SPAN, 6 / SPAN), SPAN)
    rough = rough_draws(likelihood, warm_chains(likelihood, rng, slope=False))
    sources = binaries_in(find_peaks(rough, sought, rng).peaks)
    return fit_given(likelihood, rng, rough.model.prior, sum_of(sources)), sources


@pytest.mark.slow
@pytest.mark.parametrize("source", [SOURCE, None])
def test_a_source_is_kept_out_of_the_noise_only_if_there_is_one(source):
    fit, found = fitted(source)
    low, high = fit.samples.gw_log10_A.quantile([0.002, 0.998])
    assert low < np.log10(BACKGROUND.spectrum.amplitude) < high
    expected = [source.frequency] if source else []
    assert [one.frequency for one in found] == pytest.approx(expected, rel=0.03, abs=0)
    for one in found:
        again = FittedSource.from_record(json.loads(json.dumps(one.as_record())))
        assert (again.prior, again.as_record()) == (one.prior, one.as_record())


@pytest.mark.slow
def test_a_source_that_is_not_admitted_leaves_its_evidence_in_the_survey():
    sought = Sought((1 / SPAN, 6 / SPAN), SPAN, evolving=False)
    noise = NoiseDraws.fixed_at(Likelihood(PULSARS, BACKGROUND))
    loop = SourceLoop(noise, sought.up_to, np.random.default_rng(0))
    assert list(loop.grow(sought)) == [1]
    assert max(loop.survey.values()) < 3
    assert (list(loop.weigh(lambda run: False)), len(loop)) == ([], 0)
    assert max(loop.survey.values()) > 10


@pytest.mark.slow
def test_the_fitted_sources_bayes_factor_is_that_of_a_grid():
    """Only the background's amplitude is unknown, so both evidences can be summed over it."""
    rng, (found,) = np.random.default_rng(1), fitted(SOURCE)[1]
    likelihood, prior = Likelihood(PULSARS, BACKGROUND), found.prior
    models = [with_amplitude(BACKGROUND, amplitude) for amplitude in np.arange(-16, -13, 0.1)]
    alone = np.array([dense_ln_likelihood(PULSARS, model) for model in models])
    by_model = [ProductsByDraw([likelihood.under(model)], prior.up_to) for model in models]
    gains = np.array([stopping_rule.pilot(each, prior, rng).ln_bayes_factor for each in by_model])
    # Rough runs scatter by 0.4, so the few amplitudes that hold the sum get full ones.
    for n in np.flatnonzero(alone + gains > np.max(alone + gains) - 5):
        gains[n] = stopping_rule.sample(
            by_model[n], prior, rng, Aim(loud_ln_b_error=0.1)
        ).ln_bayes_factor
    expected = logsumexp(alone + gains) - logsumexp(alone)
    assert found.ln_bayes_factor == pytest.approx(expected, abs=0.7)


@pytest.mark.slow
def test_the_optimal_statistic_does_not_take_the_source_for_a_background():
    fit = fitted(SOURCE)[0]
    subtracted, alone = pf.optimal_statistic(fit), pf.optimal_statistic(fitted(None)[0])
    assert abs(subtracted.amplitude_squared - alone.amplitude_squared) < 2 * alone.error
    left_in = pf.optimal_statistic(NoiseDraws(fit.likelihood, fit.parameters, fit.model))
    assert left_in.amplitude_squared > alone.amplitude_squared + 5 * alone.error


@pytest.mark.slow
def test_limits_at_other_frequencies_are_those_of_data_without_the_source():
    rng, (noise, sources), up_to = np.random.default_rng(0), fitted(SOURCE), 6 / SPAN
    joint = JointProducts(noise.thinned(64), sources, up_to)
    alone = products_under(fitted(None)[0], up_to, most=64)
    near, at = (SourcePrior((cycles / SPAN,) * 2, kind="log-uniform") for cycles in (4.4, 3.05))
    assert (joint.source_in(near), joint.source_in(at)) == (None, sources[0])
    found, expected, left_in = (
        stopping_rule.sample(by_draw, near, rng, Aim(0.25))
        for by_draw in (joint.with_only(None), alone, products_under(noise, up_to, 64))
    )
    assert found.ln_bayes_factor == pytest.approx(expected.ln_bayes_factor, abs=0.5)
    assert left_in.ln_bayes_factor > expected.ln_bayes_factor + 2
    limits = [under_prior(one, "uniform").upper_limit() for one in (found, expected)]
    assert limits[0] / limits[1] == pytest.approx(1, abs=0.25)
    (measured,) = posteriors_of(noise, sources, rng, Aim(0.25, 0.4))
    assert measured.credible_level(SOURCE.theta, SOURCE.phi) < 0.999
