"""A search's limits, regions and targets."""

from dataclasses import replace

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy import constants, units
from typer.testing import CliRunner

import dense
import ptafstat as pf
from inference.test_posterior import with_source
from ptafstat._cli.app import app
from ptafstat._physics.units import KPC, MPC, SOLAR_MASS, YEAR
from ptafstat._search import run
from ptafstat._search.limits import whole_band

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOURCE = pf.Source(2, 4, 20.4e-9, 6e-14, 0.9, 0.3, 0.5)
NOISE = dense.regular_array(np.random.default_rng(0), 12, 1e-7)
LOUD = with_source(NOISE, SOURCE, np.random.default_rng(1))
GRID = {"fmin_nhz": 10, "fmax_nhz": 30, "frequencies": 2, "nside": 1, "correlation": "none"}


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(run.files, "figure_kinds", lambda settings: {})


@pytest.fixture
def few_particles(monkeypatch):
    monkeypatch.setattr("ptafstat._search.localisation._EFFORT", 0.25)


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
    record = pf.search(LOUD, tmp_path, localise=True, evolving=False, **grid)
    found = record["localisation"]
    assert not any("--localise" in note or "no single" in note for note in record["notes"])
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


def test_the_command_draws_all_and_notes_a_low_prior(tmp_path, few_particles):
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
    for stem in "limits", "limits_map", "localisation", "corner", "target":
        assert (tmp_path / f"found/{stem}.pdf").stat().st_size > 5000


def test_each_of_several_targets_gets_its_own_limits(tmp_path, no_figures):
    places, distances = [(200, -30), "01 00 00 +60 00 00"], [85, 1e6]
    record = pf.search(NOISE, tmp_path, **GRID, target=places, target_distance_mpc=distances)
    table, each = pd.read_csv(tmp_path / "target.csv"), record["target"]["each"]
    assert table[["ra_deg", "dec_deg"]].to_numpy().tolist() == [[200, -30]] * 2 + [[15, 60]] * 2
    assert record["target"]["lowest"] == each[0]["lowest"] != each[1]["lowest"]
    np.testing.assert_allclose(
        h0_of(table.chirp_mass_95_msun.values, np.repeat(distances, 2), table.frequency_hz.values),
        table.h0_95,
    )
    # The time to coalescence, from Peters (1964).
    mass = constants.G * table.chirp_mass_95_msun.values * units.Msun / constants.c**3
    left = 5 / 256 * mass ** (-5 / 3) * (np.pi * table.frequency_hz.values * units.Hz) ** (-8 / 3)
    merges = left.to_value("s") < np.ptp(NOISE[0].toas)
    assert table.reaches_mergers.tolist() == merges.tolist()
    assert merges.any()
    assert any("reach binaries that merge" in note for note in record["notes"])


def test_a_list_of_galaxies_has_the_library_s_limits_and_is_drawn(tmp_path):
    (tmp_path / "galaxies.csv").write_text(
        "name,ra,dec,distance_mpc,orbital_period_yr\n"
        "=$\\bad$,13:20:00,-30:00:00,85,4\nfar,150,20,,3\nsteady,40,10,16,\n"
    )
    distances = {NOISE[0].name: (0.5 * KPC, 0.01 * KPC)}
    options = {"targets": tmp_path / "galaxies.csv", "distances": distances}
    record = pf.search(NOISE, tmp_path / "out", **GRID | {"fmax_nhz": 22}, **options)
    table = pd.read_csv(tmp_path / "out/targets.csv")
    assert table.name.tolist() == ["'=$\\bad$", "far", "steady"]
    assert table.chirp_mass_95_msun.isna().tolist() == [False, True, False]
    assert table.frequency_hz.isna().tolist() == [False, False, True]
    assert "targets.pdf" in record["files"]
    assert any(note.startswith("11 of 12 pulsars have only") for note in record["notes"])

    frequency, masses = 2 / (4 * YEAR), np.array([1e7, 1e12]) * SOLAR_MASS
    known = {"direction": np.radians([120, 200]), "distance": 85 * MPC, "seed": 1}
    expected = pf.posterior(pf.FStatistic(NOISE), frequency, chirp_mass=masses, **known)
    mass = table.chirp_mass_95_msun[0]
    assert mass * SOLAR_MASS / expected.chirp_mass_limit(0.95) == pytest.approx(1, abs=0.06)
    assert h0_of(mass, 85, frequency) / table.h0_95[0] == pytest.approx(1, abs=0.01)


def test_an_evolving_binary_is_weighed(tmp_path, no_figures, few_particles):
    middle, distance = NOISE[0].toas.mean(), 1.1 * KPC
    source = replace(SOURCE, strain=3e-14, chirp_mass=3e9 * SOLAR_MASS, evolve=True, epoch=middle)
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas, distance))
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


def test_the_whole_band_is_the_mean_bayes_factor_over_log_frequency():
    frequencies = np.linspace(1e-9, 1e-7, 2000)
    rows = [{"frequency_hz": f, "ln_bayes_factor": np.log(f / 1e-9)} for f in frequencies]
    assert whole_band(rows) == pytest.approx(np.log(99 / np.log(100)), abs=1e-3)
    assert whole_band(rows[-1:]) == pytest.approx(np.log(100))


def test_a_candidate_too_high_to_evolve_is_still_localised(tmp_path, no_figures, few_particles):
    nhz = 200.3e9 / np.ptp(NOISE[0].toas)
    grid = GRID | {"fmin_nhz": nhz, "fmax_nhz": nhz, "frequencies": 1}
    record = pf.search(NOISE, tmp_path, localise=True, **grid)
    assert not record["localisation"]["evolving"]
    assert any("too high to let it evolve" in note for note in record["notes"])
