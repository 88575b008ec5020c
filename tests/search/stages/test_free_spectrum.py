"""A search's free spectrum and its folder."""

import numpy as np
import pytest

import ptafstat as pf
from commands import forked_ptafstat, forked_snakemake, write_config
from dense import SPAN
from search.small_searches import GRID, contents, table
from small_fits import small_array

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


@pytest.mark.slow
def test_it_is_the_librarys_and_is_drawn_and_leaves_with_its_option(tmp_path):
    pulsars = small_array(0)
    record = pf.search(pulsars, tmp_path, **GRID, modes=3, free_spectrum=True, seed=4)
    expected = pf.free_spectrum(pulsars, pf.Background(pf.PowerLaw(2.4e-15), 3), seed=4)
    upper = [one["log10_rho_q95"] for one in record["free_spectrum"]["bins"]]
    np.testing.assert_allclose(upper, expected.quantiles([0.95])[:, 0], atol=0.05)
    assert list(table(tmp_path, "free_spectrum")) == list(expected.samples)
    assert {"free_spectrum.pdf", "free_spectrum/density.npy"} < set(record["files"])
    there = {
        str(path.relative_to(tmp_path))
        for path in tmp_path.rglob("*.*")
        if ".stages" not in path.parts
    }
    assert there == set(record["files"])

    record = pf.search(pulsars, tmp_path, **GRID)
    assert set(contents(tmp_path)) == set(record["files"])


@pytest.mark.parametrize("mine", ["free_spectrum", "free_spectrum/freqs.npy"])
def test_a_users_file_in_its_place_is_kept(tmp_path, mine):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("mine")
    with pytest.raises(pf.InputError, match="move it"):
        pf.search(small_array(0), tmp_path, **GRID, free_spectrum=True)
    assert (tmp_path / mine).read_text() == "mine"


@pytest.mark.slow
def test_the_workflow_draws_it_and_puts_it_in_the_report(tmp_path):
    forked_ptafstat(tmp_path, "simulate", "--out=mock", "--pulsars=4", "--toas=80", "--strain=0")
    write_config(
        tmp_path, searches={"s": {"files": "mock", "free_spectrum": True, "modes": 2, **GRID}}
    )
    forked_snakemake(tmp_path, "searches")
    assert (tmp_path / "results/s/free_spectrum/density.npy").exists()
    assert "(s_free_spectrum.pdf)" in (tmp_path / "results/s/report.html").read_text()


@pytest.mark.slow
def test_a_fitted_source_is_not_in_it(tmp_path):
    source = pf.Source(1.0, 2.0, 3 / SPAN, 1e-13)
    options = {"fmin_nhz": 5, "fmax_nhz": 15, "nside": 4, "modes": 4, "free_spectrum": True}
    options["quick"] = True
    quiet, whole, rest = (
        pf.search(small_array(0, 8, source=given), tmp_path, **options, fit_noise=fit)
        for given, fit in [(None, False), (source, False), (source, True)]
    )
    assert rest["free_spectrum"]["sources_subtracted"]
    quiet, whole, rest = (
        np.array([one["log10_rho_q95"] for one in record["free_spectrum"]["bins"]])
        for record in (quiet, whole, rest)
    )
    assert rest[2] < quiet[2] + 0.1 < whole[2] - 0.5
    np.testing.assert_allclose(rest[[0, 1, 3]], quiet[[0, 1, 3]], atol=0.15)
