"""Directions as astronomers type them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptafstat._config.target import directions


@given(st.integers(0, 23), st.integers(0, 59), st.integers(0, 89), st.integers(0, 59))
def test_a_target_may_be_typed_in_many_ways(hours, minutes, degrees, arcminutes):
    ra, dec = 15 * hours + minutes / 4, -degrees - arcminutes / 60
    spellings = [
        (ra, dec),
        f"{ra},{dec}",
        f" {ra} {dec}",
        f"({ra}°, {abs(dec)}°S)",
        f"{ra},{abs(dec)}S",
        f"{hours:02}:{minutes:02}:00.0,-{degrees:02}:{arcminutes:02}:00",
        f"{hours:02}:{minutes:02}:00-{degrees:02}:{arcminutes:02}:00",
        f"{hours} {minutes} 0, −{degrees} {arcminutes} 0",
        f"{hours} {minutes} 0.0 -{degrees} {arcminutes} 0",
        f"{hours}h {minutes}m 0s -{degrees}° {arcminutes}′ 0″",
        f"J{hours:02}{minutes:02}00.0-{degrees:02}{arcminutes:02}00",
        [f"{hours}H{minutes}M", f"-{degrees}°{arcminutes}′"],
    ]
    for typed in spellings:
        assert directions(typed) == [pytest.approx((ra, dec))], typed
    np.testing.assert_allclose(directions(spellings), [(ra, dec)] * len(spellings))


@pytest.mark.parametrize(
    "typed",
    [
        *("M87", "187.7", "187,7,12,4", "12,95", "187:42,12", "1:60,2", 5, "150,20s", "150,20E"),
        *("150,-20S", "150,2h", "12 30 12 23", "12.5 30,3", "nan,3", ["1,2", "x"], []),
    ],
)
def test_other_targets_are_refused(typed):
    with pytest.raises(ValueError, match="give RA,DEC in degrees"):
        directions(typed)
