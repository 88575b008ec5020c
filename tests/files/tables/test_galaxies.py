"""Tables of galaxies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import ptafstat as pf
from ptafstat._files.tables.galaxies import read_galaxies
from ptafstat._physics.units import MPC, SOLAR_MASS, YEAR

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def read(folder, headings, cells):
    (folder / "galaxies.csv").write_text(f"name,ra,dec,{headings}\nA,150,-20,{cells}\n")
    return read_galaxies(folder / "galaxies.csv")[0]


@given(st.floats(1, 500))
def test_each_heading_gives_the_wave_s_frequency(tmp_path_factory, nhz):
    folder, hz = tmp_path_factory.mktemp("galaxies"), nhz * 1e-9
    for heading, value in {
        "gw_frequency_nhz": nhz,
        "Frequency (Hz)": hz,
        "log10_freq": np.log10(hz),
        "orbital_frequency_nhz": nhz / 2,
        "GW period [yr]": 1 / hz / YEAR,
        "orbital_period_days": 2 / hz / 86400,
    }.items():
        with pytest.warns(UserWarning, match="is taken as"):
            assert read(folder, heading, value).frequency / hz == pytest.approx(1)


def test_a_redshift_gives_a_distance_unless_one_is_stated(tmp_path):
    comoving = quad(lambda z: (0.3 * (1 + z) ** 3 + 0.7) ** -0.5, 0, 1.5)[0] * 299792.458 / 70
    assert read(tmp_path, "z,distance_mpc", "1.5,").distance / MPC == pytest.approx(2.5 * comoving)
    with pytest.warns(UserWarning, match="disagree"):
        assert read(tmp_path, "z,distance_gpc", "1.5,2").distance / MPC == pytest.approx(2000)
    assert read(tmp_path, "distance_mpc", 2.5 * comoving).redshift == pytest.approx(1.5, rel=1e-4)
    assert read(tmp_path, "z,distance_mpc", "-0.001,0.78").frequency is None


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        ("period_days", "1800", "the orbit's period or the wave's.*orbital_period_days"),
        ("distance", "85", "name the unit of 'distance'"),
        ("frequency_hz", "20", "line 2.*check the unit"),
        ("redshift", "-0.001", "line 2.*or a distance"),
        ("gw_period_yr,orbital_period_yr", "3,3", "another frequency"),
        ("z,distance_mpc", "1280,17", r"line 2 \(A\): z is '1280'"),
        ("chirp_mass", "9.2", r"line 2 \(A\).*begin the heading with log10"),
        ("total_mass,q", "1e9,0", r"line 2 \(A\).*ratio above zero"),
        ("gw_period_yr,gw_period_err", "3,40", r"line 2 \(A\).*one standard error"),
        ("gw_period_yr,frequency_error_nhz", "3,1", "error of no column"),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, headings, cells, message):
    with pytest.raises(pf.InputError, match=message):
        read(tmp_path, headings, cells)


def test_a_published_list_is_read_as_it_is(outside):
    galaxies = read_galaxies(outside / "data/targets/all_targets_info.csv")
    first = galaxies[0]
    assert (len(galaxies), first.name) == (127, "3C66B")
    assert (first.frequency * 1e9, first.distance / MPC) == pytest.approx((60.4, 94.5), abs=0.05)
    assert (first.chirp_mass / SOLAR_MASS, first.frame) == (pytest.approx(7.9e8), None)
    assert np.degrees(np.arcsin(first.position[2])) == pytest.approx(42 + 59.5 / 60)
    assert [galaxy.name for galaxy in galaxies if not galaxy.frequency] == ["NGC_3115"]


@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_object_name_is_a_heading(tmp_path, separator):
    rows = ["Object Name", "RA", "DEC", "z"], ["M87", "187.7", "12.4", "0.004"]
    (tmp_path / "a.txt").write_text("\n".join(separator.join(row) for row in rows))
    assert [galaxy.name for galaxy in read_galaxies(tmp_path / "a.txt")] == ["M87"]


@pytest.mark.parametrize("name", ["3C 66", "M 87", "Holm 15", "4C +37.11", "OJ 287"])
@pytest.mark.parametrize("last", ["", " radio"])
def test_a_name_with_a_space_is_never_a_coordinate(tmp_path, name, last):
    text = "name ra dec distance_mpc type\n{} 35.8 43.0 85.1{}\n"
    (tmp_path / "a.txt").write_text(text.format(name, last))
    with pytest.raises(pf.InputError, match=r"line 2: .*quote"):
        read_galaxies(tmp_path / "a.txt")
    (tmp_path / "a.txt").write_text(text.format(f'"{name}"', last))
    assert read_galaxies(tmp_path / "a.txt")[0].name == name


def test_too_many_targets_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ptafstat._files.tables.galaxies.MOST_POSTERIORS", 2)
    (table := tmp_path / "t.csv").write_text("name,ra_deg,dec_deg\nA,30,1\nB,40,2\nC,50,3\n")
    with pytest.raises(pf.InputError, match=r"t\.csv: 3 targets .* at most 2"):
        read_galaxies(table)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("gw_frequency_nhz,gw_frequency_error_nhz", "20,1"),
        ("frequency_hz,frequency_nhz_err", "2e-8,1"),
        ("log10_freq,log10_freq_sigma", "-7.69897,0.021715"),
        ("orbital_period_yr,orbital_period_err", "3.1688,0.15844"),
        ("orbital_period_yr,Orbital period error (days)", "3.1688,57.87"),
    ],
)
def test_an_error_of_5_percent_widens_the_frequency_s_prior(tmp_path, headings, cells):
    ends = np.array(read(tmp_path, headings, cells).frequencies((1, 2)))
    np.testing.assert_allclose(ends, 2e-8 * np.exp([-0.1, 0.1]), rtol=1e-4)


@pytest.mark.parametrize(
    ("headings", "cells", "frame"),
    [
        ("log10_Mc", "9.16599", None),
        ("rest_chirp_mass_msun", "1.4655e9", "rest-frame"),
        ("Redshifted chirp mass,total_mass", "1.4655e9,7e9", "redshifted"),
        ("Mtot_obs,q", "4e9,0.33333", "redshifted"),
        ("log10_total_mass,mass_ratio", "9.60206,3", None),
    ],
)
def test_each_heading_gives_the_chirp_mass_and_its_frame(tmp_path, headings, cells, frame):
    galaxy = read(tmp_path, headings, cells)
    assert galaxy.chirp_mass / SOLAR_MASS == pytest.approx((1e9 * 3e9) ** 0.6 / 4e9**0.2, rel=1e-3)
    assert galaxy.frame == frame


def test_a_total_mass_is_not_taken_for_that_of_equal_masses(tmp_path):
    with pytest.warns(UserWarning, match="give their mass_ratio"):
        assert read(tmp_path, "total_mass_msun", "4e9").chirp_mass is None
