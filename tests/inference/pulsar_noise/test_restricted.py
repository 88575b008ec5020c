"""The likelihood of a pulsar's terms and its derivatives, against dense matrices and the core."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import noisy
from made_up import covariance_of
from ptafstat._files.noise.building import with_terms
from ptafstat._inference.pulsar_noise.maximising import _maximum_in_box
from ptafstat._inference.pulsar_noise.outliers import sigmas
from ptafstat._inference.pulsar_noise.restricted import Data, Trial
from ptafstat._inference.pulsar_noise.scans import best_alone
from ptafstat._notes import ArrayNotes
from ptafstat._physics.measurements import ALL_TOAS, Selection
from ptafstat._physics.noise_terms import (
    AnnualDm,
    Dip,
    Dm,
    Efac,
    EpochNoise,
    OneVariance,
    Red,
    SolarWind,
    SolarWindNoise,
    T2Equad,
    TnEquad,
)

RAW = noisy.read(noisy.timed(0, epochs=25, channels=3, together=True))
LOW, BAND = ALL_TOAS.where("backend", "low"), Selection(band=(750, 1500))
TERMS = [
    Efac("").at(efac=1.2),
    Efac("low", LOW).at(efac=0.8),
    T2Equad("low", LOW).at(log10_t2equad=-6.6),
    TnEquad("band", BAND).at(log10_tnequad=-6.8),
    EpochNoise("low", LOW).at(log10_ecorr=-6.6),
    EpochNoise("band", BAND).at(log10_ecorr=-6.9),
    EpochNoise("all").at(log10_ecorr=-6.7),
    Red("red_noise", modes=6).at(log10_A=-13.7, gamma=3),
    Red("band_noise", BAND, modes=4).at(log10_A=-13.9, gamma=2),
    Dm("dm_gp", modes=5).at(log10_A=-14, gamma=2),
    SolarWindNoise("gp_sw", modes=4, spacing="log").at(log10_A=-7, gamma=1),
    SolarWind("").at(n_earth=0.5),
    Dip("dmexp").at(log10_Amp=-6.5, log10_tau=2.5, t0=55000, idx=1.5, sign_param=-1),
    AnnualDm("dm1yr").at(log10_Amp=-7, phase=1),
]


def densely(terms, rows=slice(None)):
    """ln L, P and r from the pulsar that a search would get."""
    pulsar = with_terms(RAW, terms, ArrayNotes(), at_telescope=False)
    design = pulsar.design_matrix[rows]
    left = np.linalg.svd(design / np.linalg.norm(design, axis=0))[0][:, design.shape[1] :]
    inner = left.T @ covariance_of(pulsar)[rows][:, rows] @ left
    inverse, residuals = left @ np.linalg.solve(inner, left.T), pulsar.residuals[rows]
    return -(residuals @ inverse @ residuals + np.linalg.slogdet(inner)[1]) / 2, inverse, residuals


@settings(max_examples=8)
@given(st.sets(st.integers(1, len(TERMS) - 1)), st.sets(st.integers(0, 149), max_size=9))
def test_any_terms_have_the_dense_likelihood_without_any_toas(dropped, lost):
    kept, data = ~np.isin(np.arange(150), list(lost)), Data(RAW)
    fewer = [term for index, term in enumerate(TERMS) if index not in dropped]
    change = Trial(data, fewer, kept).ln_likelihood - Trial(data, TERMS, kept).ln_likelihood
    assert change == pytest.approx(densely(fewer, kept)[0] - densely(TERMS, kept)[0], abs=1e-6)


def test_the_gradient_is_the_dense_likelihoods_slope():
    trial = Trial(Data(RAW), TERMS)
    for (index, name), slope in zip(trial.free, trial.derivatives[0], strict=True):
        term = TERMS[index]
        ends = [term.at(**{name: term.values[name] + step}) for step in (1e-4, -1e-4)]
        up, down = (densely([*TERMS[:index], end, *TERMS[index + 1 :]])[0] for end in ends)
        step = ends[0].variance - ends[1].variance if isinstance(term, OneVariance) else 2e-4
        assert slope * step == pytest.approx(up - down, rel=1e-4, abs=1e-9), term.key(name)


def test_sigmas_are_each_toas_distance_from_what_the_others_predict():
    _, inverse, residuals = densely(TERMS)
    expected = inverse @ residuals / np.sqrt(inverse.diagonal())
    np.testing.assert_allclose(sigmas(Trial(Data(RAW), TERMS).covariance), expected, atol=1e-7)


@pytest.mark.parametrize("index", [7, 9, 11, 12, 13])
def test_a_scans_gain_is_that_of_the_term_that_it_gives(index):
    others, data = [*TERMS[:index], *TERMS[index + 1 :]], Data(RAW)
    without = densely(others)[0]
    for terms, term in (TERMS, TERMS[index]), (others, replace(TERMS[index], values={})):
        best = best_alone(Trial(data, terms), term)
        assert best.gain == pytest.approx(densely([*others, best.term])[0] - without, abs=1e-5)
        assert best.present == pytest.approx(densely(terms)[0] - without, abs=1e-5)


@given(st.integers(0, 10_000), st.integers(1, 30))
def test_a_step_within_bounds_is_scipys(seed, size):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(size + 1, size)), 3 * rng.normal(size=size + 1)
    low, high = -rng.random(size), np.where(rng.random(size) < 0.3, np.inf, rng.random(size))
    found = _maximum_in_box(target @ root, root.T @ root, low, high)
    np.testing.assert_allclose(found, lsq_linear(root, target, (low, high), "bvls").x, atol=1e-6)
