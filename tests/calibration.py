"""Whether the credible levels at which truths lie are uniform, as a right posterior makes them."""

import numpy as np
from scipy import stats


def chance_of(levels):
    """The least p-value of three tests, times three.

    Kolmogorov's hardly sees errors that are a third too small. Those fill the tails, which
    Fisher's sum sees in a sky region's levels, and the normal scores' variance in an interval's.
    """
    levels = np.clip(levels, 1e-3, 1 - 1e-3)  # samples resolve no more
    sums = (-2 * np.log1p(-levels).sum(), 2), (np.sum(stats.norm.ppf(levels) ** 2), 1)
    below = np.array([stats.chi2.cdf(total, each * len(levels)) for total, each in sums])
    return 3 * min(stats.kstest(levels, "uniform").pvalue, *(2 * np.minimum(below, 1 - below)))
