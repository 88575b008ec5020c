"""What the stages that sample a source share: its prior, a row of results, and the notes."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ptafstat._machine import for_each
from ptafstat._physics.binary import H0_PER_STRAIN, h0_of, inverse_coalescence_time
from ptafstat._physics.units import KPC, LIGHT_SPEED, MPC, NANO, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._source.posterior import Posterior, under_prior
from ptafstat._source.screened_rule import sample_screened
from ptafstat._source.source_prior import CHIRP_MASSES, SourcePrior, heaviest_chirp_mass
from ptafstat._source.stopping_rule import OVERTIME, sample

REFERENCE_MASS_MSUN = 1e9  # for which limits are also given as distances
# Uniform, at a known distance: so wide that only the data, or the merger, end it.
_MASSES_AT_A_DISTANCE = (1e7 * SOLAR_MASS, 1e12 * SOLAR_MASS)

# The sampler aims at limits good to 1.5% over the root of the effort.
_TABLE_EFFORT, _LEAST_EFFORT = 0.25, 0.16
_MAP_OVERTIME = 1.5  # a pixel is read as a colour, and the slowest would take half the time
_EVIDENCE_ERROR = 0.05  # in ln B, at an effort of 1
_HARMLESS_DRIFT = 0.07  # in bins at 1 kpc; regions were found calibrated at this, and not at 0.5


def prior_at(
    analysis: Analysis,
    frequency: float | tuple[float, float],
    evolving: bool | None,
    direction: tuple[float, float] | None = None,
    distance: float | None = None,
) -> SourcePrior:
    """Uniform in h0, or in chirp mass for an evolving binary at a known `distance` in m."""
    masses = _MASSES_AT_A_DISTANCE if distance else CHIRP_MASSES
    return SourcePrior(
        frequency=frequency if isinstance(frequency, tuple) else (frequency, frequency),
        direction=direction,
        chirp_mass=masses if evolving else None,
        distance=distance if evolving else None,
        h0_max=analysis.settings.h0_max,
    )


def sample_rows(
    analysis: Analysis,
    title: str,
    priors: Mapping[int, SourcePrior],
    up_to: float,
    is_map: bool = False,
) -> list[Row]:
    """A row for each prior. Its number is its seed, so that no split of the work changes it.

    `up_to` is the highest frequency in Hz that any chunk of this stage needs.
    """
    if not priors:
        return []
    evolving = any(prior.chirp_mass for prior in priors.values())
    note_assumptions(analysis, evolving)
    # An evolving binary, or many draws of the noise, make each posterior several times slower.
    is_costly = evolving or analysis.settings.marginalised
    effort = _LEAST_EFFORT if is_costly or is_map else _TABLE_EFFORT
    overtime = _MAP_OVERTIME if is_map else OVERTIME
    evidence_error = _EVIDENCE_ERROR * (2 if is_costly else 1)
    products, advance = analysis.products(up_to), analysis.progress(title, len(priors))
    for source in products.fit.sources:
        warnings.warn(
            "limits and Bayes factors are for a further source, with the one at "
            f"{source.frequency / NANO:.1f} nHz subtracted, except within half a bin of it "
            "(source_subtracted); there the noise presupposes it, so Bayes factors are too high",
            stacklevel=2,
        )

    def row_of(number: int, family: SourcePrior | None = None) -> Row | None:
        rng, prior = np.random.default_rng([analysis.settings.seed, number]), priors[number]
        aims = effort, evidence_error, overtime
        if family:
            found = sample_screened(products.spectra(family), prior, rng, *aims)
        else:
            found = sample(products.for_prior(prior), prior, rng, *aims)
        if found is None:
            return None
        row = summary(found, prior)
        if prior.chirp_mass:
            row["epoch_mjd"] = analysis.epoch_mjd
        if products.fit.sources:
            row["source_subtracted"] = not products.fit.source_in(prior)
        advance(1)
        return row

    families: dict[SourcePrior, list[int]] = {}
    for number, prior in priors.items():
        if family := products.family_of(prior, up_to):
            families.setdefault(family, []).append(number)
    rows: dict[int, Row | None] = dict.fromkeys(priors)
    # From above, since a map of limits most often goes on with the lowest.
    for family, numbers in sorted(families.items(), key=lambda each: -each[0].up_to):
        products.spectra(family)  # on every core
        rows |= zip(numbers, for_each(partial(row_of, family=family), numbers), strict=True)
    if for_chains := [number for number, row in rows.items() if row is None]:
        products.drop_spectra()
        rows |= zip(for_chains, for_each(row_of, for_chains), strict=True)
    return [row for row in rows.values() if row]


def summary(found: Posterior, prior: SourcePrior) -> Row:
    for_detection = under_prior(found, "log-uniform")
    row = {
        "frequency_hz": float(found.frequency),
        "h0_95": found.upper_limit(0.95),
        "h0_95_error": found.upper_limit_error(0.95),
        "strain_95": found.upper_limit(0.95) / H0_PER_STRAIN,
        "h0_50": found.upper_limit(0.5),
        "h0_05": found.upper_limit(0.05),
        "ln_bayes_factor": for_detection.ln_bayes_factor,
        "ln_bayes_factor_error": for_detection.ln_bayes_factor_error,
        "ln_bayes_factor_uniform": found.ln_bayes_factor,
        "converged": bool(found.converged),
        "bounded_by_prior": bool(found.bounded_by_prior),
        "reaches_mergers": False,
    }
    if prior.distance:
        row |= {
            "reaches_mergers": bool(found.bounded_by_mergers),
            "chirp_mass_95_msun": found.chirp_mass_limit(0.95) / SOLAR_MASS,
            "chirp_mass_95_error_msun": found.chirp_mass_limit_error(0.95) / SOLAR_MASS,
        }
    return row


def reach_mpc(frequency: float, h0: Any) -> Any:
    """The luminosity distance at which a binary of `REFERENCE_MASS_MSUN` has this h0."""
    return h0_of(REFERENCE_MASS_MSUN * SOLAR_MASS, MPC, frequency) / h0


def merges(analysis: Analysis, chirp_mass_msun: float, frequency: float) -> bool:
    """Whether such a binary merges during the observations or soon after."""
    return bool(chirp_mass_msun * SOLAR_MASS > heaviest_chirp_mass(frequency, analysis.given.span))


def note_assumptions(analysis: Analysis, evolving: bool) -> None:
    if not analysis.settings.marginalised:
        warnings.warn("limits and regions hold the noise model fixed", stacklevel=2)
    if evolving:
        warnings.warn(
            f"an evolving binary has its frequency at the middle of the span, MJD "
            f"{analysis.epoch_mjd:.2f}, and those that merge "
            "less than one span after that are left out of the prior",
            stacklevel=2,
        )
        for note in analysis.distance_notes:
            warnings.warn(note, stacklevel=2)
        return
    # The drift in frequency grows as f^(11/3); this is where it becomes too large.
    rate = inverse_coalescence_time(REFERENCE_MASS_MSUN * SOLAR_MASS, 1.0)
    drift = 3 / 8 * rate * KPC / LIGHT_SPEED
    highest = (analysis.given.span * drift / _HARMLESS_DRIFT) ** (-3 / 11)
    warnings.warn(
        "without --evolving, pulsar terms have the source's frequency; for a chirp mass of 1e9 "
        f"solar masses that holds up to {highest / NANO:.0f} nHz, and for a heavier one less far",
        stacklevel=2,
    )


def note_flags(title: str, rows: Sequence[Row], h0_max: float) -> None:
    total = len(rows)
    if rough := sum(not row["converged"] for row in rows):
        warnings.warn(f"{title}: {rough} of {total} have not converged", stacklevel=2)
    if bounded := sum(row["bounded_by_prior"] for row in rows):
        warnings.warn(
            f"{title}: the prior's upper end, h0 = {h0_max:g}, bounds {bounded} of {total}, which "
            "are then too low; raise --h0-max if you need those",
            stacklevel=2,
        )
    if merging := sum(row["reaches_mergers"] for row in rows):
        warnings.warn(
            f"{title}: {merging} of {total} reach binaries that merge during the observations or "
            "soon after, so their mass or distance is no limit from the data (reaches_mergers)",
            stacklevel=2,
        )


def extremes(rows: Sequence[Row], h0_max: float) -> Row:
    return {
        "lowest": min(rows, key=lambda row: row["h0_95"]),
        "highest_bayes_factor": max(rows, key=lambda row: row["ln_bayes_factor"]),
        "h0_max": h0_max,
    }
