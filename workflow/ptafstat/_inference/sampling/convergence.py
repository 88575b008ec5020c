"""Whether Markov chains have converged. Traces have the shape (steps, chains, ...)."""

import numpy as np

from ptafstat._physics.arrays import Array


def _variances(traces: Array) -> tuple[Array, Array]:
    """The mean variance within a chain, and the variance of all chains together."""
    within = traces.var(axis=0, ddof=1).mean(axis=0)
    return within, within * (1 - 1 / len(traces)) + traces.mean(axis=0).var(axis=0, ddof=1)


def r_hat(traces: Array) -> Array:
    """Gelman & Rubin's (1992) ratio over the chains' halves. It falls to 1 as they agree."""
    half = len(traces) // 2
    within, together = _variances(np.concatenate([traces[:half], traces[-half:]], axis=1))
    return np.sqrt(together / np.maximum(within, 1e-300))


def autocorrelation_time(trace: Array) -> float:
    """Steps for each independent draw of one parameter, as in Vehtari et al. (2021), section 3.2.

    Chains that disagree count as correlated at every lag.
    """
    steps, (within, together) = len(trace), _variances(trace)
    power = np.abs(np.fft.rfft(trace - trace.mean(axis=0), 2 * steps, axis=0)) ** 2
    covariances = np.fft.irfft(power.mean(axis=1))[: steps // 2 * 2] / steps
    correlations = 1 - (within - covariances) / max(float(together), 1e-300)
    # Sums over pairs of lags are positive and fall, until noise takes over (Geyer 1992).
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1))
    return max(float(2 * pairs.clip(0).sum() - 1), 1.0)
