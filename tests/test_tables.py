"""Catalogues and residual tables, as people save them."""

import healpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptafstat as pf
from ptafstat._reading.catalogue import read_catalogue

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


def test_legacy_code_page_is_read_with_a_note(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        (first, _) = pf.read_pulsars(
            saved(tmp_path, RESIDUALS.replace("_us", "_µs").encode("cp1252"))
        )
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
