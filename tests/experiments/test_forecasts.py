"""Experiments on arrays as they are: own TOAs and noise, pulsar terms, posteriors and curves."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import ptafstat as pf
from commands import ROOT
from dense import DAY, YEAR
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._experiments.realisation import Realisation
from ptafstat._experiments.sensitivity import curves
from ptafstat._physics.pulsar import noise_of
from ptafstat._physics.units import KPC, SOLAR_MASS
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._statistic.fstatistic import statistic_of

REAL = {"amplitude": 2.4e-15, "pulsar_term": True, "continuous": True}
OWN_TOAS = {
    "pulsars": 4,
    "span_yr": [6, 10],
    "cadence_days": [21, 30],
    "uneven": True,
    "timing_model": "quadratic",
    "fixed_positions": True,
}
MOCK = {"pulsars": 4, "toas": 80, "timing_columns": 10, "span_yr": 10, "frequency_nhz": 20}
MOCK |= {"strain": 1e-14, "ra_deg": 150, "dec_deg": -20, "amplitude": 2.4e-15, "seed": 0}
CATALOGUE = """name,ra,dec,white_noise_ns,span_yr,red_log10_A,red_gamma
a,10,10,100,12,-14,3
b,100,-40,200,,,
c,200,50,300,5,,
"""


def design_of(**experiment):
    overrides = {"nside": 2, "experiments": {"mine": experiment}}
    return Design.of("mine", load_config(ROOT / "config.yaml", overrides))


def shipped(name, **changes):
    return Design.of(name, load_config(ROOT / "config.yaml", {"extensions": {name: changes}}))


def first_setup(design):
    return next(iter(design.setups.values()))


def pulsars_of(design, index=0):
    return Realisation(design, index).without_data(first_setup(design))


def table(design, count=1):
    return pd.DataFrame(estimates(design, range(count)))


def test_a_released_seed_gives_the_same_residuals():
    sources, background = [pf.Source(1, 2, 1e-8, 1e-15)], pf.Background(pf.PowerLaw(1e-15))
    found = pf.simulate_residuals(np.eye(3), np.arange(9) * 3e7, 1e-8, sources, background, seed=3)
    np.testing.assert_allclose(
        found[:, 4], [-8.74777756517e-08, -7.03548498456e-08, -4.86396881684e-08], rtol=1e-10
    )


def continuous_snr_squared(pulsars, source):
    """Integrates the spectrum from 0.001 / T to far above the TOAs' rate, with full matrices."""
    edges = np.r_[np.geomspace(1e-3, 1, 200), np.arange(1, 250, 1 / 6)[1:]] / (10 * YEAR)
    f = np.sqrt(edges[1:] * edges[:-1])
    power = 2.4e-15**2 * (f * YEAR) ** (-4 / 3) / (12 * np.pi**2 * f**3) * np.diff(edges)
    kept = [scipy.linalg.null_space(pulsar.design_matrix.T).T for pulsar in pulsars]
    pairs = list(zip(kept, pulsars, strict=True))
    modes = [g @ np.exp(2j * np.pi * np.outer(p.toas, f)) * np.sqrt(power) for g, p in pairs]
    zeta = pf.hellings_downs(np.array([pulsar.position for pulsar in pulsars]))
    sizes, modes = list(map(len, kept)), np.vstack(modes)
    covariance = (modes @ modes.conj().T).real * zeta.repeat(sizes, 0).repeat(sizes, 1)
    covariance += np.diag(np.repeat([pulsar.errors[0] ** 2 for pulsar in pulsars], sizes))
    signal = np.concatenate([g @ source.residuals(p.position, p.toas) for g, p in pairs])
    return signal @ np.linalg.solve(covariance, signal)


@pytest.mark.parametrize("cycles", [1, 1.4, 5.5, 29.6, 45.3])
def test_snr_is_that_of_a_continuous_spectrum(cycles):
    array = OWN_TOAS | {"white_noise_ns": [2, 20]}
    design = design_of(array=array, background=REAL, source={"frequency_bin": cycles})
    pulsars, source = pulsars_of(design), pf.Source(1, 2, cycles / (10 * YEAR), 1e-14, 0.9)
    alone = [replace(p, residuals=source.residuals(p.position, p.toas)) for p in pulsars]
    two_f = 2 * pf.FStatistic(alone, first_setup(design).actual).at(source.frequency, 1, 2)
    assert two_f == pytest.approx(continuous_snr_squared(pulsars, source), rel=0.02)


@settings(max_examples=10)
@given(st.floats(3, 10), st.floats(10, 60), st.booleans(), st.integers(0, 99))
def test_each_pulsar_draws_from_the_ranges(shortest, slowest, uneven, index):
    array = {"span_yr": [shortest, 10], "cadence_days": [10, slowest], "uneven": uneven}
    array |= {"white_noise_ns": [50, 500], "red_amplitude": [1e-16, 1e-14], "red_gamma": [1, 5]}
    pulsars = pulsars_of(design_of(array=array | {"timing_model": "astrometry"}), index)
    for pulsar in pulsars:
        gaps, (red,) = np.diff(pulsar.toas) / DAY, noise_of(pulsar).red
        assert 0 <= pulsar.toas[0] <= (10 - shortest) * YEAR + 1
        assert 0 <= 10 * YEAR - pulsar.toas[-1] <= slowest * DAY
        assert 9.99 <= gaps.mean() <= 1.06 * slowest
        assert (gaps.std() > 1) == uneven
        assert 50e-9 <= pulsar.errors[0] <= 500e-9
        assert 1e-16 <= red.spectrum.amplitude <= 1e-14
        assert -1 <= red.spectrum.alpha <= 1
        assert np.linalg.matrix_rank(pulsar.design_matrix) == 8
    assert len({pulsar.errors[0] for pulsar in pulsars}) == 20


def test_the_config_fills_a_catalogues_gaps_and_a_sweep_extends_every_span(tmp_path):
    (tmp_path / "array.csv").write_text(CATALOGUE)
    array = {"catalogue": str(tmp_path / "array.csv"), "span_yr": 8, "timing_model": "quadratic"}
    sweep = {"quantity": "span_yr", "values": [12, 15]}
    with pytest.warns(
        UserWarning, match="no span for 1 of 3 pulsars, so they get array.span_yr: 8"
    ):
        design = design_of(array=array, source={"frequency_nhz": 9}, sweep=sweep)
    for span, spans in (12, [12, 8, 5]), (15, [15, 11, 8]):
        pulsars = Realisation(design, 0).without_data(design.setups[span, "informed"])
        assert [np.ptp(p.toas) / YEAR for p in pulsars] == pytest.approx(spans, abs=0.04)
        assert [p.errors[0] * 1e9 for p in pulsars] == pytest.approx([100, 200, 300])
        assert [len(noise_of(p).red) for p in pulsars] == [1, 0, 0]


def test_a_default_noise_level_is_never_silent(tmp_path):
    (tmp_path / "bare.csv").write_text("name,ra,dec\na,10,10\nb,100,-40\nc,200,50\n")
    array = {"catalogue": str(tmp_path / "bare.csv")}
    with pytest.warns(UserWarning, match="no white noise for 3 of 3 .* the default"):
        design_of(array=array)
    with warnings.catch_warnings(action="error"):
        design = design_of(array=array | {"white_noise_ns": [200, 400]})
    assert all(2e-7 < pulsar.errors[0] < 4e-7 for pulsar in pulsars_of(design))


@pytest.mark.parametrize("fixed", [True, False])
def test_two_f_follows_its_distribution_whichever_way_it_is_drawn(fixed):
    array = OWN_TOAS | {"fixed_positions": fixed, "red_amplitude": 1e-14, "white_noise_ns": 50}
    series = {"informed": {"null_background": "actual"}}
    design = design_of(array=array, background={"modes": 8}, source={"strain": 0}, series=series)
    setup, count = first_setup(design), 200 if fixed else 60
    assert setup.is_reused == fixed
    statistics = (statistic_of(Realisation(design, i).likelihood(setup)) for i in range(count))
    two_f = [2 * statistic.at(setup.point.frequency, 1, 2) for statistic in statistics]
    assert scipy.stats.kstest(two_f, "chi2", [4]).pvalue > 0.01


def test_a_reused_factorisation_injects_what_the_toas_would_show():
    source = {"strain": 1e-10, "pulsar_terms": True, "chirp_mass_msun": 3e9}
    design = design_of(array=OWN_TOAS | {"distance_kpc": 1.5}, background=REAL, source=source)
    realisation, setup = Realisation(design, 2), design.setups[0, "informed"]
    (truth,) = realisation.sources(setup.point)
    assert truth.chirp_mass == 3e9 * SOLAR_MASS
    alone = [
        replace(p, residuals=truth.residuals(p.position, p.toas, 1.5 * KPC))
        for p in pulsars_of(design)
    ]
    found, expected = (
        statistic_of(realisation.likelihood(setup)),
        pf.FStatistic(alone, setup.actual),
    )
    np.testing.assert_allclose(
        *(statistic.skymap(truth.frequency, 1).values for statistic in (found, expected)), rtol=5e-3
    )


def test_series_share_their_data_and_jobs_may_come_in_any_order():
    series = {"standard": None, "blind": {"statistic": "informed"}, "fitted": None}
    series["blind"]["background"] = {"assumed_amplitude": 0}
    design = design_of(array=OWN_TOAS, background={"modes": 8}, series=series)
    late = estimates(design, [1])
    assert estimates(design, [0, 1])[3:] == late
    assert late[0]["f_max"] == pytest.approx(late[1]["f_max"], rel=1e-8)
    assert late[0]["f_max"] != pytest.approx(late[2]["f_max"], rel=0.01)


def test_a_series_with_its_own_settings_equals_an_experiment_that_has_them():
    own = {
        "array": {"pulsars": 9, "white_noise_ns": 30},
        "source": {"pulsar_terms": True},
        "background": {"amplitude": 2e-15},
    }
    sweep = {"quantity": "lambda", "values": [0.5, 0.9]}
    both = table(design_of(series={"standard": None, "informed": own}, sweep=sweep))
    for name, settings_ in ("standard", {}), ("informed", own):
        alone = table(design_of(series=[name], sweep=sweep, **settings_))
        np.testing.assert_allclose(both[both.series == name].f_max, alone.f_max, rtol=1e-8)


def test_an_experiment_takes_all_but_the_residuals_from_a_data_set(tmp_path):
    write_mock(tmp_path, MockSettings(**MOCK))
    source = {"frequency_nhz": 9, "strain": 1e-10, "ra_deg": 30, "dec_deg": 10}
    design = design_of(array={"data": str(tmp_path)}, background=REAL, source=source)
    realisation, setup = Realisation(design, 0), design.setups[0, "informed"]
    (truth,), real = realisation.sources(setup.point), pf.read_pulsars(tmp_path)
    alone = [replace(p, residuals=truth.residuals(p.position, p.toas)) for p in real]
    place = truth.frequency, truth.theta, truth.phi
    expected = pf.FStatistic(alone, setup.actual).at(*place)
    assert statistic_of(realisation.likelihood(setup)).at(*place) == pytest.approx(expected, 2e-3)

    write_mock(tmp_path, MockSettings(**MOCK | {"seed": 1}))
    again = design_of(array={"data": str(tmp_path)}, background=REAL, source=source)
    assert again.inputs()["listed"] != design.inputs()["listed"]


def test_an_experiment_says_that_it_leaves_a_data_sets_background(tmp_path):
    write_mock(tmp_path / "mock", MockSettings(**MOCK))
    (tmp_path / "joint.json").write_text('{"gw_log10_A": -14}')
    data = {"files": str(tmp_path / "mock"), "noise": str(tmp_path / "joint.json")}
    with pytest.warns(UserWarning, match=r"background \(log10_A -14\) is not used") as notes:
        design_of(array={"data": data}, background=REAL)
    assert not any("a search uses" in str(note.message) for note in notes)


@pytest.mark.parametrize(
    ("changes", "noted"),
    [
        ({}, False),
        ({"series": ["standard"]}, True),
        ({"series": ["standard"], "background": {"amplitude": 0}}, False),
        ({"background": {"assumed_amplitude": 1e-13}}, True),
        ({"sweep": {"quantity": "assumed_amplitude", "values": [1e-16, 1e-15]}}, False),
    ],
)
def test_a_curve_says_when_no_series_has_its_statistic(changes, noted):
    array = {"pulsars": 4, "timing_model": "quadratic"}
    design = design_of(array=array, sensitivity={"frequencies": 2}, **changes)
    with warnings.catch_warnings(record=True, action="always") as notes:
        curves(design, design.experiment.sensitivity)
    assert any("with the true background" in str(note.message) for note in notes) == noted


def test_a_mock_with_pulsar_terms_differs_by_them_alone(tmp_path):
    write_mock(tmp_path / "earth", MockSettings(**MOCK))
    write_mock(tmp_path / "both", MockSettings(**MOCK, pulsar_terms=True, chirp_mass_msun=2e9))
    distances = json.loads((tmp_path / "both/truth.json").read_text())["distances_kpc"]
    source = pf.Source(*np.radians([110, 150]), 2e-8, 1e-14, 0.9, 0.4, 0.7, 2e9 * SOLAR_MASS)
    for earth, both in zip(
        *map(pf.read_pulsars, [tmp_path / "earth", tmp_path / "both"]), strict=True
    ):
        terms = source.residuals(both.position, both.toas, distances[both.name] * KPC)
        terms -= source.residuals(both.position, both.toas)
        np.testing.assert_allclose(both.residuals - earth.residuals, terms, atol=1e-15)


def test_injections_are_detected_at_the_curves_rate():
    common = {"array": OWN_TOAS, "background": REAL | {"modes": 12}}
    band = {"fmin_nhz": 9, "fmax_nhz": 12, "frequencies": 2, "detection": 0.6, "false_alarm": 0.01}
    design = design_of(**common, sensitivity=band)
    (curve,) = curves(design, design.experiment.sensitivity)
    assert curve.rows[0]["series"] == "informed"
    source = {f"{angle}_deg": "random" for angle in ("inclination", "polarisation", "phase")}
    source |= {"frequency_nhz": 9, "strain": curve.rows[0]["strain"]}
    design, found = design_of(**common, source=source, series=["informed"]), []
    for index in range(300):
        realisation, setup = Realisation(design, index), first_setup(design)
        (truth,) = realisation.sources(setup.point)
        two_f = 2 * statistic_of(realisation.likelihood(setup)).at(9e-9, truth.theta, truth.phi)
        found.append(scipy.stats.chi2.sf(two_f, 4) < 0.01)
    assert np.mean(found) == pytest.approx(0.6, abs=0.085)  # three standard errors


def test_pulsar_terms_misplace_a_loud_source_for_f_and_not_for_the_posterior():
    loud = {"sweep": {"values": [1.1e-14]}, "nside": 16}
    by_f = table(shipped("both_terms", **loud, series=["informed"]), 150)
    assert 18 < by_f.delta_theta_deg.quantile(0.68) < 34
    assert by_f.region_holds_source.mean() < 0.12
    by_posterior = table(shipped("both_terms", **loud, series=["posterior"]), 5)
    assert by_posterior.delta_theta_deg.median() < 4


def test_the_posterior_is_calibrated_on_sources_from_its_prior():
    rows = table(shipped("calibration", array={"pulsars": 6}), 25)
    for levels in rows.sky_level, rows.h0_level, rows.strain_true / 8e-15:
        assert scipy.stats.kstest(levels, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        ({"array": {"span_yr": [10, 5]}}, r"array.span_yr: give one number, or a range \[low"),
        ({"array": {"white_noise_ns": [1, "x"]}}, "array.white_noise_ns: give a plain number"),
        ({"array": {"red_amplitude": -14}}, "such as 1e-15"),
        ({"array": {"red_gamma": 4}}, "give red_amplitude too"),
        ({"array": {"span_yr": [0.3, 9], "timing_model": "astrometry"}}, "fewer than 12 TOAs"),
        ({"array": {"data": "x", "span_yr": 9}}, "give data or span_yr, not both"),
        ({"array": {"data": "absent"}}, "absent: no such file"),
        ({"source": {"chirp_mass_msun": 1e9}}, "set source.pulsar_terms"),
        ({"source": {"pulsar_terms": True, "chirp_mass_msun": 9}}, "chirp_mass_msun: must be"),
        ({"series": {"informed": {"array": {"span_yr": 5}}, "standard": None}}, "frequency_nhz"),
        ({"series": {"informed": {"array": {"pulsar": 5}}}}, "informed.array: unknown key"),
        ({"series": {"posterior": {"null_background": "actual"}}}, "Bayes factor"),
        ({"sensitivity": {"fmax_nhz": 1}}, "must be above 3.169 nHz"),
        ({"sensitivity": {"fmax_nhz": 900}}, "Nyquist"),
        ({"sensitivity": {"detection": 0.001, "false_alarm": 0.95}}, "swapped"),
        ({"realisations": 0}, "for an entry with sensitivity"),
        ({"series": {"Big": {"array": {"pulsars": 40}}}}, "Big needs a statistic"),
        ({"title": "Mine"}, "give figure too"),
    ],
)
def test_impossible_forecasts_are_refused(experiment, message):
    with pytest.raises(pf.InputError, match=message):
        design_of(**experiment)


@pytest.mark.parametrize(
    ("experiment", "note"),
    [
        ({"background": {"continuous": True}}, "set array.timing_model"),
        ({"array": {"timing_model": "quadratic"}, "source": {"frequency_bin": 29}}, "optimistic"),
        ({"sweep": {"quantity": "span_yr", "values": [5, 9]}}, "frequency follows the span"),
        ({"array": {"timing_model": "astrometry"}, "source": {"frequency_bin": 10}}, "absorb"),
    ],
)
def test_doubtful_forecasts_get_a_note(experiment, note):
    with pytest.warns(UserWarning, match=note):
        design_of(**experiment)


def test_a_released_seed_gives_the_same_mock(outside, tmp_path):
    released = outside / "released/4e9ecdd/mock"
    settings_ = json.loads((released / "truth.json").read_text())["settings"]
    write_mock(tmp_path, MockSettings(**settings_))
    for new, old in zip(pf.read_pulsars(tmp_path), pf.read_pulsars(released), strict=True):
        np.testing.assert_allclose(new.residuals, old.residuals, atol=1e-16)
