"""The core's interface against dense matrices, and its draws against noise made at the TOAs."""

import warnings
from dataclasses import replace

import healpy
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, PAPER_TOAS, SPAN, Dense
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.binary import waves_of
from ptafstat._physics.noise import Ecorr, FixedProcess, OwnNoise, RedNoise
from ptafstat._physics.pulsar import with_noise
from ptafstat._physics.sky import Directions
from ptafstat._statistic import reduction
from ptafstat._statistic.band import Band
from ptafstat._statistic.fstatistic import likelihood_of, statistic_of
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.sky_maps import sky_maxima, sky_peaks, sky_values

HD = pf.Background(pf.PowerLaw(3e-15), n_modes=14)
BACKGROUNDS = {
    "none": None,
    "hd": HD,
    "uncorrelated": replace(HD, correlation="uncorrelated"),
    "continuous": replace(HD, n_modes=80, span=4 * SPAN),
}
KINDS = ["shared", "own"]


def array(kind, count=5, seed=0):
    """Pulsars and their dense covariances. With their own TOAs they have every kind of noise."""
    rng = np.random.default_rng(seed)
    if kind == "shared":
        plain = dense.regular_array(
            rng, count, rng.uniform(2e-8, 2e-7, count), toas=PAPER_TOAS[::3]
        )
        return [replace(p, design_matrix=np.vander(p.toas, 3)) for p in plain], None
    plain, pulsars, covariances = dense.irregular_array(rng, count), [], []
    span = np.ptp(np.concatenate([p.toas for p in plain]))
    for p in plain:
        size, red = p.toas.size, pf.PowerLaw(rng.uniform(1e-15, 2e-14), -0.3)
        scale, columns = rng.uniform(0.5, 3, size), 1e-7 * rng.normal(size=(size, 2))
        members = (rng.random((6, size)) < 0.12) * rng.uniform(5e-8, 3e-7, (6, 1))  # they overlap
        ecorr = Ecorr(*np.nonzero(members)[::-1], members.max(axis=1))
        processes = RedNoise(red, 20), RedNoise(red, 7, scale, SPAN / 2), FixedProcess(columns)
        pulsars.append(with_noise(p, OwnNoise(ecorr, processes)))
        covariances.append(
            np.diag(p.errors**2)
            + members.T @ members
            + columns @ columns.T
            + dense.red_covariance(p.toas, p.toas, red.characteristic_strain, 20, span)
            + dense.red_covariance(p.toas, p.toas, red.characteristic_strain, 7, SPAN / 2)
            * np.outer(scale, scale)
        )
    return pulsars, covariances


def dense_products(reference, frequency):
    phases = [2 * np.pi * frequency * p.toas[:, None] for p in reference.pulsars]
    waves = [scipy.linalg.block_diag(*map(wave, phases)) for wave in (np.sin, np.cos)]
    waves = reference.keep.T @ np.hstack(waves)
    return reference.inner(waves, reference.x), reference.inner(waves, waves)


@given(st.floats(0.01, 400), st.floats(0, 5e9))
def test_a_band_holds_every_sinusoid_below_its_top(cycles, start):
    frequencies, toas = cycles / SPAN * np.linspace(0.01, 1, 9), start + np.linspace(0, SPAN, 97)
    band = Band.covering(toas[0], toas[-1], frequencies)
    phases = 2 * np.pi * np.outer(toas, frequencies)
    waves = band.at(toas) @ band.sinusoids(frequencies)
    tolerance = 1e-13 + 1e-15 * phases.max()  # the phases' own rounding
    np.testing.assert_allclose(waves[:, 0::2], np.sin(phases), rtol=0, atol=tolerance)
    np.testing.assert_allclose(waves[:, 1::2], np.cos(phases), rtol=0, atol=tolerance)


@pytest.mark.parametrize("background", BACKGROUNDS.values(), ids=BACKGROUNDS)
@pytest.mark.parametrize("kind", KINDS)
def test_everything_agrees_with_a_dense_solve(kind, background):
    pulsars, own = array(kind)
    statistic, reference = pf.FStatistic(pulsars, background), Dense(pulsars, background, own)
    likelihood = likelihood_of(statistic)
    for frequency in np.array([0.2, 1, 5.37, 31.9, 140.3, 256, 3000.7, 2.5]) / SPAN:
        data, gram = dense_products(reference, frequency)
        found_data, found_gram = likelihood.products_at(frequency).dense()
        np.testing.assert_allclose(found_data, data, atol=1e-8 * np.abs(data).max())
        np.testing.assert_allclose(found_gram, gram, atol=1e-8 * gram.max())
        fp = data @ np.linalg.solve(gram, data) / 2
        assert statistic.fp(frequency) == pytest.approx(fp, rel=1e-8)
        f = reference.f(frequency, (1, 2))
        assert statistic.at(frequency, 1, 2) == pytest.approx(f, rel=1e-8)
    expected = reference.log_likelihood(frequency, (1, 2))
    assert statistic.log_likelihood(frequency, 1, 2) == pytest.approx(expected, abs=1e-6)

    if background is not None:  # fewer pulsars must keep the whole array's modes
        background = replace(background, span=background.span or likelihood.span)
    without = likelihood.f_without_each(frequency, 1, 2)
    for i, fit in enumerate(likelihood.pulsar_fits()):
        alone = Dense(pulsars[i : i + 1], background, own and own[i : i + 1])
        assert fit.chi_squared == pytest.approx(alone.inner(alone.x, alone.x), rel=1e-8)
        assert fit.degrees_of_freedom == len(alone.x)
        rest = Dense(pulsars[:i] + pulsars[i + 1 :], background, own and own[:i] + own[i + 1 :])
        assert without[i] == pytest.approx(rest.f(frequency, (1, 2)), rel=1e-7)


def test_a_matrix_of_many_strips_by_its_factor_and_by_its_inverse():
    pulsars = dense.irregular_array(np.random.default_rng(1), 24)
    reference, frequencies = Dense(pulsars, HD), np.linspace(1, 30, 70) / SPAN
    likelihood = Likelihood(pulsars, HD)
    scan = list(likelihood.products(frequencies))
    for index in 3, 69:
        expected = dense_products(reference, frequencies[index])
        for products in scan[index], likelihood.products_at(frequencies[index]):
            for found, wanted in zip(products.dense(), expected, strict=True):
                np.testing.assert_allclose(found, wanted, atol=1e-9 * np.abs(wanted).max())
    rest = Dense(pulsars[:9] + pulsars[10:], replace(HD, span=likelihood.span))
    assert likelihood.f_without_each(1e-8, 1, 2)[9] == pytest.approx(rest.f(1e-8, (1, 2)), rel=1e-8)


def test_a_scan_far_beyond_the_widest_band_keeps_its_order():
    statistic = pf.FStatistic(array("own", 3)[0], HD)
    frequencies = np.random.default_rng(0).uniform(1, 2000, 160) / SPAN
    for index, value in list(enumerate(statistic.fp(frequencies)))[::40]:
        assert value == pytest.approx(statistic.fp(frequencies[index]), rel=1e-8)
    assert pf.simulate_null(statistic, frequencies, 1, 5, seed=0).maxima.min() > 4


@pytest.mark.parametrize("kind", KINDS)
def test_other_red_noise_and_background_without_reading_the_toas_again(kind, monkeypatch):
    pulsars, _ = array(kind)
    pulsars = [with_noise(p, OwnNoise()) for p in pulsars]
    likelihood, red = Likelihood(pulsars, HD), RedNoise(pf.PowerLaw(2e-14, -1), 9)
    likelihood.products_at(5e-8)
    if kind == "own":
        monkeypatch.setattr(reduction, "whiten", None)
    other = replace(HD, spectrum=pf.PowerLaw(1e-15, -0.4), n_modes=8)
    changed = statistic_of(likelihood.under(other, [red, None, red, None, None]))
    strain, own = red.spectrum.characteristic_strain, [np.diag(p.errors**2) for p in pulsars]
    for i in 0, 2:
        own[i] += dense.red_covariance(pulsars[i].toas, pulsars[i].toas, strain, 9, likelihood.span)
    expected = Dense(pulsars, other, own).f(1e-8, (1, 2))
    assert changed.at(1e-8, 1, 2) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("assumed", [HD, None])
@pytest.mark.parametrize("kind", KINDS)
def test_false_alarms_are_calibrated_on_noise_drawn_at_the_toas(kind, assumed):
    (pulsars, own), rng = array(kind), np.random.default_rng(2)
    frequencies, sky = np.linspace(1, 6, 21) / SPAN, healpy.pix2ang(1, np.arange(12))
    reference = Dense(pulsars, assumed, own)
    root = np.linalg.cholesky(dense.covariance(pulsars, HD, own))
    noise, maxima = reference.keep.T @ root @ rng.normal(size=(len(root), 3000)), 0
    for frequency in frequencies:
        for place in zip(*sky, strict=True):
            templates = reference.templates(frequency, *place)
            solved = scipy.linalg.cho_solve(reference.factor, templates)
            x = solved.T @ noise
            maxima = np.maximum(maxima, np.sum(x * np.linalg.solve(solved.T @ templates, x), 0) / 2)
    statistic = pf.FStatistic(pulsars, assumed)
    null = pf.simulate_null(statistic, frequencies, 1, 3000, true_background=HD, seed=3)
    assert stats.ks_2samp(null.maxima, maxima).pvalue > 0.001


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_quick_maximum_is_the_maximum_of_the_map(kind, count):
    likelihood, rng = Likelihood(array(kind, count)[0], HD), np.random.default_rng(0)
    sky = Directions.at(*healpy.pix2ang(8, np.arange(768)))
    ((_, (batch,)),) = likelihood.noise_products(np.array([1e-8]), 130, rng, [(HD, None)])
    maps = sky_values([batch[i : i + 1] for i in range(130)], likelihood.antenna, sky)
    np.testing.assert_allclose(sky_maxima(batch, likelihood.antenna, sky), np.max(maps, 1), 1e-5)


def test_peaks_found_by_a_bound_are_those_of_the_whole_maps():
    likelihood = Likelihood(dense.irregular_array(np.random.default_rng(1), 12), HD)
    sky, members = Directions.at(*healpy.pix2ang(8, np.arange(768))), []
    members += likelihood.products(np.linspace(1, 40, 60) / SPAN)
    errors = [member.uncoupled()[1] for member in members]
    assert min(errors) < 0.3 < max(errors)  # so that both ways are taken
    expected = np.max(sky_values(members, likelihood.antenna, sky), axis=1)
    np.testing.assert_allclose(sky_peaks(members, likelihood.antenna, sky), expected, rtol=1e-10)


def test_draws_depend_neither_on_the_cores_nor_on_earlier_calls():
    def maxima(earlier=None):
        statistic = pf.FStatistic(dense.irregular_array(np.random.default_rng(1), 20), HD)
        if earlier:
            statistic.fp(earlier)
        return pf.simulate_null(statistic, np.linspace(3e-9, 3e-8, 40), 2, 20, seed=0).maxima

    alone = maxima()
    with pulsars_in_parallel():
        np.testing.assert_array_equal(maxima(), alone)
    np.testing.assert_array_equal(maxima(earlier=3e-7), alone)


@pytest.mark.parametrize("kind", KINDS)
def test_simulated_data_have_the_mean_and_covariance_of_real_ones(kind):
    (pulsars, own), rng = array(kind, 4), np.random.default_rng(4)
    likelihood, reference = Likelihood(pulsars, HD), Dense(pulsars, HD, own)
    source = pf.Source(1, 2, 2.2e-8, 2e-13, 0.3, 0.4, 0.5, chirp_mass=6e39)
    distances = rng.uniform(1e19, 5e19, 4)
    waves = waves_of(source, likelihood.positions, distances)
    signal = [
        source.residuals(p.position, p.toas, d) for p, d in zip(pulsars, distances, strict=True)
    ]
    mean, gram = dense_products(Dense(pulsars, HD, own, signal), 2e-8)
    first = likelihood.simulated(rng, HD, waves, 2e-8)
    drawn = [first.simulated(rng, HD, waves, 2e-8).products_at(2e-8).dense()[0] for _ in range(200)]
    whitened = np.linalg.solve(np.linalg.cholesky(gram), (drawn - mean).T)
    assert mean @ np.linalg.solve(gram, mean) > 100
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.cov(whitened) - np.eye(8)).max() < 0.35
    with pytest.raises(pf.InputError, match="do not reach"):
        first.products_at(5e-7)
    assert len(reference.x) == first.noise_fit().degrees_of_freedom


def test_twice_fp_is_chi_squared_and_finite_at_nyquist():
    rng = np.random.default_rng(5)
    arrays = (dense.regular_array(rng, 4, 1e-8, [], PAPER_BACKGROUND) for _ in range(150))
    statistics = [pf.FStatistic(pulsars, PAPER_BACKGROUND) for pulsars in arrays]
    values = [2 * statistic.fp([5 / SPAN, 0.5 / (14 * dense.DAY)]) for statistic in statistics]
    for column, freedom in zip(np.transpose(values), (8, 4), strict=True):
        assert stats.kstest(column, stats.chi2(freedom).cdf).pvalue > 0.001


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_the_toas_are_read_once_for_each_band_in_any_order_of_calls(order, monkeypatch):
    likelihood, reads, whiten = Likelihood(array("own", 3)[0], HD), [], reduction.whiten
    monkeypatch.setattr(reduction, "whiten", lambda *given: reads.append(1) or whiten(*given))
    calls = [
        lambda: likelihood.under(None).products_at(1e-8),
        lambda: likelihood.products_at(2e-7),
        lambda: likelihood.noise_fit(),
        lambda: likelihood.under(BACKGROUNDS["uncorrelated"]).products_at(2e-7),
        lambda: likelihood.reaching(2e-7).products_at(1.2e-7),
    ]
    for call in calls[order]:
        call()
    assert len(reads) == 2 * 3


def test_a_statistic_warns_once_above_red_noise_that_still_matters():
    plain = dense.irregular_array(np.random.default_rng(0), 3)
    sizes = 1e-12, 1e-17, 1e-17
    noises = [OwnNoise(red=(RedNoise(pf.PowerLaw(size, 1), 10),)) for size in sizes]
    statistic = pf.FStatistic(map(with_noise, plain, noises), HD)
    with warnings.catch_warnings(record=True, action="always") as caught:
        statistic.at(2e-8, 1, 2)
        assert not caught
        statistic.fp([2e-8, 7e-8])
        statistic.skymap(9e-8, 1)
    (message,) = [str(each.message) for each in caught]
    assert (
        "70 nHz lies above the last mode of red noise that still matters there, in P0," in message
    )
