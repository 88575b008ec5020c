"""A binary's waveform and its inversion, with a test for each of the paper's misprints there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

import dense
import ptafstat as pf
from dense import COSMOLOGY, M_SUN, YEAR, C, G
from ptafstat._physics.binary import amplitudes_of, source_from

half_turn, turn = st.floats(0, np.pi), st.floats(0, 2 * np.pi)


def test_residual_is_the_integral_of_the_strain_with_c4_and_redshifted_mass():
    frequency, z, iota, psi, phase = 2e-8, 0.8, 0.6, 0.3, 1.1
    masses = (3e9 * M_SUN, 1e9 * M_SUN)
    source = pf.Source.from_masses(
        1, 2, frequency, masses, z, inclination=iota, polarisation=psi, phase=phase
    )
    chirp = (1 + z) * np.prod(masses) ** 0.6 / sum(masses) ** 0.2
    distance = COSMOLOGY.luminosity_distance(z).to_value("m")
    h = 4 * (G * chirp) ** (5 / 3) / (C**4 * distance) * (np.pi * frequency) ** (2 / 3)
    t = np.linspace(0, 3 * YEAR, 20001)
    twice_phase = 2 * (np.pi * frequency * t + phase)
    plus, cross = (
        h * (1 + np.cos(iota) ** 2) / 2 * np.cos(twice_phase),
        h * np.cos(iota) * np.sin(twice_phase),
    )
    rotation = np.array([[np.cos(2 * psi), -np.sin(2 * psi)], [np.sin(2 * psi), np.cos(2 * psi)]])
    position = np.array([0.6, 0, 0.8])
    expected = cumulative_trapezoid(
        dense.patterns(position, 1, 2) @ rotation @ [plus, cross], t, initial=0
    )
    found = source.residuals(position, t)
    np.testing.assert_allclose(found - found[0], expected, atol=1e-6 * np.ptp(expected))
    assert source.h0 / (h / 2) == pytest.approx(1)


@given(half_turn, half_turn, half_turn)
def test_amplitude_has_a_minus_under_the_root_at_every_orientation(iota, psi, phase):
    truth = pf.Source(1, 2, 1e-8, 1e-15, iota, psi, phase)
    a1, a2, a3, a4 = amplitudes = amplitudes_of(truth)
    found = source_from(amplitudes, 1, 2, 1e-8)
    first, second = np.hypot(a1 + a4, a2 - a3), np.hypot(a1 - a4, a2 + a3)
    plus, cross = first + second, first - second
    as_corrected = (plus + np.sqrt(max(plus**2 - cross**2, 0))) / 4 * 2 * np.pi * 1e-8
    assert as_corrected / truth.h0 == pytest.approx(1)
    assert found.strain / truth.strain == pytest.approx(1)
    assert np.cos(found.inclination) == pytest.approx(np.cos(iota), abs=1e-7)
    np.testing.assert_allclose(
        amplitudes_of(found), amplitudes, atol=1e-9 * np.abs(amplitudes).max()
    )


@pytest.mark.parametrize(("psi", "phase"), [(0, 0), (0.5, 0), (0, 1.2), (-0.7, -1.5), (0.7, 1.5)])
@pytest.mark.parametrize("iota", [0.3, np.pi / 2, 2.5])
def test_angles_come_back_where_the_printed_arctangent_is_zero_over_zero(iota, psi, phase):
    found = source_from(amplitudes_of(pf.Source(1, 2, 1e-8, 1e-15, iota, psi, phase)), 1, 2, 1e-8)
    assert (found.inclination, found.polarisation, found.phase) == pytest.approx(
        (iota, psi, phase), abs=1e-9
    )
