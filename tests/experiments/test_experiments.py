"""From a design to estimates, summaries and verdicts."""

import numpy as np
import pandas as pd
import pytest

from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._experiments.realisation import Realisation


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
        return Realisation(design, index).positions(next(iter(design.setups.values())).pool)

    np.testing.assert_array_equal(positions(easy, 0), positions(easy, 1))
    assert not np.allclose(positions(case2, 0), positions(case2, 1))
    first = Realisation(easy, 0)
    assert (
        len(first.sources(setup := easy.setups[0, "informed"])),
        len(first.searched(setup)),
    ) == (
        30,
        1,
    )
