"""The fitted background against the dense profile likelihood, and its coverage."""

from dataclasses import replace

import healpy
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import dense
import ptafstat as pf
from dense import (
    PAPER_BACKGROUND,
    SPAN,
    Dense,
    regular_or_irregular_array,
    with_drawn_noise,
)

FREQUENCY = 5 / SPAN
SOURCE = pf.Source(1, 2, FREQUENCY, 1.1e-15)


@pytest.mark.parametrize("shared", [True, False])
def test_fit_is_the_peak_of_the_dense_profile(shared):
    rng, truth = np.random.default_rng(0), pf.Background(pf.PowerLaw(5e-15), 6, SPAN)
    pulsars = with_drawn_noise(regular_or_irregular_array(shared, rng), truth, rng)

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


@pytest.mark.slow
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
