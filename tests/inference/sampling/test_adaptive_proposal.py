"""The guide's weights, against integrals that are known."""

import numpy as np
import pytest

from ptafstat._inference.sampling.adaptive_proposal import AdaptiveProposal
from ptafstat._inference.sampling.weights import effective_number


@pytest.mark.parametrize("centre", [0.5, 0.02])
def test_a_guided_integral_is_right_and_takes_fewer_trials(centre):
    rng, guide, width = np.random.default_rng(0), AdaptiveProposal(3), 0.05

    def ln_peak(points):
        """A normal distribution on the torus."""
        offsets = (points - centre + 0.5) % 1 - 0.5
        return -np.sum(offsets**2, axis=0) / (2 * width**2) - 3 * np.log(width * (2 * np.pi) ** 0.5)

    blind, _ = guide.draw(20_000, rng)
    guide.learn(blind, ln_peak(blind), rng)
    points, ln_ratios = guide.draw(20_000, rng)
    weights = np.exp(ln_peak(points) + ln_ratios)
    assert weights.mean() == pytest.approx(1, abs=0.05)
    assert np.exp(ln_ratios).mean() == pytest.approx(1, abs=0.03)
    assert effective_number(weights) > 10 * effective_number(np.exp(ln_peak(blind)))


def test_a_lesson_counts_by_its_weight_however_many_follow_it():
    rng, guide = np.random.default_rng(0), AdaptiveProposal(1)
    guide.learn(np.full((1, 500), 0.25), np.zeros(500), rng)
    for _ in range(30):
        guide.learn(np.full((1, 50), 0.75), np.zeros(50), rng)
    points, _ = guide.draw(20_000, rng)
    # A quarter of the weight, in the 70% of trials that follow the guide.
    assert np.mean(points < 0.5) == pytest.approx(0.7 * 0.25 + 0.3 * 0.5, abs=0.04)
