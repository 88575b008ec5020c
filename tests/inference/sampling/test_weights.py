"""Resampling and effective numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat._inference.sampling.weights import chances_to_keep, effective_number, resampled


@given(
    st.lists(st.integers(0, 100), min_size=1, max_size=30).filter(any),
    st.integers(1, 200),
    st.floats(0.01, 0.99),
)
def test_each_draw_is_taken_as_often_as_its_weight_says_to_within_one(weights, count, offset):
    weights = np.array(weights, float)
    taken = np.bincount(resampled(weights, count, offset), minlength=len(weights))
    assert np.abs(taken - count * weights / weights.sum()).max() < 1 + 1e-9
    assert not taken[weights == 0].any()


def test_equal_weights_all_count_and_zeros_do_not():
    assert effective_number(np.array([[3.0, 3, 3, 3], [2, 2, 0, 0]])) == pytest.approx([4, 2])


@given(st.lists(st.floats(-30, 30), min_size=1, max_size=30), st.data())
def test_chances_follow_the_weights_up_to_one_and_pick_no_draw_twice(ln_weights, data):
    weights, count = np.exp(ln_weights), data.draw(st.integers(1, len(ln_weights)))
    chances = chances_to_keep(weights, count)
    assert chances.sum() == pytest.approx(count)
    np.testing.assert_allclose(chances, np.minimum(weights * np.max(chances / weights), 1))
    assert len(set(resampled(chances, count, 0.37))) == count
