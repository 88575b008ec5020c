"""A candidate's regions, mass and distance."""

from dataclasses import replace

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy import units

import dense
import ptafstat as pf
from inference.joint.test_source_posterior import with_source
from ptafstat._physics.units import KPC, SOLAR_MASS
from search.small_posteriors import GRID, NOISE, h0_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


SOURCE = pf.Source(2, 4, 20.4e-9, 6e-14, 0.9, 0.3, 0.5)

LOUD = with_source(NOISE, SOURCE, np.random.default_rng(1))


@pytest.mark.slow
def test_a_loud_source_between_frequencies_is_localised(tmp_path, no_figures):
    grid = GRID | {"frequencies": 21, "nside": 8}
    assert not pf.search(LOUD, tmp_path, **grid)["candidate"]["measured"]
    record = pf.search(LOUD, tmp_path, localise=True, evolving=False, **grid)
    found = record["localisation"]
    assert record["candidate"]["h0"] == found["h0_50"]
    assert not any("no single" in note for note in record["notes"])
    assert found["frequency_hz"] / SOURCE.frequency == pytest.approx(1, abs=0.003)
    deviation = (found["h0_95"] - found["h0_05"]) / 3.29
    assert abs(found["h0_50"] - SOURCE.h0) < 3.5 * deviation < 0.3 * SOURCE.h0
    assert found["earth_term_level"] > 0.999

    maps, cards = healpy.read_map(tmp_path / "localisation.fits", field=None, h=True)
    assert units.Unit(dict(cards)["TUNIT1"], format="fits") == 1 / units.pix
    assert units.Unit(dict(cards)["TUNIT2"], format="fits") == units.one
    (probability, level), nside = maps, dict(cards)["NSIDE"]
    assert level[healpy.ang2pix(nside, SOURCE.theta, SOURCE.phi)] < 0.99
    for percent in 50, 90:
        inside = level <= percent / 100
        assert dict(cards)[f"AREA{percent}"] == pytest.approx(found[f"area_{percent}_deg2"])
        area = inside.sum() * healpy.nside2pixarea(nside, degrees=True)
        assert area == pytest.approx(found[f"area_{percent}_deg2"], rel=0.1)
        assert probability[inside].sum() == pytest.approx(percent / 100, abs=0.05)


@pytest.mark.slow
def test_an_evolving_binary_is_weighed(tmp_path, no_figures):
    middle, distance = NOISE[0].toas.mean(), 1.1 * KPC
    source = replace(SOURCE, strain=3e-14, chirp_mass=3e9 * SOLAR_MASS, evolve=True, epoch=middle)
    pulsars = [
        replace(
            p,
            residuals=p.residuals + source.residuals(p.position, p.toas, distance),
            distance=(KPC, 0.2 * KPC),
        )
        for p in NOISE
    ]
    record = pf.search(pulsars, tmp_path, localise=True, **GRID | {"frequencies": 21, "nside": 4})
    found, samples = record["localisation"], pd.read_csv(tmp_path / "localisation.csv")
    assert found["mass_is_measured"]
    assert found["chirp_mass_50_msun"] == pytest.approx(3e9, rel=0.2)
    assert found["frequency_hz"] == pytest.approx(source.frequency, rel=0.01)
    assert found["distance_50_mpc"] == pytest.approx(samples.distance_mpc.median())
    implied = h0_of(*samples[["chirp_mass_msun", "distance_mpc", "frequency_hz"]].to_numpy().T)
    np.testing.assert_allclose(implied, samples.h0, rtol=1e-4)
    assert 3 < record["ln_bayes_factor_band"] < found["ln_bayes_factor"]
    (epoch,) = set(pd.read_csv(tmp_path / "localisation.csv").epoch_mjd)
    assert epoch == pytest.approx(middle / 86400)


@pytest.mark.slow
def test_a_faint_peak_in_a_large_array_is_placed_by_the_screen(tmp_path, monkeypatch, no_figures):
    pulsars = dense.regular_array(np.random.default_rng(1), 16, 1e-7)
    chain = pd.DataFrame({"gw_log10_A": np.linspace(-15.5, -14.8, 16), "gw_gamma": 13 / 3})
    chain.to_csv(tmp_path / "chain.csv", index=False)
    options = GRID | {"localise": True, "noise_samples": tmp_path / "chain.csv", "burn_in": 0}
    del options["correlation"]
    with monkeypatch.context() as only_the_screen:
        only_the_screen.delattr("ptafstat._inference.source.screened_rule.sample")
        record = pf.search(pulsars, tmp_path / "screen", **options)
    monkeypatch.setattr("ptafstat._inference.source.screened_rule.FEWEST_PULSARS", 17)
    found, expected = record["localisation"], pf.search(pulsars, tmp_path / "chains", **options)
    expected = expected["localisation"]
    assert found["ln_bayes_factor"] == pytest.approx(expected["ln_bayes_factor"], abs=0.1)
    for name in "h0_95", "area_90_deg2":
        assert found[name] / expected[name] == pytest.approx(1, abs=0.1)
