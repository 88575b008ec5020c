"""What an by_draw keeps, and for how long."""

import gc
import weakref

import numpy as np

from dense import SPAN
from ptafstat._inference.joint.peaks import CANDIDATE_MASSES
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array

PRIOR = SourcePrior((2 / SPAN, 3 / SPAN), chirp_mass=CANDIDATE_MASSES, kind="log-uniform")


def by_draw():
    return ProductsByDraw([Likelihood(small_array(0), BACKGROUND)], PRIOR.up_to)


def test_the_products_of_one_prior_are_made_once():
    made = by_draw()
    assert made.for_prior(PRIOR)[0] is made.for_prior(PRIOR)[0]


def test_it_is_freed_with_its_last_use_although_a_posterior_stays():
    gc.disable()
    try:
        made = by_draw()
        found, alive = (
            stopping_rule.pilot(made, PRIOR, np.random.default_rng(0)),
            weakref.ref(made),
        )
        del made
        assert alive() is None
    finally:
        gc.enable()
    assert Posterior(found).upper_limit() > 0
