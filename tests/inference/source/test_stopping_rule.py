"""Sources that evolve, free frequencies and draws of the noise, against plain sums."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import dense
import ptafstat as pf
from dense import SPAN, Dense
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import Aim
from ptafstat._inference.source.posterior import under_prior
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.screened_rule import sample_screened, spectra_for
from ptafstat._inference.source.source_prior import SourcePrior, note_on_distances
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.distance import ENTERPRISE_PLACEHOLDER
from ptafstat._physics.units import KPC, LIGHT_SPEED, MPC, SOLAR_MASS
from ptafstat._statistic.fstatistic import likelihood_of
from ptafstat._statistic.likelihood import Likelihood

SUN = 4.925490947641267e-6  # s
BACKGROUND = pf.Background(pf.PowerLaw(5e-15), n_modes=5)


def small_array(seed):
    pulsars = dense.irregular_array(np.random.default_rng(seed), 4)
    return [replace(p, residuals=p.residuals / 2, distance=(KPC, 0.4 * KPC)) for p in pulsars]


def middle(pulsars):
    toas = np.concatenate([p.toas for p in pulsars])
    return (toas.min() + toas.max()) / 2


def overlaps(rng, pulsars, direction, frequency, msun):
    """(s|x) and (s|s) at h0 = 1, for sources of random orientation, phases and distances."""
    count, solver, columns = len(msun), Dense(pulsars, BACKGROUND), []
    cos_iota, psi, phase = rng.uniform(-1, 1, (3, count))
    source = np.array(pf.Source(*direction, 1e-8, 0).position)

    def term(times, omega):
        rate = 256 / 5 * (msun * SUN) ** (5 / 3) * omega ** (8 / 3)
        left = np.log1p(-rate * times[:, None])
        return np.exp(left / 8 - 3.2j * omega / rate * np.expm1(5 / 8 * left)), rate

    for p in pulsars:
        turned = dense.patterns(p.position, *direction) @ [1, 1j] * np.exp(1j * np.pi * psi)
        size = ((1 + cos_iota**2) * turned.real + 2j * cos_iota * turned.imag) / (2 * np.pi)
        earth, rate = term(p.toas - middle(pulsars), np.pi * frequency)
        mean, error = p.distance
        distance = stats.truncnorm.rvs(-mean / error, np.inf, mean, error, count, random_state=rng)
        slowing = (1 + rate * distance * (1 - p.position @ source) / LIGHT_SPEED) ** (-3 / 8)
        own, _ = term(p.toas - middle(pulsars), np.pi * frequency * slowing)
        own *= slowing ** (-1 / 3) * np.exp(2j * np.pi * rng.random(count))
        columns.append((size / frequency * np.exp(1j * np.pi * phase) * (earth + own)).imag)
    whitener = np.linalg.solve(np.linalg.cholesky(solver.covariance), solver.keep.T)
    signals = whitener @ np.vstack(columns)
    data = whitener @ np.concatenate([p.residuals for p in pulsars])
    return data @ signals, np.sum(signals**2, axis=0)


@pytest.mark.filterwarnings("ignore:.*bounds the limit")
def test_an_evolving_source_of_free_frequency_agrees_with_plain_integration():
    rng, pulsars, count, h0_max = np.random.default_rng(0), small_array(0), 40_000, 2e-13
    frequencies, masses = np.array([4, 7]) / SPAN, np.array([1e8, 5e9])
    frequency, msun = (np.exp(rng.uniform(*np.log(ends), count)) for ends in (frequencies, masses))
    x, power = overlaps(rng, pulsars, (1, 2), frequency, msun)
    grid = np.linspace(0, h0_max, 301)
    ratios = np.array([np.exp(h * x - h * h * power / 2).mean() for h in grid])
    total = np.append(0, np.cumsum(ratios[1:] + ratios[:-1]) / 600)
    found = pf.posterior(
        pf.FStatistic(pulsars, BACKGROUND), frequencies, direction=(1, 2), h0_max=h0_max, seed=0,
        chirp_mass=masses * SOLAR_MASS,
    )  # fmt: skip
    assert found.ln_bayes_factor == pytest.approx(np.log(total[-1]), abs=0.1)
    assert found.upper_limit() / np.interp(0.95, total / total[-1], grid) == pytest.approx(1, 0.05)
    assert not found.excludes_mergers


@pytest.mark.slow
def test_a_galaxy_at_a_known_distance_agrees_with_plain_integration():
    rng, pulsars, frequency, distance = np.random.default_rng(1), small_array(1), 5 / SPAN, 40 * MPC
    masses = np.array([1e8, 6e9])
    msun = np.geomspace(*masses, 100_000)
    x, power = overlaps(rng, pulsars, (2, 1), frequency, msun)
    h0 = 2 * (msun * SUN) ** (5 / 3) * (np.pi * frequency) ** (2 / 3) * LIGHT_SPEED / distance
    for prior, density in ("uniform", msun / msun.mean()), ("log-uniform", 1):
        ratios = density * np.exp(h0 * x - h0**2 * power / 2)
        found = pf.posterior(
            pf.FStatistic(pulsars, BACKGROUND), frequency, direction=(2, 1), prior=prior, seed=0,
            chirp_mass=masses * SOLAR_MASS, distance=distance,
        )  # fmt: skip
        assert found.ln_bayes_factor == pytest.approx(np.log(ratios.mean()), abs=0.1)
        limit = np.quantile(msun, 0.95, weights=ratios, method="inverted_cdf")
        assert found.chirp_mass_limit() / SOLAR_MASS == pytest.approx(limit, rel=0.04)
        assert "distance" not in found.samples


@pytest.mark.parametrize("masses", [None, (1e9 * SOLAR_MASS, 1e10 * SOLAR_MASS)])
def test_each_draw_is_a_source_with_its_likelihood_ratio(masses):
    pulsars = small_array(2)
    prior = SourcePrior((3 / SPAN, 6 / SPAN), pulsar_terms=False, chirp_mass=masses)
    by_draw = ProductsByDraw([Likelihood(pulsars, BACKGROUND)], prior.up_to)
    drawn = stopping_rule.sample(
        by_draw, prior, np.random.default_rng(0), Aim(0.01)
    ).run.samples.sources
    solver = Dense(pulsars, BACKGROUND)
    for island in range(8):
        row = {name: values[island, 0] for name, values in drawn.items()}
        expected, _, h0 = (row.pop(name) for name in ("ln_likelihood_ratio", "noise_draw", "h0"))
        evolution = {"evolve": True, "epoch": middle(pulsars)} if masses else {}
        source = pf.Source(strain=h0 / H0_PER_STRAIN, **row, **evolution)
        s = solver.keep.T @ np.concatenate([source.residuals(p.position, p.toas) for p in pulsars])
        assert solver.inner(s, solver.x - s / 2) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_a_loud_heavy_binary_gives_its_mass_distance_and_frequency():
    rng, frequency, mass = np.random.default_rng(3), 5.2 / SPAN, 3e9 * SOLAR_MASS
    background = pf.Background(pf.PowerLaw(1e-15), n_modes=10, span=SPAN)
    quiet = dense.regular_array(rng, 12, 5e-8, background=background)
    truth = pf.Source(1, 2, frequency, 1e-14, 0.9, 0.3, 0.5, mass, True, middle(quiet))
    pulsars = [
        replace(
            p,
            residuals=p.residuals + truth.residuals(p.position, p.toas, rng.normal(1, 0.2) * KPC),
            distance=(KPC, 0.2 * KPC),
        )
        for p in quiet
    ]
    prior = SourcePrior((4 / SPAN, 7 / SPAN), chirp_mass=(1e7 * SOLAR_MASS, 1e10 * SOLAR_MASS))
    found = stopping_rule.sample(
        ProductsByDraw([Likelihood(pulsars, background)], prior.up_to), prior, rng, Aim(0.2)
    )
    distance = 2 * (3e9 * SUN) ** (5 / 3) * (np.pi * frequency) ** (2 / 3) * LIGHT_SPEED / truth.h0
    for name, true, precision in [
        ("chirp_mass", mass, 0.1), ("distance", distance, 0.3), ("frequency", frequency, 0.01),
    ]:  # fmt: skip
        errors = found.samples[name] / true - 1
        assert abs(errors.mean()) < 3.5 * errors.std() < 3.5 * precision
    assert found.credible_level(truth.theta, truth.phi) < 0.999
    waves = [source.residuals(np.eye(3), dense.PAPER_TOAS) for source in (found.best, truth)]
    assert np.std(waves[0] - waves[1]) < 0.3 * np.std(waves[1])
    assert pickle.loads(pickle.dumps(found)).upper_limit() == found.upper_limit()


def test_draws_of_the_noise_are_mixed_by_their_bayes_factors():
    pulsars, rng = small_array(4), np.random.default_rng(0)
    prior = SourcePrior((2 / SPAN, 2 / SPAN), h0_max=1e-12)
    models = [Likelihood(pulsars, pf.Background(pf.PowerLaw(a), 5)) for a in (3e-15, 2e-14)]
    each = [
        stopping_rule.sample(ProductsByDraw([model], prior.up_to), prior, rng) for model in models
    ]
    ln_weights = np.array([1.0, 0.0])
    mixed = stopping_rule.sample(
        ProductsByDraw(8 * models, prior.up_to, np.tile(ln_weights, 8)), prior, rng
    )
    ln_shares = ln_weights + [one.ln_bayes_factor for one in each]
    assert mixed.ln_bayes_factor == pytest.approx(special.logsumexp(ln_shares, b=0.5), abs=0.1)
    below = [np.mean(one.samples["h0"] < mixed.upper_limit(0.8)) for one in each]
    assert special.softmax(ln_shares) @ below == pytest.approx(0.8, abs=0.03)


def test_draws_that_agree_do_not_stop_the_sampler_before_the_rest_are_used(monkeypatch):
    monkeypatch.setattr(
        "ptafstat._inference.source.products_by_draw._BYTES_OF_A_RUN", 0
    )  # as a large array
    pulsars, rng = small_array(4), np.random.default_rng(0)
    prior = SourcePrior((2 / SPAN, 2 / SPAN), h0_max=1e-12)
    usual, rare = (Likelihood(pulsars, pf.Background(pf.PowerLaw(a), 5)) for a in (3e-15, 2e-14))
    by_draw = ProductsByDraw(40 * [usual] + 8 * [rare], prior.up_to, np.repeat([0, 30.0], [40, 8]))
    found = stopping_rule.sample(by_draw, prior, rng, Aim(0.05))
    alone = stopping_rule.sample(ProductsByDraw([rare], prior.up_to), prior, rng)
    assert found.upper_limit() == pytest.approx(alone.upper_limit(), rel=0.15, abs=0)
    assert found.ln_bayes_factor > alone.ln_bayes_factor + 25


@pytest.mark.filterwarnings("ignore:.*placeholder")
def test_binaries_that_merge_are_left_out_and_a_limit_that_reaches_them_says_so():
    pulsars, frequency = small_array(5), 2e-8
    statistic, span = pf.FStatistic(pulsars), np.ptp(np.concatenate([p.toas for p in pulsars]))
    heaviest = (256 / 5 * (np.pi * frequency) ** (8 / 3) * span) ** -0.6 / SUN * SOLAR_MASS
    far = {"direction": (1, 2), "distance": 1e7 * MPC, "seed": 0}
    with pytest.warns(UserWarning, match="reaches binaries that merge"):
        found = pf.posterior(statistic, frequency, chirp_mass=(0.5 * heaviest, 9 * heaviest), **far)
    assert found.excludes_mergers
    assert found.chirp_mass_limit(0.9) / heaviest == pytest.approx(0.95, abs=0.02)
    with pytest.raises(pf.InputError, match="merges during the observations"):
        pf.posterior(statistic, frequency, chirp_mass=(2 * heaviest, 9 * heaviest))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"chirp_mass": (1e7, 1e10)}, "in kg"),
        ({"chirp_mass": (1e40, 1e38)}, "in order"),
        ({"frequency": (2e-8, 1e-8)}, "in order"),
        ({"frequency": (1e-8, 2e-6)}, "reaches at most"),
        ({"distance": 85}, "in m"),
        ({"distance": MPC, "chirp_mass": None}, "with a range"),
        ({"distance": MPC, "chirp_mass": (1e38, 1e40), "h0_max": 1e-12}, "left out"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(pf.InputError, match=message):
        pf.posterior(pf.FStatistic(small_array(0)), **{"frequency": 1e-8} | mistake)


def by_chains(statistic, prior):
    known = {
        name: getattr(prior, name) for name in ("direction", "distance", "h0_max", "chirp_mass")
    }
    return pf.posterior(statistic, prior.frequency, seed=0, **known)


def by_screen(statistic, prior):
    by_draw = ProductsByDraw([likelihood_of(statistic)], prior.up_to)
    cover = SourcePrior(
        (prior.frequency[0] / 1000, prior.frequency[0]), chirp_mass=prior.chirp_mass
    )
    return sample_screened(spectra_for(by_draw, cover), prior, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
@pytest.mark.parametrize("sampler", [by_chains, by_screen])
def test_the_references_of_evolving_sources(outside, release, sampler):
    reference = json.loads((outside / "reference" / f"{release}.json").read_text())["evolving"]
    joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json" if release == "ng15" else None
    modes = reference["red_modes"] or 30
    pulsars = pf.read_pulsars(outside / "data" / release, noise=joint, red_modes=modes)
    # The references take enterprise's placeholder for a distance.
    pulsars = [
        replace(p, distance=ENTERPRISE_PLACEHOLDER) if note_on_distances([p]) else p
        for p in pulsars
    ]
    statistic = pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(10**-14.62), n_modes=14))

    def sampled(row, **known):
        masses = tuple(np.multiply(row["chirp_mass_msun"], SOLAR_MASS))
        found = sampler(
            statistic, SourcePrior((row["frequency_hz"],) * 2, chirp_mass=masses, **known)
        )
        assert found.ln_bayes_factor == pytest.approx(row["ln_bayes_factor"], abs=0.15)
        return found

    for row in reference["rows"]:
        found = sampled(row, h0_max=reference["h0_max"])
        assert found.upper_limit() / row["h0_95"] == pytest.approx(1, abs=0.07)
        for_detection = under_prior(found, "log-uniform").ln_bayes_factor
        assert for_detection == pytest.approx(row["ln_bayes_factor_log_uniform"], abs=0.15)
    row = reference["target"]
    found = sampled(row, direction=row["theta_phi"], distance=row["distance_mpc"] * MPC)
    assert found.chirp_mass_limit() / SOLAR_MASS == pytest.approx(row["chirp_mass_95_msun"], 0.07)
