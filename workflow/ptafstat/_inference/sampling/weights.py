"""Draws of unequal weight: how many they are worth, and how to make them equal."""

import numpy as np
from numpy.typing import NDArray

from ptafstat._physics.arrays import Array


def effective_number(weights: Array) -> Array:
    """Kish's (sum w)^2 / sum w^2, along the last axis."""
    return np.asarray(weights.sum(axis=-1) ** 2 / np.sum(weights**2, axis=-1))


def ln_mean(ln_values: Array, axis: int | None = None) -> Array:
    """ln of the mean of numbers that are given by their logarithms."""
    top = ln_values.max(axis=axis, keepdims=True)
    return np.log(np.exp(ln_values - top).mean(axis=axis)) + top.squeeze(axis)


def resampled(weights: Array, count: int, offset: float) -> NDArray[np.intp]:
    """Indices of `count` draws of equal weight, by systematic resampling (Kitagawa 1996).

    It keeps their order, and repeats as few as it can. `offset` is a uniform number in [0, 1).
    """
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + offset) / count * total[-1])


def chances_to_keep(weights: Array, count: int) -> Array:
    """Chances in proportion to the `weights`, but none above 1. They add up to `count`.

    `resampled` then picks no draw twice (Fearnhead & Clifford 2003).
    """
    # With the n largest held at 1, the rest share what is left.
    ordered = np.sort(weights)
    scales = (count - np.arange(count)) / np.cumsum(ordered)[::-1][:count]
    return np.minimum(scales[np.argmax(scales * ordered[::-1][:count] < 1 + 1e-9)] * weights, 1)
