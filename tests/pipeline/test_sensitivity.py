"""Sensitivity curves, and what each pulsar contributes."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.stats

import ptafstat as pf
from dense import YEAR
from designs import OWN_TOAS, REAL, design_of, first_setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._pipeline.jobs.sensitivity import curves
from ptafstat._statistic.fstatistic import statistic_of


@pytest.mark.parametrize(
    ("changes", "noted"),
    [
        ({}, False),
        ({"series": ["standard"]}, True),
        ({"series": ["standard"], "background": {"amplitude": 0}}, False),
        ({"background": {"assumed_amplitude": 1e-13}}, True),
        ({"sweep": {"quantity": "assumed_amplitude", "values": [1e-16, 1e-15]}}, False),
    ],
)
def test_a_curve_says_when_no_series_has_its_statistic(changes, noted):
    array = {"pulsars": 4, "timing_model": "quadratic"}
    design = design_of(array=array, sensitivity={"frequencies": 2}, **changes)
    with warnings.catch_warnings(record=True, action="always") as notes:
        curves(design, design.experiment.sensitivity)
    assert any("with the true background" in str(note.message) for note in notes) == noted


def test_injections_are_detected_at_the_curves_rate():
    common = {"array": OWN_TOAS, "background": REAL | {"modes": 12}}
    band = {"fmin_nhz": 9, "fmax_nhz": 12, "frequencies": 2, "detection": 0.6, "false_alarm": 0.01}
    design = design_of(**common, sensitivity=band)
    (curve,) = curves(design, design.experiment.sensitivity)
    assert curve.rows[0]["series"] == "informed"
    source = {f"{angle}_deg": "random" for angle in ("inclination", "polarisation", "phase")}
    source |= {"frequency_nhz": 9, "strain": curve.rows[0]["strain"]}
    design, found = design_of(**common, source=source, series=["informed"]), []
    for index in range(300):
        realisation, setup = Realisation(design, index), first_setup(design)
        (truth,) = realisation.sources(setup)
        two_f = 2 * statistic_of(realisation.likelihood(setup)).at(9e-9, truth.theta, truth.phi)
        found.append(scipy.stats.chi2.sf(two_f, 4) < 0.01)
    assert np.mean(found) == pytest.approx(0.6, abs=0.085)  # three standard errors


def test_a_coarse_grid_still_resolves_the_peak_at_one_per_year():
    array = {"pulsars": 4, "timing_model": "astrometry"}
    common = {"array": array, "background": REAL, "source": {"frequency_nhz": 9}}
    sweep = {"quantity": "span_yr", "values": [16, 20]}
    design = design_of(**common, sweep=sweep, sensitivity={"fmin_nhz": 5, "frequencies": 3})
    short, long = (pd.DataFrame(c.rows) for c in curves(design, design.experiment.sensitivity))
    assert (long.h0 < short.h0).all()
    for cycles, height in (1, 30), (2, 1.3):
        near = (
            short[abs(short.frequency_nhz * 1e-9 * YEAR - cycles) < 0.16]
            .set_index("frequency_nhz")
            .h0
        )
        assert near.idxmax() * 1e-9 * YEAR == pytest.approx(cycles, abs=0.01)
        assert near.max() > height * near.iloc[[0, -1]].mean()


@pytest.mark.parametrize("array", [OWN_TOAS, {"pulsars": 18, "timing_model": "quadratic"}])
def test_a_pulsars_contribution_is_what_the_array_loses_without_it(array):
    array = array | {"white_noise_ns": [20, 200]}
    design = design_of(array=array, background=REAL, sensitivity={"frequencies": 2, "fmax_nhz": 9})
    (curve,) = curves(design, design.experiment.sensitivity)
    setup = first_setup(design).continuous_up_to(9e-9)
    pulsars = Realisation(design, 0).noiseless(setup)

    def snr_squared(row, without=None):
        statistic = pf.FStatistic([p for p in pulsars if p.name != without], setup.actual)
        return pf.sensitivity(statistic, [row["frequency_nhz"] * 1e-9]).snr(1)[0] ** 2

    assert len(curve.contributions) == 2 * len(pulsars)
    for row in curve.contributions[0], curve.contributions[-1]:
        expected = 1 - snr_squared(row, row["pulsar"]) / snr_squared(row)
        assert row["snr_squared_lost"] == pytest.approx(expected, rel=1e-4)
