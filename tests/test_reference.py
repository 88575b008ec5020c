"""Real data, and values that were computed independently of this project."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ptafstat as pf
from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates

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
            pf.read_pulsars(files, intrinsic_noise=noise != "white", noise=joint), background
        )
        found = [
            statistic.at(f, *np.transpose(reference["sky_theta_phi"]))
            for f in reference["frequencies_hz"]
        ]
        np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("release", "published"), [("epta_dr2", "epta_dr2"), ("ng15", "ng15/15yr_wn_dict.json")]
)
def test_published_dictionaries_give_the_feather_files_model(outside, release, published):
    own, given = (
        pf.FStatistic(pf.read_pulsars(outside / "data" / release, noise=noise)).at(1e-8, 1, 2)
        for noise in (None, outside / "data/noise" / published)
    )
    assert given == pytest.approx(own, rel=1e-12)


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
    assert len(pulsar._noise.red) == 1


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
