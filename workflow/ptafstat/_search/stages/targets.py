"""The stages that look in known directions: `target` in every bin, `targets` at their own."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ptafstat._files.storing.results import write_rows
from ptafstat._files.tables.galaxies import Galaxy
from ptafstat._notes import some_of
from ptafstat._physics.sky import angles, from_equatorial
from ptafstat._physics.units import MPC, NANO, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.stage_table import Task
from ptafstat._search.stages import posteriors
from ptafstat._search.stages.limits import are_absorbed, highest_needed
from ptafstat._search.stages.posteriors import REFERENCE_MASS_MSUN, prior_at, reach_mpc, sample_rows

_MOST_RECORDED = 300  # galaxies in search.json and the report; targets.csv has all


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
    bands = [galaxy.frequencies(analysis.band) for galaxy in galaxies]
    directions = [
        (float(theta), float(phi)) for theta, phi in (angles(g.position) for g in galaxies)
    ]
    priors = {
        n: prior_at(analysis, bands[n], directions[n], galaxies[n].distance)
        for n in task.share(len(galaxies))
    }
    up_to = prior_at(analysis, max(bands, key=lambda band: band[1])).up_to
    found, rows = sample_rows(analysis, "Targets", priors, up_to), []
    for number, row in zip(priors, found, strict=True):
        galaxy, (theta, phi) = galaxies[number], directions[number]
        distance_mpc, frequency = galaxy.distance and galaxy.distance / MPC, galaxy.frequency
        place = {
            "name": galaxy.name,
            "ra_deg": math.degrees(phi),
            "dec_deg": 90 - math.degrees(theta),
            "distance_mpc": distance_mpc,
        }
        row |= {"frequency_hz": frequency, "absorbed": False}
        if frequency:
            row |= _mass_limit(analysis, row, distance_mpc)
            row["absorbed"] = bool(analysis.given.absorbed(np.linspace(*bands[number], 5)).any())
        rows.append(place | row | proposed_mass(galaxy, row))
    return {"rows": rows}


def proposed_mass(galaxy: Galaxy, row: Row) -> Row:
    """The row's limit on the chirp mass in the rest frame, and whether it excludes the table's.

    A mass of unstated frame is put to the test in both, and the answer says if they differ.
    """
    limit, stretch = row.get("chirp_mass_95_msun"), 1 + max(galaxy.redshift or 0, 0)
    mass, excluded = galaxy.chirp_mass and galaxy.chirp_mass / SOLAR_MASS, None
    if mass and limit and not (row["reaches_mergers"] or row["bounded_by_prior"]):
        redshifted = {"redshifted": mass, "rest-frame": mass * stretch}
        frames = [galaxy.frame] if galaxy.frame else list(redshifted)
        above = [frame for frame in frames if redshifted[frame] > limit]
        excluded = "yes" if above == frames else f"if {above[0]}" if above else "no"
    return {
        "redshift": galaxy.redshift,
        "rest_chirp_mass_95_msun": limit and limit / stretch,
        "proposed_chirp_mass_msun": mass,
        "proposed_frame": galaxy.frame if mass else None,
        "excluded": excluded,
    }


def _note_gaps(analysis: Analysis) -> None:
    galaxies, path, band = analysis.galaxies[0], Path(str(analysis.settings.targets)), analysis.band
    gaps = {
        f"no frequency for {{}}, so it is log-uniform from {band[0] / NANO:.3g} to "
        f"{band[1] / NANO:.3g} nHz, and the least sensitive frequencies set the limit; --target "
        "gives a limit at each": [g.name for g in galaxies if not g.frequency],
        "no distance for {}, so the prior is uniform in h0, and there is no limit on the chirp "
        "mass": [g.name for g in galaxies if not g.distance],
        "above the searched band lie {}; raise --fmax-nhz, so that red noise is continued past "
        "them": [g.name for g in galaxies if (g.frequency or 0) > band[1]],
    }
    for words, names in gaps.items():
        if names:
            warnings.warn(f"{path}: {words.format(some_of(names))}", stacklevel=2)


def galaxies_table(analysis: Analysis) -> Row:
    """Write targets.csv."""
    rows, settings = analysis.gathered("targets_chunk"), analysis.settings
    posteriors.note_flags("targets", rows, settings.h0_max)
    write_rows(analysis.folder / "targets.csv", rows)
    limited = [row for row in rows if "chirp_mass_95_msun" in row and not row["reaches_mergers"]]
    return posteriors.extremes(rows, settings.h0_max) | {
        "count": len(rows),
        "each": sorted(rows, key=_interest)[:_MOST_RECORDED],
        "excluded": Counter(row["excluded"] for row in rows if row["excluded"]),
        "lowest_mass": min(limited, key=lambda row: row["chirp_mass_95_msun"], default=None),
        "evolving": settings.evolving,
    }


def _interest(row: Row) -> tuple[bool, float]:
    """Galaxies whose proposed mass is excluded come first, and then the lowest limits."""
    return row["excluded"] in (None, "no"), row["h0_95"]
