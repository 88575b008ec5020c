"""The workflow's stages give the command's numbers, and each reruns only for its own options."""

import json
import shutil

import pandas as pd
import pytest

import ptafstat as pf
from commands import finished_jobs, forked_snakemake, write_config
from ptafstat._config.search import SearchSettings
from ptafstat._config.search_options import EVERY_STAGE, OPTIONS
from ptafstat._files.storing.freshness import digest
from ptafstat._search import files, resuming, stage_table
from ptafstat._search.analysis import Analysis
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._search.stage_table import stages_of
from ptafstat._search.work import run_stage

MOCK = {"pulsars": 5, "toas": 120, "timing_columns": 9, "span_yr": 10, "strain": 0, "seed": 0}
MOCK |= {"frequency_nhz": 15, "ra_deg": 0, "dec_deg": 0, "amplitude": 2.4e-15}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.slow
def test_the_rules_give_the_numbers_of_one_process_for_a_binary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    monkeypatch.setattr(stage_table, "_POSTERIORS_PER_CHUNK", 1)
    monkeypatch.setattr("ptafstat._inference.source.stopping_rule._BUDGET", 0.5)
    write_mock(tmp_path / "mock", MockSettings(**MOCK | {"strain": 2e-13, "pulsar_terms": True}))
    (tmp_path / "galaxies.csv").write_text("name,ra,dec,gw_frequency_nhz\nA,1,2,9\nB,99,4,12\n")
    (tmp_path / "far.csv").write_text("name,distance_kpc\nMOCK001,3\nMOCK002,4\n")
    options = {"frequencies": 2, "fmin_nhz": 10, "fmax_nhz": 20, "nside": 1, "noise_draws": 16}
    options |= {"simulations": 300, "sources": "auto", "targets": "galaxies.csv"}
    options |= {"distances": "far.csv"}
    monkeypatch.setattr(stage_table, "_MOST_CHUNKS", 2)

    def jobs(**more):
        write_config(tmp_path, searches={"s": {"files": "mock", **options, **more}})
        return finished_jobs(forked_snakemake(tmp_path, "results/s/search.json"))

    assert jobs(limits=False).count("search_simulations_chunk") == 2
    assert jobs() == ["search", "search_checks", "search_limits", *["search_limits_chunk"] * 2]

    record = pf.search("mock", "direct", **options)
    assert record["candidate"]["detected"]
    record["files"].remove("report.html")  # as the figures, it follows the workflow's record
    for name in record["files"][1:]:
        made = (tmp_path / folder / name for folder in ("direct", "results/s"))
        assert len({path.read_bytes() for path in made}) == 1, name
    assert json.loads((tmp_path / "results/s/search.json").read_text()) == record

    assert jobs(limits=False) == ["search", "search_checks"]
    assert not (tmp_path / "results/s/limits.csv").exists()


QUICK = {"quick": True, "frequencies": 2, "fmin_nhz": 10, "fmax_nhz": 13, "nside": 1, "modes": 3}
FIXED = QUICK | {"limits": True, "localise": True, "evolving": False, "simulations": 99}
FIXED |= {"sources": 1, "target": "1,2", "targets": "one.csv", "h0_max": 1e-12}
CHAIN = FIXED | {"noise_samples": "chain.csv", "noise_draws": 2, "chain_model": 0}
FITTED = FIXED | {"fit_noise": True, "fit_pulsars": True, "noise_draws": 8, "free_spectrum": True}
FITTED |= {"red_modes": 6}
# For each option that does not change every stage: a search that has it, and another value.
CHANGES = {
    "fit_noise": (FIXED, True),
    "simulations": (FIXED, 100),
    "limits": (FIXED, False),
    "limit_maps": (FIXED, True),
    "limit_bins": (FIXED, "edges.txt"),
    "compare": (FIXED, "curve.csv"),
    "localise": (FIXED, False),
    "resolve": (FIXED | {"fit_noise": False}, True),
    "free_spectrum": (FIXED, True),
    "sources": (FIXED | {"sources": "auto"}, 1),
    "seed": (FITTED, 1),
    "red_modes": (FITTED, 5),
    "noise_samples": (CHAIN, "other.csv"),
    "marginalise": (CHAIN, False),
    "burn_in": (CHAIN, 0.5),
    "chain_model": (CHAIN, 1),
    "noise_draws": (FITTED, 16),
    "fmin_nhz": (FITTED, 11),
    "fmax_nhz": (FITTED, 12),
    "frequencies": (FITTED, 3),
    "nside": (FITTED, 2),
    "refine": (FITTED, True),
    "correlation": (FITTED, "uncorrelated"),
    "amplitude": (FITTED, 1e-15),
    "log10_amplitude": (FITTED, -15),
    "alpha": (FITTED, -0.5),
    "gamma": (FITTED, 4),
    "modes": (FITTED, 2),
    "pulsar_term": (FITTED, False),
    "fit_background": (FIXED, True),
    "fit_slope": (FITTED, True),
    "target": (FITTED, "3,4"),
    "target_distance_mpc": (FITTED, 10),
    "targets": (FITTED, "two.csv"),
    "evolving": (FITTED, True),
    "distances": (FITTED | {"evolving": True}, "far.csv"),
    "h0_max": (FITTED, 1e-13),
    "quick": (FITTED | {"resolve": False}, False),
}


def test_every_option_that_spares_a_stage_is_changed_below():
    assert set(CHANGES) == {name for name in OPTIONS if OPTIONS[name].stages != EVERY_STAGE}


def test_a_new_stage_that_reads_the_data_has_the_options_that_select_them():
    stage = stage_table.Stage("new", "new.work", seconds=lambda costs: 1)
    assert stage.task(SearchSettings(files=["mock"], exclude="A")).options["exclude"] == ["A"]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_mock(folder / "mock", MockSettings(**MOCK | {"pulsars": 3}))
    (folder / "far.csv").write_text("name,distance_kpc\nMOCK001,3\n")
    (folder / "edges.txt").write_text("9\n12\n")
    (folder / "curve.csv").write_text("frequency_nhz,h0\n9,1e-14\n")
    for name, nhz in ("one", 9), ("two", 11):
        (folder / f"{name}.csv").write_text(f"name,ra,dec,gw_frequency_nhz\nA,1,2,{nhz}\n")
    for name, lowest in ("chain", -15), ("other", -14):
        chain = {"gw_log10_A": [lowest + n / 20 for n in range(12)], "nmodel": [0, 1] * 6}
        pd.DataFrame(chain).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("option", CHANGES)
def test_a_stage_that_an_option_spares_comes_out_the_same(option, inputs, tmp_path, monkeypatch):
    """It is made again with all the options, in a copy of the search that had the other value."""
    monkeypatch.chdir(inputs)
    monkeypatch.setattr("ptafstat._inference.source.stopping_rule._BUDGET", 0)
    monkeypatch.setattr("ptafstat._inference.source.stopping_rule.PARTICLES", 32)
    base, value = CHANGES[option]
    old, new = (SearchSettings(files=["mock"], **one) for one in (base, base | {option: value}))
    before = inputs / digest(base)
    resuming.run_missing_stages(Analysis(old, before), False, len)
    shutil.copytree(before, tmp_path, dirs_exist_ok=True)
    analysis, spared = Analysis(new, tmp_path), []
    assert [one.task(old) for one in stages_of(old)] != [one.task(new) for one in stages_of(new)]
    for stage in stages_of(new):
        task = stage.task(new)
        if stage.is_in(old) and task == stage.task(old) and set(task.earlier) <= set(spared):
            spared.append(stage.name)
            run_stage(analysis, task, len)
            for name in stage.findings(), *stage.files:
                assert (tmp_path / name).read_bytes() == (before / name).read_bytes(), name
