"""The plane-wave background against the noise matrix."""

import dataclasses

import numpy as np
import pytest

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, PAPER_TOAS
from ptafstat._physics.simulation.simulator import plane_wave_coefficients


def test_plane_waves_carry_the_full_power_in_every_mode():
    rng = np.random.default_rng(2)
    positions = dense.directions(rng, 4)
    draws = np.array([plane_wave_coefficients(positions, 30, 10_000, rng) for _ in range(400)])
    zeta = pf.hellings_downs(positions, pulsar_term=False)
    np.testing.assert_allclose(np.einsum("rik,rjk->ij", draws, draws) / (400 * 60), zeta, atol=0.02)
    np.testing.assert_allclose((draws**2).mean(axis=(0, 1)), 0.5, rtol=0.2)  # as printed: 0.21


@pytest.mark.slow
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
