"""Limits in known directions."""

import numpy as np
import pandas as pd
import pytest
from astropy import constants, units

import ptafstat as pf
from ptafstat._files.tables.galaxies import Galaxy
from ptafstat._physics.units import KPC, MPC, SOLAR_MASS, YEAR
from ptafstat._search.stages.targets import proposed_mass
from search.small_posteriors import GRID, NOISE, h0_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_each_of_several_targets_gets_its_own_limits(tmp_path, no_figures):
    places, distances = [(200, -30), "01 00 00 +60 00 00"], [85, 1e6]
    record = pf.search(
        NOISE, tmp_path, **GRID, target=places, target_distance_mpc=distances, evolving=False
    )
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


@pytest.mark.parametrize(
    ("mass", "frame", "merges", "excluded"),
    [
        (2e9, "rest-frame", False, "yes"),
        (2e9, "redshifted", False, "no"),
        (2e9, None, False, "if rest-frame"),
        (4e9, None, False, "yes"),
        (1e9, None, False, "no"),
        (4e9, None, True, None),
    ],
)
def test_a_proposed_mass_is_tested_in_its_own_frame(mass, frame, merges, excluded):
    galaxy = Galaxy("A", np.eye(3)[0], frame, 6600 * MPC, 1.0, 1e-8, None, mass * SOLAR_MASS)
    row = {"chirp_mass_95_msun": 3e9, "reaches_mergers": merges, "bounded_by_prior": False}
    found = proposed_mass(galaxy, row)
    assert (found["excluded"], found["rest_chirp_mass_95_msun"]) == (excluded, 1.5e9)


@pytest.mark.slow
def test_a_list_of_galaxies_has_the_library_s_limits_and_is_drawn(tmp_path):
    (tmp_path / "galaxies.csv").write_text(
        "name,ra,dec,distance_mpc,orbital_period_yr,orbital_period_err,log10_Mc\n"
        "=$\\bad$,13:20:00,-30:00:00,85,4,,10.5\nfar,150,20,,3,0.15,9\nsteady,40,10,16,,,7.5\n"
    )
    distances = {NOISE[0].name: (0.5 * KPC, 0.01 * KPC)}
    options = {"targets": tmp_path / "galaxies.csv", "distances": distances}
    record = pf.search(NOISE, tmp_path / "out", **GRID | {"fmax_nhz": 22}, **options)
    table = pd.read_csv(tmp_path / "out/targets.csv")
    assert table.name.tolist() == ["'=$\\bad$", "far", "steady"]
    assert table.chirp_mass_95_msun.isna().tolist() == [False, True, False]
    assert table.frequency_hz.isna().tolist() == [False, False, True]
    assert table.excluded.fillna("").tolist() == ["yes", "", "no"]
    assert table.high_hz[1] / table.low_hz[1] == pytest.approx(np.exp(0.2))
    assert "targets.pdf" in record["files"]

    frequency, masses = 2 / (4 * YEAR), np.array([1e7, 1e12]) * SOLAR_MASS
    known = {"direction": np.radians([120, 200]), "distance": 85 * MPC, "seed": 1}
    expected = pf.posterior(pf.FStatistic(NOISE), frequency, chirp_mass=masses, **known)
    mass = table.chirp_mass_95_msun[0]
    assert mass * SOLAR_MASS / expected.chirp_mass_limit(0.95) == pytest.approx(1, abs=0.06)
    assert h0_of(mass, 85, frequency) / table.h0_95[0] == pytest.approx(1, abs=0.01)
