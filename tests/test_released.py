"""What users stored with each release still opens, and its seeds give the same numbers."""

import shutil

import pandas as pd
import pytest

from commands import forked_snakemake
from ptafstat._config.loading import load_config
from ptafstat._config.yaml_file import read_yaml
from ptafstat._experiments.paper import departures
from ptafstat._figures.kinds import drawer
from ptafstat._pipeline.plan import Plan
from ptafstat._storing.atomic import read_record
from ptafstat._storing.results import read_frame


@pytest.fixture
def released(outside):
    return outside / "released/4e9ecdd"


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


def test_its_config_gives_its_results(released, tmp_path):
    shutil.copytree(released, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for folder in tmp_path, *tmp_path.rglob("*/"):
        folder.chmod(0o755)
    targets = [f"results/{name}/summary.csv" for name in ("case2", "easy")]
    forked_snakemake(tmp_path, *targets, "--config", "realisations=3", "nside=4")
    for old in released.glob("results/*/*.csv"):
        stored, new = read_frame(old), read_frame(tmp_path / old.relative_to(released))
        pd.testing.assert_frame_equal(new[stored.columns], stored, rtol=1e-8, atol=0)
    for old in released.glob("results/*/settings.json"):
        stored = read_record(old)
        assert read_record(tmp_path / old.relative_to(released))["digest"] != stored.pop("digest")
        del stored["commit"], stored["packages"]
        assert_holds(read_record(tmp_path / old.relative_to(released)), stored)


def test_its_config_is_still_the_papers_and_its_example_is_planned(released, monkeypatch):
    monkeypatch.chdir(released)
    config = load_config(released / "config.yaml", read_yaml(released / "examples/forecast.yaml"))
    assert not any(departures(config).values())
    plan = Plan(config)
    assert {"my_array", "case2_skymap", "detection", "array_size"} <= set(plan.figures)
    assert plan.design("my_array").realisations
    assert plan.notes["my_array"] == []


@pytest.mark.parametrize(("name", "kind"), [("case2", "sweep"), ("easy", "cumulative")])
def test_its_results_are_drawn(released, name, kind):
    assert all(axes.has_data() for axes in drawer(kind)(released / "results" / name).axes[:2])
