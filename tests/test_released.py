"""What users stored with each release still opens, and its seeds give the same numbers."""

import shutil

import healpy
import numpy as np
import pandas as pd
import pytest

import ptafstat as pf
from commands import forked_ptafstat, forked_snakemake
from ptafstat._config.loading import load_config
from ptafstat._experiments.bootstrap import Bootstrap
from ptafstat._experiments.paper import departures
from ptafstat._experiments.summary import summarise
from ptafstat._figures.kinds import drawer
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._files.yaml_file import read_yaml
from ptafstat._pipeline.plan import Plan
from ptafstat._search import files

# How each release's results/ and found/ were made. Of dd6cfa5's 40 realisations at three spans,
# the first is made here at the shortest.
RUNS = {
    "4e9ecdd": ["--config", "realisations=3", "nside=4"],
    "dd6cfa5": [
        *("--configfile", "examples/forecast.yaml", "--config", "realisations=3", "nside=4"),
        "experiments={my_array: {sweep: {values: [16]}}}",
    ],
}
SEARCH = (
    "search mock --out found --nside 4 --frequencies 6 --fmax-nhz 30 --simulations 99 --limits "
    "--localise --target 150,-20 --target-distance-mpc 85"
)
FITTED_SEARCH = (
    "search mock --out found --nside 4 --frequencies 6 --fmax-nhz 30 --simulations 99 --fit-noise "
    "--limits --evolving --targets galaxies.csv"
)


@pytest.fixture(params=RUNS)
def released(outside, request):
    return outside / "released" / request.param


def assert_holds(new, old):
    """Every key of `old` is in `new`, with the same value."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == old


def copy(released, folder):
    shutil.copytree(released, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for each in folder, *folder.rglob("*/"):
        each.chmod(0o755)


def assert_same(new, old, rtol=1e-8):
    new, old = (table.reset_index(drop=True) for table in (new[old.columns], old))
    assert len(old)
    pd.testing.assert_frame_equal(new, old, rtol=rtol, atol=0, check_dtype=False)


@pytest.mark.slow
def test_its_config_gives_its_results(released, tmp_path):
    copy(released, tmp_path)
    targets = [path.relative_to(released) for path in released.glob("results/*/*.csv")]
    forked_snakemake(tmp_path, *targets, *RUNS[released.name])
    for target in targets:
        stored, new = read_frame(released / target), read_frame(tmp_path / target)
        if released.name == "4e9ecdd":
            assert_same(new, stored)
        elif target.name == "sensitivity.csv":  # which has gained frequencies near 1/yr and 2/yr
            stored = stored[stored.sweep_value == 16]
            # The last bit of a logarithmic grid depends on the processor.
            ratios = np.divide.outer(*(table.frequency_nhz.to_numpy() for table in (new, stored)))
            new = new[(abs(ratios - 1) < 1e-14).any(axis=1)]
            known = new.h0_known / new.h0  # its headline was for a known target
            scaled = {key: new[key] * known for key in ("h0", "strain", "rms_snr")}
            assert_same(new.assign(**scaled), stored)
        elif target.name == "estimates.csv":
            stored = stored.query("realisation == 0 and sweep_value == 16")
            assert_same(new[new.series == "informed"], stored[stored.series == "informed"])
            # A posterior's draws may change, and these then move by their Monte Carlo error.
            assert_same(new, stored[["series", "strain_true", "h0", "ln_bayes_factor"]], rtol=0.05)
        else:
            estimates = read_frame(released / target.with_name("estimates.csv"))
            rows = summarise(estimates, Bootstrap(1, target.parent.name, 1000))
            assert_same(pd.DataFrame(rows), stored)
    for old in released.glob("results/*/settings.json"):
        stored = read_record(old)
        assert read_record(tmp_path / old.relative_to(released))["digest"] != stored.pop("digest")
        del stored["commit"], stored["packages"], stored["catalogue"]  # `listed` has the last
        if released.name == "dd6cfa5":
            stored |= {"realisations": 1, "points": stored["points"][:1]}
        assert_holds(read_record(tmp_path / old.relative_to(released)), stored)


@pytest.mark.slow
def test_its_search_gives_its_numbers(outside, tmp_path, monkeypatch):
    """That of 4e9ecdd is in statistic/test_reference.py."""
    released = outside / "released/dd6cfa5"
    copy(released, tmp_path)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})  # slow, and drawn below
    steady = *SEARCH.split(), "--red-modes", 30, "--no-evolving", "--quick"
    forked_ptafstat(tmp_path, *(word for word in steady if word not in ("--limits", "--localise")))
    old, new = (read_record(folder / "found/search.json") for folder in (released, tmp_path))
    for key in "candidate", "background", "frequencies":
        for name, value in old[key].items():
            close = pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value
            assert new[key][name] == close
    assert (
        new["false_alarm"]["low"] < old["false_alarm"]["probability"] < new["false_alarm"]["high"]
    )
    for name in "frequencies", "pulsars":
        stored, made = (read_frame(each / f"found/{name}.csv") for each in (released, tmp_path))
        assert_same(made, stored, rtol=1e-6)
    maps = [healpy.read_map(folder / "found/skymap.fits") for folder in (released, tmp_path)]
    np.testing.assert_allclose(*maps, rtol=1e-6)

    # With posteriors the candidate moves to the mock's source, which lies between two frequencies.
    forked_ptafstat(tmp_path, *steady)
    new = read_record(tmp_path / "found/search.json")
    assert new["candidate"]["frequency_hz"] == pytest.approx(2e-8, abs=2e-9)
    for key in "limits", "target", "localisation":
        assert set(old[key]) <= set(new[key])
    for name in "limits", "target":
        stored, made = (read_frame(each / f"found/{name}.csv") for each in (released, tmp_path))
        assert set(stored) <= set(made)
        for column in "h0_95", "ln_bayes_factor":
            error = np.hypot(made[f"{column}_error"], stored[f"{column}_error"])
            assert (abs(made[column] - stored[column]) < 4 * error).all()


@pytest.mark.slow
def test_its_fitted_search_gives_its_numbers(outside, tmp_path, monkeypatch):
    released = outside / "released/c835075"
    copy(released, tmp_path)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    forked_ptafstat(tmp_path, *FITTED_SEARCH.split())
    old, new = (read_record(folder / "found/search.json") for folder in (released, tmp_path))
    assert set(old) <= set(new)
    assert new["verdict"]["finding"] == old["verdict"]["finding"]
    # Another processor takes other draws, so these agree only within their errors.
    medians = [record["noise_fit"]["log10_A"]["q50"] for record in (old, new)]
    assert medians[0] == pytest.approx(medians[1], abs=0.15)
    for name in "frequencies", "pulsars", "correlations", "noise_chain", "limits", "targets":
        stored, made = (read_frame(each / f"found/{name}.csv") for each in (released, tmp_path))
        assert set(stored) <= set(made)
        if "h0_95" in stored:
            error = np.hypot(made["h0_95_error"], stored["h0_95_error"])
            assert (abs(made["h0_95"] - stored["h0_95"]) < 4 * error).all()


@pytest.mark.slow
def test_the_search_whose_ecorr_swallowed_its_source_now_finds_it(outside, tmp_path, monkeypatch):
    copy(outside / "released/afe14fa", tmp_path)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    line = "search mock --out found --nside 4 --frequencies 12 --fmax-nhz 30 --simulations 99"
    forked_ptafstat(tmp_path, *line.split(), "--fit-pulsars", "--resolve", "--no-limits")
    record = read_record(tmp_path / "found/search.json")
    assert record["candidate"]["measured"]
    assert record["candidate"]["frequency_hz"] == pytest.approx(2e-8, abs=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_its_mock_is_made_again_and_its_fit_is_read(outside, tmp_path, monkeypatch):
    released = outside / "released/c835075"
    simulate = "simulate --out mock --pulsars 6 --toas 80 --pulsar-terms --strain 0"
    forked_ptafstat(tmp_path, *simulate.split())
    for new, old in zip(
        *(pf.read_pulsars(at / "mock") for at in (tmp_path, released)), strict=True
    ):
        np.testing.assert_allclose(new.residuals, old.residuals, rtol=0, atol=1e-15)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    fitted = {"noise": released / "found/noise_best.json", "noise_draws": 2, "quick": True}
    fitted |= {"noise_samples": released / "found/noise_chain.csv"}
    pf.search(released / "mock", tmp_path / "out", nside=4, frequencies=6, fmax_nhz=30, **fitted)
    stored = read_frame(released / "found/frequencies.csv")
    assert_same(read_frame(tmp_path / "out/frequencies.csv"), stored, rtol=1e-6)


@pytest.mark.parametrize("release", [*RUNS, "c835075", "afe14fa"])
def test_its_config_is_still_the_papers_and_its_example_is_planned(outside, release, monkeypatch):
    released = outside / "released" / release
    monkeypatch.chdir(released)
    config = load_config(released / "config.yaml", read_yaml(released / "examples/forecast.yaml"))
    assert not any(departures(config).values())
    plan = Plan(config)
    assert {"my_array", "case2_skymap", "detection", "array_size"} <= set(plan.figures)
    assert plan.design("my_array").realisations
    assert plan.notes["my_array"] == []


@pytest.mark.parametrize(
    ("folder", "kind"),
    [
        ("4e9ecdd/results/case2", "sweep"),
        ("4e9ecdd/results/easy", "cumulative"),
        ("4e9ecdd/found", "search"),
        *(("dd6cfa5/results/my_array", kind) for kind in ("sweep", "sensitivity")),
        *(("dd6cfa5/found", kind) for kind in ("search", "search_pulsars", "limits", "target")),
        *(("dd6cfa5/found", kind) for kind in ("search_map", "limits_map")),
        *(("c835075/found", kind) for kind in ("search", "search_pulsars", "limits", "targets")),
        *(("afe14fa/found", kind) for kind in ("search", "search_map", "resolved", "rivals")),
        *(("c835075/found", kind) for kind in ("search_background", "correlations", "search_map")),
    ],
)
def test_its_results_are_drawn(outside, folder, kind):
    assert any(axes.has_data() for axes in drawer(kind)(outside / "released" / folder).axes)
