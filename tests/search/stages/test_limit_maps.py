"""Limits in a paper's own bins: their maps, the horizon, and a published curve beside them."""

from types import SimpleNamespace

import healpy
import numpy as np
import pytest

import ptafstat as pf
from ptafstat._figures.posteriors import limits_figure
from ptafstat._search.stages.limit_maps import horizon, sky_map
from search.small_posteriors import NOISE, h0_of
from search.small_searches import table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BAND = {"fmin_nhz": 8, "fmax_nhz": 14, "nside": 1, "correlation": "none", "quick": True}


def stored(folder, pixels, **flags):
    row = {"frequency_hz": 1e-8, "low_hz": 9e-9, "high_hz": 1.1e-8, "h0_95": 1e-14}
    found = {
        "limits_chunk": [row | {"absorbed": False, "reaches_mergers": False} | flags],
        "limits_map_chunk": [{"bin": 0, "pixels": pixels}],
    }
    settings = SimpleNamespace(h0_max=1e-11)
    return SimpleNamespace(
        gathered=lambda stage, *_: found[stage], folder=folder, settings=settings
    )


def test_the_record_names_the_pixels_that_have_not_converged(tmp_path):
    pixels = [(1e-14, 2e-15 if n == 7 else 8e-16, False) for n in range(12)]
    with pytest.warns(UserWarning, match="1 of 12 have not converged"):
        assert sky_map(stored(tmp_path, pixels))["map_unconverged_pixels"] == [7]


def test_two_hemispheres_have_their_volume_and_no_binary_is_a_poisson_limit(tmp_path):
    pixels = [(h0_of(1e9, 10 if n < 6 else 20, 1e-8), 0, False) for n in range(12)]
    row, volume = horizon(stored(tmp_path, pixels))["farthest"], 2 / 3 * np.pi * (10**3 + 20**3)
    assert 4 / 3 * np.pi * row["effective_radius_mpc"] ** 3 == pytest.approx(volume)
    assert np.exp(-row["number_density_95_per_mpc3"] * volume) == pytest.approx(0.05)
    assert (row["distance_worst_mpc"], row["distance_best_mpc"]) == pytest.approx((10, 20))
    with_binary = horizon(stored(tmp_path, pixels, source_subtracted=False))["farthest"]
    assert with_binary["number_density_95_per_mpc3"] is None
    assert horizon(stored(tmp_path, [*pixels[1:], (9e-12, 0, True)]))["farthest"] is None


@pytest.mark.slow
def test_each_bin_is_mapped_as_the_library_limits_its_pixels(tmp_path):
    (bins := tmp_path / "edges.txt").write_text("7\n10\n12\n")
    (curve := tmp_path / "$their$.csv").write_text("frequency_nhz,h0\n5,1e-14\n20,2e-14\n")
    out, options = tmp_path / "found", BAND | {"limit_bins": bins, "limit_maps": True}
    record = pf.search(NOISE, out, **options, compare=[str(curve)])
    assert not [note for note in record["notes"] if "could not be made" in note]
    assert "The horizon" in (out / "report.html").read_text()
    assert r"\$their\$" in [line.get_label() for line in limits_figure(out).axes[0].lines]

    rows, maps = table(out, "horizon"), healpy.read_map(out / "limits_maps.fits", field=None)
    for own in rows, table(out, "limits"):
        np.testing.assert_allclose(own[["low_hz", "high_hz"]], [[7e-9, 1e-8], [1e-8, 1.2e-8]])
    statistic, offsets = pf.FStatistic(NOISE), []
    for row, (limits, errors, far) in zip(rows.itertuples(), maps.reshape(2, 3, 12), strict=True):
        assert (row.h0_95_best, row.h0_95_worst) == (limits.min(), limits.max())
        np.testing.assert_allclose(h0_of(1e9, far, (row.low_hz + row.high_hz) / 2), limits)
        assert (errors < 0.1 * limits).all()
        for n in limits.argmin(), limits.argmax():
            band, direction = (row.low_hz, row.high_hz), healpy.pix2ang(1, n)
            own = pf.posterior(statistic, band, direction=direction, seed=1)
            error = np.hypot(errors[n], own.upper_limit_error())
            offsets.append((limits[n] - own.upper_limit()) / error)
    assert np.abs(offsets).max() < 3

    # Another curve costs no limit.
    made = [path.stat().st_mtime_ns for path in sorted(out.glob(".stages/stages/*_chunk-*"))]
    assert pf.search(NOISE, out, **options)["compare"] is None
    assert made == [
        path.stat().st_mtime_ns for path in sorted(out.glob(".stages/stages/*_chunk-*"))
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit_bins": "bad.csv"}, "bad.csv, line 2"),
        ({"compare": "bad.csv"}, "bad.csv, line 2"),
        ({"limit_maps": True, "frequencies": 400}, "at most 333 bins"),
        ({"limit_maps": True, "limits": False}, "limit_maps is for the limits"),
    ],
)
def test_mistakes_are_refused_before_any_long_stage(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("f_nhz,h0\n5,-14\n")
    with pytest.raises(pf.InputError, match=message):
        pf.search(NOISE, "found", **BAND, **options)
    assert not list(tmp_path.glob("found/.stages/stages/*.json"))
