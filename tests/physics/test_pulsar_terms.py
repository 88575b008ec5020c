"""A source's pulsar terms, against the binary's orbit integrated into the past."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import constants
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import ptafstat as pf
from dense import YEAR
from ptafstat._physics.binary import waves_of
from ptafstat._physics.sky import isotropic

G, C, M_SUN, KPC = (getattr(constants, name).value for name in ("G", "c", "M_sun", "kpc"))
POSITIONS = isotropic(np.random.default_rng(0), 4)
DISTANCES = np.array([0.2, 0.9, 1.7, 4.0]) * KPC
TOAS = 53000 * 86400 + np.linspace(0, 15 * YEAR, 50)
SOURCE = pf.Source(1, 2, 1.6e-8, 1e-14, 0.7, 0.3, 0.2)
DELAYS = DISTANCES * (1 - POSITIONS @ SOURCE.position) / C


@given(st.sampled_from([None, 1e3 * M_SUN]), st.floats(0, np.pi), st.floats(0, np.pi))
def test_without_ageing_the_pulsar_term_is_the_earth_term_delayed(mass, iota, psi):
    source = replace(SOURCE, inclination=iota, polarisation=psi, chirp_mass=mass)
    expected = [
        source.residuals(position, TOAS) - source.residuals(position, TOAS - delay)
        for position, delay in zip(POSITIONS, DELAYS, strict=True)
    ]
    found = source.residuals(POSITIONS, TOAS, DISTANCES)
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.ptp(expected))


def test_pulsar_term_is_the_wave_of_the_binary_as_it_was():
    source = replace(SOURCE, chirp_mass=5e9 * M_SUN)
    today, mass = np.pi * source.frequency, G * source.chirp_mass / C**3

    def inspiral(_, orbit):
        omega = orbit[0] * today
        return [96 / 5 * mass ** (5 / 3) * omega ** (11 / 3) / today, omega]

    for position, distance, delay in zip(POSITIONS, DISTANCES, DELAYS, strict=True):
        past = solve_ivp(inspiral, (0, -delay), [1, source.phase], rtol=1e-12, atol=1e-12)
        slowing, phase = past.y[:, -1]
        then = replace(
            source,
            frequency=source.frequency * slowing,
            strain=source.strain * slowing ** (2 / 3),
            phase=phase,
        )
        expected = source.residuals(position, TOAS) - then.residuals(position, TOAS)
        found = source.residuals(position, TOAS, distance)
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.ptp(expected))


def test_waves_add_up_to_the_residuals():
    source = pf.Source.from_masses(1, 2, 2e-8, (2e9 * M_SUN, 2e9 * M_SUN), redshift=0.5)
    assert source.chirp_mass / M_SUN == pytest.approx(1.5 * 2e9 / 2**0.2)
    for distances in None, DISTANCES:
        total = 0
        for frequencies, coefficients in waves_of(source, POSITIONS, distances):
            phases = 2 * np.pi * np.outer(frequencies, TOAS)
            total += coefficients[:, :1] * np.sin(phases) + coefficients[:, 1:] * np.cos(phases)
        expected = source.residuals(POSITIONS, TOAS, distances)
        np.testing.assert_allclose(total, expected, atol=1e-10 * np.ptp(expected))


def test_a_source_behind_a_pulsar_leaves_it_unmoved():
    assert not SOURCE.residuals(SOURCE.position, TOAS, KPC).round(20).any()


@pytest.mark.parametrize("distances", [DISTANCES[:3], -KPC, [KPC, KPC, np.nan, KPC]])
def test_unusable_distances_are_refused(distances):
    with pytest.raises(pf.InputError, match="distances must be positive numbers in m"):
        SOURCE.residuals(POSITIONS, TOAS, distances)
