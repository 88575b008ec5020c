"""The stages of `limits`: over the sky in each bin, beside any that others have published."""

from pathlib import Path

from ptafstat._files.storing.results import write_rows
from ptafstat._files.tables.curves import read_curve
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
        "range_hz": [rows[0]["low_hz"], rows[-1]["high_hz"]],
        "evolving": settings.evolving,
    }


def compare(analysis: Analysis) -> Row:
    """Read the published curves, which the record keeps for the figure."""
    return {
        "curves": [read_curve(Path(path).expanduser()) for path in analysis.settings.compare or []]
    }
