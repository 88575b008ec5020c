"""One array with and without a loud source, for the stages that sample a posterior."""

import numpy as np
from astropy import constants, units

import dense

NOISE = dense.regular_array(np.random.default_rng(0), 12, 1e-7)

GRID = {"fmin_nhz": 10, "fmax_nhz": 30, "frequencies": 2, "nside": 1, "correlation": "none"}
GRID["quick"] = True


def h0_of(chirp_mass_msun, distance_mpc, frequency):
    mass, distance = constants.G * chirp_mass_msun * units.Msun, distance_mpc * units.Mpc
    h0 = 2 * mass ** (5 / 3) * (np.pi * frequency * units.Hz) ** (2 / 3) / constants.c**4 / distance
    return h0.to_value(1)
