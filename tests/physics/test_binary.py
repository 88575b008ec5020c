"""A source's pulsar terms and its chirp, against the integrated orbit and against the peer."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy import constants
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import ptafstat as pf
from dense import YEAR
from ptafstat._physics.binary import h0_of, inverse_coalescence_time, waves_of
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


@given(st.floats(8, 10), st.floats(5, 80))
def test_an_evolving_source_follows_its_integrated_orbit(log_mass, nanohertz):
    source = replace(SOURCE, frequency=nanohertz * 1e-9, chirp_mass=10 ** (log_mass - 0.3) * M_SUN)
    omega, mass = np.pi * source.frequency, G * source.chirp_mass / C**3

    def inspiral(_, orbit):
        return [
            96 / 5 * mass ** (5 / 3) * orbit[0] ** (11 / 3) * omega ** (8 / 3),
            orbit[0] * omega,
        ]

    # Backwards from the last TOA, so that no binary merges.
    times = TOAS[::-7]
    orbit = solve_ivp(inspiral, times[[0, -1]], [1, 0.2], t_eval=times, rtol=1e-11, atol=1e-11)
    expected = [
        replace(
            source,
            frequency=source.frequency * ratio,
            strain=1e-14 * ratio ** (2 / 3),
            phase=phase % np.pi,
            epoch=time,
        ).residuals(POSITIONS, [time])[:, 0]
        for time, ratio, phase in zip(times, *orbit.y, strict=True)
    ]
    found = replace(source, evolve=True, epoch=times[0]).residuals(POSITIONS, times)
    np.testing.assert_allclose(found.T, expected, atol=1e-6 * np.ptp(expected))


def test_an_evolving_source_agrees_with_cw_delay(peer):
    mass, epoch = 5e9 * M_SUN, TOAS.mean()
    source = replace(SOURCE, frequency=6e-8, chirp_mass=mass, evolve=True, epoch=epoch)
    source = replace(source, strain=source.strain * h0_of(mass, 1e5 * KPC, 6e-8) / source.h0)
    # enterprise has constants of its own, and a pulsar term's phase is some 1e4 radians.
    script = f"""
import json
import numpy as np
from enterprise import constants
from enterprise_extensions.deterministic import cw_delay
print(json.dumps([[
    cw_delay(
        np.array({TOAS.tolist()}), np.array(position), (distance / constants.kpc, 0),
        cos_gwtheta=np.cos(1), gwphi=2, cos_inc=np.cos(0.7), psi=0.3, phase0=0.4 + np.pi,
        log10_mc=np.log10({G * mass / C**3} / constants.Tsun), log10_fgw=np.log10(6e-8),
        log10_dist=np.log10({1e5 * KPC} / constants.Mpc), tref={epoch}, evolve=True, psrTerm=terms,
    ).tolist()
    for position, distance in zip({POSITIONS.tolist()}, {DISTANCES.tolist()})
] for terms in (False, True)]))"""
    earth, both = json.loads(peer("-c", script).splitlines()[-1])
    for expected, distances in (earth, None), (both, DISTANCES):
        found = source.residuals(POSITIONS, TOAS, distances)
        np.testing.assert_allclose(found, expected, atol=1e-8 * np.ptp(expected))
    assert np.abs(replace(source, evolve=False).residuals(POSITIONS, TOAS) - earth).max() > 1e-8


def test_a_light_binary_does_not_evolve_and_the_epoch_moves_the_clock():
    source = replace(SOURCE, chirp_mass=1e3 * M_SUN)
    expected = source.residuals(POSITIONS, TOAS - 4e9, DISTANCES)
    for evolve in False, True:
        found = replace(source, evolve=evolve, epoch=4e9).residuals(POSITIONS, TOAS, DISTANCES)
        np.testing.assert_allclose(found, expected, atol=1e-8 * np.ptp(expected))


def test_a_binary_that_merges_among_the_toas_is_refused():
    source = replace(SOURCE, frequency=1e-7, chirp_mass=1e10 * M_SUN, evolve=True, epoch=TOAS[0])
    merger = TOAS[0] + 1 / inverse_coalescence_time(source.chirp_mass, source.frequency)
    assert np.isfinite(source.residuals(POSITIONS, TOAS[TOAS < merger])).all()
    with pytest.raises(pf.InputError, match=r"merges 2.\d+ years after its epoch"):
        source.residuals(POSITIONS, TOAS)
    with pytest.raises(pf.InputError, match="needs a chirp_mass"):
        replace(SOURCE, evolve=True)
