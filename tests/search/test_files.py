"""The folder that a search writes."""

import json
from pathlib import Path

import pytest

import ptafstat as pf
from files.noise.test_building import WHITE
from ptafstat._search import run
from search.small_searches import GRID, contents, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


def test_a_result_takes_its_own_stale_files_along_and_no_others(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "search.json").write_text(json.dumps({"files": ["limits.csv", "a.txt", "../b.txt"]}))
    for name in "limits.csv", "target.csv", "a.txt", "../b.txt":
        (out / name).touch()
    record = pf.search(quiet(WHITE), out, **GRID)
    assert set(contents(out)) == {*record["files"], "target.csv", "a.txt"}
    assert (tmp_path / "b.txt").exists()


@pytest.mark.slow
def test_a_failure_at_any_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    # A report that cannot be written is only a note.
    monkeypatch.setattr(run, "write_report", lambda path, *given: path.touch())
    pulsars = pf.read_pulsars(quiet(WHITE))
    pf.search(pulsars, tmp_path, **GRID)
    before, move, moves_left = contents(tmp_path), Path.replace, 0

    def failing(source, target):
        nonlocal moves_left
        if (moves_left := moves_left - 1) == 0:
            raise OSError("disk full")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    for failure in range(1, 2 * len(before) + 4, 3):
        moves_left = failure
        with pytest.raises(OSError, match="disk full"):
            pf.search(pulsars, tmp_path, **GRID, amplitude=1e-14)
        assert contents(tmp_path) == before


def test_an_input_is_never_overwritten(tmp_path, chain):
    chain.to_csv(tmp_path / "pulsars.csv")
    (tmp_path / "link").symlink_to(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(pf.InputError, match=r"pulsars\.csv is an input"):
        pf.search(quiet(WHITE), tmp_path / "link", **GRID, noise_samples=tmp_path / "pulsars.csv")
    assert contents(tmp_path) == before


def test_a_user_s_own_file_is_never_overwritten(tmp_path):
    for earlier in None, {"format_version": 1, "candidate": {"two_f": 9}}:
        (tmp_path / "pulsars.csv").write_text("my catalogue")
        if earlier:  # of the first release, which wrote no pulsars.csv and listed no files
            (tmp_path / "search.json").write_text(json.dumps(earlier))
            (tmp_path / "frequencies.csv").touch()
        before = contents(tmp_path)
        with pytest.raises(pf.InputError, match=r"pulsars\.csv is not from an earlier search"):
            pf.search(quiet(WHITE), tmp_path, **GRID)
        assert contents(tmp_path) == before
    (tmp_path / "pulsars.csv").unlink()
    pf.search(quiet(WHITE), tmp_path, **GRID)
    assert len(table(tmp_path)) == 3


def test_a_figure_that_fails_costs_no_table(tmp_path, monkeypatch):
    def failing(draw, results, stem):
        raise ValueError("no ink")

    monkeypatch.setattr(run, "render", failing)
    record = pf.search(quiet(WHITE), tmp_path, **GRID)
    assert set(contents(tmp_path)) == set(record["files"]) > {"frequencies.csv", "skymap.fits"}
    assert "the figure skymap could not be made (ValueError: no ink)" in " ".join(record["notes"])
