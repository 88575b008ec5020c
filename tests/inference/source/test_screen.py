"""The screen's rough likelihoods, against exact ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from dense import SPAN, regular_array
from ptafstat._inference.source.many_draws import ManyDraws
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.screen import Screen, Spectra, draw_pool
from ptafstat._inference.source.source_prior import CHIRP_MASSES, SourcePrior
from ptafstat._inference.source.source_space import SourceSpace, snr_of, taken, uniforms, with_snr
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array


def rough_and_exact(pulsars, prior, snrs):
    """ln of the weights of trials at these SNRs."""
    rng, count, repeats = np.random.default_rng(0), len(snrs), 8
    cover = SourcePrior((0.01 / SPAN, 12 / SPAN), chirp_mass=prior.chirp_mass)
    by_draw = ProductsByDraw([Likelihood(pulsars, BACKGROUND)], cover.up_to)
    many, space = ManyDraws(by_draw, cover), SourceSpace(prior, by_draw, np.log([1e-14]))
    screen = Screen(Spectra(many), prior)
    pool, trials = draw_pool(space, rng), space.placed_at(rng.random((space.dimensions, count)))
    trials["right_phase"], trials["left_phase"] = rng.uniform(-np.pi, np.pi, (2, count))
    patterns = screen.patterns(space, trials)
    trials = with_snr(trials, snr_of(trials) * snrs / screen.snrs(space, trials, patterns))
    found = screen.weigh(space, trials, patterns, np.array([0]), pool, rng)

    trials = found.trials | {"distances": np.take_along_axis(pool, found.places, axis=1)}
    trials, draws = taken(trials, np.arange(count).repeat(repeats)), np.zeros(count * repeats, int)
    source = space.binaries(trials), space.amplitudes(trials), uniforms(rng, 2, 6, len(draws))
    each = np.sum(many.ln_likelihood_ratios(draws, *source), axis=0).reshape(count, repeats)
    return found.ln_rough, found.ln_weights + logsumexp(each, axis=1, b=1 / repeats)


@pytest.mark.parametrize("cycles", [4.3, 9.1])
def test_it_follows_the_exact_likelihood_and_sees_no_peak_among_very_loud_sources(cycles):
    prior = SourcePrior((cycles / SPAN,) * 2, chirp_mass=CHIRP_MASSES)
    snrs = np.resize([3, 3, 3, 1000], 1000)
    rough, exact = rough_and_exact(small_array(0, 6), prior, snrs)
    assert softmax(exact) @ (exact - rough) ** 2 < 0.5**2
    assert rough[snrs > 3].max() < rough[snrs == 3].max()


def test_a_chirp_does_not_hide_where_the_timing_models_absorb_a_sinusoid():
    def columns(toas):
        phases = 2 * np.pi * 9 * toas / SPAN
        return np.c_[np.vander(toas / SPAN, 3), np.sin(phases), np.cos(phases)]

    pulsars = regular_array(np.random.default_rng(0), 6, 1e-7, background=BACKGROUND)
    pulsars = [replace(p, design_matrix=columns(p.toas)) for p in pulsars]
    heavy = 1.2e10 * SOLAR_MASS, 3e10 * SOLAR_MASS
    prior = SourcePrior((8.9 / SPAN, 9.9 / SPAN), chirp_mass=heavy)
    rough, exact = rough_and_exact(pulsars, prior, np.full(2000, 5))
    for weights in softmax(rough), softmax(exact):
        assert weights @ (exact - rough) ** 2 < 0.5**2
