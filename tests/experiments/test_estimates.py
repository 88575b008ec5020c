"""What the series of an experiment find."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from calibration import chance_of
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


@pytest.mark.slow
def test_pulsar_terms_misplace_a_loud_source_for_f_and_not_for_the_posterior():
    loud = {"sweep": {"values": [1.1e-14]}, "nside": 16}
    by_f = table(shipped("both_terms", **loud, series=["informed"]), 150)
    assert 18 < by_f.delta_theta_deg.quantile(0.68) < 34
    assert by_f.region_holds_source.mean() < 0.12
    by_posterior = table(shipped("both_terms", **loud, series=["posterior"]), 5)
    assert by_posterior.delta_theta_deg.median() < 4


@pytest.mark.parametrize(("error", "least", "most"), [(1, 0, 0.02), (0.7, 0.95, 1), (1.4, 0.8, 1)])
def test_the_check_of_100_levels_fails_errors_that_are_wrong_by_a_third(error, least, most):
    offsets = np.random.default_rng(0).normal(size=(200, 2, 100)) / error
    of_intervals = scipy.stats.norm.cdf(offsets[:, 0])
    of_regions = scipy.stats.chi2.cdf(np.sum(offsets**2, axis=1), 2)
    for levels in of_intervals, of_regions:
        assert least <= np.mean([chance_of(each) < 0.01 for each in levels]) <= most


@pytest.mark.slow
def test_the_posterior_is_calibrated_on_sources_from_its_prior():
    rows = table(shipped("calibration", array={"pulsars": 6}, series=["posterior"]), 200)
    for levels in rows.sky_level, rows.h0_level, rows.strain_true / 8e-15:
        assert chance_of(levels) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
def test_the_evolving_posterior_places_and_weighs_a_heavy_binary(fixed):
    array = {"pulsars": 10, "uneven": fixed, "fixed_positions": fixed, "distance_kpc": [0.5, 2]}
    source = {"strain": 2e-14, "chirp_mass_msun": 3e9, "pulsar_terms": True, "evolve": True}
    series = {"informed": None, "evolving": {"realisations": 1}}
    rows = table(design_of(array=array, source=source, background={"modes": 10}, series=series), 2)
    assert list(rows.series) == ["informed", "evolving", "informed"]
    found = rows.iloc[1]
    assert found.delta_theta_deg < 6
    assert found.chirp_mass_msun == pytest.approx(3e9, rel=0.3)
    assert found.strain == pytest.approx(2e-14, rel=0.2, abs=0)


@pytest.mark.slow
def test_fitted_noise_is_calibrated_and_neither_invents_nor_absorbs_a_source():
    series = table(shipped("noise_fit", series={"loud_source": {"realisations": 1}}), 8).groupby(
        "series"
    )
    alone, loud = series.get_group("noise_alone"), series.get_group("loud_source")
    assert chance_of(alone.amplitude_level) > 0.01
    assert np.corrcoef(np.log([alone.amplitude, alone.amplitude_true]))[0, 1] > 0.8
    assert alone.ln_bayes_factor_log_uniform.max() < 3
    assert (loud.ln_bayes_factor_log_uniform > 3).all()
    # Absorbed, the source would raise the amplitude to the top of its prior.
    assert loud.amplitude_level.between(0.005, 0.995).all()
    assert (loud.sky_level < 0.995).all()
