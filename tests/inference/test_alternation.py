"""The turns between a loud source and the noise."""

from dataclasses import replace

import numpy as np
import pytest

from dense import SPAN
from inference.test_marginal import SOURCE
from ptafstat._inference import sampling
from ptafstat._inference.alternation import Alternation
from ptafstat._inference.candidates import candidate_prior
from ptafstat._inference.ensemble import ensemble_of
from ptafstat._inference.noise_fit import fit_likelihood
from ptafstat._physics.units import KPC, SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array


@pytest.mark.parametrize("has_pulsar_terms", [True, False])
def test_a_start_from_the_wrong_kind_of_source_is_put_right(has_pulsar_terms):
    source = replace(SOURCE, chirp_mass=3e8 * SOLAR_MASS)
    distances = 1.01 * KPC if has_pulsar_terms else None
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas, distances))
        for p in small_array(0, 8)
    ]
    rng, band = np.random.default_rng(0), (2 / SPAN, 4 / SPAN)
    right, wrong = (
        candidate_prior(band, kind) for kind in (has_pulsar_terms, not has_pulsar_terms)
    )
    fit = fit_likelihood(Likelihood(pulsars, BACKGROUND), rng, effective_draws=30)
    up_to = max(right.up_to, wrong.up_to)
    ensemble = ensemble_of(fit, up_to, effort=0)
    start = sampling.pilot(ensemble, [wrong], rng)._last
    signals = start.signals(ensemble, 8, rng)
    settled, _ = Alternation(fit, rng, 0.25, up_to).settle(start, signals, [wrong, right])
    assert settled.prior == right
