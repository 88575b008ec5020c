"""Catalogues and residual tables, as people save them."""

import healpy
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st

import ptafstat as pf
from ptafstat._files.tables.catalogue import read_catalogue

CATALOGUE = "name,ra_deg,dec_deg,white_noise_ns\nA,15.5,-0.5,30.25\nB,200.25,45,100\n"
RESIDUALS = "pulsar,ra_deg,dec_deg,mjd,residual_us,error_us\n" + "".join(
    f"{name},{ra},-10.5,{55000.5 + 30 * k},{k % 3 - 0.25},0.5\n"
    for k in range(6)
    for name, ra in (("A", 10), ("B", 99.5))
)
VARIANTS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "semicolons, decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "padded": lambda text: text.replace(",", " , ").encode(),
    "upper case": lambda text: text.upper().encode(),
    "title and blank rows": lambda text: (
        "My pulsars, 2026\n\n" + text.replace("\n", "\n,,,\n\n")
    ).encode(),
    "units in brackets": lambda text: text.replace("_deg", " (°)").replace("_us", " [µs]").encode(),
    "typeset minus": lambda text: text.replace("-", "−").encode(),
}


def saved(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_everyday_variants_read_the_same(tmp_path, variant):
    catalogue = read_catalogue(saved(tmp_path, variant(CATALOGUE)))
    np.testing.assert_allclose(
        catalogue.positions, healpy.ang2vec([15.5, 200.25], [-0.5, 45], lonlat=True)
    )
    np.testing.assert_allclose(catalogue.white_noise, [30.25e-9, 1e-7])
    first, second = pf.read_pulsars(saved(tmp_path, variant(RESIDUALS)))
    assert (first.name, second.name) == ("A", "B")
    np.testing.assert_allclose(second.position, healpy.ang2vec(99.5, -10.5, lonlat=True))
    np.testing.assert_allclose(second.toas, (55000.5 + 30 * np.arange(6)) * 86400)
    np.testing.assert_allclose(second.residuals, (np.arange(6) % 3 - 0.25) * 1e-6)
    np.testing.assert_allclose(second.errors, 5e-7)


def test_a_legacy_code_page_is_read(tmp_path):
    first, _ = pf.read_pulsars(saved(tmp_path, RESIDUALS.replace("_us", "_µs").encode("cp1252")))
    assert first.errors[0] == 5e-7


@given(
    st.integers(0, 23),
    st.integers(0, 59),
    st.sampled_from("+-"),
    st.integers(0, 89),
    st.sampled_from([":::", "   ", "hms"]),
)
def test_sexagesimal_positions(tmp_path_factory, hours, minutes, sign, degrees, marks):
    ra = f"{hours:02d}{marks[0]}{minutes:02d}{marks[1]}30.5{marks[2].strip(':')}"
    text = f"name,ra,dec,white_noise_ns\nA,{ra},{sign}{degrees:02d}:{minutes:02d}:36,1\n"
    (position,) = read_catalogue(saved(tmp_path_factory.mktemp("sky"), text)).positions
    dec = (degrees + minutes / 60 + 0.01) * (-1 if sign == "-" else 1)
    np.testing.assert_allclose(
        position,
        healpy.ang2vec(15 * (hours + minutes / 60 + 30.5 / 3600), dec, lonlat=True),
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("white_noise_ns", "white_noise", "line 1: name the unit"),
        ("dec_deg", "height", "no column for dec"),
        ("30.25", "0", r"line 2 \(A\).*above zero"),
        ("30.25", "", "line 2.*finite number"),
        ("100", '"1,000"', "line 3.*thousands"),
        ("45", "95", "line 3.*-90 to 90"),
        ("15.5", "01:02:00", "hours under a heading of degrees"),
        ("-0.5", "10:75:00", "below 60"),
        ("B,", "a,", "line 3.*listed twice"),
        ("15.5", "15,5", "line 2: 5 cell"),
    ],
)
def test_bad_catalogues_name_the_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(pf.InputError, match=f"table.csv.*{message}"):
        read_catalogue(saved(tmp_path, CATALOGUE.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5\nB", "nan\nB", r"\(A\).*finite"),
        ("0.5\nB", "0\nB", r"\(A\).*above zero"),
        ("A,10,", "A,11,", "one position"),
        ("A,10,", "A.,10,", "use one spelling"),
        ("55000.5", "4752043200", "not seconds"),
        ("55030.5,0.75", "55000.5,-0.25", "repeats line 2"),
    ],
)
def test_bad_residual_tables_name_the_pulsar(tmp_path, old, new, message):
    with pytest.raises(pf.InputError, match=message):
        pf.read_pulsars(saved(tmp_path, RESIDUALS.replace(old, new, 1)))


def test_right_ascensions_in_hours_are_suspected(tmp_path):
    rows = "".join(f"P{hours},{hours},0,1\n" for hours in (1, 7, 13, 22))
    with pytest.warns(UserWarning, match="decimal hours"):
        read_catalogue(saved(tmp_path, f"name,ra,dec,white_noise_ns\n{rows}"))


def test_a_quadratic_is_marginalised_unless_declined(tmp_path):
    path = saved(tmp_path, RESIDUALS)
    design = pf.read_pulsars(path)[0].design_matrix
    parabola = np.arange(6.0) ** 2 + 3
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, parabola)[0], parabola)
    assert pf.read_pulsars(path, timing_model="none")[0].design_matrix is None


def test_a_table_takes_a_noise_dictionary(tmp_path):
    first, second = pf.read_pulsars(saved(tmp_path, RESIDUALS), noise={"A_efac": 2, "B_efac": 3})
    assert (first.errors[0] / 1e-6, second.errors[0] / 1e-6) == pytest.approx((1, 1.5))


NAMES = ["J0613-0200", "J1012+5307", "J2241-5236"]
SKY = SkyCoord(["06h13m44s -02d00m47s", "10h12m33s +53d07m02s", "22h41m42s -52d36m36s"])
LISTINGS = {
    "short": """\
-----------------------------------------------------------
#     NAME         PSRJ          RAJ       DECJ        DIST
                                 (hms)     (dms)      (kpc)
-----------------------------------------------------------
1     B0611-02     J0613-0200    06:13:44  -02:00:47  0.780
2     J1012+5307   J1012+5307    10:12:33  +53:07:02      *

3     J2241-5236   J2241-5236    22:41:42  -52:36:36  1.100
-----------------------------------------------------------
""",
    "long": """\
#     PSRJ                 RAJ                    DECJ                      DIST
                           (hms)                  (dms)                    (kpc)
--------------------------------------------------------------------------------
1     J0613-0200  abc+95   06:13:44   2  abc+16   -02:00:47   7  abc+16    0.780
2     J1012+5307  abc+95   10:12:33  11  abc+16   +53:07:02   1  abc+16        *
#     PSRJ                 RAJ                    DECJ                      DIST
                           (hms)                  (dms)                    (kpc)
3     J2241-5236  abc+11   22:41:42   0  *        -52:36:36   0  *         1.100
""",
    "long, with semicolons": """\
#;PSRJ;;RAJ;;;DECJ;;;DIST;
;;;(hms);;;(dms);;;(kpc);
1;J0613-0200;abc+95;06:13:44;2.0e-06;abc+16;-02:00:47;7.0e-05;abc+16;0.780;
2;J1012+5307;abc+95;10:12:33;1.1e-05;abc+16;+53:07:02;1.0e-04;abc+16;*;
3;J2241-5236;abc+11;22:41:42;0;*;-52:36:36;0;*;1.100;
""",
    "remarks": """\
# name ra dec dist_pc
J0613-0200 06:13:44 -02:00:47 780 # near, and bright
J1012+5307 10:12:33 +53:07:02 nan
J2241-5236 22:41:42 -52:36:36 1100# a black widow
""",
}


def check_sky_and_distances(catalogue):
    assert catalogue.names == NAMES
    np.testing.assert_allclose(catalogue.positions, SKY.cartesian.xyz.T, atol=1e-7)
    np.testing.assert_allclose(catalogue.distance, ([0.78, np.nan, 1.1] * u.kpc).si.value)


@pytest.mark.filterwarnings("ignore:.*columns not used. NAME$")
@pytest.mark.parametrize("text", LISTINGS.values(), ids=LISTINGS)
def test_listings_of_the_atnf_catalogue(tmp_path, text):
    catalogue = read_catalogue(saved(tmp_path, text))
    check_sky_and_distances(catalogue)
    assert np.isnan(catalogue.white_noise).all()


ECLIPTIC = SKY.barycentricmeanecliptic
COORDINATES = {
    "radians": {"ra": SKY.ra.rad * u.rad, "dec": SKY.dec.rad * u.rad},
    "ecliptic": {"ELONG": ECLIPTIC.lon.deg * u.deg, "ELAT": ECLIPTIC.lat.rad * u.rad},
    "galactic": {"Gl": SKY.galactic.l.deg, "Gb": SKY.galactic.b.deg},
    "colatitude": {"phi": SKY.ra.rad, "theta": np.pi / 2 - SKY.dec.rad},
    "hours": {"ra_h": SKY.ra.hour, "dec": SKY.dec.deg},
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("coordinates", COORDINATES.values(), ids=COORDINATES)
@pytest.mark.parametrize("kind", ["ascii.ecsv", "fits", "votable"])
def test_astronomers_formats_with_the_units_that_they_state(tmp_path, kind, coordinates):
    table = Table({"name": NAMES, **coordinates, "rms": [0.1, 0.2, 3] * u.us})
    table["dist"] = MaskedColumn([780, 0, 1100], mask=[False, True, False], unit="pc")
    table["span"], table["cadence"] = [10, 20, 5] * u.yr, [7, 14, 30] * u.day
    table.write(tmp_path / "table", format=kind)
    catalogue = read_catalogue(tmp_path / "table")
    check_sky_and_distances(catalogue)
    np.testing.assert_allclose(catalogue.white_noise, [1e-7, 2e-7, 3e-6])
    np.testing.assert_allclose(catalogue.span, table["span"].to("s").value)
    np.testing.assert_allclose(catalogue.cadence, table["cadence"].to("s").value)


def test_a_column_of_sky_coordinates_and_a_unit_that_contradicts_its_heading(tmp_path):
    table = Table({"name": NAMES, "place": SKY.galactic, "dist_kpc": [0.78, np.nan, 1.1] * u.kpc})
    table.write(tmp_path / "good.ecsv")
    check_sky_and_distances(read_catalogue(tmp_path / "good.ecsv"))
    table["dist_kpc"].unit = "pc"
    table.write(tmp_path / "bad.ecsv")
    with pytest.raises(pf.InputError, match=r"bad.ecsv.*'dist_kpc' is in pc"):
        read_catalogue(tmp_path / "bad.ecsv")


OWN = (
    "name,ra,dec,rms_us,span_yr,cadence_per_yr,red_log10_A,red_gamma\n"
    "J0613-0200,93.43,-2.01,0.2,12.5,20,-14,3.5\nJ1012+5307,153.14,53.12,0.3,8,10 # no red noise\n"
)


def test_each_pulsars_own_sampling_and_red_noise(tmp_path):
    catalogue = read_catalogue(saved(tmp_path, OWN))
    np.testing.assert_allclose(catalogue.span / catalogue.cadence, [250, 80])
    np.testing.assert_allclose(catalogue.red_amplitude, [1e-14, np.nan])
    np.testing.assert_allclose(catalogue.red_gamma, [3.5, np.nan])
    with pytest.warns(UserWarning, match=r"not used: span \(name its unit: span_yr"):
        assert np.isnan(read_catalogue(saved(tmp_path, OWN.replace("_yr,c", ",c"))).span).all()
    with pytest.warns(UserWarning, match=r"contradict.*J0613-0200 by 4.0 degrees"):
        read_catalogue(saved(tmp_path, OWN.replace("-2.01", "2.01")))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"3.5": "-3.5"}, "red_gamma is '-3.5'.*RNIDX"),
        ({"-14,": "1e-14,"}, "log10 of a strain"),
        ({"12.5": "#N/A"}, "span_yr is '#N/A'"),
        ({"3.5": ""}, "both red_log10_A and red_gamma"),
        ({"12.5": "4500"}, "span_yr is '4500'.*200 years"),
        ({"93.43": "6.229", "153.14": "10.209"}, "contradicts its name.*ra_h"),
        ({"93.43,-2.01": "1.6307,-0.0351", "153.14,53.12": "2.6728,0.9271"}, "ra_rad and dec_rad"),
    ],
)
def test_implausible_catalogues_are_refused(tmp_path, changes, message):
    text = OWN
    for old, new in changes.items():
        text = text.replace(old, new)
    with pytest.raises(pf.InputError, match=f"line 2.*{message}"):
        read_catalogue(saved(tmp_path, text))
