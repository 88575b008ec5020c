"""The frequencies of a search."""

import math
import warnings

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._inference.joint.peaks import OVERSAMPLING
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.units import DAY, NANO, YEAR

WIDEST_BAND = 256  # the core's, in cycles; every further mode would be a function of its own


def frequency_grid(settings: SearchSettings, pulsars: list[Pulsar]) -> Array:
    span = array_span(pulsars)
    if span > 1000 * YEAR:
        raise InputError(f"the TOAs span {span / YEAR:.3g} years; check their unit")
    toas = np.unique(np.concatenate([pulsar.toas for pulsar in pulsars]))
    if (gap := np.diff(toas).max()) > span / 2:
        warnings.warn(
            f"no TOA for {gap / YEAR:.3g} of {span / YEAR:.3g} years; check the dates", stacklevel=2
        )

    low = 1 / span if settings.fmin_nhz is None else settings.fmin_nhz * NANO
    high, nyquist = settings.fmax_nhz * NANO, _nyquist(toas)
    if high > nyquist:
        if "fmax_nhz" in settings.model_fields_set:
            warnings.warn(
                f"the TOAs are evenly spaced, so peaks above {nyquist / NANO:.4g} nHz "
                "may be aliases",
                stacklevel=2,
            )
        else:
            high = nyquist - 1 / span
    if low > high:
        raise InputError(
            f"the lowest frequency, {low / NANO:.4g} nHz, is above the highest, for TOAs that span "
            f"{span / YEAR:.3g} years; check their unit, or set both frequencies"
        )
    enough = math.ceil((high - low) * span * OVERSAMPLING) + 1
    count = settings.frequencies or enough
    if problem := settings.too_many_posteriors(count):
        raise InputError(problem)
    if count > 1 and (step := (high - low) * span / (count - 1)) > 1.01:
        warnings.warn(
            f"the frequencies are {step:.3g}/T apart, so the scan can miss a source between two, "
            f"and no limit holds there; {enough} frequencies would cover the band",
            stacklevel=2,
        )
    return np.unique(np.linspace(low, high, count))


def _nyquist(toas: Array) -> float:
    """The Nyquist frequency of sorted TOAs whose days lie on an even grid. Others do not alias."""
    steps = np.diff(toas)
    steps = steps[steps > DAY]
    if steps.size < 2 or np.abs(steps / steps.min() - np.round(steps / steps.min())).max() > 0.01:
        return math.inf
    return 0.5 / steps.min() if steps.sum() > 0.9 * np.ptp(toas) else math.inf
