"""Cutting and reordering a pulsar's TOAs, and its distance."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ptafstat as pf
from dense import DAY, SPAN
from made_up import CHROMATIC, DIP, WHITE, covariance_of, observed
from ptafstat._physics.noise import Ecorr, FixedProcess, OwnNoise
from ptafstat._physics.pulsar import with_noise

pytestmark = pytest.mark.filterwarnings("ignore:.*(to have|no TOA is from)")
RAW = observed(1, WHITE | CHROMATIC | DIP | {"rn_log10_A": -13.5, "rn_gamma": 3})
ROWS = st.lists(st.integers(0, 49), min_size=5, unique=True)


@settings(max_examples=20)
@given(ROWS)
def test_selecting_toas_is_the_same_as_reading_only_those(rows):
    cut = {k: v[rows] if np.shape(v)[:1] == (50,) else v for k, v in vars(RAW).items()}
    (whole,), (expected,) = (
        pf.read_pulsars(x, red_modes=30) for x in (RAW, SimpleNamespace(**cut))
    )
    found = whole.select(rows)
    for key in "toas", "residuals", "errors", "design_matrix":
        np.testing.assert_array_equal(getattr(found, key), getattr(expected, key))
    np.testing.assert_allclose(covariance_of(found), covariance_of(expected), 1e-10, 1e-24)


@settings(max_examples=20)
@given(ROWS)
def test_given_epochs_and_bases_follow_their_toas(rows):
    rng = np.random.default_rng(0)
    epochs = Ecorr.of_epochs([(rng.choice(50, 6, replace=False), 1e-6 * k) for k in (1, 2, 3)])
    noise = OwnNoise(epochs, (FixedProcess(1e-6 * rng.normal(size=(50, 2))),))
    pulsar = with_noise(pf.Pulsar("A", RAW.pos, RAW.toas, RAW.residuals, RAW.toaerrs), noise)
    expected = covariance_of(pulsar)[np.ix_(rows, rows)]
    np.testing.assert_allclose(covariance_of(pulsar.select(rows)), expected, 1e-10, 1e-24)


def test_replace_is_right_or_refused():
    pulsars = pf.read_pulsars([observed(i, WHITE | CHROMATIC) for i in range(3)])

    def fp(pulsars):
        return pf.FStatistic(pulsars).skymap(5 / SPAN, 2).values

    expected = fp(pulsars)
    for same in (
        [p.select(np.argsort(p.toas)) for p in pulsars],
        [p.select(p.toas > 0).select(slice(None, None, -1)) for p in pulsars],
        [replace(p, toas=p.toas - 53000 * DAY) for p in pulsars],
        [replace(p, toas=p.toas.copy(), residuals=-p.residuals) for p in pulsars],
    ):
        np.testing.assert_allclose(fp(same), expected, rtol=1e-6)
    first = pulsars[0]
    for rows in np.argsort(first.toas), np.arange(40):
        arrays = {k: getattr(first, k)[rows] for k in ("toas", "residuals", "errors")}
        with pytest.raises(pf.InputError, match=r"pulsar\.select"):
            replace(first, **arrays, design_matrix=first.design_matrix[rows])


@pytest.mark.parametrize("rows", [[], [0, 0], [50], [0.5], [True] * 3, [False] * 50, 3, None])
def test_rows_that_select_nothing_sensible_are_refused(rows):
    with pytest.raises(pf.InputError, match="select takes"):
        pf.Pulsar("A", RAW.pos, RAW.toas, RAW.residuals, 1e-6).select(rows)


@pytest.mark.parametrize("distance", [(1.2, 0.1), 3e19, (3e19, -1), (np.nan, 0), "far"])
def test_a_distance_is_a_pair_in_metres(distance):
    with pytest.raises(pf.InputError, match="distance"):
        pf.Pulsar("A", RAW.pos, RAW.toas, RAW.residuals, 1e-6, distance=distance)
