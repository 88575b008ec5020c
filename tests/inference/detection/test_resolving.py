"""A catalogue of binaries, from arrays whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ncx2

import ptafstat as pf
from dense import SPAN, directions
from ptafstat._inference.detection.peaks_found import binaries_in, find_peaks
from ptafstat._inference.joint.joint_fit import JointProducts
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.source.posterior import diluted
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.wave_basis import Sinusoid
from ptafstat._physics.units import KPC, SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood, NoiseState
from small_fits import BACKGROUND, small_array

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BAND = 2 / SPAN, 9 / SPAN
FIRST = pf.Source(1.0, 2.0, 4 / SPAN, 2e-14, 0.7, 0.3, 0.4)
SECOND = pf.Source(2.2, 5.0, 7 / SPAN, 2e-14, 0.5, 1.3, 2.0)


def array_with(*sources, count=16):
    pulsars = small_array(0, count)
    distances = np.random.default_rng(1).normal(1, 0.2, count) * KPC
    return [
        replace(
            p,
            distance=(KPC, 0.2 * KPC),
            residuals=p.residuals + sum(one.residuals(p.position, p.toas, far) for one in sources),
        )
        for p, far in zip(pulsars, distances, strict=True)
    ]


def held(pulsars, band=BAND):
    return pf.resolve(pf.FStatistic(pulsars, BACKGROUND), band, seed=0)


def test_noise_alone_gives_an_empty_table_with_its_columns():
    found = held(array_with())
    assert (found.sources, len(found.table), len(found.unresolved)) == ([], 0, 0)
    assert {"frequency_hz", "ra_deg", "h0", "area_90_deg2", "ln_bayes_factor"} < set(found.table)
    with pytest.raises(pf.InputError, match="held fixed"):
        _ = found.noise


@pytest.mark.slow
def test_two_sources_are_found_and_leave_the_true_background():
    fit = pf.fit_noise(array_with(FIRST, SECOND), BACKGROUND, seed=0, effective_draws=30)
    found = pf.resolve(fit, BAND, seed=0)
    low, high = found.noise.samples["gw_log10_A"].quantile([0.005, 0.995])
    assert found.table["ln_bayes_factor"].is_monotonic_decreasing
    by_frequency = sorted(found.sources, key=lambda source: source.frequency)
    for source, truth in zip(by_frequency, [FIRST, SECOND], strict=True):
        assert source.frequency == pytest.approx(truth.frequency, abs=0.2 / SPAN)
        assert source.credible_level(truth.theta, truth.phi) < 0.995
        assert source.area_deg2(0.9) < 4000
    assert low < np.log10(BACKGROUND.spectrum.amplitude) < high < fit.samples["gw_log10_A"].median()


@pytest.mark.slow
def test_a_heavy_binarys_pulsar_terms_are_no_further_source():
    heavy = replace(SECOND, chirp_mass=5e9 * SOLAR_MASS, evolve=True, epoch=SPAN / 2)
    found = held(array_with(heavy))
    (row,) = found.table.itertuples()
    assert found.unresolved.empty
    assert row.frequency_hz == pytest.approx(heavy.frequency, abs=0.2 / SPAN)
    assert row.mass_is_measured
    assert row.chirp_mass_msun == pytest.approx(5e9, rel=0.3)


@pytest.mark.slow
def test_a_source_without_pulsar_terms_is_fitted_so_and_named():
    pulsars = [
        replace(p, residuals=p.residuals + SECOND.residuals(p.position, p.toas))
        for p in array_with(FIRST)
    ]
    with pytest.warns(UserWarning, match="at 22.* nHz has no pulsar terms"):
        found = held(pulsars)
    assert found.table.sort_values("frequency_hz")["pulsar_terms"].tolist() == [True, False]


@pytest.mark.slow
def test_two_sources_at_one_frequency_get_no_region():
    with pytest.warns(UserWarning, match="share that frequency and cannot be parted"):
        found = held(array_with(replace(FIRST, frequency=SECOND.frequency), SECOND))
    assert found.sources == []
    assert found.unresolved["cause"].tolist() == ["shared"]


@pytest.mark.slow
def test_a_clock_error_is_named_and_is_no_source():
    pulsars = [
        replace(p, residuals=p.residuals + 1e-7 * np.sin(2 * np.pi * 6 * p.toas / SPAN))
        for p in array_with()
    ]
    with pytest.warns(UserWarning, match="could be a clock error"):
        found = held(pulsars)
    assert found.sources == []


@pytest.mark.slow
def test_harmonics_are_one_binary():
    # With the other arrays' 24 TOAs, the harmonics beyond the band would leak into it.
    eccentric, rng = replace(FIRST, frequency=5 / SPAN, eccentricity=0.35), np.random.default_rng(0)
    toas, pulsars = np.linspace(0, SPAN, 100), []
    for index, position in enumerate(directions(rng, 16)):
        wave = eccentric.residuals(position, toas, rng.uniform(0.5, 2) * KPC)
        pulsars.append(pf.Pulsar(f"P{index}", position, toas, rng.normal(wave, 1e-7), 1e-7))
    with pytest.warns(UserWarning, match="is eccentric: harmonics .*2, 3"):
        found = pf.resolve(pf.FStatistic(pulsars), (1.5 / SPAN, 9 / SPAN), seed=0)
    (row,) = found.table.itertuples()
    assert row.orbital_frequency_hz == pytest.approx(2.5 / SPAN, rel=0.02, abs=0)
    assert np.isnan(row.chirp_mass_msun)


@pytest.mark.parametrize(
    ("band", "message"),
    [(2e-8, r"\(low, high\)"), ((3e-8, 2e-8), "in order"), ((1e-8, 9e-7), "up to 6.. nHz")],
)
def test_a_band_that_cannot_be_searched_is_refused(band, message):
    with pytest.raises(pf.InputError, match=message):
        held(array_with(count=3), band)


def test_a_source_in_doubt_gets_a_wide_region_about_the_same_peak():
    found = pf.posterior(
        pf.FStatistic(array_with(FIRST), BACKGROUND), FIRST.frequency, seed=0, chirp_mass=None
    )
    wide = diluted(found, 0.5, np.random.default_rng(0))
    # Half of the probability is in the peak, and 80% of the sky holds the next 40%.
    assert wide.area_deg2(0.9) == pytest.approx(0.8 * 41253, rel=0.15)
    assert found.credible_level(wide.best.theta, wide.best.phi) < 0.6
    assert wide.ln_bayes_factor == found.ln_bayes_factor


@pytest.mark.slow
def test_a_further_source_is_sought_with_both_fitted_ones_subtracted():
    likelihood = Likelihood(array_with(FIRST, SECOND), BACKGROUND)
    noise = NoiseDraws(likelihood, 8 * [NoiseState(BACKGROUND)])
    peaks = find_peaks(noise, Sought(BAND, SPAN), np.random.default_rng(0)).peaks
    fitted = tuple(sorted(binaries_in(peaks), key=lambda one: one.frequency))
    products = JointProducts(noise, fitted, 20 / SPAN)  # in a wider band than their own

    def power(by_draw, bins):
        return by_draw.in_basis(0, Sinusoid(bins / SPAN, 0)).best_fit()

    def chance(source, bins, left=None):
        """Of as much power at this frequency, from noise and what leaks from a source `left` in."""
        leak = 0
        if left:
            pairs = zip(array_with(left), array_with(), strict=True)
            alone = [replace(p, residuals=p.residuals - q.residuals) for p, q in pairs]
            leak = power(ProductsByDraw([Likelihood(alone, BACKGROUND)], 12 / SPAN), bins)[0]
        return ncx2.sf(*power(products.with_only(source), bins), leak)

    assert min(chance(None, 4), chance(None, 7)) > 1e-3
    assert chance(fitted[0], 4) < 1e-10 < 1e-3 < chance(fitted[0], 7, left=FIRST)
    assert chance(fitted[1], 7) < 1e-10 < 1e-3 < chance(fitted[1], 4, left=SECOND)


@pytest.mark.slow
def test_what_has_not_converged_is_not_resolved(monkeypatch):
    monkeypatch.setattr("ptafstat._inference.source.posterior.CONVERGED_LIMIT", 0)
    with pytest.warns(UserWarning, match="could be a binary, but its posterior has not converged"):
        found = held(array_with(FIRST))
    assert (found.sources, len(found.table)) == ([], 0)
    assert found.unresolved["cause"].tolist() == ["not_converged"]
