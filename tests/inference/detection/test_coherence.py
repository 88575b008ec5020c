"""The checks of a peak's coherence, against dense covariances and known signals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import ptafstat as pf
from dense import SPAN
from inference.detection.test_rivals import FREQUENCY, dense_ln_bayes_factors, with_waves
from ptafstat._inference.detection import coherence
from ptafstat._physics.sky import healpix_directions
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array

SOURCE = pf.Source(1.0, 2.0, FREQUENCY, 3e-14, 0.7, 0.3, 0.5)


def test_dropout_factors_are_ratios_of_dense_evidences(monkeypatch):
    """With an uncorrelated background, a pulsar's wave is all that it tells of the others."""
    monkeypatch.setattr(coherence, "_NSIDE", 1)
    monkeypatch.setattr(coherence, "_SIZES", sizes := np.array([3e-8, 1e-7, 1e-6]))
    background = replace(BACKGROUND, correlation="uncorrelated")
    pulsars = small_array(0, 4, background, source=SOURCE)

    def ln_evidence(some):
        each = []
        for own in Likelihood(some).antenna.patterns(healpix_directions(1)).T:
            between = own @ own.T + np.diag(np.sum(own**2, axis=1))
            each.append(dense_ln_bayes_factors(some, background, between, sizes))
        return logsumexp(each)

    expected = [
        ln_evidence(pulsars) - ln_evidence(pulsars[:n] + pulsars[n + 1 :]) for n in range(4)
    ]
    likelihood = Likelihood(pulsars, background)
    found = coherence.ln_dropout_factors(likelihood.products_at(FREQUENCY), likelihood.antenna)
    assert found == pytest.approx(expected, abs=1e-4)


def test_scrambles_lose_a_source_but_not_unrelated_sinusoids():
    rng, ranks = np.random.default_rng(0), []
    unrelated = with_waves(small_array(0, 16), rng.normal(0, 1e-7, (16, 2)))
    for pulsars in small_array(0, 16, source=SOURCE), unrelated:
        likelihood = Likelihood(pulsars, BACKGROUND)
        products = likelihood.products_at(FREQUENCY)
        true, scrambled = coherence.sky_scrambles(products, likelihood.positions, 50, rng)
        ranks.append(np.sum(scrambled >= true))
    assert ranks[0] == 0 < ranks[1]


@pytest.mark.parametrize("begins", [0.0, 0.6])
def test_only_a_steady_signal_grows_as_one(begins):
    pulsars = [
        replace(p, residuals=p.residuals + 3 * SOURCE.residuals(p.position, p.toas) * late)
        for p in small_array(0, 8)
        for late in [p.toas >= begins * SPAN]
    ]
    _, snr, steady = coherence.snr_against_time(Likelihood(pulsars, BACKGROUND), FREQUENCY, 4).T
    assert snr[-1] == pytest.approx(steady[-1])
    assert (abs(snr - steady).max() > 3) == bool(begins)
