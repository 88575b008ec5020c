"""Sensitivity curves against reference values, dense matrices and the detection of injections."""

import json
from dataclasses import replace

import healpy
import numpy as np
import pytest
from scipy import stats

import dense
import ptafstat as pf
from commands import ROOT
from dense import PAPER_BACKGROUND, PAPER_TOAS, SPAN, Dense

BACKGROUND = pf.Background(pf.PowerLaw(1e-14), n_modes=20)
STRAIN_PER_H0 = 4 / np.sqrt(10)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
def test_reference_values(outside, release):
    reference = json.loads((outside / "reference" / f"{release}.json").read_text())["inference"]
    joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json"
    pulsars = pf.read_pulsars(
        outside / "data" / release, noise=joint if "joint" in reference["case"] else None
    )
    statistic = pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(10**-14.62), n_modes=14))
    frequencies, expected = zip(
        *((row["frequency_hz"], row["mean_snr_squared"]) for row in reference["rows"]), strict=True
    )
    np.testing.assert_allclose(
        pf.sensitivity(statistic, frequencies).snr(1e-14) ** 2, expected, 1e-3
    )


def injections(pulsars, frequency, rng, count, direction=None):
    """For isotropic sources of h0 = 1: 2F at their own place, as a function of h0; and SNR^2."""
    reference = Dense(pulsars, BACKGROUND)
    noise = np.linalg.cholesky(reference.covariance) @ rng.normal(size=(len(reference.x), count))
    signals, noises = [], []
    for own in noise.T:
        place = direction or (np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi))
        orientation = np.arccos(rng.uniform(-1, 1)), *rng.uniform(0, np.pi, 2)
        source = pf.Source(*place, frequency, STRAIN_PER_H0, *orientation)
        signal = reference.keep.T @ np.concatenate(
            [source.residuals(p.position, p.toas) for p in pulsars]
        )
        templates = reference.templates(frequency, *place)
        products = reference.inner(np.c_[templates, signal, own], templates)
        whitened = np.linalg.solve(np.linalg.cholesky(products[:4]), products[4:].T)
        signals.append(whitened[:, 0])
        noises.append(whitened[:, 1])
    signals = np.array(signals)
    return lambda h0: np.sum((h0 * signals + noises) ** 2, axis=1), np.sum(signals**2, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("pixel", [None, 30])
def test_injections_are_detected_at_the_stated_rate(pixel):
    rng, frequency, count = np.random.default_rng(0), 3.3 / SPAN, 1500
    pulsars = dense.irregular_array(rng, 4)
    curve = pf.sensitivity(pf.FStatistic(pulsars, BACKGROUND), [frequency])
    direction = None if pixel is None else healpy.pix2ang(2, pixel)
    twice_f, squares = injections(pulsars, frequency, rng, count, direction)
    for rate, false_alarm in (0.95, 1e-3), (0.5, 1e-7):
        if pixel is None:
            (h0,) = curve.h0(rate, false_alarm)
        else:
            h0 = curve.skymap(frequency, 2, rate, false_alarm)[pixel]
        found = np.count_nonzero(twice_f(h0) > stats.chi2(4).isf(false_alarm))
        assert stats.binomtest(int(found), count, rate).pvalue > 0.001
    if pixel is None:
        error = squares.std() / np.sqrt(count)
        assert curve.snr(1.0)[0] ** 2 == pytest.approx(squares.mean(), abs=3.5 * error)


def test_white_noise_gives_the_closed_form():
    pulsars = dense.regular_array(np.random.default_rng(1), 7, 1e-7)
    frequencies = np.array([20, 77]) / (261 * 14 * dense.DAY)
    # Over the sky F+^2 + Fx^2 is 1/3, and over orientations each amplitude squared is 4/5.
    expected = 7 * 261 / 1e-14 * (1 / 3) * (4 / 5) * (1e-14 / (2 * np.pi * frequencies)) ** 2
    curve = pf.sensitivity(pf.FStatistic(pulsars), frequencies)
    np.testing.assert_allclose(curve.snr(1e-14) ** 2, expected, rtol=1e-9)
    for arguments in (1.5, 1e-3), (1e-3, 0.95), ("high", 1e-3):
        with pytest.raises(pf.InputError):
            curve.h0(*arguments)


def test_a_background_with_gaps_in_its_spectrum_is_noted():
    pulsars = dense.regular_array(np.random.default_rng(2), 5, 1e-8)
    with pytest.warns(UserWarning, match="between them is too optimistic"):
        pf.sensitivity(pf.FStatistic(pulsars, PAPER_BACKGROUND), [4.5 / SPAN])
    fitted = [replace(p, design_matrix=np.vander(PAPER_TOAS, 3)) for p in pulsars]
    with pytest.warns(UserWarning, match="modes stop at 15.8 nHz"):
        pf.sensitivity(pf.FStatistic(fitted, replace(PAPER_BACKGROUND, n_modes=5)), [8 / SPAN])


def test_agrees_with_hasasia_under_an_uncorrelated_continuous_background(peer, tmp_path):
    rng, frequencies = np.random.default_rng(3), np.geomspace(1 / SPAN, 9e-8, 30)
    positions, errors = dense.directions(rng, 4), np.array([1e-7, 2e-7, 5e-7, 1e-6])
    toas = np.array([np.sort(rng.uniform(start, SPAN, 150)) for start in (0, 0, 1e8, 2e8)])
    designs = np.array([np.vander(own / SPAN, 3) for own in toas])
    np.savez(
        tmp_path / "task", positions=positions, toas=toas, errors=errors, designs=designs,
        amplitude=2.4e-15, frequencies=frequencies, grid=np.geomspace(5e-10, 5e-7, 1000),
        sky=healpy.pix2ang(16, np.arange(3072)),
    )  # fmt: skip
    peer(ROOT / "benchmarks/in_peer.py", "hasasia", tmp_path / "task.npz", tmp_path / "found.npz")
    pulsars = map(pf.Pulsar, "ABCD", positions, toas, 0 * toas, errors, designs)
    background = pf.Background(pf.PowerLaw(2.4e-15), 160, 4 * SPAN, "uncorrelated")
    snr = pf.sensitivity(pf.FStatistic(pulsars, background), frequencies).snr(1.0)
    np.testing.assert_allclose(snr**2, np.load(tmp_path / "found.npz")["values"] ** 2, rtol=0.02)
