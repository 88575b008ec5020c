"""A whole population as single binaries over an unresolved rest."""

from dataclasses import replace

import numpy as np
import pytest

import ptafstat as pf
from designs import design_of, first_setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._experiments.resolved_sources import SINGLES, observed, population_of


def test_binaries_and_rest_have_the_power_of_the_whole_population():
    design = design_of(
        array={"pulsars": 100, "white_noise_ns": 1},
        source={"population": True, "pulsar_terms": True},
        background={"modes": 12, "pulsar_term": True},
        series=["resolve"],
    )
    setup, realisation = first_setup(design), Realisation(design, 0)
    (sources, rest), span, bins = population_of(realisation, setup), setup.point.span, np.r_[1:13]
    # The same universe, as the public method gives it.
    loudest, others = pf.AgnosticModel().draw(bins / span, span, realisation.stream("population"))
    strains = np.reshape([source.strain for source in sources], (12, SINGLES))
    total = np.sum(strains**2, axis=1) * bins + rest**2
    np.testing.assert_allclose(total, loudest**2 * bins + others**2, rtol=1e-10)

    def power(sources, rest):
        pulsars = observed(realisation, setup, sources, rest)
        return np.mean([np.mean(pulsar.residuals**2) - 1e-18 for pulsar in pulsars])

    # Without the lowest bins, which would outweigh the others. The pulsars scatter by about 10%.
    upper = rest * (bins > 6)
    expected = np.sum(upper**2 / (12 * np.pi**2 * (bins / span) ** 3 * span))
    assert power([], upper) == pytest.approx(expected, rel=0.25, abs=0)
    # A binary has the power of a background with h_c^2 = h_s^2 f T, times a factor for its
    # inclination whose mean is 1. Without a mass, its pulsar terms are as large as its Earth term.
    steady = [replace(one, chirp_mass=None, evolve=False) for one in sources[6 * SINGLES :]]
    cosines = np.cos([one.inclination for one in steady])
    each = np.array([one.strain**2 / (12 * np.pi**2 * one.frequency**2) for one in steady])
    expected = np.sum(each * 5 / 16 * (1 + 6 * cosines**2 + cosines**4))
    assert power(steady, 0 * rest) == pytest.approx(expected, rel=0.25, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"series": ["resolve", "informed"]}, "no other statistic"),
        ({"source": {"population": True}}, "needs source.population, source.pulsar_terms"),
        ({"background": {"pulsar_term": True, "continuous": True}}, "leave out background.cont"),
        ({"figure": "shared"}, "a figure of its own"),
    ],
)
def test_what_it_cannot_honour_is_refused(changes, message):
    entry = {"series": ["resolve"], "source": {"population": True, "pulsar_terms": True}}
    with pytest.raises(pf.InputError, match=message):
        design_of(**entry | {"background": {"pulsar_term": True}} | changes)
