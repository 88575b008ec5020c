"""A failed noise model is told from a source, and both from noise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import noisy
import ptafstat as pf
from ptafstat._cli.app import app
from ptafstat._config.search import SearchSettings
from ptafstat._physics.units import KPC, SOLAR_MASS, YEAR
from ptafstat._search.noise_advice import advice
from ptafstat._search.noise_check import chi_squared_note, noise_failure
from ptafstat._statistic.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BACKGROUND = pf.Background(pf.PowerLaw(1e-16), 5)


def array(seed, excess=lambda index, rng: 0):
    """Six pulsars with 60 epochs of five TOAs. `excess` gives noise that the model lacks."""
    rng, pulsars = np.random.default_rng(seed), []
    for index in range(6):
        toas, position = np.sort(rng.uniform(0, 12 * YEAR, 60)).repeat(5), rng.normal(size=3)
        residuals = 1e-7 * (rng.normal(size=300) + excess(index, rng))
        design = np.vander(toas / YEAR, 3)
        position /= np.linalg.norm(position)
        pulsars.append(pf.Pulsar(f"P{index}", position, toas, residuals, [1e-7] * 300, design))
    return pulsars


def failure(pulsars):
    return noise_failure(Likelihood(pulsars, BACKGROUND), 5e-8)


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(4, 45), st.floats(-16, -10), st.floats(8, 9.5))
def test_no_source_is_too_loud_to_be_one(seed, nhz, log_strain, log_mass):
    mass = 10**log_mass * SOLAR_MASS
    source = pf.Source(
        1, 2, nhz * 1e-9, 10**log_strain, chirp_mass=mass, evolve=True, epoch=6 * YEAR
    )
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas, KPC))
        for p in array(seed)
    ]
    assert failure(pulsars) is None


@pytest.mark.parametrize("seed", range(3))
def test_one_pulsar_with_too_small_errors_is_named(seed):
    found = failure(array(seed, lambda index, rng: (index == 2) * 1.22 * rng.normal(size=300)))
    assert found["pulsars"] == ["P2"]
    assert found["highest_reduced_chi_squared"] == pytest.approx(2.5, abs=0.5)


def test_missing_ecorr_shows_in_fp_though_hardly_in_chi_squared():
    found = failure(array(0, lambda index, rng: 0.55 * rng.normal(size=60).repeat(5)))
    assert found["highest_reduced_chi_squared"] < 1.5
    assert found["median_two_fp"] / found["expected_two_fp"] == pytest.approx(2.5, rel=0.25)


@pytest.mark.slow
def test_the_command_then_speaks_of_no_source(outside, tmp_path):
    table = outside / "cases/excess_at_all_frequencies/residuals.csv"
    line = f"search {table} --out {tmp_path} --nside 4 --frequencies 10 --quick --simulations 99"
    printed = CliRunner().invoke(app, line, catch_exceptions=False)
    assert printed.stdout.startswith("The noise model fails across the band in P")
    assert "candidate" not in printed.output
    assert "does not fit (the data hold more noise than it allows)" in printed.output


def test_no_binary_is_sought_and_no_limit_set_under_a_failed_model(tmp_path, no_figures):
    pulsars = array(0, lambda index, rng: 3 * rng.normal(size=300))
    record = pf.search(pulsars, tmp_path, fmax_nhz=10, nside=1, fit_noise=False, target="1,2")
    assert record["verdict"]["finding"] == "noise_model_failed"
    assert not any(record[key] for key in ("limits", "target", "resolved", "rivals"))
    assert {path.name for path in tmp_path.glob("*.csv")} == {"frequencies.csv", "pulsars.csv"}


def test_real_pulsars_pass_under_their_own_model(outside):
    pulsars = pf.read_pulsars(outside / "data/epta_dr2", dm_convention="temponest")
    assert noise_failure(Likelihood(pulsars, pf.Background(pf.PowerLaw(2.4e-15), 14)), 1e-7) is None


def _outliers(psr):
    return np.where(np.arange(psr.toas.size) % 40 == 0, 30 * psr.toaerrs, 0)


@pytest.mark.usefixtures("quick_figures")
@pytest.mark.parametrize(
    ("excess", "words"),
    [
        (_outliers, "there are outlying TOAs in J0001+00"),
        (lambda psr: 3 * psr.residuals * (psr.backend_flags == "low"), "backend low are"),
        (lambda psr: noisy.power_law(psr, -13, 2, 2), "the model has no DM noise"),
        (lambda psr: noisy.jitter(psr, 1e-6), "than ECORR allows"),
    ],
)
def test_the_advice_names_what_the_model_lacks(tmp_path, excess, words):
    raw = [noisy.timed(seed, epochs=60) for seed in range(4)]
    pulsars = [noisy.read(psr, excess(psr) if psr is raw[1] else 0) for psr in raw]
    record = pf.search(pulsars, tmp_path, nside=1, frequencies=3, amplitude=1e-16, quick=True)
    finding, cure = record["noise_failure"]["advice"]
    assert words in finding
    assert "--fit-pulsars" in cure
    assert finding[1:] in record["verdict"]["sentence"]
    found = record["noise_failure"]
    is_raised = found["median_two_fp"] > 1.3 * found["expected_two_fp"]
    assert ("the median 2Fp is" in record["verdict"]["sentence"]) == is_raised


def test_no_option_is_advised_that_was_given():
    psr = noisy.timed(0, epochs=60)
    pulsar = noisy.read(psr, noisy.power_law(psr, -12.5, 3))

    def advised(notes=(), **options):
        return " ".join(advice([pulsar], SearchSettings(files=["-"], **options), notes))

    assert "--fit-noise" in advised(quick=True)
    assert "--fit-noise" not in advised()
    assert "--fit-pulsars" in advised()
    fitted = [pf.fit_pulsar(pulsar).pulsar]
    assert "--fit-pulsars" not in " ".join(advice(fitted, SearchSettings(files=["-"]), ()))
    assert "--free DMX" in advised(["A: the par file's DMX are frozen, so"])


@pytest.mark.parametrize(
    ("reduced", "noted"), [(1.37, True), (0.51, True), (1.12, False), (0.87, False)]
)
def test_a_chi_squared_far_from_one_gets_a_note(reduced, noted):
    def rows(*values):
        return [{"name": "A", "degrees_of_freedom": 700, "reduced_chi_squared": v} for v in values]

    assert (f"{reduced} on 700" in chi_squared_note(reduced, rows(reduced), False)) == noted
    assert (f"A ({reduced})" in chi_squared_note(1, rows(reduced, *[1] * 20), False)) == noted
