"""Sources added to pulsars that have their data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import kstest, truncnorm

import ptafstat as pf
from ptafstat._physics.simulation.injecting import draw_distances
from ptafstat._physics.units import KPC, LIGHT_SPEED, SOLAR_MASS

TOAS = np.linspace(4.6e9, 5e9, 60)
PULSAR = pf.Pulsar("A", [0.6, 0, 0.8], TOAS, 1e-7 * np.cos(TOAS), 1e-7, distance=(KPC, 0.2 * KPC))
SOURCE = pf.Source(2.0, 1.0, 2e-8, 1e-13, 0.7, 0.3, 1.1, 3e9 * SOLAR_MASS, True, 4.8e9)


def added(pulsar, sources, seed):
    return pf.inject([pulsar], sources, seed)[0].residuals - pulsar.residuals


def test_the_pulsar_term_is_the_earth_term_when_the_pulse_left():
    distance = 0.1 * KPC
    delay = distance * (1 - PULSAR.position @ SOURCE.position) / LIGHT_SPEED
    later = replace(SOURCE, epoch=SOURCE.epoch + delay)
    expected = SOURCE.residuals(PULSAR.position, TOAS) - later.residuals(PULSAR.position, TOAS)
    found = added(replace(PULSAR, distance=(distance, 0)), [SOURCE], None)
    assert found == pytest.approx(expected, abs=1e-6 * abs(expected).max())


def test_sources_share_the_distances_of_a_seed():
    other = replace(SOURCE, theta=1.0, frequency=1e-8)
    apart = added(PULSAR, [SOURCE], 1) + added(PULSAR, [other], 1)
    assert added(PULSAR, [SOURCE, other], 1) == pytest.approx(apart, abs=1e-18)
    assert added(PULSAR, [SOURCE, other], 2) != pytest.approx(apart, abs=1e-8)


@pytest.mark.parametrize(("given", "mean", "error"), [((KPC, KPC / 5), 1, 0.2), (None, 1.5, 1.5)])
def test_distances_are_normal_and_cut_at_zero(given, mean, error):
    pulsar, rng = replace(PULSAR, distance=given), np.random.default_rng(0)
    drawn = [draw_distances([pulsar], rng)["A"] / KPC for _ in range(2000)]
    assert kstest(drawn, truncnorm(-mean / error, np.inf, mean, error).cdf).pvalue > 0.01


@pytest.mark.parametrize("given", [("A.feather", [SOURCE]), ([SOURCE], [PULSAR]), ([PULSAR], [1])])
def test_anything_else_is_refused(given):
    with pytest.raises(pf.InputError, match="a list of"):
        pf.inject(*given)
