"""The stages that look in known directions: `target` in every bin, `targets` at their own."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptafstat._files.storing.results import write_rows
from ptafstat._notes import some_of
from ptafstat._physics.sky import angles, from_equatorial
from ptafstat._physics.units import MPC, NANO
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.stage_table import Task
from ptafstat._search.stages import posteriors
from ptafstat._search.stages.limits import are_absorbed, highest_needed
from ptafstat._search.stages.posteriors import REFERENCE_MASS_MSUN, prior_at, reach_mpc, sample_rows


def _places(analysis: Analysis) -> list[Row]:
    directions = analysis.settings.target or []
    distances: Sequence[float | None] = analysis.settings.target_distance_mpc or [None] * len(
        directions
    )
    return [
        {"ra_deg": ra, "dec_deg": dec, "distance_mpc": distance}
        for (ra, dec), distance in zip(directions, distances, strict=True)
    ]


def directions_chunk(analysis: Analysis, task: Task) -> Row:
    jobs = [(place, band) for place in _places(analysis) for band in analysis.limit_bins]
    priors = {}
    for number in task.share(len(jobs)):
        place, band = jobs[number]
        direction = from_equatorial(place["ra_deg"], place["dec_deg"])
        distance = place["distance_mpc"] and place["distance_mpc"] * MPC
        priors[number] = prior_at(analysis, band, direction, distance)
    rows = sample_rows(analysis, "Target", priors, highest_needed(analysis))
    for number, row, absorbed in zip(priors, rows, are_absorbed(analysis, rows), strict=True):
        place = jobs[number][0]
        row |= _mass_limit(analysis, row, place["distance_mpc"])
        row |= {"absorbed": absorbed, "ra_deg": place["ra_deg"], "dec_deg": place["dec_deg"]}
    return {"rows": rows}


def directions_table(analysis: Analysis) -> Row:
    """Write target.csv. The record has the first direction at its top, and all under `each`."""
    rows, places, settings = analysis.gathered("target_chunk"), _places(analysis), analysis.settings
    posteriors.note_flags("target", rows, settings.h0_max)
    write_rows(analysis.folder / "target.csv", rows)
    count, each = len(rows) // len(places), []
    for number, place in enumerate(places):
        own = rows[number * count : (number + 1) * count]
        found = posteriors.extremes(own, settings.h0_max)
        each.append(place | found | {"ln_bayes_factor_band": posteriors.band_ln_b(own)})
    return each[0] | {"each": each, "evolving": settings.evolving}


def _mass_limit(analysis: Analysis, row: Row, distance_mpc: float | None) -> Row:
    """The limit on h0 as a chirp mass, where the posterior has none of its own."""
    if not distance_mpc or "chirp_mass_95_msun" in row:
        return {}
    reach = reach_mpc(row["frequency_hz"], row["h0_95"])
    mass = float(REFERENCE_MASS_MSUN * (distance_mpc / reach) ** 0.6)  # h0 goes as M^(5/3) / d
    merges = posteriors.merges(analysis, mass, row["frequency_hz"])
    return {"chirp_mass_95_msun": mass, "reaches_mergers": merges}


def galaxies_chunk(analysis: Analysis, task: Task) -> Row:
    galaxies, notes = analysis.galaxies
    for note in notes:
        warnings.warn(note, stacklevel=2)
    _note_gaps(analysis)
    directions = [tuple(map(float, angles(galaxy.position))) for galaxy in galaxies]
    priors = [
        prior_at(
            analysis,
            (galaxy.frequency,) * 2 if galaxy.frequency else analysis.band,
            (theta, phi),
            galaxy.distance,
        )
        for galaxy, (theta, phi) in zip(galaxies, directions, strict=True)
    ]
    own = {number: priors[number] for number in task.share(len(galaxies))}
    found, rows = sample_rows(analysis, "Targets", own, max(p.up_to for p in priors)), []
    for number, row in zip(own, found, strict=True):
        galaxy, (theta, phi) = galaxies[number], directions[number]
        distance_mpc, frequency = galaxy.distance and galaxy.distance / MPC, galaxy.frequency
        place = {
            "name": galaxy.name,
            "ra_deg": math.degrees(phi),
            "dec_deg": 90 - math.degrees(theta),
            "distance_mpc": distance_mpc,
        }
        if frequency:
            row |= _mass_limit(analysis, row, distance_mpc)
        absorbed = bool(frequency and analysis.given.absorbed(np.array([frequency]))[0])
        rows.append(place | row | {"frequency_hz": frequency, "absorbed": absorbed})
    return {"rows": rows}


def _note_gaps(analysis: Analysis) -> None:
    galaxies, path, band = analysis.galaxies[0], Path(str(analysis.settings.targets)), analysis.band
    if names := [galaxy.name for galaxy in galaxies if not galaxy.frequency]:
        warnings.warn(
            f"{path}: no frequency for {some_of(names)}, so it is log-uniform from "
            f"{band[0] / NANO:.3g} to {band[1] / NANO:.3g} nHz, and the least sensitive "
            "frequencies set the limit; --target gives a limit at each",
            stacklevel=2,
        )
    if names := [galaxy.name for galaxy in galaxies if not galaxy.distance]:
        warnings.warn(
            f"{path}: no distance for {some_of(names)}, so the prior is uniform in h0, and there "
            "is no limit on the chirp mass",
            stacklevel=2,
        )
    if names := [galaxy.name for galaxy in galaxies if (galaxy.frequency or 0) > band[1]]:
        warnings.warn(
            f"{path}: above the searched band lie {some_of(names)}; raise --fmax-nhz, so that red "
            "noise is continued past them",
            stacklevel=2,
        )


def galaxies_table(analysis: Analysis) -> Row:
    """Write targets.csv."""
    rows, settings = analysis.gathered("targets_chunk"), analysis.settings
    posteriors.note_flags("targets", rows, settings.h0_max)
    write_rows(analysis.folder / "targets.csv", rows)
    limited = [row for row in rows if "chirp_mass_95_msun" in row and not row["reaches_mergers"]]
    return posteriors.extremes(rows, settings.h0_max) | {
        "count": len(rows),
        "lowest_mass": min(limited, key=lambda row: row["chirp_mass_95_msun"], default=None),
        "evolving": settings.evolving,
    }
