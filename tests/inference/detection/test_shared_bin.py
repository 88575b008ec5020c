"""A Gaussian bin beside a source, against the same noise in a dense covariance."""

import numpy as np
import pytest

from dense import SPAN
from inference.detection.test_resolving import FIRST, array_with
from ptafstat._inference.detection.shared_bin import ln_b_of_company, with_loud_bin
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND


def test_the_bin_adds_its_covariance_to_the_amplitudes():
    products = Likelihood(array_with(FIRST, count=5), BACKGROUND).products_at(4 / SPAN)
    root = np.tril(np.random.default_rng(0).normal(size=(5, 5)))
    beside, ln_b = with_loud_bin(products, root)
    (data, gram), (new_data, new_gram) = products.dense(), beside.dense()
    # K^-1 d estimates the sines and cosines, with the covariance K^-1.
    estimate, before, after = np.linalg.solve(gram, data), *map(np.linalg.inv, (gram, new_gram))
    np.testing.assert_allclose(after @ new_data, estimate, rtol=1e-6)
    shape = np.kron(np.eye(2), root @ root.T)
    variance = np.trace(after - before) / np.trace(shape)
    np.testing.assert_allclose(after - before, variance * shape, atol=1e-6 * variance)
    gain = estimate @ (gram - new_gram) @ estimate + np.linalg.slogdet(new_gram @ before)[1]
    assert ln_b == pytest.approx(gain / 2)


def test_one_source_needs_no_company():
    likelihood = Likelihood(array_with(FIRST), BACKGROUND)
    assert -6 < ln_b_of_company(likelihood, FIRST.frequency, np.random.default_rng(0)) < 2
