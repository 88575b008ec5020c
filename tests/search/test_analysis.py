"""The noise model that a search builds from its files and options."""

import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import ptafstat as pf
from files.noise.test_building import WHITE, saved
from files.noise.test_dictionary import RED, keyed
from ptafstat._cli.app import app
from ptafstat._statistic.reduction import Reduction
from search.small_searches import GRID, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


@pytest.mark.slow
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
    command = (
        "search . --quick --out out --nside 2 --frequencies 3 --noise white.json --noise red.json"
    )
    first, second = (CliRunner().invoke(app, command, catch_exceptions=False) for _ in range(2))
    assert "ECORR 4 red noise 4" in " ".join(first.output.split())
    assert ["replaced the earlier" in each.output for each in (first, second)] == [False, True]


@pytest.mark.slow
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
