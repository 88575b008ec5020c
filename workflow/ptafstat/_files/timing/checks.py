"""Whether residuals that came from a par file are believable."""

import math

import numpy as np
import scipy.linalg

from ptafstat._files.timing.record import Timing
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import Mask
from ptafstat._physics.spectra import mode_frequencies
from ptafstat._physics.units import DAY

# Residuals are refused if they scatter by more than this many errors about a smooth curve. A lost
# phase connection gives a hundred or more, and a poor noise model seldom more than three.
_MOST_SCATTER = 10
_ERROR_FLOOR = 3e-7  # s: added to the errors in that test, since a par file may hold no noise
_SMOOTH_MODES = 30
# A few TOAs that spoil residuals are left out instead: those beyond the first number of errors. One
# beyond the second spoils any number of others, since not even a dip is that sharp.
_GROSS, _ABSURD = 30, 1000
_MOST_GROSS, _MOST_GROSS_SHARE = 200, 0.02
_DECISIVE = 25  # in chi-squared, with the errors scaled to fit
GROSS_OUTLIERS = f"lie over {_GROSS} times their errors from all the others, and are left out"


def fits_clearly_better(timing: Timing, residuals: Array, than: Array) -> bool:
    """Whether the timing model leaves much less of these `residuals` than of the others."""
    assert timing.design_matrix is not None
    basis = _orthonormal(timing.design_matrix, timing.errors)
    lefts = (_left(basis, each / timing.errors) for each in (residuals, than))
    rival, own = (float(left @ left) for left in lefts)
    return own - rival > _DECISIVE * rival / max(1, timing.errors.size - basis.shape[1])


def _left(basis: Array, whitened: Array) -> Array:
    return whitened - basis @ (whitened @ basis)


def _orthonormal(columns: Array, errors: Array) -> Array:
    columns = columns / errors[:, None]
    return scipy.linalg.orth(columns / np.linalg.norm(columns, axis=0).clip(1e-300), 1e-10)


def with_smooth_curves(timing: Timing) -> Array:
    """The design matrix, with columns that stand in for any red and DM noise."""
    assert timing.design_matrix is not None
    assert timing.radio_frequencies is not None
    toas, design = timing.toas, timing.design_matrix
    modes = min(_SMOOTH_MODES, max(0, toas.size - design.shape[1]) // 10)
    smooth = sinusoids(toas, mode_frequencies(modes, float(np.ptp(toas)) or 1.0))
    return np.hstack([design, smooth, smooth / timing.radio_frequencies[:, None] ** 2])


def excess_scatter(timing: Timing) -> tuple[str, Mask]:
    """How far the residuals are above their errors, or "" if they are not; and the TOAs to keep.

    That is all of them, unless a few gross outliers are all that is wrong. Red and DM noise may
    come from elsewhere than the par file, so smooth curves are taken out.
    """
    toas, entries = timing.toas, timing.noise_dictionary or {}
    white = [10**value for key, value in entries.items() if key.endswith(("equad", "ecorr"))]
    efac = max([1, *(value for key, value in entries.items() if key.endswith("efac"))])
    errors = np.hypot(efac * timing.errors, max([_ERROR_FLOOR, *white]))
    if timing.par_noise and timing.par_noise.errors is not None:
        errors = np.maximum(errors, timing.par_noise.errors)
    basis, kept = _orthonormal(with_smooth_curves(timing), errors), np.ones(toas.size, dtype=bool)
    left = _left(basis, timing.residuals / errors)
    most = _MOST_SCATTER**2 * max(1, toas.size - basis.shape[1])
    if left @ left <= most and abs(left).max() < _ABSURD:
        return "", kept
    others, rest = _less_gross_outliers(basis, left)
    if rest @ rest <= most and not others.all():
        return "", others
    worst = toas[abs(left).argmax()] / DAY
    scatter = (
        f"the residuals are far above their errors ({timing.residuals.std() * 1e6:.0f} us, against "
        f"{np.median(timing.errors) * 1e6:.2g} us), worst at MJD {worst:.2f}"
    )
    return scatter * bool(left @ left > most), kept


def _less_gross_outliers(basis: Array, left: Array) -> tuple[Mask, Array]:
    """The other TOAs, and what a fit to them leaves. If there are too many, all TOAs stay.

    To leave one out is to give it an offset of its own, which is one more column of the `basis`.
    """
    kept, rest, free = np.ones(left.size, dtype=bool), left, 1 - np.sum(basis**2, axis=1)
    offsets = np.empty((left.size, 0))
    for _ in range(min(math.ceil(_MOST_GROSS_SHARE * left.size), _MOST_GROSS) + 1):
        sigmas = abs(rest) / np.sqrt(free.clip(1e-6))
        if sigmas[worst := sigmas.argmax()] < _GROSS:
            return kept, rest
        column = -basis @ basis[worst] - offsets @ offsets[worst]
        column[worst] += 1
        column /= np.linalg.norm(column)
        offsets, kept[worst] = np.column_stack([offsets, column]), False
        rest, free = rest - column * (column @ rest), free - column**2
    return np.ones_like(kept), left


def likely_cause(timing: Timing, spin: float) -> str:
    """`spin` is in Hz."""
    # Residuals spread evenly over a period have a deviation of the period over sqrt(12).
    if timing.residuals.std() * spin > 0.5 / math.sqrt(12):
        return (
            "the phase connection is lost, so check the par file's UNITS and binary model, and "
            "that it belongs to these TOAs"
        )
    return "check for bad TOAs, a missing JUMP or clock correction, and the binary model"
