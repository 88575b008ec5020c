"""`pf.search`: what it says of a candidate, its noise samples, and the folder that it writes."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import ptafstat as pf
from dense import Dense
from ptafstat._cli.app import app
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.units import YEAR
from ptafstat._search import files, run
from ptafstat._statistic.reduction import Reduction
from reading.test_dictionaries import DM, NAMES, RED, keyed
from reading.test_noise_model import WHITE, observed, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"fmin_nhz": 10, "fmax_nhz": 30, "frequencies": 3, "nside": 2}


@pytest.fixture(autouse=True)
def quick_figures(request, monkeypatch):
    """Drawing takes longer than these searches, so only the tests that ask for it do."""

    def touch(draw, results, stem):
        for form in "pdf", "png":
            Path(f"{stem}.{form}").write_text((results / "search.json").read_text())

    if "drawn" not in request.node.name:
        monkeypatch.setattr(run, "render", touch)


def quiet(own, count=4):
    psrs = [observed(index, own) for index in range(count)]
    for index, psr in enumerate(psrs):
        psr.residuals = psr.toaerrs * np.random.default_rng(index).normal(size=50)
    return psrs


def with_wave(pulsar, amplitude, frequency=2e-8):
    wave = amplitude * np.sin(2 * np.pi * frequency * pulsar.toas)
    return replace(pulsar, residuals=pulsar.residuals + wave)


def table(folder, name="frequencies"):
    return pd.read_csv(folder / f"{name}.csv")


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_lone_pulsar_is_named_tabled_and_drawn(tmp_path):
    pulsars = pf.read_pulsars(quiet({"efac": 1}, 6))
    pulsars[2] = replace(with_wave(pulsars[2], 2e-6), name=r"=$\bad$")
    with pytest.warns(UserWarning, match="alone carries the candidate"):
        record = pf.search(pulsars, tmp_path, **GRID)
    assert record == json.loads((tmp_path / "search.json").read_text())
    assert record["candidate"]["carried_by"] == [r"=$\bad$"]
    assert set(contents(tmp_path)) == set(record["files"]) > {"pulsars.csv", "pulsars.pdf"}

    rows, found = table(tmp_path, "pulsars"), record["candidate"]
    assert rows.name[2] == r"'=$\bad$"
    place = np.radians([90 - found["dec_deg"], found["ra_deg"]])
    span = np.ptp([pulsar.toas for pulsar in pulsars])
    background = pf.Background(pf.PowerLaw(2.4e-15), 14, span)
    for pulsar, row in zip(pulsars, rows.itertuples(), strict=True):
        alone = Dense([pulsar], background)
        rest = Dense([other for other in pulsars if other is not pulsar], background)
        assert row.reduced_chi_squared == pytest.approx(alone.inner(alone.x, alone.x) / 47)
        assert row.two_f_without == pytest.approx(2 * rest.f(found["frequency_hz"], place))


def test_a_source_in_all_pulsars_is_not_doubted(tmp_path):
    source = pf.Source(1, 2, 2e-8, 2e-13)
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas))
        for p in pf.read_pulsars(quiet({"efac": 1}, 10))
    ]
    record = pf.search(pulsars, tmp_path, **GRID | {"nside": 8})
    assert record["candidate"]["two_f"] > 100
    assert not any("carries" in note for note in record["notes"])


@pytest.mark.parametrize(
    ("amplitude", "modes", "noted"), [(-13, 3, True), (-13, 30, False), (-15, 3, False)]
)
def test_a_candidate_above_red_noise_that_matters_is_noted(tmp_path, amplitude, modes, noted):
    red = {"efac": 1, "log10_A": amplitude, "gamma": 0.1, "red_components": modes}
    grid = {"fmin_nhz": 20, "fmax_nhz": 20, "nside": 2}
    notes = pf.search(quiet(red), tmp_path, **grid)["notes"]
    assert any("above the last mode" in note for note in notes) == noted


def test_a_joint_fit_gives_what_the_user_does_not(tmp_path):
    joint = keyed(RED) | {"gw_log10_A": -14.2, "gw_gamma": 3.2}
    pulsars = pf.read_pulsars(quiet(WHITE), noise=joint)
    for options, expected in [
        ({}, (10**-14.2, 3.2)),
        ({"amplitude": 1e-15}, (1e-15, 3.2)),
        ({"alpha": -0.5}, (10**-14.2, 4)),
    ]:
        record = pf.search(pulsars, tmp_path, **GRID, **options)
        found = record["background"]["amplitude"], record["background"]["gamma"]
        assert found == pytest.approx(expected, abs=0, rel=1e-12)
        assert "comes with a background" in record["notes"][0]
    with pytest.raises(pf.InputError, match="give noise to read_pulsars"):
        pf.search(pulsars, tmp_path, noise=joint)
    with pytest.raises(pf.InputError, match="did you mean 'nside'"):
        pf.search(pulsars, tmp_path, n_side=2)


@pytest.fixture
def chain():
    rng = np.random.default_rng(0)
    ranges = keyed({"red_noise_log10_A": (-14, -13), "red_noise_gamma": (1, 5)})
    ranges |= {"gw_log10_A": (-15, -14), "gw_gamma": (3, 5), "J0001+00_dm_gp_gamma": (2, 2)}
    return pd.DataFrame({key: rng.uniform(*limits, 8) for key, limits in ranges.items()})


@pytest.mark.parametrize("own", [WHITE | DM, WHITE | RED | {"red_components": 5}])
def test_each_draw_is_a_search_with_that_dictionary(tmp_path, chain, own):
    chain = chain.drop(columns="J0001+00_dm_gp_gamma")
    chain.to_csv(tmp_path / "chain.csv")
    options = {"noise_samples": tmp_path / "chain.csv", "burn_in": 0.4, "noise_draws": 3}
    record = pf.search(quiet(own), tmp_path / "drawn", **GRID, **options)
    assert {"rows": 8, "burn_in_rows": 3, "draws": 3}.items() <= record["noise_samples"].items()
    each = []
    for row in 3, 5, 7:
        pf.search(quiet(own), tmp_path, **GRID, noise=chain.iloc[row].to_dict())
        each.append(table(tmp_path).two_f)
    np.testing.assert_allclose(
        table(tmp_path / "drawn")[["two_f_q16", "two_f_q50", "two_f_q84"]].T,
        np.quantile(each, [0.16, 0.5, 0.84], axis=0),
        rtol=1e-8,
    )


def test_every_form_of_a_chain_gives_one_result(tmp_path, chain):
    chain.to_csv(tmp_path / "plain.csv", index=False)
    chain.assign(logl=1.0).to_feather(tmp_path / "chain.feather")
    text = "Draws of gw_log10_A\n\n" + chain.to_csv(sep=";", decimal=",", index=False) + ";;\n"
    (tmp_path / "sheet.csv").write_text(text, encoding="utf-16", newline="\r\n")
    (tmp_path / "run").mkdir()
    (tmp_path / "run/pars.txt").write_text("\n".join(chain.columns))
    np.savetxt(tmp_path / "run/chain_1.0.txt", np.c_[chain, np.ones((8, 4))], fmt="%.17g")
    with (tmp_path / "run/chain_1.0.txt").open("a") as running:
        running.write("-13.5 2")

    tables = []
    for name in "plain.csv", "chain.feather", "sheet.csv", "run":
        record = pf.search(quiet(WHITE), tmp_path / "out", **GRID, noise_samples=tmp_path / name)
        assert any(note.endswith("and not J0001+00_dm_gp_gamma") for note in record["notes"])
        tables.append((tmp_path / "out/frequencies.csv").read_text())
    settings = run.SearchSettings(files=["-"], **GRID, noise_samples=str(tmp_path / "run"))
    one_core = {"read": lambda: pf.read_pulsars(quiet(WHITE))}
    run.run_search(settings.model_copy(update={"files": []}), tmp_path / "one", len, **one_core)
    assert set(tables) == {(tmp_path / "one/frequencies.csv").read_text()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gw_log10_A\n-14\nnan\n", "line 3: gw_log10_A is 'nan'"),
        ("gw_log10_A,gw_gamma\n-14\n", "line 2: 1 values under 2 names"),
        ("gw log10 A,gw gamma\n-14,4\n#N/A,4\n", "line 3: gw_log10_A is '#N/A'"),
        ("gw_log10_A\n", "no rows"),
        ("-14,4\n", "no header"),
        ("J1234+56_red_noise_log10_A\n-14\n", "no column can be varied"),
        (f"{NAMES[0]}_red_noise_log10_A\n-14\n", "has no gamma"),
    ],
)
def test_bad_chains_are_named(tmp_path, text, message):
    (tmp_path / "chain.csv").write_text(text)
    with pytest.raises(pf.InputError, match=f"chain.csv.*{message}"):
        pf.search(quiet(WHITE), tmp_path / "out", **GRID, noise_samples=tmp_path / "chain.csv")


def test_each_pulsar_is_reduced_once(tmp_path, monkeypatch):
    bands, reduce = [], Reduction.__init__
    monkeypatch.setattr(Reduction, "__init__", lambda *given: bands.append(reduce(*given)))
    pf.search(quiet(WHITE | RED), tmp_path, **GRID, fit_background=True, simulations=9)
    assert len(bands) == 1


def test_the_command_stacks_dictionaries_and_says_what_it_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for psr in quiet(None):
        saved(tmp_path, psr)
    Path("white.json").write_text(json.dumps(keyed(WHITE)))
    Path("red.json").write_text(json.dumps(keyed(RED)))
    command = "search . --out out --nside 2 --frequencies 3 --noise white.json --noise red.json"
    first, second = (CliRunner().invoke(app, command, catch_exceptions=False) for _ in range(2))
    assert "4  ECORR\n     4  red noise" in first.output
    assert ["replaced the earlier" in each.output for each in (first, second)] == [False, True]


def test_a_result_takes_its_own_stale_files_along_and_no_others(tmp_path, monkeypatch):
    optional = [files._Output((name,), {}, "limits") for name in ("stale.csv", "mine.csv")]
    monkeypatch.setattr(files, "_OUTPUTS", files._OUTPUTS + optional)
    out = tmp_path / "out"
    out.mkdir()
    (out / "search.json").write_text(json.dumps({"files": ["stale.csv", "a.txt", "../b.txt"]}))
    for name in "stale.csv", "mine.csv", "a.txt", "../b.txt":
        (out / name).touch()
    record = pf.search(quiet(WHITE), out, **GRID)
    assert set(contents(out)) == {*record["files"], "mine.csv", "a.txt"}
    assert (tmp_path / "b.txt").exists()


def test_a_failure_at_any_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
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


def test_a_grid_that_can_miss_a_source_gets_a_note(tmp_path):
    pulsars = pf.read_pulsars(quiet(WHITE))
    resolution_nhz = 1e9 / np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    for bins, noted in (1, False), (1.5, True):
        grid = GRID | {"fmax_nhz": 10 + 2 * bins * resolution_nhz}
        notes = pf.search(pulsars, tmp_path, **grid)["notes"]
        assert any("1.5/T apart" in note for note in notes) == noted
        assert any("can be missed" in note for note in notes) == noted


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


def test_red_noise_goes_on_past_the_band_unless_its_modes_are_stated(tmp_path):
    def two_f(own, **options):
        pf.search(quiet(own), tmp_path, **GRID | {"fmax_nhz": top * 1e9}, **options)
        return table(tmp_path).two_f

    top = 39.5 / np.ptp(np.concatenate([psr.toas for psr in quiet(None)]))
    flat = {"efac": 1, "log10_A": -13, "gamma": 0.5}
    stated = {modes: two_f(flat | {"red_components": modes}) for modes in (30, 48)}
    np.testing.assert_allclose(two_f(flat), stated[48], rtol=1e-8)
    np.testing.assert_allclose(two_f(flat, red_modes=30), stated[30], rtol=1e-8)
    assert abs(stated[30] / stated[48] - 1).max() > 0.01


def test_pulsars_and_dates_are_left_out_as_if_never_read(tmp_path):
    psrs, cut = quiet(WHITE | RED, 5), quiet(WHITE | RED, 5)[1:]
    first, last = np.quantile(psrs[0].toas, [0.15, 0.9])
    for psr in cut:
        rows = (psr.toas >= first) & (psr.toas <= last)
        for name, values in list(vars(psr).items()):
            if isinstance(values, np.ndarray) and len(values) == len(rows):
                setattr(psr, name, values[rows])
    dates = {"mjd_min": first / 86400, "mjd_max": last / 86400}
    pf.search(psrs, tmp_path / "options", **GRID, **dates, exclude=psrs[0].name)
    pf.search(cut, tmp_path / "cut", **GRID)
    pd.testing.assert_frame_equal(table(tmp_path / "options"), table(tmp_path / "cut"), atol=0)
    with pytest.raises(pf.InputError, match=f"did you mean {psrs[0].name[:5]}"):
        pf.search(psrs, tmp_path, exclude=psrs[0].name + "x")
    with pytest.raises(pf.InputError, match="the data run from MJD"):
        pf.search(psrs, tmp_path, mjd_min=2455000)


def test_a_fit_is_drawn_and_its_files_are_read_back(tmp_path):
    psrs, fit = quiet(WHITE), tmp_path / "fit"
    record = pf.search(psrs, fit, **GRID, fit_noise=True, fit_slope=True, simulations=20)
    chain, found = table(fit, "noise_chain"), record["noise_fit"]
    assert list(record)[:2] == ["format_version", "verdict"]
    assert found["gamma"]["q50"] == pytest.approx(chain.gw_gamma.median())
    assert "white noise" in found["fixed"]
    assert {"background.pdf", "correlations.pdf"} < set(record["files"])
    pairs = table(fit, "correlations")
    assert len(pairs) == 6

    pf.search(psrs, tmp_path / "best", **GRID, noise=fit / "noise_best.json")
    np.testing.assert_allclose(table(tmp_path / "best").two_f, table(fit).two_f, rtol=1e-7)
    options = {"noise_samples": fit / "noise_chain.csv", "burn_in": 0, "noise_draws": 4}
    again = pf.search(psrs, tmp_path / "best", **GRID, **options)
    assert sorted(again["noise_samples"]["varied"]) == sorted(chain.columns)


def test_a_chain_of_one_row_marginalises_to_that_dictionary(tmp_path, chain):
    row = chain.drop(columns="J0001+00_dm_gp_gamma")[:1].assign(gw_log10_A=-12.5)
    row.to_csv(tmp_path / "chain.csv", index=False)

    def limit(**options):
        record = pf.search(quiet(WHITE), tmp_path / "out", **GRID, target="1,2", **options)
        return table(tmp_path / "out", "target").h0_95[0], " ".join(record["notes"])

    drawn = {"noise_samples": tmp_path / "chain.csv", "burn_in": 0}
    (fixed, said), (marginal, notes) = limit(**drawn), limit(**drawn, marginalise=True)
    assert marginal / limit(noise=row.iloc[0].to_dict())[0] == pytest.approx(1, abs=0.05)
    assert marginal > 2 * fixed
    assert ["hold the noise model fixed" in each for each in (said, notes)] == [True, False]


def test_an_absorbed_band_has_its_own_edges_on_any_grid(tmp_path):
    pulsars = [
        replace(p, design_matrix=np.c_[p.design_matrix, sinusoids(p.toas, np.array([1 / YEAR]))])
        for p in pf.read_pulsars(quiet({"efac": 1}))
    ]
    edges = pf.search(pulsars, tmp_path, **GRID | {"fmax_nhz": 50})["absorbed_hz"][-1]
    near = np.add.outer(edges, np.array([-0.03, 0.03]) / np.ptp([p.toas for p in pulsars]))
    assert pf.FStatistic(pulsars).absorbed(near).tolist() == [[False, True], [True, False]]
    assert edges[0] < 1 / YEAR < edges[1]
