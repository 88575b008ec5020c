"""Where sources are sought, which peaks are tried, and what the whole band's ln B is."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat._inference.joint.peaks import Sought, frequency_bins, strong_peaks
from ptafstat._inference.joint.threshold import over_band, whole_band

BINS = np.arange(1, 40, 0.25)  # frequencies, for a span of 1


def peaks_of(heights):
    return strong_peaks(BINS, np.array([heights.get(f, 10.0) for f in BINS]))


def test_only_peaks_that_stand_out_and_rival_the_highest_are_strong():
    assert peaks_of({10: 600, 5: 500, 20: 300, 20.25: 290, 35: 150}) == [5, 10, 20]
    assert peaks_of({10: 34}) == []


def test_a_prior_reaches_past_the_ends_of_the_band_unless_that_is_one_frequency():
    bands = [Sought((1, 40), 1).prior_around(peak).frequency for peak in (10, 1, 40, 41.4)]
    assert bands == [(8.5, 11.5), (0.25, 2.5), (38.5, 41.5), (39.9, 41.5)]
    assert Sought((7, 7), 1).prior_around(7).frequency == (7, 7)


@given(st.floats(0.1, 50), st.floats(0.01, 150))
def test_bins_tile_the_band_so_that_equal_evidence_stays_as_it_is(low, width):
    bins = frequency_bins((low, low + width), 1)
    starts, ends = np.transpose(bins)
    assert [*starts, low + width] == [low, *ends]
    np.testing.assert_allclose((ends - starts)[:-1], 1)
    assert whole_band(np.full(len(bins), 2.5), bins) == pytest.approx(2.5)


@pytest.mark.parametrize("width", [0, 1])
def test_the_whole_band_is_the_mean_bayes_factor_over_log_frequency(width):
    edges = np.linspace(1, 100, 2000)
    parts = np.column_stack([edges[:-1], edges[:-1] + width * np.diff(edges)])
    ln_b = np.log(parts.mean(axis=1))
    assert whole_band(ln_b, parts) == pytest.approx(np.log(99 / np.log(100)), abs=1e-3)
    assert whole_band(ln_b[-1:], parts[-1:]) == pytest.approx(ln_b[-1])


def test_a_part_of_the_band_pays_for_its_share_of_the_prior():
    assert over_band(5, (2, 4), (1, 16)) == pytest.approx(5 + math.log(1 / 4))
    assert over_band(5, (2, 2), (2, 2)) == 5
