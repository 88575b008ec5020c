"""`ptafstat simulate` and `ptafstat search`."""

import json

import healpy
import numpy as np
import pandas as pd
import pytest

import ptafstat as pf
from commands import forked_ptafstat, run

NARROW = ["--fmin-nhz", 15, "--fmax-nhz", 25, "--frequencies", 5, "--nside", 8, "--quick"]


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """A folder with the tutorial's first mock and its scan, and what that printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    run(folder, "ptafstat", "simulate", "--out", "mock")
    return folder, run(folder, "ptafstat", "search", "mock", "--out", "found", "--quick")


def searched(folder, *options):
    forked_ptafstat(folder, "search", "mock", "--out", "again", *NARROW, *options)
    return json.loads((folder / "again/search.json").read_text())


def test_the_scan_finds_an_earth_term(tutorial):
    folder, output = tutorial
    truth = json.loads((folder / "mock/truth.json").read_text())["source"]
    found = json.loads((folder / "found/search.json").read_text())["candidate"]
    places = [healpy.ang2vec(s["ra_deg"], s["dec_deg"], lonlat=True) for s in (truth, found)]
    assert np.degrees(np.arccos(places[0] @ places[1])) < 10
    assert found["frequency_hz"] == pytest.approx(truth["frequency_hz"], abs=5e-10)
    assert found["strain"] / truth["strain"] == pytest.approx(1, abs=0.25)
    assert all(
        text in output
        for text in (
            "There is a candidate at",
            "Noise model of 20 pulsars",
            "ECORR",
            "Hellings-Downs",
        )
    )
    assert "h0" not in output  # a scan measures nothing


def test_files_agree_with_each_other_and_the_library(tutorial):
    out = tutorial[0] / "found"
    table, found = (
        pd.read_csv(out / "frequencies.csv"),
        json.loads((out / "search.json").read_text())["candidate"],
    )
    span = json.loads((out / "search.json").read_text())["span_yr"] * 365.25 * 86400
    pulsars = pf.read_pulsars(tutorial[0] / "mock", red_modes=int(np.ceil(1e-7 * span)) + 8)
    informed = pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(2.4e-15), 14)).skymap(
        found["frequency_hz"]
    )
    np.testing.assert_allclose(healpy.read_map(out / "skymap.fits"), 2 * informed.values, rtol=1e-8)
    best = table.loc[table.two_f.idxmax()]
    assert json.loads((out / "search.json").read_text())["reduced_chi_squared"] == pytest.approx(
        1, abs=0.04
    )
    assert best.two_f == pytest.approx(found["two_f"])
    assert best.two_f_standard == pytest.approx(
        2 * pf.FStatistic(pulsars).skymap(best.frequency_hz).values.max()
    )
    assert table.absorbed[(table.frequency_hz - 3.169e-8).abs().idxmin()]
    assert not table.absorbed[table.frequency_hz > 4e-8].any()
    assert all(
        (out / f"{name}.{kind}").stat().st_size
        for name in ("frequencies", "skymap")
        for kind in ("pdf", "png")
    )


def test_the_background_is_fitted_and_the_sources_are_counted(tutorial):
    record = searched(tutorial[0], "--fit-background", "--sources", "auto", "--refine")
    assert record["verdict"]["finding"] == "doubtful_candidate"
    assert record["false_alarm"]["probability"] == 1 / (record["false_alarm"]["simulations"] + 1)
    assert len(record["sources"]["found"]) == 1
    assert record["background"]["amplitude"] / 2.4e-15 == pytest.approx(1, abs=0.3)
    assert record["background_fit"]["amplitude_low"] < record["background"]["amplitude"]


@pytest.mark.slow
def test_both_ways_to_give_the_background_agree(tutorial):
    plain = searched(tutorial[0], "--amplitude", 1e-14, "--alpha", "-1/2")
    logarithmic = searched(tutorial[0], "--log10-amplitude", -14, "--gamma", 4)
    absent = searched(tutorial[0], "--correlation", "none", "--sources", 2)
    assert plain["candidate"]["two_f"] == pytest.approx(logarithmic["candidate"]["two_f"])
    assert absent["candidate"]["two_f"] > 2 * plain["candidate"]["two_f"]
    assert len(absent["sources"]["found"]) == 2


def test_a_candidate_at_one_per_year_is_flagged(tutorial):
    output = forked_ptafstat(
        tutorial[0],
        "search",
        "mock",
        "--out",
        "year",
        "--quick",
        "--fmin-nhz",
        31.69,
        "--fmax-nhz",
        31.69,
    )
    assert "the timing models absorb 31.7 nHz" in " ".join(output.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mock", "--nside", 7], "--nside: nside must be a power of 2"),
        (["mock", "--amplitude", 1e-15, "--log10-amplitude", -15], "not both"),
        (["mock", "--correlation", "none", "--gamma", 4], "leave out gamma"),
        (["mock", "--sources", "many"], "or auto"),
        (["mock/MOCK001.feather", "mock/MOCK002.feather"], "too few pulsars"),
        (["mock", "--gamma", "-2/3"], "an alpha?"),
        (["mock", "--seed", 3, "--quick"], "seed is for noise simulations"),
        (["mock", "--fmax-nhz", 500], "binaries can be fitted up to 41"),
        (["nowhere"], "nowhere: no such file"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tutorial, arguments, message):
    (line,) = forked_ptafstat(
        tutorial[0], "search", *arguments, "--out", "refused", ok=False
    ).splitlines()
    assert message in line
    assert not (tutorial[0] / "refused").exists()


def test_simulate_does_not_mix_with_other_pulsars(tutorial):
    assert "already holds MOCK004" in forked_ptafstat(
        tutorial[0], "simulate", "--out", "mock", "--pulsars", 3, ok=False
    )


@pytest.mark.slow
def test_an_even_table_with_wrong_units_is_doubted_and_stops_below_nyquist(tmp_path):
    rng, header = np.random.default_rng(0), "pulsar,ra,dec,mjd,residual_us,error_ns\n"
    rows = [
        f"P{i},{80 * i},{10 * i},{55000 + 90 * k},{rng.normal()},1\n"
        for i in range(4)
        for k in range(40)
    ]
    (tmp_path / "even.csv").write_text(header + "".join(rows))
    search = "search", "even.csv", "--out", "out", "--nside", 2, "--quick"
    assert "the noise model does not fit" in forked_ptafstat(tmp_path, *search)
    assert pd.read_csv(tmp_path / "out/frequencies.csv").frequency_hz.max() < 0.5 / (90 * 86400)
    assert "may be aliases" in forked_ptafstat(tmp_path, *search, "--fmax-nhz", 200)
