"""Searches over the rows of a user's chain."""

import numpy as np
import pytest

import ptafstat as pf
from files.noise.test_building import WHITE
from files.noise.test_dictionary import DM, NAMES, RED
from ptafstat._search import run
from search.small_searches import GRID, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


@pytest.mark.slow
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


@pytest.mark.slow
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
    one_core = {"items": pf.read_pulsars(quiet(WHITE))}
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


@pytest.mark.slow
def test_a_chain_of_one_row_marginalises_to_that_dictionary(tmp_path, chain):
    row = chain.drop(columns="J0001+00_dm_gp_gamma")[:1].assign(gw_log10_A=-12.5)
    row.to_csv(tmp_path / "chain.csv", index=False)

    def limit(**options):
        pf.search(quiet(WHITE), tmp_path / "out", **GRID, target="1,2", evolving=False, **options)
        return table(tmp_path / "out", "target").h0_95[0]

    drawn = {"noise_samples": tmp_path / "chain.csv", "burn_in": 0}
    fixed, marginal = limit(**drawn, marginalise=False), limit(**drawn)
    assert marginal / limit(noise=row.iloc[0].to_dict()) == pytest.approx(1, abs=0.05)
    assert marginal > 2 * fixed
