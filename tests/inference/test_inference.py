"""Fitted backgrounds, several sources and significance."""

from dataclasses import replace

import healpy
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, PAPER_TOAS, SPAN, Dense
from ptafstat._inference.significance import NullDistribution

FREQUENCY = 5 / SPAN
SOURCE = pf.Source(1, 2, FREQUENCY, 1.1e-15)


def with_noise(pulsars, background, rng, root=None):
    """The same pulsars with residuals drawn from the dense covariance."""
    root = np.linalg.cholesky(dense.covariance(pulsars, background)) if root is None else root
    parts = np.split(
        root @ rng.normal(size=len(root)), np.cumsum([p.toas.size for p in pulsars])[:-1]
    )
    return [replace(p, residuals=part) for p, part in zip(pulsars, parts, strict=True)]


def small_array(shared, rng, count=6):
    return (
        dense.regular_array(rng, count, 3e-8, toas=PAPER_TOAS[::7])
        if shared
        else dense.irregular_array(rng, count)
    )


@pytest.mark.parametrize("shared", [True, False])
def test_fit_is_the_peak_of_the_dense_profile(shared):
    rng, truth = np.random.default_rng(0), pf.Background(pf.PowerLaw(5e-15), 6, SPAN)
    pulsars = with_noise(small_array(shared, rng), truth, rng)

    def profile(amplitude):
        reference = Dense(pulsars, replace(truth, spectrum=pf.PowerLaw(amplitude)))
        return max(
            reference.log_likelihood(FREQUENCY, healpy.pix2ang(1, pixel)) for pixel in range(12)
        )

    fit = pf.fit_background(pulsars, replace(truth, spectrum=pf.PowerLaw(1e-17)), FREQUENCY, 1)
    assert fit.log_likelihood == pytest.approx(profile(fit.amplitude), abs=1e-6)
    assert fit.log_likelihood > max(
        profile(fit.amplitude * factor) for factor in (0.1, 0.99, 1.01, 10)
    )
    assert [fit.log_likelihood - profile(end) for end in fit.interval] == pytest.approx(
        [0.5, 0.5], abs=0.01
    )


def test_fitted_amplitude_is_unbiased_and_its_interval_covers():
    rng = np.random.default_rng(1)
    arrays = (dense.regular_array(rng, 20, 1e-8, [SOURCE], PAPER_BACKGROUND) for _ in range(100))
    fits = [pf.fit_background(pulsars, PAPER_BACKGROUND, FREQUENCY, 8) for pulsars in arrays]
    assert np.median([fit.amplitude for fit in fits]) / 1e-15 == pytest.approx(1, abs=0.03)
    covered = sum(fit.interval[0] < 1e-15 < fit.interval[1] for fit in fits)
    assert stats.binomtest(covered, 100, 0.683).pvalue > 0.001


def test_slope_is_recovered_and_profiled_out_of_the_interval():
    truth = replace(PAPER_BACKGROUND, spectrum=pf.PowerLaw(3e-15, -0.2))
    pulsars = dense.regular_array(np.random.default_rng(2), 30, 1e-8, [SOURCE], truth)
    fit = pf.fit_background(pulsars, PAPER_BACKGROUND, FREQUENCY, 2, fit_slope=True)
    assert fit.background.spectrum.alpha == pytest.approx(-0.2, abs=0.15)
    assert fit.amplitude / 3e-15 == pytest.approx(1, abs=0.15)

    def drop(alpha):
        statistic = pf.FStatistic(
            pulsars, replace(truth, spectrum=pf.PowerLaw(fit.interval[1], alpha))
        )
        return (
            fit.log_likelihood
            - statistic.log_likelihood(FREQUENCY, *healpy.pix2ang(2, np.arange(48))).max()
        )

    assert minimize_scalar(drop, bounds=(-1, 1)).fun == pytest.approx(0.5, abs=0.01)


def test_without_a_background_the_interval_reaches_zero():
    quiet = [
        replace(p, residuals=0.5 * p.residuals)
        for p in dense.regular_array(np.random.default_rng(3), 10, 1e-7)
    ]
    low, high = pf.fit_background(quiet, PAPER_BACKGROUND, FREQUENCY, 2).interval
    assert low == 0
    assert 0 < high < 1e-15


@pytest.mark.parametrize("background", [None, PAPER_BACKGROUND])
@pytest.mark.parametrize("shared", [True, False])
def test_joint_f_is_dense_and_no_single_move_improves_it(shared, background):
    pulsars = small_array(shared, np.random.default_rng(4), 9)
    fit = pf.fit_sources(pf.FStatistic(pulsars, background), FREQUENCY, 3, nside=2, refine=False)
    reference, places = Dense(pulsars, background), [(s.theta, s.phi) for s in fit.sources]
    assert fit.f == pytest.approx(reference.f(FREQUENCY, *places), rel=1e-8)
    assert sum(fit.gains) == pytest.approx(fit.f)
    for moved in zip(*healpy.pix2ang(2, np.arange(48)), strict=True):
        if moved not in places:
            assert reference.f(FREQUENCY, moved, *places[1:]) < fit.f


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_rule_counts_loud_sources_and_places_them_off_the_grid(count):
    truths = [
        pf.Source(0.5 + k, 2.1 * k, FREQUENCY, (9 - 2 * k) * 1e-15, 0.4 + k, k, k)
        for k in range(count)
    ]
    pulsars = dense.regular_array(np.random.default_rng(5), 60, 3e-8, truths, PAPER_BACKGROUND)
    fit = pf.fit_sources(pf.FStatistic(pulsars, PAPER_BACKGROUND), FREQUENCY, nside=8)
    assert len(fit.sources) == count
    for found, truth in zip(fit.sources, truths, strict=True):
        assert dense.degrees_between(found, truth) < 3
        assert found.strain / truth.strain == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("shared", "informed"), [(True, True), (False, True), (True, False)])
def test_thresholds_hold_on_fresh_noise(shared, informed):
    rng, background = np.random.default_rng(6), pf.Background(pf.PowerLaw(3e-15), 6, SPAN)
    pulsars, frequencies = small_array(shared, rng, 5), np.array([2, 2.2, 2.4, 7]) / SPAN
    assumed = background if informed else None
    null = pf.simulate_null(
        pf.FStatistic(pulsars, assumed),
        frequencies,
        2,
        20_000,
        true_background=background,
        seed=rng,
    )
    root = np.linalg.cholesky(dense.covariance(pulsars, background))
    fresh = np.array(
        [
            max(
                m.values.max()
                for m in pf.FStatistic(with_noise(pulsars, None, rng, root), assumed).skymaps(
                    frequencies, 2
                )
            )
            for _ in range(1500)
        ]
    )
    for rate in 0.01, 0.05:
        assert stats.binomtest(int(np.sum(fresh > null.threshold(rate))), 1500, rate).pvalue > 0.001
    assert stats.ks_2samp(fresh, null.maxima).pvalue > 0.001


def test_a_long_scan_sees_the_same_noise_at_every_frequency():
    statistic = pf.FStatistic(small_array(False, np.random.default_rng(7)), PAPER_BACKGROUND)
    once, repeated = (
        pf.simulate_null(statistic, [FREQUENCY] * n, 1, 20, seed=1).maxima for n in (1, 150)
    )
    np.testing.assert_allclose(repeated, once, rtol=1e-9)


def test_false_alarm_is_never_zero_and_carries_its_uncertainty():
    null = NullDistribution(np.arange(999.0))
    assert null.false_alarm(1e9) == pytest.approx((1e-3, 0, 1 - 0.025 ** (1 / 999)))
    assert null.false_alarm(-1).probability == 1
    assert null.false_alarm(949)[1:] == pytest.approx(
        tuple(stats.binomtest(50, 999).proportion_ci())
    )
    threshold = null.threshold(0.01)
    assert (
        null.false_alarm(threshold + 1e-6).probability
        <= 0.01
        < null.false_alarm(threshold).probability
    )
    with pytest.raises(pf.InputError, match="at least 9999 simulations"):
        null.threshold(1e-4)
