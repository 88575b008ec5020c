"""Whether the data hold more noise than their model allows, across the band.

A loud source raises chi-squared too, and leaks into Fp at every frequency. It is told from noise
by being two sinusoids in each pulsar: an Earth term and a pulsar term.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtr, chdtrc, chdtri

from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import DEFAULT_MODES
from ptafstat._search.grid import WIDEST_BAND
from ptafstat._statistic.likelihood import Likelihood

# An excess must be both improbable and large. With 10,000 TOAs, one of 10% is improbable, and
# published models leave that much: up to 22% in the EPTA's second release.
_IMPROBABLE = 1e-4  # for the whole array
_LARGE_IN_ARRAY, _LARGE_IN_PULSAR, _LARGE_CHI_SQUARED = 1.3, 2.5, 1.5  # times the expectation
_NOTED_IN_ARRAY, _NOTED_IN_PULSAR = 1.15, 1.3  # either way; smaller misfits get no note
# A source whose frequency drifts leaves some power behind. Noise leaves more than a quarter of its
# excess to the other frequencies, even with 20 epochs.
_SOURCE_SHARE = 0.75
_OVERSAMPLING = 8  # frequencies in each 1/T; a sinusoid between two keeps 1% of its power
_TURNS = 3


def noise_failure(likelihood: Likelihood, highest_frequency: float) -> dict[str, Any] | None:
    """The pulsars and the evidence, or None. The band ends at that frequency in Hz, or at 30/T."""
    fits, pulsars, span = likelihood.chi_squared_by_pulsar(), likelihood.pulsars, likelihood.span
    chi_squared, freedom = np.array([(fit.chi_squared, fit.degrees_of_freedom) for fit in fits]).T
    bins = min(max(math.floor(highest_frequency * span), DEFAULT_MODES), WIDEST_BAND)
    frequencies = np.arange(_OVERSAMPLING, _OVERSAMPLING * bins + 1) / _OVERSAMPLING / span
    each = [
        (
            _two_fp(waves, data),
            _independent(waves),
            _in_two_sinusoids(waves, data),
            data @ data,
            len(data),
        )
        for waves, data in _alone(likelihood, frequencies)
    ]
    two_fp, independent, in_sinusoids, in_band, sizes = map(np.array, zip(*each, strict=True))

    medians, improbable = np.median(two_fp, axis=1), _IMPROBABLE / len(pulsars)
    failed = (chi_squared > _LARGE_CHI_SQUARED * freedom) & (
        chdtrc(freedom, chi_squared) < improbable
    )
    failed |= _is_raised(medians, 2, independent, _LARGE_IN_PULSAR, improbable)
    total, expected = float(np.median(two_fp.sum(axis=0))), float(chdtri(2 * len(pulsars), 0.5))
    if _is_raised(
        total, 2 * len(pulsars), int(np.median(independent)), _LARGE_IN_ARRAY, _IMPROBABLE
    ):
        failed |= medians >= min(_LARGE_IN_ARRAY * chdtri(2, 0.5), medians.max())

    # Noise alone gives each sinusoid about the highest of 2 n values of chi-squared with 2 degrees.
    explained = in_sinusoids - 4 * np.log(2 * independent)
    in_band_freedom = np.minimum(freedom, sizes)
    excess = np.maximum(in_band - in_band_freedom, chi_squared - _LARGE_IN_ARRAY * freedom)
    scatter = math.sqrt(2 * in_band_freedom[failed].sum())
    if not failed.any() or explained[failed].sum() + scatter > _SOURCE_SHARE * excess[failed].sum():
        return None
    worst = int(np.argmax(np.where(failed, medians, 0)))
    reduced = chi_squared / freedom
    symptoms = {
        f"the median 2Fp is {total:.0f} where {expected:.0f} is expected": total
        > _LARGE_IN_ARRAY * expected,
        f"the reduced chi-squared reaches {reduced[failed].max():.3g}": reduced[failed].max()
        > _LARGE_IN_ARRAY,
    }
    alone = (
        f"the median 2Fp of {pulsars[worst].name} alone is {medians[worst]:.1f} where "
        f"{chdtri(2, 0.5):.1f} is expected"
    )
    return {
        "pulsars": [pulsars[index].name for index in np.argsort(-medians) if failed[index]],
        "symptoms": [words for words, is_there in symptoms.items() if is_there] or [alone],
        "median_two_fp": total,
        "expected_two_fp": expected,
        "highest_reduced_chi_squared": float(reduced.max()),
    }


def chi_squared_note(reduced: float, pulsars: list[dict[str, Any]], has_loud_peak: bool) -> str:
    """A note on a model that is too loud or too quiet, but has not failed. "" if it fits.

    `reduced` is the array's, less the highest peak. The `pulsars`' rows still hold that peak.
    """
    freedom = sum(row["degrees_of_freedom"] for row in pulsars)
    if _is_off(reduced, freedom, _NOTED_IN_ARRAY, _IMPROBABLE):
        if reduced > 1 and has_loud_peak:
            return (
                f"the noise model does not fit what the highest peak leaves (reduced chi-squared "
                f"{reduced:.3g}); unless that is its pulsar terms, check the units and the noise"
            )
        effect = "2F may be too high" if reduced > 1 else "2F is too low and limits are too high"
        return (
            f"the noise model does not fit (reduced chi-squared {reduced:.3g} on {freedom:,} "
            f"degrees of freedom), so {effect}; check the units and the white noise"
        )
    chance = _IMPROBABLE / len(pulsars)
    off = [
        f"{row['name']} ({row['reduced_chi_squared']:.2f})"
        for row in pulsars
        if _is_off(row["reduced_chi_squared"], row["degrees_of_freedom"], _NOTED_IN_PULSAR, chance)
        and not (has_loud_peak and row["reduced_chi_squared"] > 1)
    ]
    words = f"the noise model does not fit the reduced chi-squared of {some_of(off)}"
    return f"{words}; check the white noise there" if off else ""


def _is_off(reduced: float, freedom: int, large: float, improbable: float) -> bool:
    tail = min(
        chdtr(freedom, max(reduced, 0) * freedom), chdtrc(freedom, max(reduced, 0) * freedom)
    )
    return bool(not 1 / large < reduced < large and tail < improbable)


def _is_raised(
    median: Any, freedom: int, count: Any, large: float, improbable: float
) -> NDArray[np.bool_]:
    """Whether the `median` of `count` independent values of chi-squared is too high."""
    chance = bdtrc((count - 1) // 2, count, chdtrc(freedom, median))  # that half are so high
    return (median > large * chdtri(freedom, 0.5)) & (chance < improbable)


def _alone(likelihood: Likelihood, frequencies: Array) -> Iterator[tuple[Array, Array]]:
    """Each pulsar's sinusoids, shape (frequencies, size, 2), and its data in the band.

    Both are whitened under its own noise and the background's autocorrelation.
    """
    background = likelihood.background
    alone = likelihood.under(background and replace(background, correlation="uncorrelated"))
    array = alone.whitened(frequencies[-1])
    weights, width = array.band.sinusoids(frequencies), array.width
    roots = np.linalg.cholesky(array.coupling.diagonal_blocks())  # of C^-1, on the first rows
    for response, data, root in zip(array.response, array.data, roots, strict=True):
        columns = np.column_stack([response @ weights, data])
        columns[:width] = root.T @ columns[:width]
        yield columns[:, :-1].reshape(len(data), -1, 2).swapaxes(0, 1), columns[:, -1]


def _two_fp(waves: Array, data: Array) -> Array:
    """2Fp at each frequency. Noise gives chi-squared with 2 degrees of freedom."""
    overlaps, gram = data @ waves, waves.swapaxes(1, 2) @ waves
    floor = 1e-10 * gram.max() * np.eye(2)  # for waves that are absorbed, or taken out
    return np.sum(overlaps * np.linalg.solve(gram + floor, overlaps[..., None])[..., 0], axis=1)


def _independent(waves: Array) -> int:
    """How many independent values of Fp the band holds: fewer for a short span or few epochs.

    It is half the participation ratio (tr P)^2 / tr P^2 of the mean projector P on to the waves.
    """
    bases = np.hstack(list(np.linalg.qr(waves)[0]))
    return max(round(2 / np.sum((bases @ bases.T / len(waves)) ** 2)), 1)


def _in_two_sinusoids(waves: Array, data: Array) -> float:
    """The chi-squared that the best two explain. Each is chosen in turn with the other held."""
    held, explained = waves[_two_fp(waves, data).argmax()], 0.0
    for _ in range(_TURNS):
        basis = np.linalg.qr(held)[0]
        further = _two_fp(waves - basis @ (basis.T @ waves), data)
        held, explained = waves[further.argmax()], np.sum((data @ basis) ** 2) + further.max()
    return float(explained)
