"""A source's rivals, against dense covariances and against mocks that hold each of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import dense
from dense import SPAN
from ptafstat._inference.detection.artefacts import likeliest_artefact
from ptafstat._inference.detection.rivals import SIZES, ln_evidence, weigh_rivals
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.correlations import PATTERNS
from ptafstat._physics.simulation.false_sources import FALSE_SOURCES
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, own_covariance, small_array

FREQUENCY = 4.3 / SPAN


def with_waves(pulsars, weights):
    return [
        replace(p, residuals=p.residuals + sinusoids(p.toas, np.array([FREQUENCY])) @ own)
        for p, own in zip(pulsars, weights, strict=True)
    ]


def dense_ln_bayes_factors(pulsars, background, between, sizes):
    """Of the covariance s^2 `between` of the pulsars' sines and cosines, for each s."""
    noise = dense.covariance(pulsars, background, list(map(own_covariance, pulsars)))
    toas, x = (np.concatenate([getattr(p, k) for p in pulsars]) for k in ("toas", "residuals"))
    owner = np.repeat(range(len(pulsars)), [len(p.toas) for p in pulsars])
    signal = between[owner[:, None], owner] * np.cos(2 * np.pi * FREQUENCY * (toas - toas[:, None]))
    design = np.hstack([np.vander(toas / SPAN, 3) * (owner == n)[:, None] for n in set(owner)])
    kept = np.linalg.svd(design)[0][:, design.shape[1] :]

    def ln_likelihood(covariance):
        reduced = kept.T @ covariance @ kept
        return -(x @ kept @ np.linalg.solve(reduced, x @ kept) + np.linalg.slogdet(reduced)[1]) / 2

    return np.array([ln_likelihood(noise + s**2 * signal) for s in sizes]) - ln_likelihood(noise)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from(list(PATTERNS)))
def test_a_rivals_evidence_is_that_of_dense_covariances(seed, pattern):
    pulsars = with_waves(small_array(seed), np.random.default_rng(seed).normal(0, 1e-7, (4, 2)))
    likelihood = Likelihood(pulsars, BACKGROUND)
    between = PATTERNS[pattern].orf(likelihood.positions)
    values, vectors = np.linalg.eigh(between)
    root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-9]
    expected = logsumexp(dense_ln_bayes_factors(pulsars, BACKGROUND, between, SIZES), b=1 / 139)
    found = ln_evidence(*likelihood.products_at(FREQUENCY).dense(), root)
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["clock", "ephemeris", "one_pulsar"])
def test_a_false_source_is_named(kind):
    rng, pulsars = np.random.default_rng(0), small_array(0, 12)
    pulsars = with_waves(pulsars, 4 * FALSE_SOURCES[kind](pulsars, BACKGROUND, FREQUENCY, rng))
    found = weigh_rivals(Likelihood(pulsars, BACKGROUND), 4.0 / SPAN, rng)
    assert (found.strongest, found.source_wins) == (kind, False)
    assert found.frequency * SPAN == pytest.approx(4.3, abs=0.1)  # 3 sigma at an S/N of 17
    assert found.source > 3  # so without its rivals it would have passed
    anywhere = likeliest_artefact(Likelihood(pulsars, BACKGROUND), np.arange(1, 8, 0.25) / SPAN)
    assert (anywhere.kind, anywhere.frequency * SPAN) == (kind, pytest.approx(4.25))
    assert kind != "one_pulsar" or found.pulsar == "P0"
