"""The joint F of several sources, and the rule that counts them."""

import healpy
import numpy as np
import pytest

import dense
import ptafstat as pf
from dense import PAPER_BACKGROUND, SPAN, Dense, regular_or_irregular_array

FREQUENCY = 5 / SPAN


@pytest.mark.parametrize("background", [None, PAPER_BACKGROUND])
@pytest.mark.parametrize("shared", [True, False])
def test_joint_f_is_dense_and_no_single_move_improves_it(shared, background):
    pulsars = regular_or_irregular_array(shared, np.random.default_rng(4), 9)
    fit = pf.fit_sources(pf.FStatistic(pulsars, background), FREQUENCY, 3, nside=2, refine=False)
    reference, places = Dense(pulsars, background), [(s.theta, s.phi) for s in fit.sources]
    assert fit.f == pytest.approx(reference.f(FREQUENCY, *places), rel=1e-8)
    assert sum(fit.gains) == pytest.approx(fit.f)
    for moved in zip(*healpy.pix2ang(2, np.arange(48)), strict=True):
        if moved not in places:
            assert reference.f(FREQUENCY, moved, *places[1:]) < fit.f


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_rule_counts_loud_sources_and_places_them_off_the_grid(count):
    truths = [
        pf.Source(0.5 + k, 2.1 * k, FREQUENCY, (9 - 2 * k) * 1e-15, 0.4 + k, k, k)
        for k in range(count)
    ]
    pulsars = dense.regular_array(np.random.default_rng(5), 60, 3e-8, truths, PAPER_BACKGROUND)
    fit = pf.fit_sources(pf.FStatistic(pulsars, PAPER_BACKGROUND), FREQUENCY, nside=8)
    assert len(fit.sources) == count
    for found, truth in zip(fit.sources, truths, strict=True):
        assert dense.degrees_between(found, truth) < 3
        assert found.strain / truth.strain == pytest.approx(1, abs=0.2)
