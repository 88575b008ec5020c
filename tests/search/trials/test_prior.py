"""The credible levels of an injection whose prior is narrower than the search's."""

from dataclasses import replace

import healpy
import numpy as np
import pandas as pd
import pytest

from ptafstat._inference.joint.peaks import CANDIDATE_MASSES
from ptafstat._physics.units import SOLAR_MASS, YEAR
from ptafstat._search.describe import describe_source
from ptafstat._search.trials.prior import InjectionPrior

# The merger rule cuts the masses at 8e9 solar masses at one end of this band, and 5e8 at the other.
SEARCHED = InjectionPrior((1e-15, 1e-13), (4e-8, 2e-7), CANDIDATE_MASSES, 15 * YEAR)
NARROW = replace(SEARCHED, h0=(1e-14, 1e-13), chirp_mass=(2e8 * SOLAR_MASS, 1e10 * SOLAR_MASS))
FROM_THE_POLE = (1 - healpy.pix2vec(16, np.arange(3072))[2]) / 2


def drawn(prior, count):
    rng = np.random.default_rng(count)
    return [prior.draw(rng, 0.0) for _ in range(count)]


@pytest.fixture(scope="module")
def samples():
    """The posterior of data that say nothing."""
    return pd.DataFrame(
        describe_source(source) | {"chirp_mass_msun": source.chirp_mass / SOLAR_MASS}
        for source in drawn(SEARCHED, 20_000)
    )


def test_levels_are_the_truths_ranks_among_the_injections(samples):
    truths = drawn(NARROW, 4000)
    masses = np.array([truth.chirp_mass for truth in truths])
    for truth in truths[:10]:
        assert NARROW.levels(truth, samples, FROM_THE_POLE) == pytest.approx(
            {
                "sky_level": (1 - np.cos(truth.theta)) / 2,
                "h0_level": np.log10(truth.h0 / 1e-14),
                "chirp_mass_level": np.mean(masses < truth.chirp_mass),
            },
            abs=0.03,
        )


def test_a_region_loses_the_directions_that_need_another_h0(samples):
    loud_in_the_north = samples.assign(h0=np.where(samples["dec_deg"] > 0, 5e-14, 5e-15))
    truth = replace(drawn(NARROW, 1)[0], theta=np.pi / 3)
    levels = NARROW.levels(truth, loud_in_the_north, FROM_THE_POLE)
    assert levels["sky_level"] == pytest.approx(0.5, abs=0.03)


def test_one_value_of_h0_has_no_levels(samples):
    fixed = replace(NARROW, h0=(4e-14, 4e-14))
    assert not fixed.levels(drawn(fixed, 1)[0], samples, FROM_THE_POLE)
