"""A released seed's residuals."""

import numpy as np

import ptafstat as pf


def test_a_released_seed_gives_the_same_residuals():
    sources, background = [pf.Source(1, 2, 1e-8, 1e-15)], pf.Background(pf.PowerLaw(1e-15))
    found = pf.simulate_residuals(np.eye(3), np.arange(9) * 3e7, 1e-8, sources, background, seed=3)
    np.testing.assert_allclose(
        found[:, 4], [-8.74777756517e-08, -7.03548498456e-08, -4.86396881684e-08], rtol=1e-10
    )
