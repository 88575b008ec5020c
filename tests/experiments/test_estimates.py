"""What the series of an experiment find."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from designs import OWN_TOAS, design_of, shipped, table
from ptafstat._experiments.estimates import estimates


def test_series_share_their_data_and_jobs_may_come_in_any_order():
    series = {"standard": None, "blind": {"statistic": "informed"}, "fitted": None}
    series["blind"]["background"] = {"assumed_amplitude": 0}
    design = design_of(array=OWN_TOAS, background={"modes": 8}, series=series)
    late = estimates(design, [1])
    assert estimates(design, [0, 1])[3:] == late
    assert late[0]["f_max"] == pytest.approx(late[1]["f_max"], rel=1e-8)
    assert late[0]["f_max"] != pytest.approx(late[2]["f_max"], rel=0.01)


def test_a_series_with_its_own_settings_equals_an_experiment_that_has_them():
    own = {
        "array": {"pulsars": 9, "white_noise_ns": 30},
        "source": {"pulsar_terms": True},
        "background": {"amplitude": 2e-15},
    }
    sweep = {"quantity": "lambda", "values": [0.5, 0.9]}
    both = table(design_of(series={"standard": None, "informed": own}, sweep=sweep))
    for name, settings_ in ("standard", {}), ("informed", own):
        alone = table(design_of(series=[name], sweep=sweep, **settings_))
        np.testing.assert_allclose(both[both.series == name].f_max, alone.f_max, rtol=1e-8)


def test_pulsar_terms_misplace_a_loud_source_for_f_and_not_for_the_posterior():
    loud = {"sweep": {"values": [1.1e-14]}, "nside": 16}
    by_f = table(shipped("both_terms", **loud, series=["informed"]), 150)
    assert 18 < by_f.delta_theta_deg.quantile(0.68) < 34
    assert by_f.region_holds_source.mean() < 0.12
    by_posterior = table(shipped("both_terms", **loud, series=["posterior"]), 5)
    assert by_posterior.delta_theta_deg.median() < 4


def test_the_posterior_is_calibrated_on_sources_from_its_prior():
    rows = table(shipped("calibration", array={"pulsars": 6}), 25)
    for levels in rows.sky_level, rows.h0_level, rows.strain_true / 8e-15:
        assert scipy.stats.kstest(levels, "uniform").pvalue > 0.01
