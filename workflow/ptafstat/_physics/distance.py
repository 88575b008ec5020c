"""What is known of a pulsar's distance, as (distance, error) in m: a normal that is cut at zero."""

import math

from ptafstat._physics.units import KPC

Distance = tuple[float, float]

ENTERPRISE_PLACEHOLDER = KPC, 0.2 * KPC  # what enterprise gives a pulsar whose distance it lacks
UNKNOWN = 1.5 * KPC, 1.5 * KPC  # timed millisecond pulsars lie from 0.15 to about 6 kpc
# 21 parallaxes of 4 sigma or more, in the PPTA's third release and the InPTA's second, scatter by a
# factor of 1.9 about this distance times the root of the DM in pc / cm^3.
_AT_UNIT_DM = 0.25 * KPC
DM_ERROR = 0.75  # of the distance
_UNSTATED_ERROR = 0.2  # of a parallax that has none, and so came from elsewhere; enterprise's


def from_dispersion(dm: float) -> Distance | None:
    """A distance from a dispersion measure in pc / cm^3. None unless that is one of the Galaxy."""
    if not 1 < dm < 2000:
        return None
    distance = _AT_UNIT_DM * math.sqrt(dm)
    return distance, DM_ERROR * distance


def from_parallax(parallax: float, error: float) -> Distance | None:
    """Both in mas. None if it says less than a dispersion measure would.

    1 / parallax has a long tail. So two errors reach as far as a parallax two of its own lower.
    """
    if parallax <= max(2 * error, 0.01):
        return None
    share = error / (parallax - 2 * error) or _UNSTATED_ERROR
    return (KPC / parallax, share * KPC / parallax) if share < DM_ERROR else None
