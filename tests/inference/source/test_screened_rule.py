"""Limits from the screened sampler, against plain sums and the chains' sampler."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import dense
import ptafstat as pf
from dense import SPAN
from inference.source.test_stopping_rule import BACKGROUND, overlaps, small_array
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import Aim
from ptafstat._inference.source.posterior import under_prior
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.screened_rule import covering_prior, sample_screened, spectra_for
from ptafstat._inference.source.source_prior import CHIRP_MASSES, SourcePrior
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood


@pytest.fixture(autouse=True)
def in_small_arrays(monkeypatch):
    monkeypatch.setattr("ptafstat._inference.source.screened_rule.FEWEST_PULSARS", 3)


def spectra_of(likelihoods, prior, ln_weights=None):
    by_draw = ProductsByDraw(likelihoods, prior.up_to, ln_weights)
    return spectra_for(by_draw, covering_prior(prior, by_draw, prior.up_to))


def screened(likelihoods, prior, work=1.0, ln_weights=None):
    spectra = spectra_of(likelihoods, prior, ln_weights)
    return sample_screened(spectra, prior, np.random.default_rng(0), Aim(work))


@pytest.mark.parametrize("spoilt", [False, True])
def test_an_evolving_source_agrees_with_plain_integration_however_poor_the_screen(spoilt):
    rng, pulsars, frequency, h0_max = np.random.default_rng(0), small_array(0), 6 / SPAN, 2e-13
    masses = np.array([1e8, 5e9])
    x, power = overlaps(rng, pulsars, (1, 2), frequency, np.geomspace(*masses, 40_000))
    grid = np.linspace(0, h0_max, 301)
    ratios = np.array([np.exp(h * x - h * h * power / 2).mean() for h in grid])
    total = np.append(0, np.cumsum(ratios[1:] + ratios[:-1]) / 600)

    prior = SourcePrior((frequency,) * 2, True, (1, 2), tuple(masses * SOLAR_MASS), h0_max=h0_max)
    spectra = spectra_of([Likelihood(pulsars, BACKGROUND)], prior)
    if spoilt:
        spectra.values[:] *= rng.uniform(0.5, 1.1, spectra.values.shape)
    found = sample_screened(spectra, prior, rng)
    assert found.ln_bayes_factor == pytest.approx(np.log(total[-1]), abs=0.1)
    assert found.upper_limit() / np.interp(0.95, total / total[-1], grid) == pytest.approx(1, 0.05)


@pytest.mark.parametrize("copies", [1, 24])
def test_draws_of_the_noise_are_mixed_by_their_weights_and_bayes_factors(copies):
    pulsars, rng = small_array(4), np.random.default_rng(0)
    prior, ln_weights = SourcePrior((2 / SPAN, 2 / SPAN), h0_max=1e-12), np.array([1.0, 0.0])
    models = [Likelihood(pulsars, pf.Background(pf.PowerLaw(a), 5)) for a in (3e-15, 2e-14)]
    each = [stopping_rule.sample(ProductsByDraw([one], prior.up_to), prior, rng) for one in models]
    mixed = screened(copies * models, prior, 0.5, np.tile(ln_weights, copies))
    for kind in "log-uniform", "uniform":
        ln_shares = ln_weights + [under_prior(one, kind).ln_bayes_factor for one in each]
        expected = special.logsumexp(ln_shares, b=0.5)
        assert under_prior(mixed, kind).ln_bayes_factor == pytest.approx(expected, abs=0.1)
    below = [np.mean(one.samples["h0"] < mixed.upper_limit(0.8)) for one in each]
    assert special.softmax(ln_shares) @ below == pytest.approx(0.8, abs=0.03)


@pytest.mark.slow
def test_stated_errors_are_the_scatter_between_seeds():
    pulsars = dense.regular_array(np.random.default_rng(0), 10, 1e-7, background=BACKGROUND)
    prior = SourcePrior((9 / SPAN,) * 2, chirp_mass=CHIRP_MASSES)
    spectra = spectra_of([Likelihood(pulsars, BACKGROUND)], prior)
    each = [
        sample_screened(spectra, prior, np.random.default_rng(n), Aim(0.16, 0.1)) for n in range(40)
    ]
    limits, errors = np.transpose([(one.upper_limit(), one.upper_limit_error()) for one in each])
    assert 0.6 < limits.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.3
    by_chains = stopping_rule.sample(spectra.many.by_draw, prior, np.random.default_rng(0))
    assert limits.mean() / by_chains.upper_limit() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_a_faint_source_of_unknown_frequency_is_placed_as_by_the_chains():
    source = pf.Source(1, 2, 9.4 / SPAN, 4e-15, 0.9, 0.3, 0.5)
    rng = np.random.default_rng(0)
    pulsars = dense.regular_array(rng, 10, 1e-7, [source], background=BACKGROUND)
    prior = SourcePrior((7.5 / SPAN, 10.5 / SPAN), chirp_mass=CHIRP_MASSES)
    spectra = spectra_of([Likelihood(pulsars, BACKGROUND)], prior)
    found = sample_screened(spectra, prior, rng)
    expected = stopping_rule.sample(spectra.many.by_draw, prior, rng)
    assert found.ln_bayes_factor == pytest.approx(expected.ln_bayes_factor, abs=0.15)
    assert found.upper_limit() / expected.upper_limit() == pytest.approx(1, abs=0.05)
    assert stats.ks_2samp(found.samples.frequency, expected.samples.frequency).statistic < 0.08
    for one, other in (found, expected), (expected, found):
        levels = one.credible_level(other.samples.theta, other.samples.phi)
        assert np.mean(levels < 0.9) == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("strain", [1e-14, 1e-11])
def test_a_loud_source_is_left_to_the_chains(strain):
    source = pf.Source(1, 2, 5 / SPAN, strain, 0.9, 0.3, 0.5)
    pulsars = dense.regular_array(np.random.default_rng(0), 6, 1e-7, [source])
    prior = SourcePrior((source.frequency,) * 2, chirp_mass=CHIRP_MASSES)
    assert screened([Likelihood(pulsars)], prior) is None


def test_so_is_one_for_which_the_screen_sees_a_false_peak():
    prior = SourcePrior((6 / SPAN,) * 2, chirp_mass=CHIRP_MASSES)
    spectra = spectra_of([Likelihood(small_array(0), BACKGROUND)], prior)
    spectra.values[..., :2] *= 10
    assert sample_screened(spectra, prior, np.random.default_rng(0), Aim(0.05, extension=1)) is None


def test_neighbours_share_a_cover_that_holds_them_and_the_band_holds_it():
    by_draw = ProductsByDraw(2 * [Likelihood(small_array(0))], 50 / SPAN)
    priors = [SourcePrior((n / SPAN,) * 2, chirp_mass=CHIRP_MASSES) for n in (1, 15, 17, 30, 38)]
    covers = [covering_prior(prior, by_draw, 50 / SPAN) for prior in priors]
    assert [covers.index(cover) for cover in covers] == [0, 0, 2, 2, 4]
    for prior, cover in zip(priors, covers, strict=True):
        assert prior.up_to <= cover.up_to <= 50.000001 / SPAN
    singular = Likelihood(
        dense.irregular_array(np.random.default_rng(0), 16), replace(BACKGROUND, pulsar_term=False)
    )
    for likelihood, is_served in (singular, False), (singular.under(BACKGROUND), True):
        served = covering_prior(priors[0], ProductsByDraw([likelihood], 50 / SPAN), 50 / SPAN)
        assert bool(served) == is_served
    assert covering_prior(SourcePrior((300 / SPAN,) * 2), by_draw, 300 / SPAN) is None
    assert covering_prior(replace(priors[0], pulsar_terms=False), by_draw, 50 / SPAN) is None
