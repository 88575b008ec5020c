"""Antenna patterns and the Hellings-Downs curve, against their closed forms."""

import healpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dense
import ptafstat as pf

half_turn, turn = st.floats(0, np.pi), st.floats(0, 2 * np.pi)


@given(half_turn, turn)
def test_cross_tensor_is_symmetric(theta, phi):
    positions = dense.directions(np.random.default_rng(0), 4)
    expected = np.array([dense.patterns(position, theta, phi) for position in positions]).T
    np.testing.assert_allclose(pf.antenna_patterns(positions, theta, phi), expected, atol=1e-10)


@pytest.mark.parametrize("offset", [0, 1e-12, 1e-8, 1e-4, 1e-2, 1, np.pi])
@pytest.mark.parametrize("theta", [0, 0.7, np.pi])
def test_pattern_size_has_its_closed_form_up_to_the_pulsar(theta, offset):
    position = healpy.ang2vec(theta, 2.0)
    size = np.hypot(*pf.antenna_patterns(position, theta + offset, 2.0))
    assert size == pytest.approx((1 + np.cos(offset)) / 2, abs=1e-10)


def test_hellings_downs_is_the_sky_average_of_the_patterns():
    positions = dense.directions(np.random.default_rng(1), 6)
    patterns = pf.antenna_patterns(positions, *healpy.pix2ang(64, np.arange(49152)))
    average = 1.5 * np.einsum("aip,ajp->ij", patterns, patterns) / 49152
    np.testing.assert_allclose(pf.hellings_downs(positions, pulsar_term=False), average, atol=2e-4)
    np.testing.assert_allclose(pf.hellings_downs(positions), average + np.eye(6) / 2, atol=2e-4)
