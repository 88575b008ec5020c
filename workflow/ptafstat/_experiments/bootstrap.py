"""Quantities with 95% bootstrap intervals over realisations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptafstat._experiments.design import random_stream
from ptafstat._physics.arrays import Array

_VALUES_PER_BLOCK = 100_000  # it bounds the memory


class Interval(NamedTuple):
    value: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Array) -> "Interval":
        """An estimate from the output of `Bootstrap`, or of arithmetic on such outputs."""
        low, high = np.quantile(draws[1:], [0.025, 0.975])
        return cls(float(draws[0]), float(low), float(high))


class Bootstrap:
    """A quantity of the data, followed by the same of each resample.

    Every call resamples the same realisations, so differences and ratios of results are paired.
    """

    def __init__(self, seed: int, name: str, samples: int) -> None:
        self._seed, self._name, self._samples = seed, name, samples

    def __call__(self, values: Array, reduce: Callable[[Array], Array]) -> Array:
        """`reduce` takes shape (resamples, realisations, ...), and returns one row for each."""
        count, rng = len(values), random_stream(self._seed, self._name, 0, "bootstrap")
        step = max(1, _VALUES_PER_BLOCK // count)
        blocks = [reduce(values[None])]
        for start in range(0, self._samples, step):
            blocks.append(
                reduce(values[rng.integers(count, size=(min(step, self._samples - start), count))])
            )
        return np.concatenate(blocks)

    def quantiles(self, values: Array, *levels: float) -> Array:
        """The quantiles of the data and of each resample; shape (levels, 1 + resamples)."""
        positions = np.array(levels) * (len(values) - 1)
        below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)

        def interpolated(resamples: Array) -> Array:
            # The same as np.quantile, which takes ten times as long on many short rows.
            ordered = np.sort(resamples, axis=1)
            return ordered[:, below] + (positions - below) * (ordered[:, above] - ordered[:, below])

        return self(values, interpolated).T

    def mean(self, values: Array) -> Array:
        return self(values, lambda resamples: resamples.mean(axis=1))
