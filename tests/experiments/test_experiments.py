"""From a design to estimates, summaries and verdicts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments import verdicts
from ptafstat._experiments.bootstrap import Bootstrap, Interval
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._experiments.example_map import choose
from ptafstat._experiments.realisation import Realisation
from ptafstat._experiments.summary import summarise
from ptafstat._storing.batches import batch_files


def design_of(name="mine", **experiment):
    return Design.of(
        name, load_config(ROOT / "config.yaml", {"nside": 4, "experiments": {"mine": experiment}})
    )


@pytest.mark.parametrize(
    ("quantity", "values", "section", "key"),
    [
        ("white_noise_ns", [3, 30], "array", "white_noise_ns"),
        ("pulsars", [5, 9], "array", "pulsars"),
        ("strain", [1e-15, 4e-15], "source", "strain"),
        ("frequency_nhz", [6.3, 22.2], "source", "frequency_nhz"),
        ("frequency_bin", [2, 7], "source", "frequency_bin"),
        ("amplitude", [1e-15, 3e-15], "background", "amplitude"),
        ("assumed_amplitude", [1e-16, 3e-15], "background", "assumed_amplitude"),
    ],
)
def test_a_sweep_point_equals_the_same_setting_without_a_sweep(quantity, values, section, key):
    swept = pd.DataFrame(estimates(design_of(sweep={"quantity": quantity, "values": values}), [3]))
    by_value = [swept[swept.sweep_value == value].f_max.to_numpy() for value in values]
    assert not np.allclose(*by_value)
    for value, found in zip(values, by_value, strict=True):
        alone = pd.DataFrame(estimates(design_of(**{section: {key: value}}), [3]))
        np.testing.assert_allclose(found, alone.f_max, rtol=1e-8)


@pytest.mark.parametrize("name", ["case3", "case4"])
def test_lambda_is_the_sources_share_of_the_power(name):
    for value, point in design_of(name).points.items():
        source, background = (
            5 * point.source.strain**2,
            point.background.amplitude**2 * 0.5 ** (-4 / 3),
        )
        assert source / (source + background) == pytest.approx(value)


def test_searches_keep_their_pulsars_and_inject_every_bin():
    easy, case2 = design_of("easy"), design_of("case2")

    def positions(design, index):
        return Realisation(design, index).positions(next(iter(design.setups.values())).roster)

    np.testing.assert_array_equal(positions(easy, 0), positions(easy, 1))
    assert not np.allclose(positions(case2, 0), positions(case2, 1))
    first = Realisation(easy, 0)
    assert (len(first.sources(setup := easy.setups[0, "informed"])), len(first.targets(setup))) == (
        30,
        1,
    )


@given(st.integers(1, 60))
def test_bootstrap_quantiles_are_numpys(count):
    values = np.random.default_rng(count).normal(size=count)
    found = Bootstrap(1, "x", 100).quantiles(values, 0.16, 0.68)
    np.testing.assert_allclose(found[:, 0], np.quantile(values, [0.16, 0.68]), atol=1e-12)


def test_bootstrap_is_paired_and_as_wide_as_theory():
    values, bootstrap = np.random.default_rng(0).normal(size=400), Bootstrap(1, "x", 2000)
    interval = Interval.of(bootstrap.mean(values))
    assert interval.high - interval.low == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.1)
    assert Interval.of(bootstrap.mean(values + 1) - bootstrap.mean(values)) == pytest.approx(
        (1, 1, 1)
    )


def fake_estimates(count, informed_angle):
    spread = np.linspace(0, 1, count)
    frames = [
        pd.DataFrame(
            {"realisation": range(count), "sweep_value": 0.0, "series": series, "strain_true": 2.0}
        ).assign(
            delta_theta_deg=angle * spread, strain=2 + spread, region_holds_source=spread < holds
        )
        for series, angle, holds in [("standard", 100, 0.1), ("informed", informed_angle, 0.9)]
    ]
    return pd.concat(frames)


def test_summary_of_a_known_table():
    standard, _ = summarise(fake_estimates(101, 50), Bootstrap(1, "x", 200))
    expected = {
        "delta_theta_q68_deg": 68,
        "strain_q16": 2.16,
        "strain_ratio_q50": 1.25,
        "strain_error_q68": 0.34,
    }
    for column, value in expected.items():
        assert standard[f"{column}_low"] < standard[column] == pytest.approx(value)


def test_example_is_the_median_of_the_commonest_outcome():
    assert choose(fake_estimates(101, 50)) == (50, 80 / 101)


@pytest.mark.parametrize(
    ("count", "informed_angle", "expected"),
    [
        (100, 50, "reproduced"),
        (100, 150, "contradicted"),
        (100, 100, "inconclusive"),
        (5, 50, "inconclusive"),
    ],
)
def test_verdicts_follow_the_data(count, informed_angle, expected):
    departures = {"easy": ["nside"]}
    rows = verdicts.judge({"easy": fake_estimates(count, informed_angle)}, None, departures, 1, 200)
    (row,) = (row for row in rows if row["Experiment"] == "easy" and "angle" in row["Measure"])
    assert row["Verdict"].startswith(expected)
    assert "not the paper's set-up" in row["Verdict"]
    assert rows[0]["Verdict"] == "not run"
    assert "easy differs in `nside`" in verdicts.as_markdown(rows, departures)


@given(
    st.lists(
        st.tuples(st.integers(1, 30), st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=4
    )
)
def test_batches_cover_each_realisation_once_and_redo_none(tmp_path_factory, runs):
    folder, done = tmp_path_factory.mktemp("batches"), []
    for total, size, every in runs:
        covered = []
        for number, path in enumerate(batch_files(folder, total, size)):
            first, last = map(int, path.stem.split("-"))
            covered += range(first, last + 1)
            if not path.exists() and number % every == 0:  # the others were interrupted
                path.touch()
                done += range(first, last + 1)
        assert covered[:total] == list(range(total))
        assert len(done) == len(set(done))
