"""Fold wideband DM measurements into a pulsar's timing model.

The TOAs' residuals are r = M b + n and those of the DMs are q = D b + m, for timing parameters b.
A wave does not change q, so q only tells of b: it makes b normal about a mean in the directions
that D sees, and leaves it free in the others. The mean is subtracted from r, the normal part
becomes a Gaussian process, and the free part is the new timing model. That is exactly the joint
likelihood of r and q, up to a constant.
"""

from collections.abc import Sequence

import numpy as np

from ptafstat._notes import ArrayNotes
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import DM_A_SECOND
from ptafstat._physics.noise_terms import (
    NoiseTerm,
    Process,
    WhiteNoise,
    dm_mask,
    white_parts,
    white_variances,
)
from ptafstat._physics.pulsar import Pulsar

_RANK_TOLERANCE = 1e-9  # of unit-length columns; DM is the sum of its DMX to rounding
_POOR_FIT = 3  # reduced chi-squared


def constrained_by_dms(
    raw: Pulsar, terms: Sequence[NoiseTerm], errors: Array | None, notes: ArrayNotes
) -> tuple[Array, Array, Array]:
    """The delay to subtract, the new timing model, and the process's basis, all in s.

    `errors` of the DMs, in place of the raw ones, stand where no term weighs those.
    """
    dms = raw.measured.wideband
    assert dms is not None
    errors = dms.errors if errors is None else errors
    if white := [term for term in terms if isinstance(term, WhiteNoise) and term.OF_DM]:
        masks = [dm_mask(term, raw) for term in white]
        scaled = np.sqrt(white_variances(dms.errors, white_parts(white, masks, errors.size)))
        errors = np.where(np.any(masks, axis=0), scaled, errors)
    design, dm_design = dms.toa_design_matrix, dms.design_matrix
    # The measurements see DM noise too, so its modes are parameters with unit normal priors.
    for process in (term for term in terms if isinstance(term, Process) and term.is_dm_noise):
        frequencies = process.frequencies(raw)
        deviations = np.sqrt(process.variances(frequencies))
        design = np.hstack([design, process.basis(raw) * deviations])
        in_dms = sinusoids(dms.toas, frequencies) * deviations * DM_A_SECOND
        dm_design = np.hstack([dm_design, in_dms])
    prior = np.eye(design.shape[1])[dms.design_matrix.shape[1] :]
    whitened = np.vstack([dm_design / errors[:, None], prior])
    data = np.concatenate([dms.residuals / errors, np.zeros(len(prior))])

    lengths = np.linalg.norm(whitened, axis=0)
    seen = lengths > 0
    whitened, delays = whitened[:, seen] / lengths[seen], design[:, seen] / lengths[seen]
    left, values, right = np.linalg.svd(whitened, full_matrices=len(whitened) < seen.sum())
    rank = int(np.count_nonzero(values > _RANK_TOLERANCE))
    basis, mean = delays @ right[:rank].T / values[:rank], left[:, :rank].T @ data
    # A combination that changes no DM may change no TOA either, and then it is only rounding.
    free, sizes, _ = np.linalg.svd(delays @ right[rank:].T, full_matrices=False)
    free = free[:, sizes > _RANK_TOLERANCE * np.linalg.norm(delays)]
    if (data @ data - mean @ mean) / max(1, data.size - rank) > _POOR_FIT:
        notes.add(
            f"the wideband DM measurements do not fit (reduced chi-squared above {_POOR_FIT}), "
            "which biases the residuals; check DMX, DMJUMP and DMEFAC",
            raw.name,
        )
    return basis @ mean, np.hstack([design[:, ~seen], free]), basis
