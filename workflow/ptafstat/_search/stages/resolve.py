"""The stage that measures the binaries, under the noise that was fitted with them."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ptafstat._files.storing.maps import MapColumn, write_map
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.detection.peaks_found import cause_in_words
from ptafstat._inference.detection.resolving import COLUMNS, Resolved, doubts, loudest_binary
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.source import posterior
from ptafstat._inference.source.aims import FAINT_REGION
from ptafstat._inference.source.screened_rule import sample_each
from ptafstat._inference.source.source_prior import note_on_distances
from ptafstat._physics.sky import healpix_directions
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_source
from ptafstat._search.stage_table import REGIONS, RESOLVED, RESOLVED_MAP, RESOLVED_SAMPLES, SAMPLES
from ptafstat._search.stages.regions import sample_columns, write_localisation

_SAMPLE_COLUMNS = [
    "source", "ra_deg", "dec_deg", "h0", "frequency_hz", "chirp_mass_msun", "distance_mpc",
    "inclination_deg", "polarisation_deg", "phase_deg", "epoch_mjd",
]  # fmt: skip
_REGION_PIXELS, _COARSEST, _FINEST = 100, 64, 256  # the aim for the least region, and the nsides


def resolve(analysis: Analysis) -> Row:
    """Write the table of binaries with their samples and regions, and the candidate's own."""
    settings, advance = analysis.settings, analysis.progress("Measuring binaries", 1)
    rng = np.random.default_rng([settings.seed, 0])
    found = Resolved(analysis.marginalised, analysis.peaks, analysis.band, rng)
    loudest, row = loudest_binary(found) or (None, {})
    notes = list(doubts(found))
    record: Row = {"omitted": []}
    if loudest:
        notes += [f"for the candidate, {doubt}" for doubt in posterior.doubts(loudest)]
        best = replace(loudest.best, frequency=loudest.frequency)
        record["candidate"] = describe_source(best) | _plain(row)
    if row.get("mass_is_measured"):
        notes += filter(None, [note_on_distances(analysis.pulsars)])
    if settings.localise and not loudest:
        loudest = _if_it_were_a_binary(analysis)
        notes.append("the peak is no detected binary; its regions and intervals suppose that it is")
    if loudest and settings.localise is not False:
        record["localisation"] = write_localisation(analysis, loudest)
    else:
        record["omitted"] += [REGIONS, SAMPLES, "localisation", "corner"]
    record["sources"] = list(map(_plain, found.table.to_dict("records")))
    record["unresolved"] = [
        peak | {"cause_in_words": cause_in_words(peak["cause"])}
        for peak in found.unresolved.to_dict("records")
    ]
    if settings.resolve:
        dated = (row | {"epoch_mjd": analysis.epoch_mjd} for row in record["sources"])
        write_rows(analysis.folder / RESOLVED, dated, [*COLUMNS, "epoch_mjd"])
        _write_samples(analysis, found)
        _write_regions(analysis, found)
    else:
        record["omitted"] += [RESOLVED, RESOLVED_SAMPLES, RESOLVED_MAP]
    record["omitted"] += [] if settings.resolve and found.sources else ["resolved"]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    advance(1)
    return record | {"epoch_mjd": analysis.epoch_mjd}


def _plain(row: Row) -> Row:
    """The row, with None for what is not known, such as an eccentric binary's mass."""
    known = {key: value for key, value in row.items() if not pd.isna(value)}
    return dict.fromkeys(COLUMNS) | known


def _if_it_were_a_binary(analysis: Analysis) -> posterior.Posterior:
    """The candidate's posterior for a user who asks for it, though the evidence does not."""
    settings, peak = analysis.settings, analysis.result("candidate")["candidate"]["frequency_hz"]
    band = analysis.band if settings.evolving else (peak, peak)
    sought = Sought(band, analysis.given.span, settings.evolving, settings.h0_max)
    prior = replace(sought.prior_around(peak), kind="uniform")
    by_draw = analysis.products(prior.up_to).with_only(None)
    return sample_each(
        by_draw, {0: prior}, prior.up_to, [settings.seed], FAINT_REGION, lambda one: one
    )[0]


def _write_samples(analysis: Analysis, found: Resolved) -> None:
    rows: list[Row] = []
    for number, (source, harmonics) in enumerate(
        zip(found.sources, found.table["harmonics"], strict=True), 1
    ):
        columns = sample_columns(source)
        if harmonics != "2":  # a circular binary's mass and distance are not an eccentric one's
            columns = {k: v for k, v in columns.items() if not k.endswith(("_msun", "_mpc"))}
        each = np.column_stack(list(columns.values())).tolist()
        same = {"source": number, "epoch_mjd": analysis.epoch_mjd}
        rows += (same | dict(zip(columns, row, strict=True)) for row in each)
    write_rows(analysis.folder / RESOLVED_SAMPLES, rows, _SAMPLE_COLUMNS)


def _write_regions(analysis: Analysis, found: Resolved) -> None:
    """A column for each source, after that of all the regions together."""
    least = min(found.table["area_90_deg2"], default=math.inf)
    wanted = math.degrees(math.sqrt(math.pi / 3 * _REGION_PIXELS / least))
    nside = min(2 ** math.ceil(math.log2(max(wanted, _COARSEST))), _FINEST)
    pixels, columns = healpix_directions(nside), {}
    lowest = np.ones(len(pixels))
    for number, source in enumerate(found.sources, 1):
        probability, level = source.skymap(nside), np.ones(len(pixels))
        near = probability > 1e-3 / len(pixels)  # the rest holds under 0.1%
        level[near] = source.credible_level(pixels.theta[near], pixels.phi[near])
        columns[f"PROB{number}"] = MapColumn(probability, f"of source {number} here", "pix-1")
        columns[f"LEVEL{number}"] = MapColumn(level, "of its smallest region that holds this pixel")
        lowest = np.minimum(lowest, level)
    cards = [
        (f"FREQ{number}", source.frequency, f"[Hz] of source {number}")
        for number, source in enumerate(found.sources, 1)
    ]
    together = {"LEVEL": MapColumn(lowest, "the lowest of all sources' levels")}
    write_map(analysis.folder / RESOLVED_MAP, None, together | columns, *cards)
