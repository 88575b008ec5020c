"""The posterior, against plain integration with full matrices and against injections."""

import json
from dataclasses import replace
from functools import partial

import healpy
import numpy as np
import pytest
import scipy.linalg
from scipy import special, stats

import dense
import ptafstat as pf
from calibration import chance_of
from dense import SPAN
from ptafstat._inference.sampling.sky_density import SkyDensity
from ptafstat._inference.source import sequential_monte_carlo, stopping_rule
from ptafstat._inference.source.aims import DETECTION, Aim
from ptafstat._inference.source.posterior import doubts
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.sky import angles
from ptafstat._physics.units import KPC
from ptafstat._statistic.fstatistic import likelihood_of

steady = partial(pf.posterior, chirp_mass=None)
FREQUENCY = 5 / SPAN
BACKGROUND = pf.Background(pf.PowerLaw(2e-15), n_modes=10, span=SPAN)
PRIOR = SourcePrior((FREQUENCY, FREQUENCY))


def observed(rng, count, source=None, background=BACKGROUND, noise=1e-7):
    pulsars = dense.regular_array(rng, count, noise, background=background)
    if source:
        pulsars = with_source(pulsars, source, rng)
    return pf.FStatistic(pulsars, background)


def with_source(pulsars, source, rng):
    return [
        replace(
            p, residuals=p.residuals + source.residuals(p.position, p.toas, rng.uniform(1, 2) * KPC)
        )
        for p in pulsars
    ]


def dense_products(pulsars, background, frequency):
    """d and K, with each pulsar's sine beside its cosine."""
    solver = dense.Dense(pulsars, background)
    phases = [2 * np.pi * frequency * p.toas for p in pulsars]
    waves = solver.keep.T @ scipy.linalg.block_diag(*(np.c_[np.sin(x), np.cos(x)] for x in phases))
    return solver.inner(waves, solver.x), solver.inner(waves, waves)


def earth_terms(rng, pulsars, frequency, count, direction):
    """Sine + i cosine coefficients at h0 = 1, for sources from the prior; (count, pulsars)."""
    places = [direction] if direction else np.transpose(healpy.pix2ang(8, np.arange(768)))
    patterns = np.array(
        [[dense.patterns(p.position, *at) @ [1, 1j] for p in pulsars] for at in places]
    )
    cos_iota, psi, phase = rng.uniform(-1, 1, (3, count, 1))
    turned = patterns[np.arange(count) % len(places)] * np.exp(1j * np.pi * psi)
    wave = (1 + cos_iota**2) * turned.real + 2j * cos_iota * turned.imag
    return wave * np.exp(1j * np.pi * phase) / (2 * np.pi * frequency)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*bounds the limit")
@pytest.mark.parametrize(
    ("pulsar_terms", "direction"), [(True, None), (False, None), (True, (1, 2))]
)
def test_agrees_with_plain_integration_under_both_priors(pulsar_terms, direction):
    rng, frequency, h0_max = np.random.default_rng(1), 1.2 / SPAN, 3e-13
    background = pf.Background(pf.PowerLaw(5e-15), n_modes=5)
    pulsars = dense.irregular_array(rng, 5)
    pulsars = with_source(pulsars, pf.Source(1, 2, frequency, 1.5e-14, 0.8), rng)
    d, gram = dense_products(pulsars, background, frequency)
    signals = earth_terms(rng, pulsars, frequency, 500_000, direction)
    signals *= 1 - pulsar_terms * np.exp(2j * np.pi * rng.random(signals.shape))
    signals = signals.view(float)
    x, m = signals @ d, np.sum(signals @ gram * signals, axis=1)
    grid = np.geomspace(1e-18, h0_max, 150)
    ratio = np.array([np.exp(h * x - h * h * m / 2).mean() for h in grid])
    statistic = pf.FStatistic(pulsars, background)
    for prior, density in ("uniform", grid / h0_max), ("log-uniform", 1 / np.log(h0_max / 1e-18)):
        total = scipy.integrate.cumulative_trapezoid(ratio * density, np.log(grid), initial=0)
        found = steady(statistic, frequency, pulsar_terms, direction, prior, h0_max, seed=0)
        assert found.ln_bayes_factor == pytest.approx(np.log(total[-1]), abs=0.1)
        limit = np.interp(0.95, total / total[-1], grid)
        assert found.upper_limit() / limit == pytest.approx(1, abs=0.05)


def test_a_loud_source_in_white_noise_gives_the_bessel_integral():
    rng, truth = np.random.default_rng(2), pf.Source(1, 2, FREQUENCY, 8e-15, 0.9, 0.3, 0.5)
    statistic = observed(rng, 6, truth, None)
    d, gram = dense_products(statistic.pulsars, None, FREQUENCY)
    d, k = d.view(complex), np.diag(gram).mean()
    h0_max, count = 4 * truth.h0, 1_000_000
    h0 = h0_max * rng.random(count)
    e = h0[:, None] * earth_terms(rng, statistic.pulsars, FREQUENCY, count, (1, 2))
    kappa = abs(e) * abs(k * e - d)
    ln_ratio = np.sum((d * e.conj()).real - k * abs(e) ** 2 + kappa + np.log(special.i0e(kappa)), 1)
    found = steady(statistic, FREQUENCY, direction=(1, 2), h0_max=h0_max, seed=0)
    assert found.ln_bayes_factor > 50
    assert found.ln_bayes_factor == pytest.approx(
        special.logsumexp(ln_ratio) - np.log(count), abs=0.3
    )
    limit = np.quantile(h0, 0.95, weights=special.softmax(ln_ratio), method="inverted_cdf")
    assert found.upper_limit() / limit == pytest.approx(1, abs=0.05)
    assert (found.best.theta, found.best.phi) == (1, 2)
    with pytest.raises(pf.InputError, match="direction was given"):
        found.area_deg2(0.9)


@pytest.mark.slow
def test_regions_and_limits_are_calibrated_for_sources_from_the_prior():
    rng, h0_max, levels = np.random.default_rng(3), 3e-14, []
    for _ in range(50):
        theta, phi = angles(dense.directions(rng, 1)[0])
        strain = rng.uniform(0, h0_max) / H0_PER_STRAIN
        truth = pf.Source(theta, phi, FREQUENCY, strain, **random_orientation(rng))
        by_draw = ProductsByDraw([likelihood_of(observed(rng, 10, truth))], FREQUENCY)
        found = stopping_rule.sample(by_draw, replace(PRIOR, h0_max=h0_max), rng, Aim(0.15))
        levels.append([found.credible_level(theta, phi), np.mean(found.samples["h0"] < truth.h0)])
    assert min(map(chance_of, np.transpose(levels))) > 0.01


def test_a_source_of_snr_100_is_placed_within_a_pixel_where_the_earth_term_fails():
    truth = pf.Source(1, 2, FREQUENCY, 6e-14, 0.9, 0.3, 0.5)
    statistic = observed(np.random.default_rng(4), 20, truth)
    assert 2 * statistic.fp(FREQUENCY) > 100**2
    found = steady(statistic, FREQUENCY, seed=0)
    assert found.converged
    assert dense.degrees_between(found.best, truth) < 1.5
    assert found.credible_level(truth.theta, truth.phi) < 0.99
    assert found.area_deg2(0.5) < found.area_deg2(0.9) < healpy.nside2pixarea(16, degrees=True)
    assert found.skymap(2)[healpy.ang2pix(2, 1, 2)] > 0.99
    waves = [source.residuals(np.eye(3), dense.PAPER_TOAS) for source in (found.best, truth)]
    np.testing.assert_allclose(*waves, atol=0.15 * np.abs(waves).max())
    with pytest.warns(UserWarning, match="no single source fits"):
        earth = steady(statistic, FREQUENCY, pulsar_terms=False, seed=0)
    assert earth.credible_level(truth.theta, truth.phi) == 1


@pytest.mark.parametrize("width", [1e-3, 0.2])
def test_sky_density_finds_the_regions_of_two_known_blobs(width):
    rng, axes = np.random.default_rng(5), np.eye(3)[[0, 2]]
    blobs = [stats.vonmises_fisher(axis, width**-2, seed=rng) for axis in axes]
    sky = SkyDensity(*(rng.permutation(np.vstack([b.rvs(n) for b in blobs])) for n in (512, 2048)))
    for level in 0.5, 0.9:
        assert sky.area(level) / (-4 * np.pi * width**2 * np.log(1 - level)) == pytest.approx(
            1, abs=0.12
        )
    assert sky.level(np.array([[np.sin(width), 0, np.cos(width)], [0, 1, 0]])) == pytest.approx(
        [1 - np.exp(-0.5), 1], abs=0.15
    )
    pixels = sky.pixels(16)
    assert pixels.sum() == pytest.approx(1)
    assert pixels[healpy.query_disc(16, axes[0], np.pi / 4)].sum() == pytest.approx(0.5, abs=0.01)


def test_errors_match_the_scatter_between_seeds_and_a_seed_repeats():
    by_draw = ProductsByDraw([likelihood_of(observed(np.random.default_rng(6), 8))], FREQUENCY)
    runs = [
        stopping_rule.sample(by_draw, PRIOR, np.random.default_rng(n), Aim(0.25))
        for n in [*range(20), 0]
    ]
    values = np.array([[run.ln_bayes_factor, run.upper_limit()] for run in runs])
    errors = np.array([[run.ln_bayes_factor_error, run.upper_limit_error()] for run in runs])
    assert values.std(axis=0) / errors.mean(axis=0) == pytest.approx([1, 1], abs=0.5)
    assert (values[0] == values[-1]).all()


@pytest.mark.slow
def test_a_loud_sources_errors_match_the_scatter_though_its_islands_share_their_moves():
    truth = pf.Source(1, 2, FREQUENCY, 8e-15, 0.9, 0.3, 0.5)
    by_draw = ProductsByDraw(
        [likelihood_of(observed(np.random.default_rng(6), 10, truth))], FREQUENCY
    )
    runs = [
        stopping_rule.sample(by_draw, PRIOR, np.random.default_rng(n), DETECTION) for n in range(24)
    ]
    values = np.array([[run.ln_bayes_factor, run.upper_limit()] for run in runs])
    errors = np.array([[run.ln_bayes_factor_error, run.upper_limit_error()] for run in runs])
    assert values[:, 0].min() > 20
    ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert ratios == pytest.approx([1, 1], abs=0.5)


def test_it_says_when_the_prior_bounds_the_limit_or_it_has_not_converged(monkeypatch):
    statistic = observed(np.random.default_rng(7), 8)
    with pytest.warns(UserWarning, match="h0 = 1e-17, bounds the limit"):
        found = steady(statistic, FREQUENCY, h0_max=1e-17, seed=0)
    assert found.upper_limit(0.95) / 0.95e-17 == pytest.approx(1, abs=0.02)
    assert found.ln_bayes_factor == pytest.approx(0, abs=0.06)
    monkeypatch.setattr(stopping_rule, "PARTICLES", 16)
    monkeypatch.setattr(sequential_monte_carlo, "BATCH", 16)
    monkeypatch.setattr(stopping_rule, "_BUDGET", 0)
    with pytest.warns(UserWarning, match="has not converged"):
        runs = [steady(statistic, FREQUENCY, seed=seed) for seed in range(5)]
    assert sum(run.converged for run in runs) <= 1


def test_residuals_in_the_wrong_unit_are_refused():
    pulsars = observed(np.random.default_rng(0), 3).pulsars
    statistic = pf.FStatistic(replace(p, residuals=1e4 * p.residuals) for p in pulsars)
    with pytest.raises(pf.InputError, match="check the units"):
        steady(statistic, FREQUENCY)


def test_a_direction_on_a_pulsar_or_a_pole_has_a_limit():
    statistic = observed(np.random.default_rng(8), 8)
    for direction in angles(statistic.pulsars[0].position), (0, 0):
        found = steady(statistic, FREQUENCY, direction=direction, seed=0)
        assert 1e-16 < found.upper_limit() < 1e-13


@pytest.mark.parametrize(
    "mistake",
    [{"prior": "flat"}, {"h0_max": -11}, {"direction": (60, 120)}, {"direction": 1.0},
     {"pulsar_terms": (1, 2)}],
)  # fmt: skip
def test_mistakes_are_named(mistake):
    with pytest.raises(pf.InputError, match=f"{next(iter(mistake))} must be"):
        steady(observed(np.random.default_rng(0), 3), FREQUENCY, **mistake)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
def test_reference_limits_and_bayes_factors(outside, release):
    reference = json.loads((outside / "reference" / f"{release}.json").read_text())
    joint = reference["inference"]["case"].startswith("joint")
    noise = outside / "data/noise/ng15/optstat_ml_gamma4p33.json" if joint else None
    statistic = pf.FStatistic(
        pf.read_pulsars(outside / "data" / release, noise=noise, red_modes=30),
        pf.Background(pf.PowerLaw(10**-14.62), n_modes=14),
    )
    models = {
        "earth_term": {"pulsar_terms": False},
        "pulsar_terms": {},
        "pulsar_terms_at_sky_point_1": {"direction": reference["sky_theta_phi"][1]},
    }
    h0_max = reference["inference"]["h0_max"]
    for row in reference["inference"]["rows"]:
        for name, model in models.items():
            found = steady(statistic, row["frequency_hz"], h0_max=h0_max, seed=0, **model)
            assert found.ln_bayes_factor == pytest.approx(row[name]["ln_bayes_factor"], abs=0.1)
            assert found.upper_limit(0.95) / row[name]["h0_95"] == pytest.approx(1, abs=0.05)


def test_a_misfit_is_not_blamed_on_a_source_that_has_no_evidence(monkeypatch):
    monkeypatch.setattr("ptafstat._inference.source.posterior._chance_of_misfit", lambda run: 0.0)
    by_draw = ProductsByDraw([likelihood_of(observed(np.random.default_rng(0), 5))], FREQUENCY)
    found = stopping_rule.sample(by_draw, PRIOR, np.random.default_rng(0), Aim(0.1))
    assert not [doubt for doubt in doubts(found) if "no single source" in doubt]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_binary_with_pulsar_terms_evolves_unless_it_is_told_not_to():
    statistic = observed(np.random.default_rng(0), 3)
    asked = {}, {"chirp_mass": None}, {"pulsar_terms": False}
    found = [pf.posterior(statistic, FREQUENCY, direction=(1, 2), seed=0, **one) for one in asked]
    assert [one.best.evolve for one in found] == [True, False, False]
