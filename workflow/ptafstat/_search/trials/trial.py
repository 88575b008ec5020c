"""Search data whose truth is known, and set what was found beside it."""

import math
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import healpy

from ptafstat._files.storing.atomic import write_record
from ptafstat._files.storing.results import read_frame
from ptafstat._inference.joint.peaks import BINS_AROUND
from ptafstat._physics.binary import Source
from ptafstat._physics.sky import from_equatorial, separation, unit_vectors
from ptafstat._physics.units import NANO
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.record import search_record
from ptafstat._search.stage_table import REGIONS, SAMPLES, STAGES, Stage, stages_of
from ptafstat._search.trials.prior import InjectionPrior
from ptafstat._search.trials.truths import injection, pp_mock, verdict_mock
from ptafstat._search.work import run_stage

_MEASURED = (
    "ra_deg", "dec_deg", "area_90_deg2", "h0", "h0_05", "h0_95", "chirp_mass_msun",
    "chirp_mass_05_msun", "chirp_mass_95_msun", "ambiguous", "converged",
)  # fmt: skip


def run_trial(path: Path, truth: str, number: int, **options: Any) -> None:
    """Write one trial's record, and keep nothing else of its search.

    `truth` is "injection", "prior" for the P-P test, or a key of `TrialCounts`. The `options` are
    the further arguments of its function in `truths`.
    """
    with TemporaryDirectory() as scratch:
        if truth == "injection":
            trial = injection(Path(scratch), number, **options)
        elif truth == "prior":
            trial = pp_mock(Path(scratch), number, **options)
        else:
            trial = verdict_mock(Path(scratch), truth, number, **options)
        analysis = trial.analysis
        run_stages(analysis, stages_of(analysis.settings))
        record = search_record(analysis)
        row = {"truth": truth, "trial": number} | trial.truth | _verdict(record, trial.false_source)
        if trial.drawn:
            row |= _binary(analysis, record, *trial.drawn)
            row |= _limit(analysis, trial.drawn[0]) if trial.has_limit else {}
    write_record(path, {"trial": row, "prior": trial.drawn and trial.drawn[1].as_record()})


def run_stages(analysis: Analysis, stages: Iterable[Stage]) -> None:
    for stage in stages:
        run_stage(analysis, stage.task(analysis.settings), lambda note: None)


def _verdict(record: Row, false_source: Row) -> Row:
    finding, rivals = record["verdict"]["finding"], record["rivals"] or {}
    # What the sentence names: the candidate's rival, or with no candidate any artefact.
    named = rivals.get("artefact") or {}
    if finding != "none":
        named = {} if rivals.get("source_wins", True) else rivals | {"kind": rivals["strongest"]}
    cause, false_alarm = named.get("kind"), record["false_alarm"] or {}
    is_right = bool(cause) and cause == false_source.get("kind")
    if is_right and cause == "one_pulsar":
        is_right = false_source["amplitudes_s"][named["pulsar"]] > 0
    return {
        "finding": finding,
        "named_cause": cause,
        "cause_is_right": is_right,
        "frequency_nhz": record["candidate"]["frequency_hz"] / NANO,
        "two_f": record["candidate"]["two_f"],
        "false_alarm": false_alarm.get("probability"),
        "two_f_at_1_percent": false_alarm.get("two_f_at_1_percent"),
        "ln_bayes_factor_band": record["ln_bayes_factor_band"],
        "lead": rivals.get("lead"),
        "sentence": record["verdict"]["sentence"],
    }


def _binary(analysis: Analysis, record: Row, source: Source, prior: InjectionPrior) -> Row:
    """Whether the search found the `source`, and how well it measured it."""
    found, regions = record["candidate"], record["localisation"]
    is_near = abs(found["frequency_hz"] - source.frequency) * prior.span < BINS_AROUND
    row: Row = {"detected": is_near and record["verdict"]["finding"].endswith("candidate")}
    row |= dict.fromkeys([*_MEASURED, "degrees_off", "sky_level", "h0_level", "chirp_mass_level"])
    if found["measured"]:
        best = unit_vectors(*from_equatorial(found["ra_deg"], found["dec_deg"]))
        row |= {key: found[key] for key in _MEASURED}
        row["degrees_off"] = math.degrees(separation(best, source.position))
    # A posterior covers only the frequencies near its peak, so it presupposes that the source is
    # among them. Every other choice here is by the data alone, which leaves the levels uniform.
    low, high = regions["frequency_prior_hz"] if found["measured"] and regions else (0, 0)
    if low < source.frequency < high:
        sky_levels = healpy.read_map(analysis.folder / REGIONS, field=1)
        row |= prior.levels(source, read_frame(analysis.folder / SAMPLES), sky_levels)
    if row["ambiguous"]:  # its region is widened on purpose, for a rival that may be true
        row["sky_level"] = None
    return row


def _limit(analysis: Analysis, source: Source) -> Row:
    """The 95% limit in the source's own bin, which is one chunk of as many as there are bins."""
    bins, limit = analysis.limit_bins, None
    for chunk in (n for n, (low, high) in enumerate(bins) if low <= source.frequency < high):
        task = STAGES["limits_chunk"].task(analysis.settings, chunk, len(bins))
        run_stage(analysis, task, lambda note: None)
        if rows := analysis.result(task.stage, chunk).get("rows"):  # a failed model has none
            limit = rows[0]["h0_95"]
    return {"h0_limit": limit, "limit_holds": limit and limit > source.h0}
