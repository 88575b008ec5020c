"""An experiment's pulsars: ranges, catalogues, data sets and changes to them."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptafstat as pf
from commands import ROOT
from dense import DAY, YEAR
from designs import CATALOGUE, MOCK, REAL, design_of, pulsars_of
from ptafstat._config.loading import load_config
from ptafstat._experiments.realisation import Realisation
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._statistic.fstatistic import statistic_of


@settings(max_examples=10)
@given(st.floats(3, 10), st.floats(10, 60), st.booleans(), st.integers(0, 99))
def test_each_pulsar_draws_from_the_ranges(shortest, slowest, uneven, index):
    array = {"span_yr": [shortest, 10], "cadence_days": [10, slowest], "uneven": uneven}
    array |= {"white_noise_ns": [50, 500], "red_amplitude": [1e-16, 1e-14], "red_gamma": [1, 5]}
    pulsars = pulsars_of(design_of(array=array | {"timing_model": "astrometry"}), index)
    for pulsar in pulsars:
        gaps, (red,) = np.diff(pulsar.toas) / DAY, pulsar.own_noise.red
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
    array = {"catalogue": str(tmp_path / "array.csv"), "span_yr": 8, "cadence_days": 14}
    sweep = {"quantity": "span_yr", "values": [12, 15]}
    with pytest.warns(
        UserWarning, match="no span for 1 of 3 pulsars, so they get array.span_yr: 8"
    ):
        design = design_of(array=array, source={"frequency_nhz": 9}, sweep=sweep)
    for span, spans in (12, [12, 8, 5]), (15, [15, 11, 8]):
        pulsars = Realisation(design, 0).noiseless(design.setups[span, "informed"])
        assert [np.ptp(p.toas) / YEAR for p in pulsars] == pytest.approx(spans, abs=0.04)
        assert [p.errors[0] * 1e9 for p in pulsars] == pytest.approx([100, 200, 300])
        assert [len(p.own_noise.red) for p in pulsars] == [1, 0, 0]


def test_a_range_fills_a_catalogue_of_positions_alone(tmp_path):
    (tmp_path / "bare.csv").write_text("name,ra,dec\na,10,10\nb,100,-40\nc,200,50\n")
    array = {"catalogue": str(tmp_path / "bare.csv"), "span_yr": 10, "cadence_days": 14}
    with warnings.catch_warnings(action="error"):
        design = design_of(array=array | {"white_noise_ns": [200, 400]})
    assert all(2e-7 < pulsar.errors[0] < 4e-7 for pulsar in pulsars_of(design))


def test_an_experiment_takes_all_but_the_residuals_from_a_data_set(tmp_path):
    write_mock(tmp_path, MockSettings(**MOCK))
    source = {
        "frequency_nhz": 9,
        "strain": 1e-10,
        "ra_deg": 30,
        "dec_deg": 10,
        "pulsar_terms": False,
    }
    design = design_of(array={"data": str(tmp_path)}, background=REAL, source=source)
    realisation, setup = Realisation(design, 0), design.setups[0, "informed"]
    (truth,), real = realisation.sources(setup), pf.read_pulsars(tmp_path)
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


@pytest.fixture
def listed(tmp_path):
    rows = "a,10,10,100,12,14,-14,3\nb,100,-40,200,8,28,-15,4\nc,200,50,300,5,7,-13,1\n"
    header = "name,ra,dec,white_noise_ns,span_yr,cadence_days,red_log10_A,red_gamma\n"
    (tmp_path / "array.csv").write_text(f"{header}{rows}d,300,0,400,6,14,-14,2\n")
    return {"catalogue": str(tmp_path / "array.csv"), "timing_model": "quadratic"}


def observed(design, key):
    """Each pulsar's white noise in ns, span in years, cadence in days and red amplitude."""
    return np.transpose([
        [
            p.errors[0] * 1e9, np.ptp(p.toas) / YEAR, (p.toas[1] - p.toas[0]) / DAY,
            sum(red.spectrum.amplitude for red in p.own_noise.red),
        ]
        for p in Realisation(design, 0).noiseless(design.setups[key])
    ])  # fmt: skip


def test_a_series_scales_and_replaces_after_the_experiments_changes(listed):
    focus = [
        {"pulsars": ["A", "c"], "scale": {"white_noise_ns": 0.1, "span_yr": 1.5}},
        {"pulsars": "b", "replace": {"cadence_days": 3.5, "red_amplitude": 0}},
    ]
    design = design_of(
        array=listed | {"changes": {"scale": {"cadence_days": 0.5, "red_amplitude": 2}}},
        series={"informed": None, "focus": {"statistic": "informed", "array": {"changes": focus}}},
        source={"frequency_nhz": 9},
    )
    white, span, cadence, red = observed(design, (0, "focus"))
    np.testing.assert_allclose([white, cadence], [[10, 200, 30, 400], [7, 3.5, 3.5, 7]])
    np.testing.assert_allclose(span, [18, 8, 7.5, 6], atol=0.02)
    np.testing.assert_allclose(red, [2e-14, 0, 2e-13, 2e-14])
    assert design.setups[0, "focus"].point.span == 18 * YEAR
    np.testing.assert_allclose(observed(design, (0, "informed"))[2], [7, 14, 3.5, 7])


@pytest.mark.parametrize(
    ("sweep", "row", "expected"),
    [
        ({"quantity": "white_noise_ns"}, 0, [2, 2, 2, 2]),
        ({"quantity": "white_noise_ns", "pulsars": "b"}, 0, [100, 2, 300, 400]),
        ({"quantity": "span_yr", "scale": True}, 1, [24, 16, 10, 12]),
        ({"quantity": "cadence_days"}, 2, [2, 2, 2, 2]),
        (
            {"quantity": "red_amplitude", "scale": True, "pulsars": "a"},
            3,
            [2e-14, 1e-15, 1e-13, 1e-14],
        ),
    ],
)
def test_a_sweep_scales_or_replaces(listed, sweep, row, expected):
    design = design_of(array=listed, sweep=sweep | {"values": 2}, source={"frequency_nhz": 9})
    np.testing.assert_allclose(observed(design, (2, "informed"))[row], expected, rtol=0.005)
    assert design.points[2].span == pytest.approx(
        observed(design, (2, "informed"))[1].max() * YEAR, rel=0.005
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pulsars": "dd", "scale": {"span_yr": 2}}, "array.csv: it lists no dd; did you mean d"),
        ({"pulsars": "a"}, "say what changes"),
        ({"scale": {"span_yr": 2}, "replace": {"span_yr": 3}}, "not both"),
        ({"scale": {"cadence": 2}}, "did you mean 'cadence_days'"),
        ({"scale": {"span_yr": 0.01}}, "fewer than 7 TOAs"),
    ],
)
def test_impossible_changes_are_refused(listed, changes, message):
    with pytest.raises(pf.InputError, match=message):
        design_of(array=listed | {"changes": changes})


def test_a_series_counts_the_catalogues_pulsars_and_never_drops_it_in_silence(listed):
    def names(**array):
        design = design_of(array=listed, series={"informed": {"array": array}})
        return [pulsar.name for pulsar in pulsars_of(design)]

    with warnings.catch_warnings(action="error"):
        assert names(pulsars=3) == ["a", "b", "c"]
        assert names(pulsars=3, catalogue=None) == ["0", "1", "2"]
    with pytest.warns(UserWarning, match="has 4 pulsars, so the series informed gets 5 random"):
        assert len(names(pulsars=5)) == 5
    layers = {"defaults": {"array": listed}, "experiments": {"mine": {"array": {"pulsars": 3}}}}
    with pytest.warns(UserWarning, match="array.pulsars replaces the catalogue with random"):
        load_config(ROOT / "config.yaml", layers)
