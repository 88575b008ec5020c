"""A sinusoid in one pulsar, with its red amplitude marginalised, against dense covariances."""

import numpy as np
import pytest
from scipy.special import logsumexp

from inference.detection.test_rivals import FREQUENCY, with_waves
from ptafstat._inference.detection import artefacts, rivals
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, dense_ln_likelihood, red_noise, small_array


def test_its_evidence_is_a_sum_over_dense_covariances(monkeypatch):
    monkeypatch.setattr(rivals, "SIZES", sizes := np.array([1e-7, 1e-6]))
    pulsars = with_waves(small_array(0, 1, red=[red_noise(-13.5, 2)]), [[3e-7, 0]])
    with_sinusoid, without = [], []
    for factor in artefacts._RED_FACTORS:
        red = [red_noise(-13.5 + np.log10(factor), 2)]
        without.append(dense_ln_likelihood(pulsars, BACKGROUND, red))
        # ln L is quadratic in the two amplitudes, so six values of it give their integral.
        steps = 1e-7 * np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]])
        x, y, left, down, both = (
            dense_ln_likelihood(with_waves(pulsars, [-step]), BACKGROUND, red) - without[-1]
            for step in steps
        )
        data = np.array([x - left, y - down]) / 2e-7
        gram = -np.array([[x + left, both - x - y], [both - x - y, y + down]]) / 1e-14
        for size in sizes:
            inner = np.eye(2) + size**2 * gram
            gain = size**2 * data @ np.linalg.solve(inner, data) - np.linalg.slogdet(inner)[1]
            with_sinusoid.append(without[-1] + gain / 2 - np.log(len(sizes)))
    found = artefacts._alone(Likelihood(pulsars, BACKGROUND), np.array([FREQUENCY]))
    assert found[0, 0] == pytest.approx(logsumexp(with_sinusoid) - logsumexp(without), abs=1e-6)
