"""Forecasts of a user's own array: their defaults, their dates, and data that go on."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
import ptafstat as pf
from commands import ROOT
from dense import DAY, MPC, YEAR
from designs import MOCK, OWN_TOAS, REAL, design_of, first_setup, pulsars_of
from ptafstat._config.loading import load_config
from ptafstat._experiments.data_set import timed_until
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.detection.census import amplitude_noise, detection_chances
from ptafstat._inference.detection.significance import blind_threshold
from ptafstat._physics.noise import Ecorr, OwnNoise, RedNoise
from ptafstat._physics.simulation.observing import astrometric_design
from ptafstat._pipeline.jobs.first_binary import chances_by_date
from ptafstat._pipeline.jobs.sensitivity import curves
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._statistic.likelihood import Likelihood

HEADER = "name,ra,dec,white_noise_ns,span_yr,cadence_days\n"
AT_9_NHZ = {"source": {"frequency_nhz": 9}}


@pytest.fixture
def listed(tmp_path):
    rows = "a,10,10,100,12,14\nb,100,-40,200,8,28\nc,200,50,300,5,7\n"
    (tmp_path / "array.csv").write_text(HEADER + rows)
    (tmp_path / "new.csv").write_text("name,ra,dec,white_noise_ns\nd,300,0,50\ne,250,-60,60\n")
    return {"catalogue": str(tmp_path / "array.csv")}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    write_mock(folder := tmp_path_factory.mktemp("mock"), MockSettings(**MOCK | {"toas": 200}))
    return {"data": str(folder)}


def at_spans(array, *spans):
    design = design_of(array=array, sweep={"quantity": "span_yr", "values": spans}, **AT_9_NHZ)
    return [Realisation(design, 0).noiseless(design.setups[span, "informed"]) for span in spans]


def test_an_own_array_gets_the_real_world_unless_it_or_a_default_says_otherwise(listed):
    def assumed(name="mine", defaults=None, **entry):
        layers = {"experiments": {name: entry}, "defaults": defaults or {}}
        found = load_config(ROOT / "config.yaml", layers).experiments[name]
        background = found.background.amplitude, found.background.pulsar_term
        return found.array.timing_model, found.source.pulsar_terms, *background

    real, paper = ("astrometry", True, 2.4e-15, True), ("none", False, 1e-15, False)
    assert assumed(array=listed) == assumed(series={"informed": {"array": listed}}) == real
    assert assumed(defaults={"array": listed}) == real
    assert assumed() == assumed("case2", array=listed) == paper
    assert assumed(array=listed, background={"amplitude": 1e-15})[2] == 1e-15
    assert assumed(array=listed, defaults={"background": {"amplitude": 1e-15}})[2] == 1e-15


@pytest.mark.parametrize("key", ["white_noise_ns", "span_yr", "cadence_days"])
def test_noise_span_and_cadence_are_never_made_up(listed, key):
    pd.read_csv(listed["catalogue"]).drop(columns=key).to_csv(listed["catalogue"], index=False)
    with pytest.raises(pf.InputError, match=f"array.csv: there is no {key} for a.*array.{key}"):
        design_of(array=listed)
    assert len(pulsars_of(design_of(array=listed | {key: 10}))) == 3


@pytest.mark.parametrize("uneven", [False, True])
def test_a_change_starts_at_its_date(listed, uneven):
    change = {"from_yr": 14, "pulsars": "a", "scale": {"white_noise_ns": 0.5, "cadence_days": 0.25}}
    before, (a, b, _) = at_spans(listed | {"changes": change, "uneven": uneven}, 13, 20)
    assert np.ptp(before[0].errors) == np.ptp(b.errors) == 0
    later = a.toas >= 14 * YEAR
    np.testing.assert_allclose(a.errors, np.where(later, 5e-8, 1e-7))
    assert (~later).sum() == pytest.approx(14 * YEAR / (14 * DAY), abs=1)
    assert later.sum() == pytest.approx(6 * YEAR / (3.5 * DAY), abs=1)


@pytest.mark.parametrize("kind", ["listed", "data"])
def test_pulsars_join_at_their_date(kind, listed, tmp_path, request):
    add = {"catalogue": str(tmp_path / "new.csv"), "from_yr": 15, "cadence_days": 10}
    before, after = at_spans(request.getfixturevalue(kind) | {"add": add}, 14, 20)
    assert [p.name for p in after] == [*(p.name for p in before), "d", "e"]
    start = min(p.toas.min() for p in after)
    assert (after[-1].toas[[0, -1]] - start) / YEAR == pytest.approx([15, 20], abs=0.03)
    assert (after[-1].errors[0], after[-1].design_matrix.shape[1]) == (pytest.approx(6e-8), 8)


def test_a_shorter_span_leaves_out_the_pulsars_that_start_later(listed, tmp_path):
    with (tmp_path / "array.csv").open("a") as file:
        file.write("d,300,0,400,11,14\n")
    assert [pulsar.name for pulsar in at_spans(listed, 6)[0]] == ["a", "b", "d"]
    with pytest.raises(pf.InputError, match=r"only 2 pulsars .* span of 3 years"):
        at_spans(listed, 3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"changes": {"from_yr": 3, "scale": {"cadence_days": 2}}}, "counts from the first TOA"),
        ({"changes": {"from_yr": 30, "scale": {"cadence_days": 2}}}, "sweep span_yr further"),
        ({"changes": {"from_yr": 12, "scale": {"span_yr": 2}}}, "cannot change at a date"),
        ({"changes": {"scale": {"red_amplitude": 2}}}, "red_amplitude cannot be changed"),
        ({"changes": {"from_yr": 2030, "scale": {"cadence_days": 2}}}, "no calendar year"),
        ({"changes": {"pulsars": "a@b", "scale": {"cadence_days": 2}}}, "all its releases"),
        ({"add": "new.csv"}, "new.csv: d has no cadence_days"),
        ({"add": {"catalogue": "new.csv", "cadence_days": 9, "from_yr": 20}}, "timed for a year"),
        ({"add": ["array.csv", "array.csv"]}, "longer span than the array"),
    ],
)
@pytest.mark.usefixtures("listed")
def test_impossible_futures_are_refused(data, tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pf.InputError, match=message):
        at_spans(data | keys, 15, 20)


def timed(years, position, stop=np.inf):
    """In two bands, with ECORR, an orbit, a jump, red noise and a DMX for every fourth visit."""
    visits = np.arange(DAY, min(years, stop) * YEAR, 365.25636 * DAY / 16)
    toas, band = np.repeat(visits, 2), np.tile([1.0, 0.25], visits.size)
    windows = np.arange(toas.size)[:, None] // 8 == np.arange((toas.size + 7) // 8)
    phases = np.outer(toas / DAY, [0.61, 1.22, 1.83])  # an orbit of ten days, and its harmonics
    orbit = np.hstack([np.sin(phases), np.cos(phases)])
    design = np.column_stack([astrometric_design(toas), orbit, band == 1, windows * band[:, None]])
    ecorr = Ecorr.of_backends(toas, [(np.arange(toas.size), 1e-7)])
    red = RedNoise(pf.PowerLaw(5e-15, -0.5), int(1.5 * years))
    noise = OwnNoise(ecorr, (red,))
    return pf.Pulsar(
        str(position), position, toas, 0 * toas, 2e-7 * band**0.5, design, own_noise=noise
    )


def h0_of(pulsars):
    statistic = pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(2.4e-15), 120, 80 * YEAR))
    return pf.sensitivity(statistic, np.array([2, 4, 10.56, 21.12, 30, 42.25]) * 1e-9).h0()


@settings(max_examples=3)
@given(st.integers(4, 12))
def test_data_that_go_on_are_as_sensitive_as_if_they_had_been_taken(years):
    positions = dense.directions(np.random.default_rng(years), 4)
    short = [timed(years, position, years - 0.01) for position in positions]
    carried = timed_until(short, 17.99 * YEAR, 1e-7, lambda name, now: [])
    whole = [timed(18, position, 17.99) for position in positions]
    np.testing.assert_allclose(np.sort(carried[0].toas), whole[0].toas, atol=1e-3)
    np.testing.assert_allclose(h0_of(carried), h0_of(whole), rtol=0.04)


def test_a_data_set_is_cut_or_carried_on_and_an_upgrade_lowers_its_later_noise(data):
    changes = [{"from_yr": 12, "scale": {"white_noise_ns": 0.5}}, {"scale": {"cadence_days": 4}}]
    (cut, plain), (upgraded,) = at_spans(data, 6, 20), at_spans(data | {"changes": changes}, 20)
    real = pf.read_pulsars(data["data"])
    start, end = min(p.toas.min() for p in real), max(p.toas.max() for p in real)
    assert max(p.toas.max() for p in cut) - start == pytest.approx(6 * YEAR, rel=0.03)
    assert max(p.toas.max() for p in plain) - start == pytest.approx(20 * YEAR, rel=0.01)
    np.testing.assert_array_equal(plain[0].toas[: real[0].toas.size], real[0].toas)
    is_between = (end < plain[0].toas) & (plain[0].toas <= start + 12 * YEAR)
    np.testing.assert_allclose(upgraded[0].errors / plain[0].errors, 1 + is_between)


def test_a_pulsar_that_is_no_longer_timed_stays_as_it_is():
    positions = dense.directions(np.random.default_rng(0), 2)
    parts = [timed(10, positions[0]), timed(10, positions[1], 7)]
    going, stopped = timed_until(parts, 15 * YEAR, 1e-7, lambda name, now: [])
    assert going.toas.max() > 14.9 * YEAR
    np.testing.assert_array_equal(stopped.toas, parts[1].toas)


def small_array():
    design = design_of(
        array=OWN_TOAS | {"pulsars": 8, "white_noise_ns": [50, 300]},
        background=REAL | {"modes": 12},
    )
    return pulsars_of(design), first_setup(design).actual


def test_noise_passes_the_blind_threshold_at_its_rate():
    (pulsars, background), band = small_array(), (4e-9, 3e-8)
    two_f = blind_threshold(Likelihood(pulsars, background), band, 0.01, np.random.default_rng(0))
    statistic = pf.FStatistic(pulsars, background)
    null = pf.simulate_null(statistic, np.linspace(*band, 34), 8, 3999, seed=1)
    assert null.false_alarm(two_f / 2).probability == pytest.approx(0.01, abs=0.006)


def test_the_headline_is_blind_unless_a_false_alarm_is_stated():
    def table(**keys):
        sensitivity = {"fmin_nhz": 5, "fmax_nhz": 20, "frequencies": 2} | keys
        design = design_of(array=OWN_TOAS, background=REAL | {"modes": 8}, sensitivity=sensitivity)
        return pd.DataFrame(curves(design, design.experiment.sensitivity)[0].rows)

    usual, stated = table(), table(false_alarm=1e-3, chirp_mass_msun=3e9)
    np.testing.assert_array_equal([usual.h0, stated.h0], [usual.h0_blind, usual.h0_known])
    assert (usual.h0 / usual.h0_known).between(1.1, 1.4).all()
    mass, frequency = 3e9 * dense.M_SUN * dense.G / dense.C**3, stated.frequency_nhz * 1e-9
    h0 = 2 * mass ** (5 / 3) * (np.pi * frequency) ** (2 / 3) * dense.C / (stated.horizon_mpc * MPC)
    np.testing.assert_allclose(h0, stated.h0, rtol=1e-6)


@pytest.mark.parametrize("power", [0.3, 1])
def test_the_census_has_the_snr_of_the_whole_covariance(power):
    (pulsars, background), rng = small_array(), np.random.default_rng(0)
    likelihood, frequencies = Likelihood(pulsars, background), np.array([7e-9, 1.5e-8, 3e-8])
    exact = likelihood.under(replace(background, spectrum=pf.PowerLaw(2.4e-15 * power**0.5)))
    for frequency, noise in zip(frequencies, amplitude_noise(likelihood, frequencies), strict=True):
        places = zip(np.arccos(rng.uniform(-1, 1, 50)), rng.uniform(0, 6.28, 50), strict=True)
        patterns = np.array([[dense.patterns(p.position, *at) for p in pulsars] for at in places])
        amplitudes = (patterns @ [1, 1j]).T
        both = np.vstack([amplitudes.real, amplitudes.imag])
        expected = np.sum(both * (exact.products_at(frequency).dense()[1] @ both), axis=0)
        ratios = np.sqrt(noise.snr_squared(amplitudes, np.full(50, power)) / expected)
        assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_the_census_detects_the_share_that_the_sensitivity_promises():
    (pulsars, background), span = small_array(), 10 * YEAR
    h0 = pf.sensitivity(pf.FStatistic(pulsars, background), [6 / span]).h0(0.5, 1e-4)[0]
    rests = background.spectrum.characteristic_strain(np.arange(1, 7) / span) * np.ones((2000, 1))
    universes, band = (np.full(rests.shape, h0 * 4 / 10**0.5), rests), np.array([5.5, 6.5]) / span
    likelihood, rng = Likelihood(pulsars, background), np.random.default_rng(0)
    chances = detection_chances(likelihood, universes, span, band, 23.51, rng)
    assert not chances[:, :5].any()
    assert chances[:, 5].mean() == pytest.approx(0.5, abs=0.04)


def test_an_upgrade_raises_the_chance_of_a_binary_only_after_its_date(listed):
    upgrade = {"changes": {"from_yr": 13, "scale": {"white_noise_ns": 0.05}}}
    series = {
        "informed": None,
        "standard": None,
        "new": {"statistic": "informed", "array": upgrade},
    }
    design = design_of(
        array=listed | {"changes": {"scale": {"cadence_days": 3}}},
        sweep={"quantity": "span_yr", "values": [12, 20]},
        sensitivity={"fmax_nhz": 30, "universes": 200},
        series=series,
        **AT_9_NHZ,
    )
    table = pd.DataFrame(chances_by_date(design, pf.AgnosticModel()))
    chances = table.pivot(index="sweep_value", columns="series", values="probability")
    assert list(chances) == ["informed", "new"]
    assert chances.informed[12] == chances.new[12]
    assert 0 < chances.informed[20] < chances.new[20] < 1
