"""When a simulated pulsar is observed, and what its timing model fits."""

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import quadratic_design
from ptafstat._physics.units import YEAR


def astrometric_design(toas: Array) -> Array:
    """Spin, position, parallax and proper motion: eight columns."""
    spin, yearly = quadratic_design(toas), sinusoids(toas, np.array([1, 2]) / YEAR)
    return np.hstack([spin, yearly[:, :3], yearly[:, :2] * spin[:, 1:2]])
