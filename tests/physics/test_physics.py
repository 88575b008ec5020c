"""Geometry, waveforms and the population, with a test for each misprint of the paper."""

import dataclasses

import healpy
import numpy as np
import pytest
from astropy import constants
from astropy.cosmology import FlatLambdaCDM
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid, quad

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, PAPER_TOAS, SPAN, YEAR
from ptafstat._physics.binary import amplitudes_of, source_from
from ptafstat._physics.population import fit_broken_power_law
from ptafstat._physics.spectra import strain_at_fraction
from ptafstat._simulation.plane_waves import plane_wave_coefficients

G, C, M_SUN, MPC = (
    constants.G.value,
    constants.c.value,
    constants.M_sun.value,
    1e6 * constants.pc.value,
)
COSMOLOGY = FlatLambdaCDM(70, 0.3)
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


def test_the_papers_source_has_lambda_of_0_706():
    assert strain_at_fraction(0.706, pf.PowerLaw(1e-15), 5 / SPAN, SPAN) / 1.1e-15 == pytest.approx(
        1, abs=1e-3
    )


def test_plane_waves_carry_the_full_power_in_every_mode():
    rng = np.random.default_rng(2)
    positions = dense.directions(rng, 4)
    draws = np.array([plane_wave_coefficients(positions, 30, 10_000, rng) for _ in range(400)])
    zeta = pf.hellings_downs(positions, pulsar_term=False)
    np.testing.assert_allclose(np.einsum("rik,rjk->ij", draws, draws) / (400 * 60), zeta, atol=0.02)
    np.testing.assert_allclose((draws**2).mean(axis=(0, 1)), 0.5, rtol=0.2)  # as printed: 0.21


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"pulsar_term": True},
        {"correlation": "uncorrelated"},
        {"spectrum": pf.BrokenPowerLaw(2.4e-15)},
    ],
)
def test_simulated_covariance_is_the_noise_matrix(changes):
    rng, toas = np.random.default_rng(3), PAPER_TOAS[::40]
    background = dataclasses.replace(PAPER_BACKGROUND, n_modes=3, **changes)
    pulsars = dense.regular_array(rng, 3, [1e-8, 2e-8, 3e-8], toas=toas)
    positions, levels = [p.position for p in pulsars], [p.errors[0] for p in pulsars]
    draws = [
        pf.simulate_residuals(
            positions, toas, levels, background=background, n_waves=100, seed=rng
        ).ravel()
        for _ in range(3000)
    ]
    whitened = np.linalg.solve(
        np.linalg.cholesky(dense.covariance(pulsars, background)), np.transpose(draws)
    )
    np.testing.assert_allclose(np.cov(whitened), np.eye(len(whitened)), atol=5 * np.sqrt(2 / 3000))


def test_broken_power_law_halves_at_its_break():
    ratio = pf.BrokenPowerLaw(1e-15).characteristic_strain(35e-9) / pf.PowerLaw(
        1e-15
    ).characteristic_strain(35e-9)
    assert ratio == pytest.approx(0.5)


def test_volume_element_gives_the_closed_form_amplitude():
    by_mass = quad(lambda dex: (10**dex * M_SUN) ** (5 / 3) * np.exp(-(10**dex) / 1e9), 6, 11)[0]
    by_redshift = quad(
        lambda z: (1 + z) ** (2.5 - 4 / 3) * np.exp(-z / 2.5) / COSMOLOGY.H(z).to_value("1/Gyr"),
        0,
        5,
    )[0]
    factor = 4 * G ** (5 / 3) / (3 * C**2 * np.pi ** (1 / 3)) * YEAR ** (4 / 3)
    expected = np.sqrt(factor * 10**-4.45 / MPC**3 * by_mass * by_redshift)
    assert pf.AgnosticModel().amplitude() / expected == pytest.approx(1, abs=1e-4)
    assert expected / 2.42e-15 == pytest.approx(1, abs=0.005)  # as printed: 1.66e-15


def test_poisson_draws_keep_the_power_and_resolve_high_frequencies():
    model, rng, frequencies = pf.AgnosticModel(), np.random.default_rng(4), np.array([1, 30]) / SPAN
    loudest, rest = np.transpose(
        [model.draw(frequencies, SPAN, rng) for _ in range(300)], (1, 0, 2)
    )
    total = np.sqrt(rest**2 + loudest**2 * frequencies * SPAN)
    smooth = pf.PowerLaw(model.amplitude()).characteristic_strain(frequencies)
    assert np.median(total[:, 0]) / smooth[0] == pytest.approx(1, abs=0.03)
    assert np.median(rest[:, 1]) < 0.3 * smooth[1]


def test_fit_recovers_a_broken_power_law():
    frequencies, truth = (
        np.arange(1, 31) / SPAN,
        pf.BrokenPowerLaw(2e-15, break_frequency=5e-8, break_index=-1.4),
    )
    fit = fit_broken_power_law(frequencies, truth.characteristic_strain(frequencies), 2e-15)
    assert (fit.break_frequency / 5e-8, fit.break_index) == pytest.approx((1, -1.4), rel=1e-4)
    for index, same_break in (-1.4, True), (-1, False):
        held = fit_broken_power_law(
            frequencies, truth.characteristic_strain(frequencies), 2e-15, index
        )
        assert held.break_index == index
        assert (abs(held.break_frequency / 5e-8 - 1) < 1e-4) == same_break
