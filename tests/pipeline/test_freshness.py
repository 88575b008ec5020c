"""No result is stale, whatever has been done to the folder, the code or a waiting job."""

import os
import random
import shutil
import sys
import time
from functools import cache

import pytest

from commands import ROOT, SMALL_EXPERIMENT, finished_jobs, forked_snakemake, write_config
from ptafstat._files.storing import code
from ptafstat._search import work

SETTINGS = {"seed": [1, 2], "realisations": [1, 2], "bootstrap_samples": [100, 101]}
WITH_CATALOGUE = {"seed": [1, 2], "realisations": [1], "pulsars": [4, 5]}
TARGET = "figures/a.pdf"
FILES = [TARGET, "figures/a.png", "results/a/summary.csv", "results/a/estimates.csv"]
FOLDERS = ["results", "results/a", "results/a/realisations", "results/a/.receipts", "figures"]


def draw_the_numbers():
    """A figure that is quick, and shows exactly which numbers it was drawn from."""

    def render(draw, results, stem, styles):
        for suffix in ".pdf", ".png":
            stem.with_suffix(suffix).write_text((results / "summary.csv").read_text())

    sys.modules["ptafstat._pipeline.jobs.figure"].render = render


def configure(folder, pulsars=None, **settings):
    """With `pulsars`, they are the first of a catalogue, whose date never changes."""
    experiment, catalogue = SMALL_EXPERIMENT, folder / "array.csv"
    if pulsars:
        rows = [f"P{index},{70 * index},{25 * index - 40}\n" for index in range(pulsars)]
        catalogue.write_text("name,ra_deg,dec_deg\n" + "".join(rows))
        os.utime(catalogue, (1e9, 1e9))
        timed = {"white_noise_ns": 10, "span_yr": 10, "cadence_days": 14}
        experiment = experiment | {"array": {"catalogue": catalogue.name, **timed}}
    write_config(folder, nside=2, experiments={"a": experiment}, **settings)


def make(folder, *options, prepare=draw_the_numbers):
    return forked_snakemake(folder, TARGET, *options, prepare=prepare)


def contents(folder):
    return {name: (folder / name).read_text() for name in FILES}


def snapshot(folder):
    """All but Snakemake's own folder."""
    return {path: path.stat().st_mtime_ns for path in folder.glob("[!.]*/**/*")}


@pytest.fixture(scope="module")
def clean_run(tmp_path_factory):
    @cache
    def folder_of(**settings):
        folder = tmp_path_factory.mktemp("clean")
        configure(folder, **settings)
        make(folder)
        return folder

    return folder_of


def meddle(rng, folder, other):
    """Do one thing that users do to their files, and say what."""
    action = rng.choice(["copy", "copy", "delete", "edit", "date"])
    name = rng.choice(FILES if action == "edit" else [*FILES, *FOLDERS, ".snakemake"])
    path, copy = folder / name, rng.choice([shutil.copy, shutil.copy2])
    if action == "copy" and (other / name).is_dir():
        shutil.copytree(other / name, path, copy_function=copy, dirs_exist_ok=True)
    elif action == "copy" and path.parent.exists():
        copy(other / name, path)
    elif action == "delete" and path.exists():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    elif action == "edit" and path.exists():
        times = path.stat().st_atime_ns, path.stat().st_mtime_ns
        path.write_text(path.read_text().replace("1", "2"))
        os.utime(path, ns=times)
    elif action == "date":
        for file in [path, *path.rglob("*")] if path.exists() else []:
            os.utime(file, (0, rng.uniform(1e9, 1.7e9)))
    return action, name


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "choices"), [(0, SETTINGS), (1, WITH_CATALOGUE)])
def test_any_sequence_of_edits_and_copies_ends_as_a_clean_run(tmp_path, clean_run, seed, choices):
    rng, history = random.Random(seed), []
    settings = {key: values[0] for key, values in choices.items()}
    for _ in range(8):
        key = rng.choice(list(choices))
        settings[key] = rng.choice(choices[key])
        configure(tmp_path, **settings)
        other = clean_run(**settings | {"seed": 3 - settings["seed"]})
        history += [dict(settings), *(meddle(rng, tmp_path, other) for _ in range(3))]
        if rng.random() < 0.3:
            before = snapshot(tmp_path)
            make(tmp_path, "--dry-run", "--config", "seed=3")
            assert snapshot(tmp_path) == before, history
        if rng.random() < 0.3 and (tmp_path / "results/a/realisations").exists():
            make(tmp_path, "--touch")
            history.append("touch")
        make(tmp_path)
        assert contents(tmp_path) == contents(clean_run(**settings)), history


@pytest.mark.slow
def test_copied_results_count_only_if_they_are_the_wanted_ones(tmp_path, clean_run):
    settings = {key: values[0] for key, values in SETTINGS.items()}
    wanted, other = clean_run(**settings), clean_run(**settings | {"seed": 2})
    shutil.copytree(wanted, tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / ".snakemake")
    shutil.rmtree(tmp_path / "results/a/realisations")
    assert "Nothing to be done" in make(tmp_path)
    forced = finished_jobs(make(tmp_path, "--forcerun", "summarise"))
    assert {"summarise", "figure"} <= set(forced)

    shutil.copytree(other / "results", tmp_path / "results", dirs_exist_ok=True)
    for name in FILES:  # from a machine whose clock is ahead
        os.utime(tmp_path / name, (0, time.time() + 1000))
    assert finished_jobs(make(tmp_path)) == ["figure", "gather", "realise", "summarise"]
    assert contents(tmp_path) == contents(wanted) != contents(other)


def test_a_result_made_from_stale_inputs_is_not_current(tmp_path, clean_run):
    settings = {key: values[0] for key, values in SETTINGS.items()}
    shutil.copytree(clean_run(**settings | {"seed": 2}), tmp_path, dirs_exist_ok=True)
    configure(tmp_path, **settings)
    assert finished_jobs(make(tmp_path, "--force", "--allowed-rules", "figure")) == ["figure"]
    forked_snakemake(tmp_path, "results/a/summary.csv")
    make(tmp_path)
    assert contents(tmp_path) == contents(clean_run(**settings))


@pytest.mark.slow
def test_an_old_result_does_not_hide_a_changed_or_missing_catalogue(tmp_path, clean_run):
    shutil.copytree(clean_run(seed=1, realisations=1, pulsars=4), tmp_path, dirs_exist_ok=True)
    shutil.rmtree(tmp_path / ".snakemake")
    assert "Nothing to be done" in make(tmp_path)
    shutil.rmtree(tmp_path / ".snakemake")
    configure(tmp_path, seed=1, realisations=1, pulsars=5)
    assert "rule realise" in make(tmp_path, "--dry-run")
    make(tmp_path)
    assert contents(tmp_path) == contents(clean_run(seed=1, realisations=1, pulsars=5))
    (tmp_path / "array.csv").write_text("name\nP0\n")
    assert "error: array.csv" in forked_snakemake(tmp_path, TARGET, ok=False)
    (tmp_path / "array.csv").unlink()
    for target in "all", TARGET:
        assert "array.csv" in forked_snakemake(tmp_path, target, ok=False)
    forked_snakemake(tmp_path, "results/claims.md")  # which does not need it


def test_a_dry_run_writes_only_in_snakemakes_folder(tmp_path):
    assert "realise" in forked_snakemake(tmp_path, "--dry-run", "--config", "realisations=1")
    assert [path.name for path in tmp_path.iterdir()] == [".snakemake"]


def test_a_batch_that_was_cut_short_is_named(tmp_path):
    configure(tmp_path, realisations=2, realisations_per_job=2)
    make(tmp_path)
    (batch,) = tmp_path.glob("results/a/realisations/*/0-1.csv")
    batch.write_text("".join(batch.read_text().splitlines(keepends=True)[:3]))
    (tmp_path / "results/a/estimates.csv").unlink()
    assert "0-1.csv is cut short" in forked_snakemake(tmp_path, TARGET, ok=False)


@pytest.mark.slow
def test_a_change_of_code_reruns_what_imports_it(tmp_path):
    package = tmp_path / "ptafstat"
    shutil.copytree(ROOT / "workflow/ptafstat", package, ignore=shutil.ignore_patterns("*.pyc"))
    configure(tmp_path, realisations=1)

    def read_the_copy():
        draw_the_numbers()
        code.PACKAGE = package
        code.code_digest.cache_clear()

    def after_adding(name, text="# edited\n"):
        with (package / name).open("a") as file:
            file.write(text)
        return finished_jobs(make(tmp_path, prepare=read_the_copy))

    assert "realise" in after_adding("_physics/new.py")
    assert after_adding("_physics/new.py") == after_adding("_search/stages/scan.py") == []
    assert "realise" not in after_adding("_config/search.py")
    assert after_adding("_figures/journal.mplstyle") == ["figure"]
    assert after_adding("_experiments/bootstrap.py") == ["figure", "summarise"]
    assert "realise" in after_adding("_physics/sky.py", "def late():\n    from . import new\n")
    assert "realise" in after_adding("_physics/new.py")


@pytest.fixture
def searching(tmp_path):
    """A folder with a residual table, and a config that searches it."""
    rng = random.Random(0)
    rows = [
        f"P{index},{70 * index},{25 * index - 40},{55000 + 100 * toa},{rng.gauss(0, 1)},1\n"
        for index in range(4)
        for toa in range(30)
    ]
    header = "pulsar,ra_deg,dec_deg,mjd,residual_us,error_us\n"
    (tmp_path / "data.csv").write_text(header + "".join(rows))
    write_config(
        tmp_path, searches={"s": {"files": "data.csv", "frequencies": 2, "nside": 2, "quick": True}}
    )
    return tmp_path


@pytest.mark.slow
def test_a_search_rests_on_the_content_of_its_files(searching):
    def jobs():
        return finished_jobs(forked_snakemake(searching, "results/s/search.json"))

    data = searching / "data.csv"
    assert jobs() == ["search", "search_candidate", "search_checks", "search_rivals", "search_scan"]
    data.touch()
    assert jobs() == []
    date = data.stat().st_mtime_ns
    data.write_text(data.read_text().replace("55100", "55101"))
    os.utime(data, ns=(date, date))
    assert jobs() == ["search", "search_candidate", "search_checks", "search_rivals", "search_scan"]


def test_a_search_whose_files_change_as_it_runs_is_refused(searching):
    def edit_first():
        def run_stage(*arguments):
            data = searching / "data.csv"
            data.write_text(data.read_text().replace("55100", "55101"))
            work.run_stage(*arguments)

        sys.modules["ptafstat._pipeline.jobs.search"].run_stage = run_stage

    output = forked_snakemake(searching, "results/s/search.json", prepare=edit_first, ok=False)
    assert "files or code of s changed" in output
    assert not (searching / "results/s/search.json").exists()


@pytest.mark.slow
def test_a_search_whose_settings_change_while_it_waits_is_refused(searching):
    def edit_once_planned():
        """Without threads a job is a Snakemake of its own, as it is on a cluster."""
        executor = sys.modules["snakemake.executors.local"].Executor
        spawn = executor.spawn_job

        def spawn_after_edit(*arguments):
            config = searching / "config.yaml"
            config.write_text(config.read_text().replace("nside: 2", "nside: 4"))
            spawn(*arguments)

        executor.spawn_job = spawn_after_edit

    arguments = "results/s/search.json", "--workflow-profile", "none", "--logger", "ptafstat"
    output = forked_snakemake(searching, *arguments, prepare=edit_once_planned, ok=False)
    assert "error: the settings, files or code of s changed" in output
    assert not (searching / "results/s/search.json").exists()
