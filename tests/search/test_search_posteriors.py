"""A search's limits, regions and targets."""

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy import constants, units
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import dense
import ptafstat as pf
from inference.test_posterior import with_source
from ptafstat._cli.app import app
from ptafstat._config.base import validated
from ptafstat._config.search import SearchSettings
from ptafstat._search import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOURCE = pf.Source(2, 4, 20.4e-9, 6e-14, 0.9, 0.3, 0.5)
NOISE = dense.regular_array(np.random.default_rng(0), 12, 1e-7)
LOUD = with_source(NOISE, SOURCE, np.random.default_rng(1))
GRID = {"fmin_nhz": 10, "fmax_nhz": 30, "frequencies": 2, "nside": 1, "correlation": "none"}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(run.files, "figure_kinds", lambda settings: {})


def h0_of(chirp_mass_msun, distance_mpc, frequency):
    mass, distance = constants.G * chirp_mass_msun * units.Msun, distance_mpc * units.Mpc
    h0 = 2 * mass ** (5 / 3) * (np.pi * frequency * units.Hz) ** (2 / 3) / constants.c**4 / distance
    return h0.to_value(1)


def test_limits_are_those_of_the_library_on_any_number_of_cores(tmp_path, monkeypatch, no_figures):
    options = GRID | {"limits": True, "target": (200, -30), "target_distance_mpc": 85}
    for cores in 1, 2:
        monkeypatch.setattr("ptafstat._machine.usable_cores", lambda cores=cores: cores)
        record = pf.search(NOISE, tmp_path / str(cores), **options)
    for name in "limits.csv", "target.csv", "limits_map.fits":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()

    statistic, frequency = pf.FStatistic(NOISE), record["limits"]["lowest"]["frequency_hz"]
    sky, target = (pd.read_csv(tmp_path / f"1/{name}.csv").iloc[0] for name in ("limits", "target"))
    limits, _, distances = healpy.read_map(tmp_path / "1/limits_map.fits", field=None)
    for limit, at, direction in [
        (sky.h0_95, 1e-8, None),
        (target.h0_95, 1e-8, np.radians([120, 200])),
        *((limits[n], frequency, healpy.pix2ang(1, n)) for n in (limits.argmin(), limits.argmax())),
    ]:
        expected = pf.posterior(statistic, at, direction=direction, seed=1).upper_limit()
        assert limit / expected == pytest.approx(1, abs=0.07)
    detection = pf.posterior(statistic, 1e-8, prior="log-uniform", seed=1)
    assert sky.ln_bayes_factor == pytest.approx(detection.ln_bayes_factor, abs=0.05)
    np.testing.assert_allclose(h0_of(1e9, distances, frequency), limits)
    np.testing.assert_allclose(h0_of(1e9, sky.distance_mpc, 1e-8), sky.h0_95)
    np.testing.assert_allclose(h0_of(target.chirp_mass_95_msun, 85, 1e-8), target.h0_95)
    assert any("hold the noise model fixed" in note for note in record["notes"])
    assert not any("ignore pulsar terms" in note for note in record["notes"])


def test_a_loud_source_between_frequencies_is_localised(tmp_path, no_figures):
    grid = GRID | {"frequencies": 21, "nside": 8}
    assert any("--localise" in note for note in pf.search(LOUD, tmp_path, **grid)["notes"])
    record = pf.search(LOUD, tmp_path, localise=True, **grid)
    found = record["localisation"]
    assert not any("--localise" in note or "no single" in note for note in record["notes"])
    assert found["frequency_hz"] / SOURCE.frequency == pytest.approx(1, abs=0.003)
    deviation = (found["h0_95"] - found["h0_05"]) / 3.29
    assert abs(found["h0_50"] - SOURCE.h0) < 3.5 * deviation < 0.3 * SOURCE.h0
    assert found["earth_term_level"] > 0.999

    maps, cards = healpy.read_map(tmp_path / "localisation.fits", field=None, h=True)
    (probability, level), nside = maps, dict(cards)["NSIDE"]
    assert level[healpy.ang2pix(nside, SOURCE.theta, SOURCE.phi)] < 0.99
    for percent in 50, 90:
        inside = level <= percent / 100
        assert dict(cards)[f"AREA{percent}"] == pytest.approx(found[f"area_{percent}_deg2"])
        area = inside.sum() * healpy.nside2pixarea(nside, degrees=True)
        assert area == pytest.approx(found[f"area_{percent}_deg2"], rel=0.1)
        assert probability[inside].sum() == pytest.approx(percent / 100, abs=0.05)


def test_the_command_draws_all_and_notes_a_low_prior(tmp_path):
    def command(line):
        done = CliRunner().invoke(app, line.format(tmp_path).split())
        assert done.exit_code == 0, done.output
        return done.output

    command("simulate --out {}/mock --pulsars 5 --toas 120 --strain 0")
    printed = command(
        "search {0}/mock --out {0}/found --nside 1 --frequencies 2 --limits --localise --seed 3 "
        "--h0-max 1e-15 --target 12:30:49,-00:30:00 --target-distance-mpc 16"
    )
    for words in "regions", "a chirp mass below", "raise --h0-max", "little evidence":
        assert words in printed
    for stem in "limits", "limits_map", "localisation", "target":
        assert (tmp_path / f"found/{stem}.pdf").stat().st_size > 5000


def settings(**options):
    return validated(SearchSettings, {"files": "-", **options}, ".".join)


@given(st.integers(0, 23), st.integers(0, 59), st.integers(0, 89), st.integers(0, 59))
def test_a_target_may_be_typed_in_many_ways(hours, minutes, degrees, arcminutes):
    ra, dec = 15 * hours + minutes / 4, -degrees - arcminutes / 60
    for typed in [
        (ra, dec),
        f"{ra},{dec}",
        f" {ra} {dec}",
        f"{hours:02}:{minutes:02}:00.0,-{degrees:02}:{arcminutes:02}:00",
        f"{hours} {minutes} 0, −{degrees} {arcminutes} 0",
        [f"{hours}H{minutes}M", f"-{degrees}°{arcminutes}′"],
    ]:
        assert settings(target=typed).target == pytest.approx((ra, dec))


@pytest.mark.parametrize("typed", ["M87", "187.7", "187,7,12,4", "12,95", "187:42,12", "1:60,2", 5])
def test_other_targets_are_refused(typed):
    with pytest.raises(pf.InputError, match="give RA,DEC in degrees"):
        settings(target=typed)


@pytest.mark.parametrize("option", ["h0_max", "target_distance_mpc"])
def test_an_option_that_would_do_nothing_is_refused(option):
    with pytest.raises(pf.InputError, match=r"ask for one|needs its target"):
        settings(**{option: 1e-12 if option == "h0_max" else 16})
