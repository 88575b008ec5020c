"""The fitted proposal, against an integral that is known."""

import numpy as np
import pytest

from ptafstat._inference.sampling.mixture_proposal import MixtureProposal
from ptafstat._inference.sampling.weights import effective_number

PEAKS, WIDTH = np.array([[1.0, -1, 0], [-1.5, 0.5, 1]]), 0.15


def weighted(proposal, count, rng):
    """For a target of two narrow normal distributions, whose integral is 2."""
    points, ln_ratios = proposal.draw(count, rng)
    squares = np.sum((points.T[:, None] - PEAKS) ** 2, axis=-1) / WIDTH**2
    over_prior = np.exp((np.sum(points**2, axis=0)[:, None] - squares) / 2).sum(axis=1) / WIDTH**3
    return points, over_prior * np.exp(ln_ratios)


def test_it_finds_narrow_peaks_and_its_weights_integrate_them():
    rng = np.random.default_rng(0)
    proposal = MixtureProposal(3, rng)
    before = effective_number(weighted(proposal, 20_000, rng)[1])
    for _ in range(12):
        points, weights = weighted(proposal, 2000, rng)
        proposal.fit(points, weights**0.8)
    points, weights = weighted(proposal, 20_000, rng)
    assert effective_number(weights) > max(20 * before, 8000)
    assert np.mean(weights * (points[0] > 0)) == pytest.approx(1, abs=0.05)
    assert weights.mean() == pytest.approx(2, abs=0.06)
    assert np.exp(proposal.draw(100_000, rng)[1]).mean() == pytest.approx(1, abs=0.03)
