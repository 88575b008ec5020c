"""Whether a search found anything, and whether to believe it, in a sentence or a few."""

import math
from collections.abc import Iterator
from typing import Any

from ptafstat._inference.joint.peaks import OUTSTANDING_TWO_F
from ptafstat._inference.joint.threshold import (
    FALSE_ALARM,
    STRONG_LN_B,
    VERY_STRONG_LN_B,
    is_detected,
)
from ptafstat._notes import some_of
from ptafstat._physics.units import NANO, YEAR
from ptafstat._search.report.table import band

Record = dict[str, Any]

FINDINGS = "noise_model_failed", "none", "inconclusive", "doubtful_candidate", "candidate"
POOR_FIT = 3  # reduced chi-squared, with the fitted peaks taken out


def verdict(record: Record) -> dict[str, str]:
    """The `finding`, which is a keyword, and the `sentence`, from the rest of a search's record."""
    if failure := record["noise_failure"]:
        return {"finding": "noise_model_failed", "sentence": _failed(failure)}
    finding, sentence = _on_the_candidate(record)
    return {"finding": finding, "sentence": " ".join([sentence, *_on_the_rest(record)])}


def _on_the_candidate(record: Record) -> tuple[str, str]:
    candidate, tests = record["candidate"], _tests(record)
    passed, evidence = list(tests.values()), " and ".join(tests)
    fit_doubts = _fit_doubts(record)
    if not any(passed) and (hint := _hint_of_a_target(record)):
        return "inconclusive", f"No source was found over the whole sky ({evidence}), but {hint}."
    if not any(passed):
        but = f", but {fit_doubts[0]}" if fit_doubts else ""
        return "none", f"No source was found: {evidence}{but}{_artefact(record)}{_blind(record)}."

    place, doubts = f"at {candidate['frequency_hz'] / NANO:.1f} nHz", _candidate_doubts(record)
    if not all(passed) and not candidate["detected"]:
        reasons = "; ".join([evidence, *_rival_doubts(record), *_edge_doubts(record)])
        return "inconclusive", (
            f"No source can be claimed {place}, since the tests disagree: {reasons}."
        )
    # F leaves out the pulsar terms, so it may miss a binary whose evidence is beyond doubt.
    if not all(passed) and record["ln_bayes_factor_band"] < VERY_STRONG_LN_B:
        doubts.append("the two tests disagree")
    if doubts := doubts + fit_doubts:
        return "doubtful_candidate", (
            f"There is a candidate {place} ({evidence}), but do not believe it yet: "
            f"{'; and '.join(doubts[:2])}."
        )
    return "candidate", (
        f"There is a candidate {place}: {evidence}, with the red noise and the background "
        f"marginalised, and it is likelier than {record['rivals']['cause']}, its strongest rival."
    )


def _on_the_rest(record: Record) -> Iterator[str]:
    """Sentences on the binaries and the peaks beside the candidate."""
    found, own = record["resolved"] or {"sources": [], "unresolved": []}, record["candidate"]
    places = list(map(_place, found["sources"]))
    if places[1:]:
        yield f"{len(places)} binaries are resolved: {', '.join(places[:-1])} and {places[-1]}."
    elif places and (found["sources"][0]["harmonics"] != "2" or not own.get("converged")):
        yield f"One binary is resolved, {places[0]}."
    for peak in found["unresolved"]:
        if not _is_the_candidate(peak["frequency_hz"], record):
            where = f"{peak['frequency_hz'] / NANO:.1f} nHz"
            yield f"A further peak, at {where}, could be {peak['cause_in_words']}."
    if second := record["second_peak_hz"]:
        yield f"A significant signal is left at {second / NANO:.1f} nHz, and was not fitted."


def _is_the_candidate(frequency: float, record: Record) -> bool:
    return bool(
        abs(frequency - record["candidate"]["frequency_hz"]) * record["span_yr"] * YEAR <= 1
    )


def _place(source: Record) -> str:
    if source["harmonics"] == "2":
        return f"at {source['frequency_hz'] / NANO:.1f} nHz"
    return (
        f"with an eccentric orbit of {source['orbital_frequency_hz'] / NANO:.2f} nHz "
        f"(harmonics {source['harmonics'].replace(' ', ', ')})"
    )


def _failed(failure: Record) -> str:
    where = f" in {some_of(failure['pulsars'], 8)}" if failure["pulsars"] else ""
    advice = "; ".join(failure["advice"])
    return (
        f"The noise model fails across the band{where}, so this search can neither find nor rule "
        f"out anything: {' and '.join(failure['symptoms'])}. {advice[0].upper()}{advice[1:]}."
    )


def _tests(record: Record) -> dict[str, bool]:
    """What each test of significance found, in words, and whether that speaks for a source."""
    tests, two_f = {}, record["highest_peak"]["two_f"]
    if (ln_b := record["ln_bayes_factor_band"]) is not None:
        tests[f"ln B for the whole band is {ln_b:z.1f}"] = is_detected(ln_b)
    if alarm := record["false_alarm"]:
        # Under 99 simulations cannot reach 1%, but only fail to match the data.
        unmatched = alarm["low"] == 0
        size = f"{'at most ' * unmatched}{alarm['probability']:.2g}"
        words = f"the scan's false-alarm probability is {size}"
        if not _is_the_candidate(highest := record["highest_peak"]["frequency_hz"], record):
            words += f", for a peak at {highest / NANO:.1f} nHz" * (
                alarm["probability"] <= FALSE_ALARM
            )
        tests[words] = alarm["probability"] <= FALSE_ALARM or (
            unmatched and two_f >= OUTSTANDING_TWO_F
        )
    if not tests and two_f >= OUTSTANDING_TWO_F:
        tests[f"2F = {two_f:.1f}"] = True
    elif not tests:
        tests[f"the highest 2F is {two_f:.1f}, and noise can reach {OUTSTANDING_TWO_F:.0f}"] = False
    return tests


def _hint_of_a_target(record: Record) -> str | None:
    """A known direction can show a source that is too faint for the whole sky."""
    directions = (record["target"] or {}).get("each", [])
    galaxies = record["targets"] or {"count": 0}
    found = [
        (one["ln_bayes_factor_band"], f"RA {one['ra_deg']:.1f}, Dec {one['dec_deg']:.1f} deg")
        for one in directions
    ]
    if best := galaxies.get("highest_bayes_factor"):
        found.append((best["ln_bayes_factor"], best["name"]))
    if not found or max(found)[0] < STRONG_LN_B + math.log(len(directions) + galaxies["count"]):
        return None
    ln_b, name = max(found)
    return f"ln B is {ln_b:.1f} towards {name}, which is worth following up"


def _artefact(record: Record) -> str:
    if not (found := (record["rivals"] or {}).get("artefact")):
        return ""
    return (
        f"; a sinusoid at {found['frequency_hz'] / NANO:.1f} nHz is likeliest {found['cause']} "
        f"(ln B for the whole band is {found['ln_bayes_factor_band']:.1f})"
    )


def _blind(record: Record) -> str:
    """The parts of the searched band in which no source could have been found."""
    grid = record["frequencies"]
    edges = [
        (max(low, grid["min_hz"]) / NANO, min(high, grid["max_hz"]) / NANO)
        for low, high in record["absorbed_hz"]
        if low <= grid["max_hz"] and high >= grid["min_hz"]
    ]
    ends = (dict.fromkeys(f"{end:.1f}" for end in edge) for edge in edges)  # a narrow one has one
    bands = " and ".join(map(" to ".join, ends))
    return f"; the timing models absorb {bands} nHz, where a source could hide" if bands else ""


def _rival_doubts(record: Record) -> list[str]:
    if not (rivals := record["rivals"]) or rivals["source_wins"]:
        return []
    if rivals["lead"] > -rivals["margin"]:
        return [f"{rivals['cause']} explains it about as well as a source"]
    return [f"the likelier cause is {rivals['cause']}, by {-rivals['lead']:.1f} in ln B"]


def _edge_doubts(record: Record) -> list[str]:
    """A posterior has been followed past the band's ends, and a peak of the scan has not."""
    candidate, grid = record["candidate"], record["frequencies"]
    ends = {grid["min_hz"], grid["max_hz"]}
    is_at_an_end = len(ends) == 2 and candidate["frequency_hz"] in ends
    leans = candidate.get("at_edge", is_at_an_end)
    return ["it leans on an end of the band, and may lie beyond it"] * leans


def _candidate_doubts(record: Record) -> list[str]:
    candidate, rivals, doubts = record["candidate"], record["rivals"], _rival_doubts(record)
    if not rivals:
        doubts.append("its rivals were not weighed")
    if candidate["could_be"] and not doubts:
        doubts.append(f"it could be {candidate['could_be']}")
    if candidate["rests_on_one"]:
        doubts.append(
            f"it rests on {some_of(candidate['carried_by'])}, whose noise may be the cause"
        )
    doubts += _edge_doubts(record)
    if candidate.get("converged") is False:
        doubts.append("its posterior has not converged, so it is not resolved; try another --seed")
    if candidate["absorbed"]:
        doubts.append("the timing models absorb that frequency")
    if (reduced := record["reduced_chi_squared"]) > POOR_FIT:
        doubts.append(f"it leaves a reduced chi-squared of {reduced:.3g}")
    if record["second_peak_hz"] and not record["resolved"]:
        doubts.append("its pulsar terms may have been put on another source, so resolve them all")
    if not record["noise_is_marginalised"]:
        doubts.append("the noise was held fixed")
    if not candidate["detected"]:
        doubts.append("no binary was fitted to it")
    return doubts


def _fit_doubts(record: Record) -> list[str]:
    doubts = []
    if fit := record["noise_fit"]:
        if fit["at_bound"]:
            doubts.append(f"the noise fit ran to its bound in {some_of(fit['at_bound'], 3)}")
        if not fit["converged"]:
            doubts.append("the noise fit has not converged")
    if (fit := record["background_fit"]) and fit["amplitude_high"] is None:
        doubts.append("the background's fit ran to its bound")
    return doubts


def headline(record: Record) -> list[str]:
    """The lines on a search with which the workflow closes."""
    if record["noise_failure"]:
        return [record["verdict"]["sentence"]]
    best, parts = record["candidate"], []
    if best["measured"]:
        area = float(f"{best['area_90_deg2']:.2g}")  # further digits are Monte Carlo noise
        parts.append(
            f"RA {best['ra_deg']:.1f}, Dec {best['dec_deg']:.1f} deg, 90% within {area:,g} deg^2, "
            f"h0 = {best['h0']:.2g} ({best['h0_05']:.2g} to {best['h0_95']:.2g})"
        )
    for key in "limits", "target":
        if lowest := (record[key] or {}).get("lowest"):
            parts.append(f"{key}: h0 < {lowest['h0_95']:.2g} at {band(lowest)} nHz")
    if not best["measured"]:
        peak = record["highest_peak"]
        parts.append(f"highest 2F = {peak['two_f']:.1f} at {band(peak)} nHz")
    return [record["verdict"]["sentence"], "; ".join(parts)]
