"""What the stages that sample a source share: its prior, a row of results, and the notes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from ptafstat._inference.joint.threshold import whole_band
from ptafstat._inference.source.aims import COSTLY_TABLE, TABLE
from ptafstat._inference.source.posterior import Posterior, under_prior
from ptafstat._inference.source.screened_rule import sample_each
from ptafstat._inference.source.source_prior import (
    Range,
    SourcePrior,
    heaviest_chirp_mass,
    usual_masses,
)
from ptafstat._physics.binary import H0_PER_STRAIN, h0_of
from ptafstat._physics.units import MPC, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row

T = TypeVar("T")

REFERENCE_MASS_MSUN = 1e9  # for which limits are also given as distances


def prior_at(
    analysis: Analysis,
    frequency: Range,
    direction: tuple[float, float] | None = None,
    distance: float | None = None,
) -> SourcePrior:
    """Uniform in h0, or in chirp mass for an evolving binary at a known `distance` in m."""
    evolving = analysis.settings.evolving
    return SourcePrior(
        frequency=frequency,
        direction=direction,
        chirp_mass=usual_masses(distance) if evolving else None,
        distance=distance if evolving else None,
        h0_max=analysis.settings.h0_max,
    )


def sample_rows(
    analysis: Analysis,
    title: str,
    priors: Mapping[int, SourcePrior],
    up_to: float,
) -> list[Row]:
    """A row for each prior. Its number is its seed, so that no split of the work changes it.

    `up_to` is the highest frequency in Hz that any chunk of this stage needs.
    """
    settings, advance = analysis.settings, analysis.progress(title, len(priors))
    aim = COSTLY_TABLE if settings.evolving or settings.marginalised else TABLE

    def row_of(found: Posterior) -> Row:
        advance(1)
        return summary(found) | ({"epoch_mjd": analysis.epoch_mjd} if settings.evolving else {})

    sample = partial(sample_each, aim=aim, summary=row_of)
    found = with_others_subtracted(analysis, priors, up_to, sample)
    return [row | flag for row, flag in map(found.__getitem__, priors)]


def with_others_subtracted(
    analysis: Analysis,
    priors: Mapping[int, SourcePrior],
    up_to: float,
    sample: Callable[..., dict[int, T]],
) -> dict[int, tuple[T, Row]]:
    """What `sample` gives for each prior, in the data less the binaries at other frequencies.

    It is called as `sample_each` is. If there are binaries, each result's flag says whether all
    were subtracted.
    """
    products = analysis.products(up_to)
    results: dict[int, tuple[T, Row]] = {}
    for source in None, *products.sources:
        if own := {n: prior for n, prior in priors.items() if products.source_in(prior) is source}:
            found = sample(products.with_only(source), own, up_to, [analysis.settings.seed])
            flag = {"source_subtracted": source is None} if products.sources else {}
            results |= {number: (one, flag) for number, one in found.items()}
    return results


def summary(found: Posterior) -> Row:
    prior, for_detection = found.run.prior, under_prior(found, "log-uniform")
    low, high = prior.frequency
    row = {
        "frequency_hz": (low + high) / 2,
        "low_hz": low,
        "high_hz": high,
        "h0_95": found.upper_limit(0.95),
        "h0_95_error": found.upper_limit_error(0.95),
        "strain_95": found.upper_limit(0.95) / H0_PER_STRAIN,
        "h0_50": found.upper_limit(0.5),
        "h0_05": found.upper_limit(0.05),
        "ln_bayes_factor": for_detection.ln_bayes_factor,
        "ln_bayes_factor_error": for_detection.ln_bayes_factor_error,
        "ln_bayes_factor_uniform": under_prior(found, "uniform").ln_bayes_factor,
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


def note_flags(title: str, rows: Sequence[Row], h0_max: float) -> None:
    """Warn of the rows' flags, but not where the timing models absorb any source."""
    total, rows = len(rows), [row for row in rows if not row.get("absorbed")]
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


def band_ln_b(rows: Sequence[Row]) -> float:
    """ln B for a source anywhere in the rows' band."""
    parts = [(row["low_hz"], row["high_hz"]) for row in rows]
    return whole_band([row["ln_bayes_factor"] for row in rows], parts)


def extremes(rows: Sequence[Row], h0_max: float) -> Row:
    return {
        "lowest": min(rows, key=lambda row: row["h0_95"]),
        "highest_bayes_factor": max(rows, key=lambda row: row["ln_bayes_factor"]),
        "h0_max": h0_max,
    }
