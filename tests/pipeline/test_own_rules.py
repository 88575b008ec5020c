"""Files that rules make for our rules: a user's, and converted par and tim files."""

import re

import pandas as pd
import pytest

import ptafstat as pf
from commands import ROOT, finished_jobs, forked_snakemake, write_config, write_timing
from ptafstat._search import files


@pytest.mark.slow
def test_the_manuals_rules_run_before_and_after_ours(tmp_path):
    (text,) = re.findall(r"```snakemake\n(.*?)```", (ROOT / "docs/running.md").read_text(), re.S)
    (tmp_path / "ptafstat").symlink_to(ROOT)
    (folder := tmp_path / "my study").mkdir()
    (folder / "Snakefile").write_text(text)

    def run(*arguments):
        profile = "--workflow-profile", "../ptafstat/profiles/default"
        return forked_snakemake(folder, *profile, *arguments, snakefile=folder / "Snakefile")

    def lowest_h0():
        return pd.read_csv(folder / "results/best/sensitivity.csv").h0.min()

    assert "Provided resources" not in run()
    limits = pd.read_csv(folder / "results/mine/limits.csv")
    assert pd.read_csv(folder / "lowest_limit.csv").h0_95.item() == pytest.approx(
        limits.h0_95.min(), abs=0
    )
    assert "Nothing to be done" in run()

    with_six = lowest_h0()
    (folder / "Snakefile").write_text(text.replace("nsmallest(6", "nsmallest(3"))
    (folder / "best.csv").unlink()
    assert "ptafstat_search_scan" not in finished_jobs(run())
    assert lowest_h0() > with_six

    run("--delete-all-output")
    assert not [path for path in folder.glob("results/**/*.*") if ".receipts" not in path.parts]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_pulsar_is_converted_once_and_alone(tmp_path, offline_pint, monkeypatch):
    def run(**options):
        output = forked_snakemake(tmp_path, "results/s/search.json", "--keep-going", **options)
        return output, finished_jobs(output).count("convert")

    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    write_timing(tmp_path / "timing")
    grid = {"frequencies": 2, "nside": 1, "ephem": "de440", "free": "F1", "quick": True}
    write_config(tmp_path, searches={"s": {"files": "timing", **grid}})
    direct = pf.search(tmp_path / "timing", tmp_path / "direct", **grid)
    par = min(tmp_path.glob("timing/*.par"))
    good = par.read_text()
    par.write_text(good.replace("F0 100", "F0 fast"))
    output, converted = run(ok=False)
    assert (converted, par.name in output.partition("Whole log")[0]) == (2, True)
    par.write_text(good)
    assert run()[1] == 1
    made = pd.read_csv(tmp_path / "results/s/frequencies.csv")
    assert made.two_f.max() == pytest.approx(direct["candidate"]["two_f"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_edited_tim_file_has_only_its_pulsar_fitted_again(tmp_path, offline_pint, monkeypatch):
    def jobs():
        done = finished_jobs(forked_snakemake(tmp_path, "results/s/search.json"))
        return done.count("convert"), done.count("fit_pulsar"), done.count("search_pulsar_noise")

    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    write_timing(tmp_path / "timing")
    (model := tmp_path / "model.yaml").write_text("terms: [{kind: efac}, {kind: red, modes: 5}]")
    options = {"frequencies": 2, "nside": 1, "fit_pulsars": True, "noise_model": str(model)}
    options |= {"quick": True, "fit_noise": False}
    write_config(tmp_path, searches={"s": {"files": "timing", **options}})
    assert jobs() == (3, 3, 1)
    pf.search(tmp_path / "timing", tmp_path / "direct", **options)
    for table in "noise_values.csv", "frequencies.csv":
        made, direct = (
            pd.read_csv(tmp_path / folder / table) for folder in ("results/s", "direct")
        )
        pd.testing.assert_frame_equal(made, direct, rtol=1e-6, atol=0)
    tim = min(tmp_path.glob("timing/*.tim"))
    tim.write_text("".join(tim.read_text().splitlines(keepends=True)[:-1]))
    assert jobs() == (1, 1, 1)


@pytest.mark.slow
def test_two_tim_files_an_unreadable_pulsar_and_a_new_clock(tmp_path, offline_pint, monkeypatch):
    def conversions():
        return finished_jobs(forked_snakemake(tmp_path, "results/s/search.json")).count("convert")

    write_timing(timing := tmp_path / "timing")
    (timing / "J0000+0000.par").write_text("PSR J0000+0000\nF0 fast\n")
    first, *toas = (tim := min(timing.glob("*.tim"))).read_text().splitlines(keepends=True)
    # From Parkes, with errors that fill the period, so that any model fits.
    toas = [toa.replace(" 1 @ ", " 3000 pks ") for toa in toas]
    tim.with_suffix(".early.tim").write_text("".join([first, *toas[:20]]))
    tim.rename(tim.with_suffix(".late.tim")).write_text("".join([first, *toas[20:]]))
    (clocks := tmp_path / "public/T2runtime/clock").mkdir(parents=True)
    for name in "pks2gps.clk", "gps2utc.clk":
        (clocks / name).write_text("# A B\n50000 0\n60000 0\n")
    monkeypatch.setenv("PTAFSTAT_PINT_FILES", str(tmp_path / "public"))
    options = {"frequencies": 2, "nside": 1, "quick": True, "exclude": "J0000+0000"}
    write_config(tmp_path, searches={"s": {"files": "timing", **options}})
    assert (conversions(), conversions()) == (3, 0)
    assert pd.read_csv(tmp_path / "results/s/pulsars.csv")["toas"].tolist() == [50] * 3
    (clocks / "pks2gps.clk").write_text("# A B\n50000 0\n60000 1e-6\n")
    assert conversions() == 1
