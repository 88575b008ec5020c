"""The free spectrum against dense matrices on a grid, the EPTA's own, and ceffyl."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import dense
import ptafstat as pf
from dense import SPAN
from ptafstat._inference.noise.free_spectrum import spectrum_of
from ptafstat._inference.noise.noise_draws import Signal
from ptafstat._machine import pulsars_in_parallel
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, own_covariance, red_noise, small_array

EDGES = np.linspace(-10, -4, 61)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def bin_covariances(pulsars, background):
    """Of each bin at rho = 1 s: what it adds to the bins below it."""
    flat = pf.PowerLaw(np.sqrt(12 * np.pi**2 * SPAN), 1.5, reference_frequency=1e-8)
    silent = [np.zeros((p.toas.size,) * 2) for p in pulsars]
    totals = [
        dense.covariance(pulsars, replace(background, spectrum=flat, n_modes=count), silent)
        for count in range(1, background.n_modes + 1)
    ]
    return np.diff([0 * totals[0], *totals], axis=0) / 1e24


def ln_likelihoods(pulsars, covariances):
    alone = dense.Dense(pulsars, None)
    factors = np.linalg.cholesky(alone.keep.T @ covariances @ alone.keep)
    whitened = np.linalg.solve(factors, alone.x)
    return -0.5 * np.sum(whitened**2, axis=-1) - np.log(factors.diagonal(0, -1, -2)).sum(axis=-1)


def assert_same_distribution(found, index, chances):
    """Both the density and the samples. The error of 2,000 draws is about 0.01."""
    below = np.r_[0, np.cumsum(chances)]
    levels = np.linspace(0.05, 0.95, 10)
    samples = found.samples[f"gw_log10_rho_{index}"]
    for quantiles in found.quantiles(levels)[index], samples.quantile(levels):
        np.testing.assert_allclose(np.interp(quantiles, EDGES, below), levels, atol=0.04)


@pytest.mark.parametrize(
    "changes", [{}, {"pulsar_term": False}, {"correlation": "uncorrelated"}], ids=str
)
def test_two_bins_are_those_of_a_dense_grid(changes):
    background = replace(BACKGROUND, n_modes=2, **changes)
    pulsars = small_array(2, 4, background)
    white = dense.covariance(pulsars, None)
    first, second = bin_covariances(pulsars, background)[:, None] * 100 ** MIDDLES[:, None, None]
    chances = softmax([ln_likelihoods(pulsars, white + one + second) for one in first])
    found = pf.free_spectrum(pulsars, background, seed=0, effective_draws=2000)
    assert found.converged
    np.testing.assert_allclose(found.frequencies * SPAN, [1, 2])
    assert_same_distribution(found, 0, chances.sum(axis=1))
    assert_same_distribution(found, 1, chances.sum(axis=0))
    lowest = chances.sum(axis=0)[0] * len(MIDDLES)
    assert found.ln_bayes_factors[1] == pytest.approx(-np.log(lowest), abs=0.3)


@pytest.mark.slow
def test_a_bin_beside_red_noise_is_that_of_a_dense_grid():
    background = replace(BACKGROUND, n_modes=1)
    pulsars = small_array(3, 3, background, red=[red_noise(-14, 4)])
    common = bin_covariances(pulsars, background) * 100 ** MIDDLES[:, None, None]
    amplitudes, gammas = np.arange(-19.95, -11, 0.1), np.arange(0.25, 7, 0.5)

    def under(amplitude, gamma):
        own = map(own_covariance, pulsars, [red_noise(amplitude, gamma), None, None])
        return ln_likelihoods(pulsars, dense.covariance(pulsars, None, list(own)) + common)

    chances = softmax([[under(a, gamma) for gamma in gammas] for a in amplitudes])
    found = pf.free_spectrum(pulsars, background, seed=0, effective_draws=6000)
    assert_same_distribution(found, 0, chances.sum(axis=(0, 1)))
    mean = chances.sum(axis=(0, 2)) @ gammas
    assert found.samples["P0_red_noise_gamma"].mean() == pytest.approx(mean, abs=0.15)


@pytest.mark.slow
def test_a_subtracted_signal_leaves_the_spectrum_of_the_rest():
    frequency, quiet = 3 / SPAN, small_array(0)
    loud = [
        replace(p, residuals=p.residuals + 1e-5 * np.sin(2 * np.pi * frequency * p.toas))
        for p in quiet
    ]
    band = Likelihood(loud, BACKGROUND).reduced(np.array([3 * frequency]))[0]
    sine = 1e-5 * band.sinusoids(np.array([frequency]))[:, 0]
    signal = Signal(np.tile(sine, (4, 1)), 3 * frequency)
    expected, less, whole = (
        spectrum_of(Likelihood(pulsars, BACKGROUND), np.random.default_rng(0), given, 100)
        for pulsars, given in [(quiet, None), (loud, signal), (loud, None)]
    )
    np.testing.assert_allclose(less.quantiles([0.95]), expected.quantiles([0.95]), atol=0.05)
    assert whole.quantiles([0.05])[2, 0] > -5.5 > expected.quantiles([0.95])[2, 0]

    either = signal._replace(weights=np.array([signal.weights, 0 * signal.weights]))
    mixed = spectrum_of(Likelihood(loud, BACKGROUND), np.random.default_rng(0), either, 100)
    assert np.mean(mixed.samples["gw_log10_rho_2"] > -6) == pytest.approx(0.5, abs=0.15)


def test_the_cores_do_not_matter_and_a_short_run_says_so():
    def run():
        likelihood = Likelihood(small_array(0, red=[red_noise(-14, 3)]), BACKGROUND)
        return spectrum_of(likelihood, np.random.default_rng(0), max_sweeps=10)

    with pulsars_in_parallel():
        shared = run()
    pd.testing.assert_frame_equal(shared.samples, run().samples)
    assert not shared.converged
    assert "has not converged" in shared.doubts()[0]


def test_residuals_beyond_the_prior_are_doubted():
    pulsars = small_array(
        0, background=replace(BACKGROUND, spectrum=pf.PowerLaw(3e-12)), error=1e-5
    )
    with pytest.warns(UserWarning, match="bound of 0.1 ms in gw_log10_rho_0"):
        pf.free_spectrum(pulsars, BACKGROUND, seed=0, effective_draws=20)


def test_bad_input(tmp_path):
    with pytest.raises(pf.InputError, match="needs a Background"):
        pf.free_spectrum(small_array(0), None)
    found = pf.free_spectrum(small_array(0), BACKGROUND, seed=0, effective_draws=20)
    with pytest.raises(pf.InputError, match="from 0 to 1"):
        found.quantiles([5, 95])
    (tmp_path / "taken").touch()
    with pytest.raises(pf.InputError, match="is a file"):
        found.to_ceffyl(tmp_path / "taken")


CEFFYL = """
import json, sys
import numpy as np
from ceffyl import Ceffyl
from enterprise.signals.parameter import Uniform

pta = Ceffyl.ceffyl(sys.argv[1])
pta.add_signals([Ceffyl.signal(N_freqs=4, params=[Uniform(-18, -12)("log10_A")])])
grid = np.arange(-15.5, -13.5, 0.005)
ln_likelihoods = np.array([pta.ln_likelihood(np.array([one])) for one in grid])
mean = np.average(grid, weights=np.exp(ln_likelihoods - ln_likelihoods.max()))
print(json.dumps([mean, (np.exp(pta.density[0]).sum(axis=1) * pta.db).tolist()]))
"""


@pytest.mark.slow
def test_ceffyl_refits_the_power_law_that_fit_noise_finds(peer, tmp_path):
    pulsars = small_array(1, count=10, error=3e-8)
    pf.free_spectrum(pulsars, BACKGROUND, seed=0).to_ceffyl(tmp_path / "spectrum")
    amplitude, totals = json.loads(peer("-c", CEFFYL, tmp_path / "spectrum").splitlines()[-1])
    np.testing.assert_allclose(totals, 1)
    expected = pf.fit_noise(pulsars, BACKGROUND, seed=0).samples["gw_log10_A"].mean()
    assert amplitude == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_eptas_published_spectrum(outside):
    pulsars = pf.read_pulsars([outside / "data/epta_dr2", outside / "data/epta_dr2_more"])
    found = pf.free_spectrum(pulsars, pf.Background(pf.PowerLaw(2e-15), 20), seed=0)
    table = pd.read_csv(outside / "reference/epta_free_spectrum.csv")
    medians, upper = found.quantiles([0.5, 0.95]).T
    assert found.converged
    # The independent values themselves differ from the published by 0.03, and at most 0.17.
    for source, usual, most in ("published", 0.05, 0.22), ("independent", 0.03, 0.1):
        differences = np.abs(upper - table[f"{source}_q95"])
        assert differences.median() < usual
        assert differences.max() < most
        np.testing.assert_allclose(medians[:2], table[f"{source}_q50"][:2], atol=0.07)
