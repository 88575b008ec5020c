"""The one threshold that admits a source: to a fit, to the limits and to the verdict."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._inference.sampling.weights import ln_mean
from ptafstat._inference.source.source_prior import Range

STRONG_LN_B = 3.0  # odds of 20: "strong" for Kass & Raftery (1995)
VERY_STRONG_LN_B = 5.0  # odds of 150, by the same scale
FALSE_ALARM = 0.01  # lenient, since a candidate is only where a follow-up begins


def is_detected(ln_bayes_factor: float) -> bool:
    """Whether ln B admits a source. It must have paid for all frequencies and directions tried."""
    return ln_bayes_factor >= STRONG_LN_B


def over_band(ln_bayes_factor: float, part: Range, band: Range) -> float:
    """ln B over the `band`, from that over a `part` of it and none elsewhere. Both are in Hz.

    The frequency is log-uniform a priori.
    """
    own, whole = (math.log(high / low) for low, high in (part, band))
    return ln_bayes_factor + (math.log(own / whole) if 0 < own < whole else 0.0)


def whole_band(ln_bayes_factors: ArrayLike, parts: Sequence[Range]) -> float:
    """ln B over a band, from that in each of its `parts` in Hz: bins, or single frequencies.

    The frequency is log-uniform a priori, so this pays for every one that was tried.
    """
    low, high = np.log(parts).T
    steps = np.diff(low)
    weights = high - low if (high > low).all() else np.r_[steps, 0] + np.r_[0, steps]
    weights = weights / weights.mean() if steps.size else np.ones(1)
    return float(ln_mean(np.log(weights) + np.asarray(ln_bayes_factors, float)))
