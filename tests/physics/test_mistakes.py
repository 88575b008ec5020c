"""The library warns of numbers in the wrong unit or place, and refuses the wrong type."""

import astropy.units as u
import numpy as np
import pytest

import dense
import ptafstat as pf
from dense import DAY, PAPER_BACKGROUND, YEAR

PULSARS = dense.regular_array(np.random.default_rng(0), 4, 1e-7)
STATISTIC, P, SPECTRUM = pf.FStatistic(PULSARS), PULSARS[0], pf.PowerLaw(1e-15)
SOURCE = pf.Source(1, 2, 1e-8, 1e-14)

DOUBTS = [
    ("days or years", lambda: pf.Pulsar("A", P.position, P.toas / YEAR + 2004, P.residuals, 1e-7)),
    ("days or years", lambda: pf.Pulsar("A", P.position, P.toas / DAY + 53e3, P.residuals, 1e-7)),
    ("days or years", lambda: pf.Background(SPECTRUM, span=15)),
    ("swapped", lambda: pf.Pulsar("A", P.position, P.residuals, P.toas, 1e-7)),
    ("microseconds", lambda: pf.Pulsar("A", P.position, P.toas, P.residuals, 0.1)),
    ("days or years", lambda: pf.simulate_residuals(P.position, P.toas / YEAR, 1e-7)),
    ("microseconds", lambda: pf.simulate_residuals(P.position, P.toas, 100)),
    ("days or years", lambda: pf.AgnosticModel().draw([1e-8], 10, np.random.default_rng(0))),
    ("nHz", lambda: STATISTIC.skymap(16, 1)),
    ("nHz", lambda: STATISTIC.fp([1e-8, 16])),
    ("nHz", lambda: SPECTRUM.characteristic_strain(16)),
    ("nHz", lambda: pf.BrokenPowerLaw(1e-15, break_frequency=35)),
    ("degrees", lambda: STATISTIC.at(1e-8, 60, 120)),
    ("degrees", lambda: pf.antenna_patterns(P.position, 1, 200)),
    ("declination, or swapped", lambda: STATISTIC.at(1e-8, [-0.3, 0.2], 1)),
    ("declination, or swapped", lambda: STATISTIC.at(1e-8, 5, 1)),
    ("looks like a gamma", lambda: pf.PowerLaw(1e-15, 13 / 3)),
    ("looks like a gamma", lambda: pf.PowerLaw(1e-15, -13 / 3)),
    ("nHz", lambda: pf.Source(1, 2, 16, 1e-14)),
    ("degrees", lambda: pf.Source(60, 120, 1e-8, 1e-14)),
    ("degrees", lambda: pf.Source(1, 2, 1e-8, 1e-14, inclination=45)),
    ("solar masses", lambda: pf.Source(1, 2, 1e-8, 1e-14, chirp_mass=1e9)),
    ("solar masses", lambda: pf.Source.from_masses(1, 2, 1e-8, (1e9, 1e9), 0.1)),
    ("kpc", lambda: SOURCE.residuals(P.position, P.toas, 1.2)),
    ("days or years", lambda: SOURCE.residuals(P.position, P.toas / DAY + 53e3)),
    ("not unit vectors", lambda: pf.hellings_downs(np.ones((4, 3)))),
]
WRONG_TYPES = [
    lambda: pf.FStatistic("folder"),
    lambda: pf.FStatistic(P),
    lambda: pf.FStatistic(PULSARS, SPECTRUM),
    lambda: pf.Pulsar(P.position, "A", P.toas, P.residuals, 1e-7),
    lambda: pf.Pulsar("A", P.position, "toas.txt", P.residuals, 1e-7),
    lambda: pf.Pulsar("A", P.position, P.toas, P.residuals, None),
    lambda: pf.PowerLaw("1e-15"),
    lambda: pf.PowerLaw(1e-15, None),
    lambda: pf.Background(SPECTRUM, span="15 yr"),
    lambda: pf.Background(1e-15),
    lambda: STATISTIC.skymap("16 nHz"),
    lambda: STATISTIC.skymap(1e-8, [32]),
    lambda: STATISTIC.at(SOURCE, 1, 2),
    lambda: STATISTIC.at(1e-8, [1, 2], [1, 2, 3]),
    lambda: pf.hellings_downs(PULSARS),
    lambda: pf.antenna_patterns(np.ones((3, 4)), 1, 2),
    lambda: pf.simulate_residuals(P.position, P.toas, 1e-7, SOURCE),
    lambda: pf.simulate_residuals(P.position, P.toas, 1e-7, [], SPECTRUM),
    lambda: pf.simulate_residuals(P.toas, P.position, 1e-7),
    lambda: pf.AgnosticModel(mass_slope="flat"),
    lambda: pf.simulate_null(PULSARS, 1e-8),
    lambda: pf.simulate_null(STATISTIC, 1e-8, true_background="actual"),
    lambda: pf.fit_sources(PULSARS, 1e-8),
    lambda: pf.fit_background(STATISTIC, PAPER_BACKGROUND, 1e-8),
    lambda: pf.Source("1", 2, 1e-8, 1e-14),
    lambda: pf.Source([1, 2], 2, 1e-8, 1e-14),
    lambda: pf.Source(1, 2, 1e-8, None),
    lambda: pf.Source.from_masses(1, 2, 1e-8, 1e39, 0.1),
    lambda: SOURCE.residuals(P, P.toas),
    lambda: SOURCE.residuals(P.position, P.toas, "1 kpc"),
    lambda: pf.posterior(PULSARS, 1e-8),
    lambda: pf.sensitivity(PULSARS, [1e-8]),
]


@pytest.mark.parametrize(("message", "call"), DOUBTS)
def test_doubts_are_warned_of_at_the_users_line(message, call):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        call()
    assert any(message in str(w.message) and w.filename == __file__ for w in caught)


@pytest.mark.parametrize("call", WRONG_TYPES)
def test_wrong_types_get_an_input_error(call):
    with pytest.raises(pf.InputError):
        call()


@pytest.mark.filterwarnings("error")
def test_astropy_quantities_are_converted():
    found = STATISTIC.at(10 * u.nHz, 60 * u.deg, 6 * u.hourangle)
    assert found == pytest.approx(STATISTIC.at(1e-8, np.pi / 3, np.pi / 2))
    source = pf.Source(1 * u.rad, 2, 10 * u.nHz, 1e-14, chirp_mass=1e9 * u.Msun)
    assert (source.frequency * 1e8, source.chirp_mass) == pytest.approx((1, 1.9884e39), rel=1e-4)
    pulsar = pf.Pulsar("A", P.position, P.toas / DAY * u.day, P.residuals, 100 * u.ns)
    np.testing.assert_allclose([pulsar.toas, pulsar.errors], [P.toas, P.errors])
