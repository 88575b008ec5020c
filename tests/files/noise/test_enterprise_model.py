"""Real enterprise models of the files that `ptafstat simulate` writes, against the peer itself."""

import json

import numpy as np
import pytest

from commands import ROOT, run


@pytest.fixture(scope="module")
def compared(peer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("enterprise")
    run(folder, "ptafstat", "simulate", "--out", ".", "--pulsars", 4, "--toas", 160)
    peer(ROOT / "tests/peer_models.py", folder)
    return json.loads((folder / "compared.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "FeStat",
        "dense",
        "marginalising",
        "constants",
        "common",
        "dictionary",
        "unsorted",
        "unsorted, with an injection",
        "chain of 'rn'",
        "chain of ''",
        "chain of 'spin'",
        "FpStat",
        "FpStat, red",
        "wave",
        "pulsar term",
        "pulsar term, aged",
    ],
)
def test_agreement_with_enterprise(compared, case):
    np.testing.assert_allclose(*compared[case], rtol=1e-7)


@pytest.mark.slow
def test_a_model_of_other_toas_is_refused(compared):
    assert "MOCK002: the model has other TOAs" in compared["other TOAs"]


@pytest.mark.slow
def test_the_background_is_chosen_by_correlation_and_name(compared):
    """Each is log10 A and the span over the array's, then the processes left in a pulsar."""
    gw, found = pytest.approx([-14.3, 1]), compared["backgrounds"]
    for case in "clock first", "by correlation", "by name":
        assert found[case] == [gw, 1]
    assert found["own span"] == [pytest.approx([-14.3, 2]), 0]
    assert found["monopole"] == found["amplitude each"] == found["one pulsar"] == [None, 1]
    assert "could be the background" in found["ambiguous"]


@pytest.mark.slow
def test_parameters_without_a_value_are_refused(compared):
    assert "MOCK001_red_noise_gamma" in compared["unset"]


@pytest.mark.slow
def test_a_common_process_becomes_the_background_of_a_search(compared):
    background, notes = compared["record"]["background"], compared["record"]["notes"]
    assert np.log10(background["amplitude"]) == pytest.approx(-14.3)
    assert (background["gamma"], background["modes"]) == (pytest.approx(4), 6)
    assert any("does not count it twice" in note for note in notes)
