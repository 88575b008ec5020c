"""The turns between a loud source and the noise."""

from dataclasses import replace

import numpy as np
import pytest

from dense import SPAN
from inference.joint.test_marginalised_noise import SOURCE
from ptafstat._inference.joint.gibbs import GibbsSampler
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.noise.noise_fit import fit_likelihood
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.products_by_draw import products_under
from ptafstat._physics.units import KPC, SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array


@pytest.mark.slow
@pytest.mark.parametrize("has_pulsar_terms", [True, False])
def test_a_start_from_the_wrong_kind_of_source_is_put_right(has_pulsar_terms):
    source = replace(SOURCE, chirp_mass=3e8 * SOLAR_MASS)
    distances = 1.01 * KPC if has_pulsar_terms else None
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas, distances))
        for p in small_array(0, 8)
    ]
    rng, binary = (
        np.random.default_rng(0),
        Sought((2 / SPAN, 4 / SPAN), SPAN).prior_around(3 / SPAN),
    )
    earth_term = replace(binary, pulsar_terms=False, chirp_mass=None)
    right, wrong = (binary, earth_term) if has_pulsar_terms else (earth_term, binary)
    fit = fit_likelihood(Likelihood(pulsars, BACKGROUND), rng, effective_draws=30)
    up_to = max(right.up_to, wrong.up_to)
    by_draw = products_under(fit, up_to, most=0)
    start = stopping_rule.pilot(by_draw, wrong, rng).chains
    signals = start.signals(by_draw, 8, rng)
    settled, _ = GibbsSampler(fit, rng, up_to).settle(
        start, signals, [wrong, right], 0 * signals[0]
    )
    assert settled.prior == right
