"""Distances from the data, a table or a mapping, and one pulsar under two names."""

from dataclasses import replace

import numpy as np
import pytest

import ptafstat as pf
from made_up import WHITE, observed
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.tables.distances import with_distances
from ptafstat._files.timing.record import from_enterprise
from ptafstat._inference.source.source_prior import note_on_distances
from ptafstat._physics.sky import from_equatorial, unit_vectors
from ptafstat._physics.units import KPC

# PSR B1855+09 = J1857+0943, in degrees.
J2000, B1950 = (284.4016, 9.7214), (283.8070, 9.6536)


def in_kpc(pulsars):
    return [p.distance and tuple(np.round(np.divide(p.distance, KPC), 9)) for p in pulsars]


def named(name, place):
    psr = observed(0, None)
    psr.name, psr.pos = name, unit_vectors(*from_equatorial(*place))
    return psr


def test_distances_come_from_the_data_and_placeholders_are_counted(tmp_path):
    raw = [observed(i, WHITE) for i in range(3)]
    raw[0].pdist, raw[1].pdist = (0.156, 0.001), (1.0, 0.2)
    pulsars = pf.read_pulsars(raw)
    assert in_kpc(pulsars) == [(0.156, 0.001), None, None]
    assert note_on_distances(pulsars).startswith("2 of 3 pulsars")
    assert note_on_distances([replace(pulsars[0], name="A").select([0, 1])]) is None
    write_feather(tmp_path / "one.feather", from_enterprise(raw[0]))
    assert in_kpc(pf.read_pulsars(tmp_path)) == [(0.156, 0.001)]


@pytest.mark.parametrize(
    "table",
    [
        "name,distance_kpc,distance_error_kpc\nJ0000+00,1.5,0.1\nJ0001+00,,\nJ9999+00,3,1",
        "Distances\nPSRJ;Dist (pc);Dist_err (pc)\npsr j0000+00;1500,0;100\n",
        None,
    ],
)
def test_given_distances_take_the_place_of_those_in_the_data(tmp_path, table):
    raw = [observed(i, WHITE) for i in range(2)]
    raw[0].pdist = raw[1].pdist = 0.5, 0.05
    (path := tmp_path / "d.csv").write_text(table or "")
    with pytest.warns(UserWarning, match=r"J0001\+00: .* has no distance"):
        found = pf.read_pulsars(
            raw, distances=path if table else {"J0000+00": (1.5 * KPC, KPC / 10)}
        )
    assert in_kpc(found) == [(1.5, 0.1), (0.5, 0.05)]


def test_a_catalogue_gives_a_distance_under_the_other_name(tmp_path):
    (path := tmp_path / "d.csv").write_text("name,ra,dec,dist_kpc\nJ1857+0943,284.4,9.72,1.2")
    with pytest.warns(UserWarning, match="20% is assumed"):
        found = pf.read_pulsars(named("B1855+09", B1950), raw_errors=True, distances=path)
    assert in_kpc(found) == [(1.2, 0.24)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,distance\nJ0000+00,1", "unit"),
        ("name,distance_kpc\nJ0000+00,1200", "line 2.*100 kpc"),
        ("name,distance_kpc,error_kpc\nJ0000+00,1,-1", "line 2.*error"),
        ("name,distance_kpc\nJ0000+00,1\nPSR J0000+00,2", "twice"),
        ("name,distance_kpc\nJ1111+11,1", "check the pulsars' names"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*columns not used")
def test_faults_in_a_table_of_distances_are_named(tmp_path, table, message):
    (path := tmp_path / "d.csv").write_text(table)
    with pytest.raises(pf.InputError, match=message):
        pf.read_pulsars(observed(0, WHITE), distances=path)


@pytest.mark.parametrize("place", [J2000, B1950])
def test_the_same_toas_under_a_b_and_a_j_name_are_refused(place):
    with pytest.raises(pf.InputError, match="is given twice, with the same observations"):
        pf.read_pulsars([named("J1857+0943", J2000), named("B1855+09", place)], raw_errors=True)


def test_neighbours_are_not_taken_for_one_pulsar():
    cluster = [named(name, (229.64, 2.08)) for name in ("B1516+02A", "J1518+0204C")]
    plane = [named("B1907+12", (287.56, 12.53)), named("J1910+1256", (287.54, 12.94))]
    assert len(pf.read_pulsars(cluster + plane, raw_errors=True)) == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_quickcws_json_gives_distances(tmp_path, encoding):
    def read(text):
        (tmp_path / "d.json").write_text(text, encoding)
        return pf.read_pulsars([named("J1857+0943", J2000)], raw_errors=True, distances=path)

    path = tmp_path / "d.json"
    assert in_kpc(read('{"J1857+0943": [1.3, 0.1, "PX"], "B": [2, 1]}')) == [(1.3, 0.1)]
    for text, message in {
        '{"J1857+0943": 1.3}': r"as \[distance, error\]",
        '{"J1857+0943": [1300, 100]}': "0.01 to 100 kpc",
        '{"J1857+0943": [NaN, 1]}': "0.01 to 100 kpc",
        '{"J1857+0943": [1, 1], "J1857+0943": [2, 1]}': "twice",
        '{"J1857+0943": [1, 1],': "not valid JSON",
        '# mine\n{"J1857+0943": [1, 1]}': "not valid JSON",
        "[1, 1]": r"as \[distance, error\]",
    }.items():
        with pytest.raises(pf.InputError, match=message):
            read(text)


def test_quickcws_pickle_is_refused_with_its_conversion(tmp_path):
    (file := tmp_path / "pulsar_distances_15yr.pkl").write_bytes(b"\x80\x04")
    with pytest.raises(pf.InputError, match=r"not opened.*json\.dump\(pickle\.load"):
        with_distances([], file, print)
