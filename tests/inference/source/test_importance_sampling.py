"""The proposals of the SNR, against integrals that are known."""

import numpy as np
import pytest

from ptafstat._inference.source.importance_sampling import NOTHING, loud_snrs
from ptafstat._inference.source.source_chains import FAINT, ln_tilt

COUNT = 100_000
EVEN = (np.arange(COUNT) + 0.5) / COUNT


def drawn(beta, n_pulsars, low, high, gain):
    return loud_snrs(beta, n_pulsars)(EVEN, *np.outer([low, high, gain], np.ones(COUNT)))


@pytest.mark.parametrize("n_pulsars", [3, 67])
@pytest.mark.parametrize(("beta", "gain"), [(1, 1), (1, 0.01), (0.03, 2)])
@pytest.mark.parametrize("power", [2, 4])
def test_weights_integrate_a_power_law_as_slow_as_that_of_two_pulsars(n_pulsars, beta, gain, power):
    snr, ln_weights = drawn(beta, n_pulsars, 1e-4, 1e4, gain)
    terms = np.exp(ln_weights - ln_tilt(snr, beta)) * snr**-power
    exact = (FAINT ** (1 - power) - 1e4 ** (1 - power)) / (power - 1)
    assert terms.mean() == pytest.approx(exact, rel=0.02)


def test_in_few_pulsars_no_hidden_loud_source_outweighs_the_rest():
    snr, ln_weights = drawn(1, 3, 1e-4, 1e4, 1)
    terms = np.exp(ln_weights) * snr**-2
    assert snr.max() > 5000
    assert terms.max() < 20 * terms.mean()


def test_a_prior_of_faint_sources_gives_loud_ones_no_weight():
    snr, ln_weights = drawn(1, 3, 1e-4, FAINT / 2, 1)
    assert np.isfinite(snr).all()
    assert (ln_weights == NOTHING).all()
