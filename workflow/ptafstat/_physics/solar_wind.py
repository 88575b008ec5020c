"""The dispersion of a spherical solar wind whose density falls as 1/r^2."""

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.units import DAY, KPC, LIGHT_SPEED

_AU = 149597870700.0  # m
_MJD_ZERO = 2400000.5  # as a Julian Date


def solar_wind_dm(toas: Array, position: Array) -> Array:
    """The wind's DM in pc / cm^3, for one electron a cm^3 at 1 AU, as in enterprise_extensions.

    `toas` are barycentric, in s since MJD 0. ERFA's series for the Earth needs no ephemeris file.
    """
    import erfa

    days, day_of = np.unique(np.round(toas / DAY), return_inverse=True)
    earth = erfa.ufunc.epv00(_MJD_ZERO, days)[0][day_of]  # from the Sun, in AU and AU a day
    observed = toas - earth["p"] @ position * _AU / LIGHT_SPEED
    place = earth["p"] + earth["v"] * (observed / DAY - days[day_of])[:, None]
    distance = np.linalg.norm(place, axis=1)
    angle = np.arccos(np.clip(place @ position / distance, -1, 1))  # pi at conjunction
    return np.asarray(_AU / (KPC / 1e3) / (distance * np.sinc(angle / np.pi)))
