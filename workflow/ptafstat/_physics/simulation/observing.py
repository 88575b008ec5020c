"""When a simulated pulsar is observed, and what its timing model fits."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.pulsar import quadratic_design
from ptafstat._physics.units import YEAR

Sampling = tuple[Array, Array | None]  # the TOAs in s, and the design matrix
TIMING_COLUMNS = {"none": 0, "quadratic": 3, "astrometry": 8}


class Era(NamedTuple):
    """How a pulsar is timed from `start` on. All are in s."""

    start: float
    white_noise: float
    cadence: float

    @property
    def power(self) -> float:
        """The white noise's two-sided spectral density, in s^2/Hz."""
        return self.white_noise**2 * self.cadence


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


def changing_sampling(
    eras: Sequence[Era], end: float, timing_model: str, rng: np.random.Generator | None
) -> tuple[Array, Array | None, Array]:
    """The TOAs up to `end` in s, the design matrix and the errors. `rng` makes the TOAs uneven."""
    each = []
    for era, stop in zip(eras, [*(era.start for era in eras[1:]), math.inf], strict=True):
        toas = era.start + np.arange(count_toas(end - era.start, era.cadence)) * era.cadence
        toas = toas[toas < stop]
        if rng and toas.size > 2:
            toas[1:-1] = np.sort(rng.uniform(toas[0], toas[-1], toas.size - 2))
        each.append(toas)
    errors = np.repeat([era.white_noise for era in eras], list(map(len, each)))
    return *_with_design(np.concatenate(each), timing_model), errors


def _with_design(toas: Array, timing_model: str) -> Sampling:
    if timing_model == "none":
        return toas, None
    return toas, (quadratic_design if timing_model == "quadratic" else astrometric_design)(toas)


def astrometric_design(toas: Array) -> Array:
    """Spin, position, parallax and proper motion."""
    spin, yearly = quadratic_design(toas), sinusoids(toas, np.array([1, 2]) / YEAR)
    return np.hstack([spin, yearly[:, :3], yearly[:, :2] * spin[:, 1:2]])
