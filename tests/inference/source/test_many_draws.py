"""Exact likelihoods under many draws of the noise, against a dense covariance."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import dense
import ptafstat as pf
from dense import SPAN, Dense
from ptafstat._inference.source import many_draws
from ptafstat._inference.source.many_draws import ManyDraws
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_likelihood import TIME_UNIT, Binaries
from ptafstat._inference.source.source_prior import CHIRP_MASSES, SourcePrior, heaviest_chirp_mass
from ptafstat._physics.binary import chirp, inverse_coalescence_time
from ptafstat._physics.units import KPC, LIGHT_SPEED, SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood
from small_fits import BACKGROUND, own_covariance, red_noise, small_array, with_amplitude

FAMILY = SourcePrior((0.02 / SPAN, 20 / SPAN), chirp_mass=CHIRP_MASSES)
PULSARS = small_array(0, 3)
REDS = [
    [red_noise(-14, 3), None, red_noise(-13.5, 1, 9, 0.7 * SPAN)],
    [red_noise(-13, 5), None, None],
]


def drawn(background):
    """Two draws of the noise, as the project and as a dense matrix hold them."""
    states = [
        (background and with_amplitude(background, a), red)
        for a, red in zip((-14.2, -14.6), REDS, strict=True)
    ]
    likelihoods = [
        Likelihood(PULSARS, background).reaching(FAMILY.up_to).under(*one) for one in states
    ]
    solvers = [
        Dense(PULSARS, common, list(map(own_covariance, PULSARS, red))) for common, red in states
    ]
    return ProductsByDraw(likelihoods, FAMILY.up_to), solvers


def term(pulsar, frequency, mass):
    amplitude, phase = chirp(frequency, mass, pulsar.toas - SPAN / 2)
    return np.array([amplitude * np.sin(phase), amplitude * np.cos(phase)]).T


@pytest.mark.parametrize(
    "background",
    [
        BACKGROUND,
        replace(BACKGROUND, pulsar_term=False),
        replace(BACKGROUND, correlation="uncorrelated"),
        None,
    ],
)
@pytest.mark.parametrize(("cycles", "msun"), [(1.6, 8e9), (3.3, 1e8), (19.9, 3e9)])
def test_a_source_has_the_likelihood_of_a_grid_over_its_pulsar_phases(background, cycles, msun):
    by_draw, solvers = drawn(background)
    many, rng, count = ManyDraws(by_draw, FAMILY), np.random.default_rng(0), 1500
    frequency, mass, direction = cycles / SPAN, msun * SOLAR_MASS, (1.0, 2.0)
    rate, distances = inverse_coalescence_time(mass, frequency), KPC * np.array([0.2, 1, 3])
    amplitudes = rng.normal(0, 2e-7 / cycles**0.5, (2, 2))
    binaries = Binaries(
        *np.c_[[*direction, frequency, rate]], distances[:, None].repeat(2 * count, 1)
    )
    found = many.ln_likelihood_ratios(
        np.repeat([0, 1], count), binaries, amplitudes[..., None].repeat(2 * count, -1),
        rng.random((2, 3, 2 * count), np.float32),
    )  # fmt: skip

    grid = np.array([*itertools.product(np.arange(24) * np.pi / 12, repeat=3)]).T
    signals, source = [], pf.Source(*direction, frequency, 0).position
    for pulsar, distance, phases in zip(PULSARS, distances, grid, strict=True):
        earth = dense.patterns(pulsar.position, *direction) @ amplitudes
        ratio = 1 + rate * distance * (1 - pulsar.position @ source) / LIGHT_SPEED
        own = term(pulsar, frequency * ratio**-0.375, mass) @ [np.cos(phases), np.sin(phases)]
        signals.append(
            term(pulsar, frequency, mass) @ earth[:, None] + np.hypot(*earth) * ratio**0.125 * own
        )
    for solver, ln_weights in zip(solvers, np.sum(found, axis=0).reshape(2, -1), strict=True):
        s = solver.keep.T @ np.vstack(signals)
        ln_ratios = (
            solver.inner(s, solver.x) - np.sum(s * np.linalg.solve(solver.covariance, s), 0) / 2
        )
        expected = logsumexp(ln_ratios, b=1 / len(ln_ratios))
        assert logsumexp(ln_weights, b=1 / count) == pytest.approx(expected, abs=0.05)


def test_the_data_are_dense_ones_less_each_draws_signal_for_any_chirp_of_the_family():
    (by_draw, solvers), rng = drawn(BACKGROUND), np.random.default_rng(1)
    signals = rng.normal(0, 1e-7, (2, 3, by_draw.band.size))
    many = ManyDraws(by_draw.less(signals), FAMILY)
    for draw, solver in enumerate(solvers):
        taken = [
            by_draw.band.at(p.toas) @ own for p, own in zip(PULSARS, signals[draw], strict=True)
        ]
        left = solver.x - solver.keep.T @ np.concatenate(taken)
        for frequency in FAMILY.frequency[1], *rng.uniform(*FAMILY.frequency, 10):
            mass = min(heaviest_chirp_mass(frequency, SPAN), CHIRP_MASSES[1]) * rng.choice([1, 0.3])
            rate = inverse_coalescence_time(mass, frequency)
            waves = many.basis.waves(np.array([[frequency]]), np.array([[rate]]), float)[:, 0, :, 0]
            s = solver.keep.T @ np.vstack([term(p, frequency, mass) for p in PULSARS]) * TIME_UNIT
            np.testing.assert_allclose(
                waves @ many.data[draw].sum(0), solver.inner(s, left), atol=2e-3
            )


def test_draws_that_fit_in_memory_span_the_chain_and_keep_its_order(monkeypatch):
    likelihood, rows = Likelihood(PULSARS, BACKGROUND), np.random.default_rng(0).permutation(20)
    by_draw = ProductsByDraw(20 * [likelihood], FAMILY.up_to, rows=rows.tolist())
    assert rows[ManyDraws(by_draw, FAMILY).draws].tolist() == sorted(rows[:16])
    monkeypatch.setattr(many_draws, "_BYTES", 0)
    assert rows[ManyDraws(by_draw, FAMILY).draws].tolist() == sorted(rows[:8])
