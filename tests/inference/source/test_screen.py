"""The screen's rough likelihoods, against exact ones."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from dense import SPAN
from ptafstat._inference.source.many_draws import ManyDraws
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.screen import Screen, Spectra, draw_pool
from ptafstat._inference.source.source_prior import CHIRP_MASSES, SourcePrior
from ptafstat._inference.source.source_space import SourceSpace, snr_of, taken, uniforms, with_snr
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, small_array


@pytest.mark.parametrize("cycles", [4.3, 9.1])
def test_it_follows_the_exact_likelihood_and_sees_no_peak_among_very_loud_sources(cycles):
    rng, count, repeats = np.random.default_rng(0), 1000, 8
    family = SourcePrior((0.01 / SPAN, 12 / SPAN), chirp_mass=CHIRP_MASSES)
    prior = SourcePrior((cycles / SPAN,) * 2, chirp_mass=CHIRP_MASSES)
    by_draw = ProductsByDraw([Likelihood(small_array(0, 6), BACKGROUND)], family.up_to)
    many, space = ManyDraws(by_draw, family), SourceSpace(prior, by_draw, np.log([1e-14]))
    screen = Screen(Spectra(many), prior)
    pool, trials = draw_pool(space, rng), space.placed_at(rng.random((4, count)))
    trials["right_phase"], trials["left_phase"] = rng.uniform(-np.pi, np.pi, (2, count))
    patterns, snrs = screen.patterns(space, trials), np.resize([3, 3, 3, 1000], count)
    trials = with_snr(trials, snr_of(trials) * snrs / screen.snrs(space, trials, patterns))
    found = screen.weigh(space, trials, patterns, np.array([0]), pool, rng)

    trials = found.trials | {"distances": np.take_along_axis(pool, found.places, axis=1)}
    trials, draws = taken(trials, np.arange(count).repeat(repeats)), np.zeros(count * repeats, int)
    source = space.binaries(trials), space.amplitudes(trials), uniforms(rng, 2, 6, len(draws))
    each = np.sum(many.ln_likelihood_ratios(draws, *source), axis=0).reshape(count, repeats)
    exact = found.ln_weights + logsumexp(each, axis=1, b=1 / repeats)
    assert softmax(exact) @ (exact - found.ln_rough) ** 2 < 0.5**2
    assert found.ln_rough[snrs > 3].max() < found.ln_rough[snrs == 3].max()
