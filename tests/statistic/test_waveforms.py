"""The products of any waveform in the band, against full matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
import ptafstat as pf
from dense import SPAN, Dense
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.waveforms import WaveformProducts

BACKGROUNDS = [
    None,
    pf.Background(pf.PowerLaw(5e-15), n_modes=5),
    pf.Background(pf.PowerLaw(5e-15), n_modes=5, correlation="uncorrelated"),
    pf.Background(pf.PowerLaw(2e-14), n_modes=8, pulsar_term=False),
]


@settings(max_examples=12)
@given(st.integers(0, 1000), st.sampled_from(BACKGROUNDS))
def test_a_chirp_in_each_pulsar_has_the_dense_likelihood_ratio(seed, background):
    rng = np.random.default_rng(seed)
    pulsars, (cycles, bend, phase) = dense.irregular_array(rng), rng.uniform(0, 6, (3, 5, 1))

    def signal(times):
        x = (times - 53000 * dense.DAY) / SPAN
        return 1e-7 * (1 + x) * np.sin(2 * np.pi * (cycles * x + bend * x**2 / 3) + phase)

    whitened = Likelihood(pulsars, background).whitened(12 / SPAN)
    products, weights = WaveformProducts.of_band(whitened), whitened.band.weights_of(signal)
    solver = Dense(pulsars, background)
    s = solver.keep.T @ np.concatenate([signal(p.toas)[a] for a, p in enumerate(pulsars)])
    power = solver.inner(s, s)
    expected = pytest.approx(solver.inner(s, solver.x) - power / 2, abs=1e-5 * power)
    assert products.ln_likelihood_ratio(weights) == expected
    # In a basis of the five waveforms themselves, pulsar a has the a-th.
    assert products.in_basis(weights.T * 1e7).ln_likelihood_ratio(1e-7 * np.eye(5)) == expected


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_the_best_fit_of_a_sinusoid_is_twice_fp(background):
    pulsars, frequency = dense.irregular_array(np.random.default_rng(0)), 2.3 / SPAN
    likelihood = Likelihood(pulsars, background)
    whitened, fp = likelihood.whitened(frequency), pf.FStatistic(pulsars, background).fp(frequency)
    for products in (
        WaveformProducts.of_sinusoid(likelihood.products_at(frequency)),
        WaveformProducts.of_band(whitened).in_basis(whitened.band.sinusoids(np.array([frequency]))),
    ):
        assert products.best_fit() == (pytest.approx(2 * fp, rel=1e-4), 10)
