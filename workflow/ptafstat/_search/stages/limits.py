"""The stages of `limits`: over the sky in each bin, and in each direction in the best one."""

import numpy as np

from ptafstat._files.storing.maps import MapColumn, write_map
from ptafstat._files.storing.results import write_rows
from ptafstat._physics.sky import healpix_directions
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.stage_table import Task
from ptafstat._search.stages import posteriors
from ptafstat._search.stages.posteriors import REFERENCE_MASS_MSUN, prior_at, reach_mpc, sample_rows


def highest_needed(analysis: Analysis) -> float:
    """The highest frequency in Hz that a source anywhere on the grid reaches."""
    return prior_at(analysis, analysis.band).up_to


def sky_chunk(analysis: Analysis, task: Task) -> Row:
    bins = analysis.limit_bins
    priors = {n: prior_at(analysis, bins[n]) for n in task.share(len(bins))}
    rows = sample_rows(analysis, "Limits", priors, highest_needed(analysis))
    for row, absorbed in zip(rows, are_absorbed(analysis, rows), strict=True):
        frequency = row["frequency_hz"]
        row["reaches_mergers"] = posteriors.merges(analysis, REFERENCE_MASS_MSUN, frequency)
        row |= {"absorbed": absorbed, "distance_mpc": float(reach_mpc(frequency, row["h0_95"]))}
    return {"rows": rows}


def are_absorbed(analysis: Analysis, rows: list[Row]) -> list[bool]:
    """Whether the timing models absorb any part of each one's bin, which then sets its limit."""
    edges = analysis.result("scan")["absorbed_hz"]
    return [any(a <= row["high_hz"] and row["low_hz"] <= b for a, b in edges) for row in rows]


def sky_table(analysis: Analysis) -> Row:
    """Write limits.csv."""
    rows, settings = analysis.gathered("limits_chunk"), analysis.settings
    posteriors.note_flags("limits", rows, settings.h0_max)
    write_rows(analysis.folder / "limits.csv", rows)
    return posteriors.extremes(rows, settings.h0_max) | {
        "ln_bayes_factor_band": posteriors.band_ln_b(rows),
        "evolving": settings.evolving,
    }


def map_chunk(analysis: Analysis, task: Task) -> Row:
    lowest = analysis.result("limits")["lowest"]
    band, pixels = (
        (lowest["low_hz"], lowest["high_hz"]),
        healpix_directions(analysis.settings.limits_nside),
    )
    priors = {
        n: prior_at(analysis, band, (pixels.theta[n], pixels.phi[n]))
        for n in task.share(len(pixels))
    }
    up_to = highest_needed(analysis)
    return {"rows": sample_rows(analysis, "Map of limits", priors, up_to, is_map=True)}


def sky_map(analysis: Analysis) -> Row:
    """Write limits_map.fits."""
    cells = analysis.gathered("limits_map_chunk")
    for cell in cells:
        cell["converged"] = cell["h0_95_error"] < posteriors.ROUGH_PIXEL * cell["h0_95"]
    posteriors.note_flags("map of limits", cells, analysis.settings.h0_max)
    frequency = cells[0]["frequency_hz"]
    limits, errors = np.array([[cell["h0_95"], cell["h0_95_error"]] for cell in cells]).T
    write_map(
        analysis.folder / "limits_map.fits",
        frequency,
        {
            "H0_95": MapColumn(limits, "95% limit on the dimensionless strain amplitude h0"),
            "H0_95_ERROR": MapColumn(errors, "its standard Monte Carlo error"),
            "DISTANCE_MPC": MapColumn(
                reach_mpc(frequency, limits), "least luminosity distance for MCHIRP", "Mpc"
            ),
        },
        ("MCHIRP", REFERENCE_MASS_MSUN, "[solMass] chirp mass for DISTANCE_MPC"),
    )
    return {
        "map_h0_95_min": limits.min(),
        "map_h0_95_max": limits.max(),
        "map_unconverged_pixels": [n for n, cell in enumerate(cells) if not cell["converged"]],
    }
