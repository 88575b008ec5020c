"""Fold wideband DM measurements into a pulsar's timing model.

The TOAs' residuals are r = M b + n and those of the DMs are q = D b + m, for timing parameters b.
A wave does not change q, so q only tells of b: it makes b normal about a mean in the directions
that D sees, and leaves it free in the others. The mean is subtracted from r, the normal part
becomes a Gaussian process, and the free part is the new timing model. That is exactly the joint
likelihood of r and q, up to a constant.
"""

from typing import NamedTuple

import numpy as np

from ptafstat._physics.arrays import Array

_RANK_TOLERANCE = 1e-9  # of unit-length columns; DM is the sum of its DMX to rounding


class Constrained(NamedTuple):
    delay: Array  # s, to subtract
    basis: Array  # s; the process has the covariance basis @ basis.T
    design_matrix: Array
    reduced_chi_squared: float  # of the DM measurements


def constrain(
    design: Array, dm_design: Array, dm_residuals: Array, dm_errors: Array, n_normal: int
) -> Constrained:
    """`design` is M and `dm_design` D. Their last `n_normal` parameters have unit normal priors."""
    prior = np.eye(design.shape[1])[design.shape[1] - n_normal :]
    whitened = np.vstack([dm_design / dm_errors[:, None], prior])
    data = np.concatenate([dm_residuals / dm_errors, np.zeros(n_normal)])
    lengths = np.linalg.norm(whitened, axis=0)
    seen = lengths > 0
    whitened, delays = whitened[:, seen] / lengths[seen], design[:, seen] / lengths[seen]
    left, values, right = np.linalg.svd(whitened, full_matrices=len(whitened) < seen.sum())
    rank = int(np.count_nonzero(values > _RANK_TOLERANCE))
    basis, mean = delays @ right[:rank].T / values[:rank], left[:, :rank].T @ data
    # A combination that changes no DM may change no TOA either, and then it is only rounding.
    free, sizes, _ = np.linalg.svd(delays @ right[rank:].T, full_matrices=False)
    free = free[:, sizes > _RANK_TOLERANCE * np.linalg.norm(delays)]
    chi_squared = float(data @ data - mean @ mean) / max(1, data.size - rank)
    return Constrained(basis @ mean, basis, np.hstack([design[:, ~seen], free]), chi_squared)
