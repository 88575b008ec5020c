"""When a simulated pulsar is observed, and what its timing model fits."""

import math
from functools import lru_cache

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import quadratic_design
from ptafstat._physics.units import YEAR

Sampling = tuple[Array, Array | None]  # the TOAs in s, and the design matrix
TIMING_COLUMNS = {"none": 0, "quadratic": 3, "astrometry": 8}


def count_toas(span: float, cadence: float) -> int:
    return math.floor(span / cadence + 1e-9) + 1


@lru_cache(maxsize=16)  # so that pulsars which are observed alike share their arrays
def even_sampling(start: float, end: float, cadence: float, timing_model: str) -> Sampling:
    """A TOA every `cadence` from `start`, up to `end`; all in s."""
    toas = start + np.arange(count_toas(end - start, cadence)) * cadence
    return _with_design(toas, timing_model)


def uneven_sampling(
    start: float, end: float, cadence: float, timing_model: str, rng: np.random.Generator
) -> Sampling:
    """As many TOAs as at an even `cadence`: one at each end, and the rest at random times."""
    between = rng.uniform(start, end, count_toas(end - start, cadence) - 2)
    return _with_design(np.sort([start, *between, end]), timing_model)


def _with_design(toas: Array, timing_model: str) -> Sampling:
    if timing_model == "none":
        return toas, None
    return toas, (quadratic_design if timing_model == "quadratic" else astrometric_design)(toas)


def astrometric_design(toas: Array) -> Array:
    """Spin, position, parallax and proper motion."""
    spin, yearly = quadratic_design(toas), sinusoids(toas, np.array([1, 2]) / YEAR)
    return np.hstack([spin, yearly[:, :3], yearly[:, :2] * spin[:, 1:2]])
