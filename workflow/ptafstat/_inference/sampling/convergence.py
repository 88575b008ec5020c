"""Whether Markov chains have converged, after Vehtari et al. (2021).

Traces have the shape (steps, chains, ...).
"""

import numpy as np

from ptafstat._physics.arrays import Array

# Gelman & Rubin's customary threshold. It is asked of each of about a hundred parameters, many of
# them unmeasured, and beside it a count of effective draws of those that matter.
MAX_R_HAT = 1.1


def r_hat(traces: Array) -> Array:
    """Each parameter's rank-normalised split R-hat, which is 1 if it is held.

    It falls to 1 as the chains agree in both place and width, however heavy their tails are.
    """
    from arviz_stats.base import array_stats  # slow to import

    varies, found = np.ptp(traces, axis=(0, 1)) > 0, np.ones(traces.shape[2:])
    with np.errstate(divide="ignore", invalid="ignore"):  # from chains that have never moved
        found[varies] = array_stats.rhat(traces[..., varies], chain_axis=1, draw_axis=0)
    return np.where(np.isnan(found), np.inf, found)


def autocorrelation_time(trace: Array) -> float:
    """Steps for each independent draw of one parameter. Chains that disagree make it long."""
    from arviz_stats.base import array_stats  # slow to import

    effective = array_stats.ess(trace, chain_axis=1, draw_axis=0, method="mean")
    return float(np.fmax(trace.size / effective, 1))
