"""The workflow from end to end, at a small size."""

import json
import os
import shutil
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest

from commands import (
    ENVIRONMENT,
    ROOT,
    SMALL_EXPERIMENT,
    WORKFLOW,
    finished_jobs,
    forked_ptafstat,
    forked_snakemake,
    run,
    snakemake,
    tables,
    write_config,
)
from ptafstat._inference.source import stopping_rule

PAPER_FIGURES = [
    "case1",
    "case2",
    "case2_skymap",
    "spectrum",
    "hard",
    "easy",
    "case3",
    "case4",
    "case5",
]
SUMMARY = "results/a/summary.csv"
SMALL = {"realisations": 3, "nside": 4, "experiments": {"a": SMALL_EXPERIMENT}}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    output = run(folder, "snakemake", *WORKFLOW, "--config", "realisations=3", "nside=4")
    assert len(output.splitlines()) < 40
    assert "20 inconclusive at this sample size" in output
    return folder


@pytest.mark.slow
def test_default_target_is_the_paper(paper):
    made = sorted(path.name for path in paper.glob("figures/[!.]*"))
    assert made == sorted(f"{name}.{kind}" for name in PAPER_FIGURES for kind in ("pdf", "png"))
    assert len(pd.read_csv(paper / "results/case3/estimates.csv")) == 3 * 9 * 2
    assert list(pd.read_csv(paper / "results/case1/summary.csv").series[:2]) == [
        "no_gwb",
        "with_gwb",
    ]
    assert "case1 differs in `nside`" in (paper / "results/claims.md").read_text()
    record = json.loads((paper / "results/provenance.json").read_text())
    assert (record["format_version"], record["config"]["nside"]) == (1, 4)
    assert record["packages"]["pandas"] == pd.__version__


@pytest.mark.slow
def test_report_is_one_page_with_figures_and_claims(paper):
    forked_snakemake(paper, "--report", "report.html", "--config", "realisations=3", "nside=4")
    page = (paper / "report.html").read_text()
    assert all(f"{name}.png" in page for name in PAPER_FIGURES)
    assert "68% of realisations fall" in page
    assert "The informed map is wider" in page
    assert 'src="http' not in page


@pytest.mark.slow
def test_extensions(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping_rule, "PARTICLES", 128)
    monkeypatch.setattr(stopping_rule, "_BUDGET", 1)
    few = {"array": {"pulsars": 4}}
    one_value = {"nside": 4, "sweep": {"values": [1e-15]}, **few}
    fewer = {
        "array_size": {"sweep": {"values": [20, 50]}},
        "multiple_sources": {"nside": 4},
        "both_terms": one_value | {"title": "$5 {each}"},
        "no_pulsar_terms": one_value,
        "background_terms": one_value,
        "chirp_mass": one_value | {"sweep": {"values": [1e9]}},
        "calibration": few,
        "noise_fit": few
        | {"background": {"modes": 4}, "series": {"loud_source": {"source": {"strain": 1e-16}}}},
        "ska_forecast": {
            "sensitivity": {"fmax_nhz": 9, "frequencies": 10},
            "series": {"Today": few, "SKA": few},
        },
        "resolved_sources": {
            "source": {"frequency_bin": 3},
            "background": {"modes": 3},
            "series": dict.fromkeys(["Today", "SKA"], few | {"statistic": "resolve"}),
        },
        "curve_alone": {"realisations": 0, "sensitivity": True},
    }
    (tmp_path / "fewer.yaml").write_text(json.dumps({"extensions": fewer}))
    small = "--configfile", "fewer.yaml", "--config", "realisations=1", "nside=4"
    output = forked_snakemake(tmp_path, "extensions", *small)
    assert {path.stem for path in tmp_path.glob("figures/*.pdf")} == {
        *("unknown_background", "multiple_sources", "detection", "array_size", "pulsar_terms"),
        *("calibration", "ska_forecast", "ska_forecast_sensitivity", "curve_alone", "noise_fit"),
        "resolved_sources",
    }
    assert not (tmp_path / "results/curve_alone/estimates.csv").exists()
    assert "curve_alone: with no timing model" in output
    curves = pd.read_csv(tmp_path / "results/ska_forecast/sensitivity.csv")
    assert curves.groupby("series").size().to_dict() == {"Today": 10, "SKA": 10}
    assert (
        pd.read_csv(tmp_path / "results/detection/estimates.csv")
        .false_alarm.between(0.002, 1)
        .all()
    )


@pytest.mark.slow
def test_worked_example_runs_only_what_its_figure_needs(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    command = (
        "figures/my_array.pdf",
        "--configfile",
        "examples/forecast.yaml",
        "--config",
        "realisations=1",
        "nside=8",
        "experiments={my_array: {series: [informed]}}",
    )
    everything = ["figure", "gather", "realise", "summarise"]
    assert finished_jobs(forked_snakemake(tmp_path, *command)) == everything
    assert len(pd.read_csv(tmp_path / "results/my_array/summary.csv")) == 3

    catalogue = tmp_path / "examples/array.csv"
    catalogue.write_text(catalogue.read_text().replace("\n", "\r\n"))
    (tmp_path / "mine.mplstyle").write_text("font.size: 12\n")
    styled = finished_jobs(forked_snakemake(tmp_path, *command, "plot_style=mine.mplstyle"))
    assert "figure" in styled
    assert "realise" not in styled
    catalogue.write_text(catalogue.read_text().replace(",300", ",301"))
    assert finished_jobs(forked_snakemake(tmp_path, *command)) == ["array_files", *everything]


@pytest.mark.slow
def test_never_stale_even_without_snakemakes_records(tmp_path):
    def rerun(*settings):
        shutil.rmtree(tmp_path / ".snakemake", ignore_errors=True)
        return finished_jobs(forked_snakemake(tmp_path, SUMMARY, "--config", "nside=4", *settings))

    write_config(tmp_path, **SMALL)
    assert rerun().count("realise") == 3
    first = tables(tmp_path)
    forked_snakemake(tmp_path, SUMMARY, "--dry-run", "--config", "seed=2")
    assert rerun() == []
    assert rerun("seed=2").count("realise") == 3
    assert tables(tmp_path) != first
    assert rerun() == ["gather", "summarise"]
    assert tables(tmp_path) == first
    assert rerun("realisations=5").count("realise") == 2
    assert rerun("realisations_per_job=2") == ["gather", "summarise"]
    assert tables(tmp_path) == first


@pytest.mark.slow
def test_same_numbers_for_any_cores_or_batches_and_after_kill(tmp_path):
    clean, killed = tmp_path / "clean", tmp_path / "killed"
    for folder in clean, killed:
        write_config(folder, **SMALL | {"realisations": 150})
    forked_snakemake(clean, SUMMARY, "--config", "realisations_per_job=64")

    command = ["snakemake", *map(str, WORKFLOW), SUMMARY]
    process = subprocess.Popen(command, cwd=killed, env=ENVIRONMENT, stderr=subprocess.DEVNULL)
    while process.poll() is None and len(list(killed.glob("results/a/realisations/*/*.csv"))) < 10:
        time.sleep(0.01)
    workers = psutil.Process(process.pid).children(recursive=True)
    os.kill(process.pid, signal.SIGKILL)
    process.wait()
    assert not (killed / SUMMARY).exists()
    _, left = psutil.wait_procs(workers, timeout=10)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)

    forked_snakemake(killed, "--unlock")
    assert 0 < finished_jobs(snakemake(killed, SUMMARY)).count("realise") < 150
    assert tables(killed) == tables(clean)


def test_bad_config_stops_before_any_job(tmp_path):
    assert "did you mean 'seed'" in forked_snakemake(tmp_path, "--config", "sead=1", ok=False)
    assert not (tmp_path / "results").exists()


def test_an_overlay_that_snakemake_cannot_decode_is_named(tmp_path):
    (tmp_path / "mine.yaml").write_text("seed: 2", encoding="utf-16")
    assert "only UTF-8" in run(
        tmp_path, "ptafstat", "reproduce", "--configfile", "mine.yaml", ok=False
    )


@pytest.mark.slow
def test_a_search_entry_equals_the_command(tmp_path):
    mock = "simulate", "--out", "mock", "--pulsars", 5, "--toas", 200
    forked_ptafstat(tmp_path, *mock)
    forked_ptafstat(
        tmp_path, "search", "mock", "--out", "direct", "--frequencies", 6, "--quick", "--gamma", 4
    )
    write_config(
        tmp_path,
        searches={"s": {"files": "mock/*.feather", "frequencies": 6, "gamma": 4, "quick": True}},
    )
    output = forked_snakemake(tmp_path, "searches")
    pages = [(tmp_path / one / "report.html").read_text() for one in ("direct", "results/s")]
    assert pages[0].count("<figure>") == pages[1].count("<figure>") >= 2
    assert "results/s/report.html" in output
    direct, entry = (
        pd.read_csv(tmp_path / name / "frequencies.csv") for name in ("direct", "results/s")
    )
    pd.testing.assert_frame_equal(direct, entry, rtol=1e-7, atol=0)
    assert f"{direct.two_f.max():.1f}" in output.partition("Whole log")[0]
    assert (tmp_path / "figures/s_skymap.pdf").exists()
    forked_ptafstat(tmp_path, *mock, "--seed", 1)
    assert "search_scan" in finished_jobs(forked_snakemake(tmp_path, "results/s/skymap.fits"))
