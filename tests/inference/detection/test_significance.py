"""False-alarm thresholds against fresh noise."""

import numpy as np
import pytest
from scipy import stats

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, SPAN, regular_or_irregular_array, with_drawn_noise
from ptafstat._inference.detection.significance import NullDistribution

FREQUENCY = 5 / SPAN


@pytest.mark.slow
@pytest.mark.parametrize(("shared", "informed"), [(True, True), (False, True), (True, False)])
def test_thresholds_hold_on_fresh_noise(shared, informed):
    rng, background = np.random.default_rng(6), pf.Background(pf.PowerLaw(3e-15), 6, SPAN)
    pulsars, frequencies = (
        regular_or_irregular_array(shared, rng, 5),
        np.array([2, 2.2, 2.4, 7]) / SPAN,
    )
    assumed = background if informed else None
    null = pf.simulate_null(
        pf.FStatistic(pulsars, assumed),
        frequencies,
        2,
        20_000,
        true_background=background,
        seed=rng,
    )
    root = np.linalg.cholesky(dense.covariance(pulsars, background))
    fresh = np.array(
        [
            max(
                m.values.max()
                for m in pf.FStatistic(with_drawn_noise(pulsars, None, rng, root), assumed).skymaps(
                    frequencies, 2
                )
            )
            for _ in range(1500)
        ]
    )
    for rate in 0.01, 0.05:
        assert stats.binomtest(int(np.sum(fresh > null.threshold(rate))), 1500, rate).pvalue > 0.001
    assert stats.ks_2samp(fresh, null.maxima).pvalue > 0.001


def test_a_long_scan_sees_the_same_noise_at_every_frequency():
    statistic = pf.FStatistic(
        regular_or_irregular_array(False, np.random.default_rng(7)), PAPER_BACKGROUND
    )
    once, repeated = (
        pf.simulate_null(statistic, [FREQUENCY] * n, 1, 20, seed=1).maxima for n in (1, 150)
    )
    np.testing.assert_allclose(repeated, once, rtol=1e-9)


def test_false_alarm_is_never_zero_and_carries_its_uncertainty():
    null = NullDistribution(np.arange(999.0))
    assert null.false_alarm(1e9) == pytest.approx((1e-3, 0, 1 - 0.025 ** (1 / 999)))
    assert null.false_alarm(-1).probability == 1
    assert null.false_alarm(949)[1:] == pytest.approx(
        tuple(stats.binomtest(50, 999).proportion_ci())
    )
    threshold = null.threshold(0.01)
    assert (
        null.false_alarm(threshold + 1e-6).probability
        <= 0.01
        < null.false_alarm(threshold).probability
    )
    with pytest.raises(pf.InputError, match="at least 9999 simulations"):
        null.threshold(1e-4)
