"""Catalogues that once gave a wrong array in silence. test_table.py has the formats."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

import ptafstat as pf
from ptafstat._files.tables.catalogue import read_catalogue


def read(tmp_path, text):
    (tmp_path / "array.csv").write_text(text)
    return read_catalogue(tmp_path / "array.csv")


@pytest.mark.parametrize("twin", ["B1937+21", "PSR J1939+2134", "psr_j1939+2134"])
def test_a_pulsar_under_two_names_is_refused(tmp_path, twin):
    rows = "".join(f"{name},19:39:39,+21:34:59\n" for name in ("J1939+2134", twin))
    with pytest.raises(pf.InputError, match=r"line 3.*listed twice"):
        read(tmp_path, f"name,ra,dec\n{rows}")


def test_pulsars_of_one_cluster_are_distinct(tmp_path):
    rows = "B0021-72C,00:23:50,-72:04:31\nJ0024-7204D,00:24:14,-72:04:44\n"
    assert len(read(tmp_path, f"name,ra,dec\n{rows}").names) == 2


def test_microseconds_under_a_heading_of_nanoseconds_get_a_note(tmp_path):
    with pytest.warns(UserWarning, match=r"array.csv \(b\): white noise of 0.2 ns.*microseconds"):
        read(tmp_path, "name,ra,dec,white_noise_ns\na,50,1,1.5\nb,90,2,0.2\n")


def test_gamma_is_a_spectral_index_only_beside_an_amplitude(tmp_path):
    with pytest.warns(UserWarning, match="GAMMA is taken for a binary's Einstein delay"):
        assert np.isnan(read(tmp_path, "name,ra,dec,GAMMA\na,50,1,0.004\n").red_gamma).all()
    assert read(tmp_path, "name,ra,dec,log10_A,gamma\na,50,1,-14,3\n").red_gamma == [3]


@pytest.mark.parametrize("heading", ["cadence_per_yr", "Cadence (1/yr)", "cadence [yr^-1]"])
def test_a_cadence_for_each_year(tmp_path, heading):
    catalogue = read(tmp_path, f"name,ra,dec,{heading}\na,50,1,20\n")
    assert catalogue.cadence == pytest.approx([u.yr.to("s") / 20])


def test_distances_in_sky_coordinates_with_errors_and_a_rate(tmp_path):
    place = SkyCoord([50, 90] * u.deg, [1, 2] * u.deg, distance=[300, 900] * u.pc)
    columns = {"name": ["a", "b"], "place": place, "dist_err": [30, 45] * u.pc}
    Table(columns | {"cadence": [20, 10] / u.yr}).write(tmp_path / "array.ecsv")
    catalogue = read_catalogue(tmp_path / "array.ecsv")
    np.testing.assert_allclose(catalogue.distance, place.distance.si.value)
    np.testing.assert_allclose(catalogue.distance_error / catalogue.distance, [0.1, 0.05])
    np.testing.assert_allclose(u.yr.to("s") / catalogue.cadence, [20, 10])
