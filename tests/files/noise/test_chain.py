"""Chains as samplers publish them."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptafstat as pf
from made_up import WHITE, observed
from ptafstat._config.search import SearchSettings
from ptafstat._files.noise.building import fitted_background
from ptafstat._files.noise.chain import read_chain
from ptafstat._search.noise_samples import read_draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHAIN = pd.DataFrame({"gw_log10_A": -14 - np.arange(8) / 8, "gw_gamma": 3 + np.arange(8) / 8})


def amplitudes(path, burn_in=0.25, count=100, model=None):
    return [
        float(row["gw_log10_A"]) for _, row in read_chain(str(path), burn_in, count, model).draws
    ]


def models_of(table, path, **options):
    table.to_csv(path / "chain.csv")
    pulsars = pf.read_pulsars([observed(i, WHITE) for i in range(2)])
    chosen = SearchSettings(files=["-"], noise_samples=str(path / "chain.csv"), **options)
    return read_draws(pulsars, chosen).states


def test_only_one_models_rows_of_a_hypermodel_are_draws(tmp_path):
    table = CHAIN.assign(nmodel=[-0.4, 0.6, 1.4, 0.4, 1, 0.1, 0.9, 0])
    table.to_csv(path := tmp_path / "chain.csv")
    assert amplitudes(path, model=1) == [-14.25, -14.5, -14.75]
    assert amplitudes(path, 0, model=0) == [-14, -14.375, -14.625, -14.875]
    for model in None, 2:
        with pytest.raises(pf.InputError, match=r"0 in 4 rows, 1 in 4 rows.*--chain-model"):
            amplitudes(path, model=model)
    with pytest.raises(pf.InputError, match="gw_log10_A, gw_hd_log10_A could be"):
        models_of(table.assign(gw_hd_log10_A=-15), tmp_path, chain_model=1)
    CHAIN.assign(nmodel=0.8).to_csv(path)
    assert len(amplitudes(path)) == 6


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["weights", "logwt", "log_weight"]))
def test_each_row_is_drawn_as_often_as_its_weight_says(tmp_path_factory, seed, name):
    weights = np.random.default_rng(seed).random(40) ** 6
    values, path = -14 - np.arange(40) / 64, tmp_path_factory.getbasetemp() / "weighted.csv"
    column = weights if name == "weights" else np.log(weights) - 900
    pd.DataFrame({"gw_log10_A": values, name: column}).to_csv(path)
    counts = (np.array(amplitudes(path, count=30)) == values[:, None]).sum(axis=1)
    assert np.abs(counts - 30 * weights / weights.sum()).max() < 1


def test_arrays_and_bilbys_result_give_the_same_draws(tmp_path):
    np.save(tmp_path / "named.npy", CHAIN.to_records(index=False))
    np.savez(tmp_path / "columns.npz", **CHAIN)
    np.savez(tmp_path / "labelled.npz", chain=CHAIN, params=list(CHAIN))
    CHAIN.to_csv(tmp_path / "spaces.txt", sep=" ", index=False)
    CHAIN[["gw_log10_A"]].to_csv(tmp_path / "one.csv", sep=";", decimal=",", index=False)
    (run := tmp_path / "run").mkdir()
    (run / "pars.txt").write_text("\n".join(CHAIN))
    np.save(run / "chain.npy", CHAIN)
    np.savez_compressed(run / "long.npz", np.c_[CHAIN, np.ones((8, 4))])
    for path in *tmp_path.iterdir(), run / "long.npz":
        assert amplitudes(path) == list(CHAIN.gw_log10_A[2:]), path
    posterior = {"__dataframe__": True, "content": CHAIN.to_dict("list")}
    (tmp_path / "result.json").write_text(json.dumps({"posterior": posterior}))
    assert amplitudes(tmp_path / "result.json") == list(CHAIN.gw_log10_A)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.core", lambda p: p.write_bytes(b"\x89HDF\r\n\x1a\n"), "la_forge.*to_csv"),
        ("a.npy", lambda p: np.save(p, CHAIN), "pars.txt"),
        ("a.npy", lambda p: np.save(p, np.array([SimpleNamespace()])), "pickle"),
        ("a.npz", lambda p: p.write_bytes(b"PK\x03\x04"), "damaged"),
        ("a.json", lambda p: p.write_text('{"gw_log10_A": -14}'), "--noise"),
        ("a.csv", lambda p: CHAIN.assign(weight=-1).to_csv(p), "log_weight"),
        ("a.csv", lambda p: CHAIN.assign(nmodel="x").to_csv(p), "line 2: nmodel is 'x'"),
    ],
)
def test_a_chain_that_cannot_be_read_is_named_with_its_cure(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(pf.InputError, match=f"{name}.*{message}"):
        amplitudes(tmp_path / name)


@pytest.mark.parametrize("name", ["gw_crn", "gw_hd", "gw_pl_nocorr_freegam", "crn"])
def test_the_background_and_red_noise_go_by_their_published_names(tmp_path, name):
    table = CHAIN.rename(columns=lambda key: key.replace("gw", name))
    table = table.assign(gw_monopole_log10_A=-12.0)
    table["J0000+00_rednoise_log10_A"], table["J0000+00_rednoise_gamma"] = -13.0, 5.0
    background, (red, other) = models_of(table, tmp_path)[0]
    assert background.spectrum == pf.PowerLaw(10**-14.25, -0.125)
    assert (red.spectrum, other) == (pf.PowerLaw(1e-13, -1), None)
    pulsars = pf.read_pulsars(observed(0, WHITE), noise=table.iloc[2].to_dict())
    assert fitted_background(pulsars) == {"log10_A": -14.25, "gamma": 3.25}


def test_two_processes_that_could_be_the_background_are_refused():
    with pytest.raises(pf.InputError, match="gw_crn_log10_A, gw_hd_log10_A"):
        pf.read_pulsars(observed(0, WHITE), noise={"gw_crn_log10_A": -14, "gw_hd_log10_A": -15})
