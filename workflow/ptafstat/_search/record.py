"""The last step of a search: search.json, from what its stages found."""

from collections.abc import Iterator
from pathlib import Path

from ptafstat._files.storing.atomic import read_record, write_record
from ptafstat._inference.detection.peaks_found import cause_in_words
from ptafstat._inference.joint.peaks import LOUD_TWO_F
from ptafstat._inference.joint.threshold import VERY_STRONG_LN_B
from ptafstat._search import files
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.noise_check import chi_squared_note
from ptafstat._search.stage_table import STAGES, stages_of
from ptafstat._search.stages.significance import null_distribution
from ptafstat._search.verdict import verdict
from ptafstat._software import software

_FOR_STAGES_ONLY = (
    "format_version",
    "notes",
    "omitted",
    "chunks",
    "fits",
    "spectrum",
    "signal_draws",
    "quiet_draws",
)
_MERGED = "checks", "binaries", "scan", "resolve", "limits_map"  # into other entries of the record


def search_record(analysis: Analysis) -> Row:
    """Its `files` are the record, the tables and the maps."""
    settings, stages = analysis.settings, stages_of(analysis.settings)
    results = {stage.name: analysis.result(stage.name) for stage in stages}
    scan = results["scan"] | results["candidate"]

    def found_by(stage: str) -> Row | None:
        content = results.get(stage, {}).items()
        return {key: value for key, value in content if key not in _FOR_STAGES_ONLY} or None

    binaries, measured = found_by("binaries") or {}, found_by("resolve") or {}
    limits, sources = found_by("limits"), found_by("sources")
    explained = scan["in_peaks"] or (sources or scan["candidate"])["two_f"]
    highest = analysis.highest_row
    omitted = {name for result in results.values() for name in result["omitted"]}
    record = {
        "candidate": _candidate(scan["candidate"], binaries, measured, found_by("rivals")),
        **{key: scan[key] for key in ("noise_failure", "background")},
        "background_is_best_draw": bool(settings.fit_noise),  # noise_fit has the measurement
        "background_fit": found_by("background"),
        **{stage: found_by(stage) for stage in ("pulsar_noise", "noise_fit", "free_spectrum")},
        "highest_peak": {key: highest[key] for key in ("frequency_hz", "two_f")},
        "false_alarm": _false_alarm(analysis, highest) if settings.simulations else None,
        "ln_bayes_factor_band": binaries.get("ln_bayes_factor_band"),
        "rivals": found_by("rivals"),
        "sources": sources,
        "resolved": None,
        "second_peak_hz": binaries.get("second_peak_hz"),
        **{key: scan[key] for key in ("noise_samples", "frequencies", "absorbed_hz", "span_yr")},
        **{key: scan[key] for key in ("noise_terms", "pulsars", "releases")},
        "noise_is_marginalised": settings.marginalised,
        "reduced_chi_squared": (scan["chi_squared"] - explained) / scan["degrees_of_freedom"],
        "settings": settings.model_dump(exclude_unset=True)
        | {"nside": settings.nside, "seed": settings.seed},
        "software": software(),
        "limits": limits and limits | (found_by("limits_map") or {}),
        "localisation": measured.get("localisation"),
        **{stage: found_by(stage) for stage in ("target", "targets")},
        "files": [name for name in files.result_files(settings) if name not in omitted],
        "not_drawn": [
            kind for stem, kind in files.figure_kinds(settings).items() if stem in omitted
        ],
    }
    own = [s.name for s in STAGES.values() if not (s.chunks or s.name in (*_MERGED, *record))]
    record |= {name: found_by(name) for name in own}
    if measured and settings.resolve:
        record["resolved"] = {key: measured[key] for key in ("sources", "unresolved", "epoch_mjd")}
    # The limits have the same bins as the loop's survey, under far more draws of the noise.
    if limits and not binaries["peaks"] and not (settings.frequencies or settings.limit_bins):
        record["ln_bayes_factor_band"] = limits["ln_bayes_factor_band"]
    elif limits:
        record["limits"]["ln_bayes_factor_band"] = record["ln_bayes_factor_band"]
    origins = dict.fromkeys(results["checks"]["data_notes"], "data")
    for note, origin in (
        *_stage_notes(analysis),
        *((one, "record") for one in _closing_notes(record)),
    ):
        origins.setdefault(note, "data" if origin == "checks" else origin)
    record["notes_from"] = list(origins.values())
    return {"verdict": verdict(record), "notes": list(origins), **record}


def write_search_record(folder: Path, record: Row) -> Row:
    """It gives the record as a reader of the file gets it."""
    write_record(folder / files.RECORD, record)
    return read_record(folder / files.RECORD)


def _candidate(scanned: Row, binaries: Row, measured: Row, rivals: Row | None) -> Row:
    """The values of its posterior if it is a binary, and otherwise those of the scan's peak."""
    peak: Row = next(iter(binaries.get("peaks", [])), {})
    cause = peak.get("cause") and cause_in_words(peak["cause"])
    found = scanned | {"detected": bool(peak), "could_be": cause, "measured": False}
    # F can rest on one pulsar although the evidence rules out noise in that one.
    ln_bs = rivals["ln_bayes_factors"] if rivals else {"source": 0, "one_pulsar": 0}
    is_ruled_out = ln_bs["source"] - ln_bs["one_pulsar"] >= VERY_STRONG_LN_B
    found["rests_on_one"] = bool(scanned["carried_by"]) and not is_ruled_out
    if "candidate" in measured:
        return found | measured["candidate"] | {"measured": True, "earth_term": scanned}
    return found


def _false_alarm(analysis: Analysis, highest: Row) -> Row:
    """The false alarms of the scan's highest F, since that is what the simulations record."""
    null = null_distribution(analysis)
    count = len(null.maxima)
    return {
        **null.false_alarm(highest["two_f"] / 2)._asdict(),
        "simulations": count,
        "two_f_at_1_percent": 2 * null.threshold(0.01) if count >= 99 else None,
    }


def _stage_notes(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Each with the name of its stage."""
    for stage in stages_of(analysis.settings):
        name = stage.name
        notes = analysis.gathered(name, "notes") if stage.chunks else analysis.result(name)["notes"]
        yield from ((note, name.removesuffix("_chunk")) for note in notes)


def _closing_notes(record: Row) -> Iterator[str]:
    if record["noise_failure"]:
        yield (
            "the noise model does not fit (the data hold more noise than it allows), so 2F is not "
            "calibrated"
        )
        return
    is_loud = record["candidate"]["detected"] or record["candidate"]["two_f"] >= LOUD_TWO_F
    if misfit := chi_squared_note(record["reduced_chi_squared"], record["pulsars"], is_loud):
        yield misfit + ", or give --fit-pulsars" * (not record["pulsar_noise"])
