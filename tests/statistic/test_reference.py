"""Real data, and values that were computed independently of this project."""

import json
import shutil
from dataclasses import replace

import healpy
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ptafstat as pf
from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._figures.search import search_figure, search_map_figure

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BACKGROUND = pf.Background(pf.PowerLaw(10**-14.62), n_modes=14)


@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
def test_every_reference_value(outside, release):
    reference = json.loads((outside / "reference" / f"{release}.json").read_text())
    files = [outside / "data" / release / name for name in reference["files"]]
    for case, expected in reference["f"].items():
        noise, _, correlation = case.partition("+")
        background = replace(BACKGROUND, correlation=correlation) if correlation else None
        joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json" if noise == "joint" else None
        statistic = pf.FStatistic(
            pf.read_pulsars(files, intrinsic_noise=noise != "white", noise=joint, red_modes=30),
            background,
        )
        found = [
            statistic.at(f, *np.transpose(reference["sky_theta_phi"]))
            for f in reference["frequencies_hz"]
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
def test_a_searchs_fp_is_the_references(outside, tmp_path, release):
    rows = json.loads((outside / "reference" / f"{release}.json").read_text())["inference"]["rows"]
    joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json" if release == "ng15" else None
    low, high = (row["frequency_hz"] * 1e9 for row in (rows[0], rows[-1]))
    grid = {"fmin_nhz": low, "fmax_nhz": high, "frequencies": 2, "nside": 1, "quick": True}
    pf.search(outside / "data" / release, tmp_path, noise=joint, log10_amplitude=-14.62, **grid)
    table, expected = pd.read_csv(tmp_path / "frequencies.csv"), [rows[0]["fp"], rows[-1]["fp"]]
    np.testing.assert_allclose(table.two_fp / 2, expected, rtol=1e-7)
    np.testing.assert_allclose(table.fp_false_alarm, stats.chi2(16).sf(table.two_fp))


def test_the_released_mock_and_its_search_give_the_same_numbers(outside, tmp_path):
    released = outside / "released/4e9ecdd"
    old = json.loads((released / "found/search.json").read_text())
    for figure in search_figure, search_map_figure:
        assert figure(released / "found").axes
    shutil.copytree(released / "found", tmp_path / "found", copy_function=shutil.copyfile)
    options = {key: value for key, value in old["settings"].items() if key != "files"}
    new = pf.search(released / "mock", tmp_path / "found", red_modes=30, quick=True, **options)

    for key in "candidate", "background", "background_fit", "frequencies":
        for name, value in old[key].items():
            close = pytest.approx(value, rel=1e-6, abs=0) if isinstance(value, float) else value
            assert new[key][name] == close
    assert new["reduced_chi_squared"] == pytest.approx(old["reduced_chi_squared"])
    assert old["false_alarm"]["low"] < new["false_alarm"]["high"]
    assert new["false_alarm"]["low"] < old["false_alarm"]["high"]
    for before, after in zip(old["pulsars"], new["pulsars"], strict=True):
        assert before.items() <= after.items()
    tables = [pd.read_csv(folder / "found/frequencies.csv") for folder in (released, tmp_path)]
    pd.testing.assert_frame_equal(tables[0], tables[1][tables[0].columns], rtol=1e-6, atol=0)
    maps = [healpy.read_map(folder / "found/skymap.fits") for folder in (released, tmp_path)]
    np.testing.assert_allclose(*maps, rtol=1e-6)


@pytest.mark.parametrize(
    ("release", "published"), [("epta_dr2", "epta_dr2"), ("ng15", "ng15/15yr_wn_dict.json")]
)
def test_published_dictionaries_give_the_feather_files_model(outside, release, published):
    own, given = (
        pf.FStatistic(pf.read_pulsars(outside / "data" / release, noise=noise)).at(1e-8, 1, 2)
        for noise in (None, outside / "data/noise" / published)
    )
    assert given == pytest.approx(own, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("strain", [1e-13, 1e-12])
def test_sources_injected_into_nanograv_residuals_come_back(outside, strain):
    """The truth must lie in the estimate's 99.9% likelihood region, in all six parameters."""
    real, rng = pf.read_pulsars(outside / "data/ng15"), np.random.default_rng(0)
    without = pf.FStatistic(real, BACKGROUND)
    at_truth = without.log_likelihood(1e-8, 0, 0) - without.at(1e-8, 0, 0)
    for _ in range(3):
        theta, phi = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        truth = pf.Source(theta, phi, 1.9e-8, strain, *rng.uniform(0, np.pi, 3))
        pulsars = [
            replace(p, residuals=p.residuals + truth.residuals(p.position, p.toas)) for p in real
        ]
        maps = pf.FStatistic(pulsars, BACKGROUND).skymaps(np.linspace(2e-9, 5e-8, 49))
        found = max(maps, key=lambda skymap: skymap.values.max()).best(refine=True)
        assert found.frequency / truth.frequency == pytest.approx(1)

        left = [
            replace(p, residuals=p.residuals - found.residuals(p.position, p.toas)) for p in pulsars
        ]
        after = pf.FStatistic(left, BACKGROUND)
        at_estimate = after.log_likelihood(1e-8, 0, 0) - after.at(1e-8, 0, 0)
        assert 0 < 2 * (at_estimate - at_truth) < stats.chi2(6).ppf(0.999)


def test_legacy_file_needs_its_equad_named_and_warns_of_its_position(outside):
    with pytest.raises(pf.InputError, match=r"B1855\+09: log10_equad is ambiguous"):
        pf.read_pulsars(outside / "data/ng9")
    with pytest.warns(UserWarning, match="degrees from pos_t"):
        (pulsar,) = pf.read_pulsars(outside / "data/ng9", equad="tn")
    assert len(pulsar.own_noise.red) == 1


@pytest.mark.slow
def test_the_papers_quantiles_lie_in_their_bands(outside):
    config, inside = load_config(ROOT / "config.yaml", {}), []
    for name, bands in pd.read_csv(outside / "reference/expected_quantiles.csv").groupby(
        "experiment"
    ):
        table = pd.DataFrame(estimates(Design.of(name, config), range(100)))
        for band in bands.itertuples():
            rows = table[(table.sweep_value == band.sweep_value) & (table.series == band.series)]
            angle, ratio = (
                rows.delta_theta_deg.quantile(0.68),
                (rows.strain / rows.strain_true).median(),
            )
            inside.append(
                [
                    band.angle_low <= angle <= band.angle_high,
                    band.ratio_low <= ratio <= band.ratio_high,
                ]
            )
    assert (np.mean(inside, axis=0) >= 0.95).all()
