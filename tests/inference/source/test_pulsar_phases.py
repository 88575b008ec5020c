import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from ptafstat._inference.source.pulsar_phases import PulsarPhases

QUANTILES = (np.arange(20_000, dtype=np.float32)[None] + 0.5) / 20_000


def phases_of(concentration, angle, uneven=0.0):
    left_over = concentration * np.array([np.cos(angle), np.sin(angle)])[:, None, None]
    gram = concentration * np.array([[1 + uneven, 0], [0, 1 - uneven]])[..., None, None]
    return PulsarPhases(np.ones(QUANTILES.shape), left_over, gram, 1.0), left_over


@given(st.floats(-2, 4), st.floats(0, 6))
def test_uniform_quantiles_give_the_bessel_integral_with_even_weights(log10_kappa, angle):
    kappa = 10**log10_kappa
    phases, left_over = phases_of(kappa, angle)
    terms, ln_jacobians = phases.terms(QUANTILES)
    weights = np.exp(np.sum(terms * left_over, axis=0) - kappa + ln_jacobians)
    assert weights.mean() == pytest.approx(special.i0e(kappa), rel=1e-3)
    assert weights.std() / weights.mean() < 0.15


@given(st.floats(-2, 3), st.floats(0, 6), st.floats(0, 0.9))
def test_terms_lie_on_their_circle_and_give_their_quantiles_back(log10_kappa, angle, uneven):
    phases, _ = phases_of(10**log10_kappa, angle, uneven)
    terms, _ = phases.terms(QUANTILES)
    np.testing.assert_allclose(np.hypot(*terms), 1, atol=1e-5)
    np.testing.assert_allclose(phases.quantiles(terms), QUANTILES, atol=1e-4)
