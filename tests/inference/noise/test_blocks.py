"""Both ways to marginalise modes, against a plain inverse."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat._inference.noise.blocks import (
    marginalised,
    uncorrelated_ln_likelihoods,
    without_own_noise,
)


def random_blocks(rng, count, size):
    columns = rng.normal(size=(count, size + 5, size + 1))
    return columns.mT @ columns, columns


@given(
    st.integers(0, 10**6), st.sampled_from([1, 15, 16, 70]), st.integers(0, 9), st.integers(1, 9)
)
def test_marginalised_blocks_are_products_under_the_wider_covariance(seed, count, removed, kept):
    rng = np.random.default_rng(seed)
    blocks, columns = random_blocks(rng, count, removed + kept)
    variances, order = 10 ** rng.uniform(-4, 3, (count, removed)), rng.permutation(removed + kept)
    noise, rest = columns[..., order[:removed]], columns[..., [*order[removed:], -1]]
    covariance = np.eye(columns.shape[1]) + (noise * variances[:, None]) @ noise.mT
    expected = rest.mT @ np.linalg.solve(covariance, rest)
    expected[:, -1, -1] += np.linalg.slogdet(covariance)[1]
    assert marginalised(blocks, blocks[:, -1], variances, order) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("count", [3, 40])
def test_own_noise_leaves_the_modes_and_gives_the_same_likelihood(count):
    rng = np.random.default_rng(0)
    blocks, first, second = (
        random_blocks(rng, count, 6)[0],
        *10 ** rng.uniform(-3, 3, (2, count, 6)),
    )
    in_turn = uncorrelated_ln_likelihoods(without_own_noise(blocks, first), second)
    assert in_turn == pytest.approx(uncorrelated_ln_likelihoods(blocks, first + second), abs=1e-8)


@pytest.mark.parametrize("count", [3, 40])
def test_huge_determinants_stay_finite_and_a_failure_rejects_only_its_own_matrix(count):
    blocks = random_blocks(np.random.default_rng(0), count, 30)[0]
    blocks[1, 4, 4] = -1
    found = uncorrelated_ln_likelihoods(blocks, np.full((count, 30), 1e30))
    ln_determinant = np.linalg.slogdet(blocks[0, :-1, :-1])[1] + 30 * np.log(1e30)
    assert -2 * found[0] == pytest.approx(ln_determinant + 1 / np.linalg.inv(blocks[0])[-1, -1])
    assert np.flatnonzero(found < -1e4).tolist() == [1]
