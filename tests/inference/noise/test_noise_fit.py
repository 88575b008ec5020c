"""The noise fit against integration on a grid, and against independent values for real data."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

import dense
import ptafstat as pf
from ptafstat import _machine
from ptafstat._inference.noise import noise_chains, noise_likelihood, reweighting
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.noise.noise_fit import fit_likelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.sampling.convergence import autocorrelation_time, r_hat
from ptafstat._statistic.fstatistic import statistic_of
from ptafstat._statistic.likelihood import Likelihood, NoiseState
from small_fits import (
    BACKGROUND,
    dense_ln_likelihood,
    grid_quantiles,
    red_noise,
    small_array,
    with_amplitude,
)

PRIOR = NoisePrior(red_amplitude=(-16, -13.5), red_gamma=(4, 4), amplitude=(-15, -14))
PULSARS = small_array(3, 6, red=[red_noise(-14.3, 4)])


@cache
def on_a_grid(correlation):
    """ln L over the background's amplitude and that of the first pulsar's red noise."""
    common, own = (np.linspace(*ends, 41)[1::2] for ends in (PRIOR.amplitude, PRIOR.red_amplitude))
    background = replace(BACKGROUND, correlation=correlation)
    ln_likelihoods = [
        [
            dense_ln_likelihood(PULSARS, with_amplitude(background, a), [red_noise(b, 4)])
            for b in own
        ]
        for a in common
    ]
    return common, own, np.array(ln_likelihoods)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["weighted", "annealed", "low rank", "uncorrelated"])
def test_the_posterior_and_bayes_factor_are_those_of_a_grid(way, monkeypatch):
    correlation = "uncorrelated" if way == "uncorrelated" else "hd"
    if way == "annealed":
        monkeypatch.setattr(reweighting, "_FEWEST_USEFUL", 2)
    if way == "low rank":
        monkeypatch.setattr(noise_chains, "_LOW_RANK", 3)
        monkeypatch.setattr(noise_chains, "_MANY_PULSARS", 6)
        monkeypatch.setattr(reweighting, "_MAX_SCATTER_IN_LARGE_ARRAY", 0)
    likelihood = Likelihood(PULSARS, replace(BACKGROUND, correlation=correlation))
    fit = fit_likelihood(likelihood, np.random.default_rng(0), prior=PRIOR)
    assert fit.converged
    assert fit.annealed == (way in ("annealed", "low rank"))
    common, own, ln_likelihoods = on_a_grid(correlation)
    weights = np.exp(ln_likelihoods - ln_likelihoods.max())
    for name, grid, axis in ("gw_log10_A", common, 1), ("P0_red_noise_log10_A", own, 0):
        expected = grid_quantiles(grid, weights.sum(axis))
        found = fit.samples[name].quantile([0.05, 0.5, 0.95])
        np.testing.assert_allclose(found, expected, atol=0.1 * np.ptp(expected))
    expected = logsumexp(on_a_grid("hd")[2]) - logsumexp(on_a_grid("uncorrelated")[2])
    assert abs(expected) > 0.5
    assert fit.ln_bayes_factor == pytest.approx(expected, abs=0.1)


def test_the_same_seed_gives_the_same_fit_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(noise_likelihood, "_WORTH_A_THREAD", 0)
    fits = []
    for cores in 1, 3:
        monkeypatch.setattr(_machine, "usable_cores", lambda cores=cores: cores)
        fits.append(pf.fit_noise(PULSARS, BACKGROUND, True, seed=1, effective_draws=30))
    assert fits[0].samples.equals(fits[1].samples)
    assert fits[0].ln_bayes_factor == fits[1].ln_bayes_factor


def test_a_fit_says_what_stayed_fixed_and_what_ran_to_a_bound():
    # Error bars that are too small leave white noise, which only a flat power law can take.
    noisy = small_array(1, red=[red_noise(-20, 3, 11)], error=3e-6)
    pulsars = [replace(noisy[0], errors=1e-7), *noisy[1:]]
    with pytest.warns(UserWarning, match="bound of its prior in P0_red_noise_"):
        fit = pf.fit_noise(pulsars, BACKGROUND, seed=0, effective_draws=50)
    names = ["gw_log10_A", "gw_gamma", "P0_red_noise_log10_A", "P0_red_noise_gamma"]
    assert list(fit.samples) == list(fit.best) == names
    assert fit.fixed == [
        "white noise",
        "the background's gamma, at 4.33",
        "red noise or its absence in P1, P2, P3",
    ]


def test_chains_that_are_cut_short_have_not_converged():
    fit = fit_likelihood(Likelihood(PULSARS, BACKGROUND), np.random.default_rng(0), max_sweeps=10)
    assert not fit.converged
    assert "has not converged" in fit.doubts()[0]


def test_the_diagnostics_know_an_autoregressive_process_and_a_stuck_chain():
    trace = np.random.default_rng(0).normal(size=(4000, 8))
    for step in range(1, len(trace)):
        trace[step] += 0.8 * trace[step - 1]
    assert autocorrelation_time(trace) == pytest.approx(1.8 / 0.2, rel=0.15)
    assert r_hat(trace) < 1.01
    trace[:, 0] += 4
    assert r_hat(trace) > 1.1
    assert autocorrelation_time(trace) > 500


def test_r_hat_sees_what_means_and_variances_miss():
    rng = np.random.default_rng(0)
    narrow, shifted = rng.normal(size=(1000, 4)), rng.standard_cauchy((1000, 4))
    narrow[:, :2] /= 4
    shifted[:, :2] += 3
    held = np.ones((1000, 4))
    assert list(r_hat(np.dstack([narrow, shifted, held])) > 1.1) == [True, True, False]


def test_a_stored_table_gives_the_models_of_the_fit():
    likelihood = Likelihood(PULSARS, BACKGROUND)
    fit = fit_likelihood(likelihood, np.random.default_rng(0), True, 30)
    again, best = NoiseDraws.from_table(likelihood, fit.samples, fit.best_row), fit.best
    model = with_amplitude(BACKGROUND, best["gw_log10_A"], best["gw_gamma"])
    red = red_noise(best["P0_red_noise_log10_A"], best["P0_red_noise_gamma"])
    expected = dense_ln_likelihood(PULSARS, model, [red]) - 6 * 21 * np.log(2 * np.pi) / 2
    for draws in fit, again:
        assert draws.likelihood.noise_log_likelihood() == pytest.approx(expected, abs=1e-6)
    others = map(again.likelihood_under, again.indices(20))
    assert max(one.noise_log_likelihood() for one in others) <= expected + 1e-6


def test_simulations_take_their_true_noise_from_the_draws():
    """Half of the draws have far more red noise than the filter expects."""
    likelihood, frequency = Likelihood(PULSARS, BACKGROUND), 2 / dense.SPAN
    models = [NoiseState(BACKGROUND, [red_noise(size, 4)] * 6) for size in (-20, -13.5)]

    def maxima(chosen):
        draws = NoiseDraws(likelihood, chosen)
        return pf.simulate_null(
            draws, frequency, 1, 400, true_background=draws.likelihood.background, seed=0
        ).maxima

    quiet, loud, both = maxima(models[:1]), maxima(models[1:]), maxima(models)
    assert np.median(loud) > 10 * np.median(quiet)
    between = np.sqrt(np.median(loud) * np.median(quiet))
    expected = np.mean([loud > between, quiet > between])
    assert np.mean(both > between) == pytest.approx(expected, abs=0.05)


def test_a_matched_false_alarm_is_the_mean_of_those_under_each_draw():
    likelihood, frequencies = Likelihood(PULSARS, BACKGROUND), np.linspace(1, 6, 11) / dense.SPAN
    states = [NoiseState(BACKGROUND, [red_noise(size, 4)] * 6) for size in (-20, -14.6, -14.2)]

    def false_alarm(noise, statistic):
        highest = max(one.values.max() for one in statistic.skymaps(frequencies, 2))
        return pf.simulate_null(noise, frequencies, 2, 1500, seed=0).false_alarm(highest)[0]

    each = [false_alarm(*2 * [statistic_of(likelihood.under(*state))]) for state in states]
    assert np.ptp(each) > 0.3
    found = false_alarm(NoiseDraws(likelihood, states), statistic_of(likelihood))
    assert found == pytest.approx(np.mean(each), abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((None,), "needs a Background"), ((BACKGROUND, 13 / 3), "True or False")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pf.InputError, match=message):
        pf.fit_noise(PULSARS, *arguments)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_eptas_pulsars_give_the_reference_fit(outside):
    expected = json.loads((outside / "reference/epta_dr2.json").read_text())["fitted"]["free_slope"]
    pulsars = pf.read_pulsars(outside / "data/epta_dr2")
    fit = pf.fit_noise(pulsars, pf.Background(pf.PowerLaw(1e-15), 14), slope=True, seed=0)
    for name in "log10_A", "gamma":
        found = fit.samples[f"gw_{name}"].quantile([0.05, 0.5, 0.95])
        np.testing.assert_allclose(found, expected[name], atol=0.1 * np.ptp(expected[name]))
    assert fit.ln_bayes_factor == pytest.approx(expected["ln_bayes_factor"], abs=0.2)
    assert pf.optimal_statistic(fit).snr == pytest.approx(expected["optimal_snr"], abs=0.1)
    assert "DM and chromatic noise" in fit.fixed
