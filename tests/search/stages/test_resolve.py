"""A search with several binaries."""

import math
import re

import healpy
import pytest

import ptafstat as pf
from dense import SPAN
from inference.detection.test_resolving import FIRST, SECOND, array_with
from search.small_searches import table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = {"fmin_nhz": 2e9 / SPAN, "fmax_nhz": 9e9 / SPAN, "nside": 4, "modes": 4, "limits": False}


@pytest.mark.slow
def test_two_binaries_are_listed_drawn_and_left_out_of_the_background(tmp_path):
    record = pf.search(array_with(FIRST, SECOND), tmp_path, **GRID)
    rows = table(tmp_path, "resolved")
    assert sorted(rows["frequency_hz"] * SPAN) == pytest.approx([4, 7], abs=0.2)
    assert "2 binaries are resolved" in record["verdict"]["sentence"]
    assert rows["converged"].all()
    assert record["noise_fit"]["converged"]
    assert not [note for note in record["notes"] if re.search("not be made|not converged", note)]
    assert f"{rows['ln_bayes_factor'][1]:.1f}</td>" in (tmp_path / "report.html").read_text()
    assert set(table(tmp_path, "resolved_samples")["source"]) == {1, 2}
    together, probability = healpy.read_map(tmp_path / "resolved.fits", field=(0, 1))
    assert probability.sum() == pytest.approx(1)
    for truth in FIRST, SECOND:
        assert healpy.get_interp_val(together, truth.theta, truth.phi) < 0.995
    assert len(record["noise_fit"]["further_sources"]) == 1
    assert record["noise_fit"]["log10_A"]["q50"] == pytest.approx(math.log10(3e-15), abs=0.2)


@pytest.mark.slow
def test_noise_alone_has_only_the_header(tmp_path):
    record = pf.search(array_with(count=5), tmp_path, **GRID)
    assert (tmp_path / "resolved.csv").read_text().count("\n") == 1
    assert record["verdict"]["finding"] == "none"
    assert record["resolved"]["sources"] == []
    assert not [note for note in record["notes"] if "could not be made" in note]


@pytest.mark.slow
def test_with_only_one_fitted_what_is_left_is_named(tmp_path, no_figures):
    options = {"fit_noise": False, "amplitude": 3e-15, "resolve": False}
    record = pf.search(array_with(FIRST, SECOND), tmp_path, **GRID, **options)
    for peak in record["candidate"]["frequency_hz"], record["second_peak_hz"]:
        assert min(abs(peak * SPAN - bins) for bins in (4, 7)) < 0.6
    assert "put on another source" in record["verdict"]["sentence"]
    assert "was not fitted" in record["verdict"]["sentence"]
    assert not (tmp_path / "resolved.csv").exists()
