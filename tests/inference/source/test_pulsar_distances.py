"""Favoured distances, whose weights must restore the prior."""

import numpy as np
import pytest
from scipy import stats

from dense import SPAN
from inference.source.test_stopping_rule import BACKGROUND, small_array
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.pulsar_distances import DistanceProposal
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.source_space import SourceSpace
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood


def test_weighted_distances_follow_the_cut_normal_prior():
    rng, count = np.random.default_rng(0), 100_000
    prior = SourcePrior((8 / SPAN,) * 2, chirp_mass=(1e9 * SOLAR_MASS, 5e9 * SOLAR_MASS))
    by_draw = ProductsByDraw([Likelihood(small_array(0), BACKGROUND)], prior.up_to)
    space = SourceSpace(prior, by_draw, np.log([1e-14]))
    trials = space.trials_at(rng.random((len(space.geometry) + 1, count)), rng)
    deviates, ln_weights = DistanceProposal(space, by_draw.for_prior(prior)).draw(trials, 1.0, rng)
    weights, cut = np.exp(ln_weights), stats.truncnorm(-2.5, 5)  # the errors are 40%
    assert ln_weights.std() > 0.2
    assert weights.mean() == pytest.approx(1, abs=0.03)
    for edge in -1.5, 0, 1:
        np.testing.assert_allclose((deviates < edge) @ weights / count, cut.cdf(edge), atol=0.02)
