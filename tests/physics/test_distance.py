"""Priors on a pulsar's distance."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat._files.timing.record import stored_distance
from ptafstat._physics.distance import from_dispersion, from_parallax
from ptafstat._physics.units import KPC


@given(st.floats(0.05, 10), st.floats(-1, 50))
def test_a_parallaxs_prior_holds_the_distances_that_it_allows(parallax, significance):
    error = parallax / max(significance, 1e-3)
    if (found := from_parallax(parallax, error)) is None:
        assert significance < 3.4
        return
    distance, width = found
    assert distance - 2 * width <= KPC / (parallax + 2 * error)
    assert distance + 2.001 * width >= KPC / (parallax - 2 * error)


@pytest.mark.parametrize(("dm", "kpc"), [(2.6, 0.157), (10.4, 1.15), (62, 0.8), (71, 3.5)])
def test_a_dispersion_measure_holds_well_known_pulsars(dm, kpc):
    """J0437-4715, J1909-3744, J1643-1224 and J1939+2134."""
    distance, error = from_dispersion(dm)
    assert abs(kpc * KPC - distance) < error


def test_enterprises_placeholder_is_no_distance():
    assert stored_distance([1.0, 0.2], 16) == from_dispersion(16)
    assert stored_distance([1.0, 0.2], 0.0) is stored_distance(None, None) is None
    assert stored_distance([1.0, 0.1], 16) == (KPC, 0.1 * KPC)
