"""A search's noise fit and its files."""

import numpy as np
import pytest

import ptafstat as pf
from files.noise.test_building import WHITE
from search.small_searches import GRID, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


@pytest.mark.slow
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
