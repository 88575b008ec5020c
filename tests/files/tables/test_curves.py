"""Another paper's bins and curve, as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat import InputError
from ptafstat._files.tables.curves import read_bins, read_curve


def saved(folder, text, name="theirs.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding, newline="")
    return folder / name


@given(
    edges=st.lists(st.integers(1, 9999), min_size=2, max_size=9, unique=True).map(sorted),
    top=st.sampled_from(["", "edge_nhz\n", "# 22 bins\n\n", "Their bins, 2023\nf [nHz]\n"]),
    line=st.sampled_from(["{}\n", "{}\r\n", " {:e} # x\n\n", '"{}";\n']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_edges_are_read_however_they_were_saved(tmp_path_factory, edges, top, line, encoding):
    text = top + "".join(line.format(edge / 100) for edge in edges)
    bins = read_bins(saved(tmp_path_factory.mktemp("bins"), text, encoding=encoding), 1e-7)
    np.testing.assert_allclose(bins, 1e-11 * np.c_[edges[:-1], edges[1:]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n3\n2\n", "line 3: the edge is '2'; each must be above"),
        ("1e-9\n2e-9\n", "line 1.*in nHz, and not in Hz"),
        ("1,2\n2,3\n", "line 1.*one number on each line"),
        ("1\n2\nfour\n", "line 3.*one number"),
        ("l.5\n2\n3\n", "line 1.*one number"),
        ("1.5 (lowest)\n2\n3\n", "line 1.*# before words"),
        ("edge_nhz\nNaN\n2\n3\n", "line 2.*one number"),
        ("1\n\n300\n", "line 3.*above the search's 100 nHz; raise --fmax-nhz"),
        ("edge [uHz]\n1\n2\n", "line 1: the heading.*give edges in nHz"),
        ("edges\n5\n", "needs two edges"),
    ],
)
def test_bad_edges_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"theirs.csv.*{message}"):
        read_bins(saved(tmp_path, text), 1e-7)


def test_a_curve_has_points_or_bins(tmp_path):
    points = read_curve(saved(tmp_path, "Fig. 3\n\nf [nHz];H0\n20;2,5e-14\n10;1e-14\n"))
    assert (points["name"], points["h0"]) == ("theirs", [1e-14, 2.5e-14])
    np.testing.assert_allclose(points["frequency_hz"], [1e-8, 2e-8])
    text = "frequency_hz,low_hz,high_hz,h0_95\n2e-9,1e-9,3e-9,1e-14\n4e-9,3e-9,5e-9,2e-14\n"
    bins = read_curve(saved(tmp_path, text))
    assert bins["frequency_hz"] == [1e-9, 3e-9, 3e-9, 5e-9]
    assert bins["h0"] == [1e-14, 1e-14, 2e-14, 2e-14]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency_nhz,h0\n5,1e-14\n6,-14\n", "line 3: h0 is '-14'; give h0 itself"),
        ("frequency_hz,h0\n5,1e-14\n", "line 2: frequency_hz is '5'"),
        ("frequency,h0\n5,1e-14\n", "name the unit"),
        ("low_nhz,h0\n5,1e-14\n", "give the columns low_nhz and high_nhz"),
        ("low_nhz,high_nhz,h0\n5,4,1e-14\n", "line 2.*must not pass"),
        ("5,1e-14\n6,2e-14\n", "the header should read"),
    ],
)
def test_a_bad_curve_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_curve(saved(tmp_path, text))
