"""The table of evidence: each test of a source, what it gave, and what a source would need."""

from collections.abc import Iterator

from ptafstat._inference.joint.peaks import OUTSTANDING_TWO_F
from ptafstat._inference.joint.threshold import (
    FALSE_ALARM,
    STRONG_LN_B,
    VERY_STRONG_LN_B,
    is_detected,
)
from ptafstat._notes import some_of
from ptafstat._search.report.table import NONE, Flag, Record, Table, band, fixed, nhz


def evidence(record: Record) -> Table:
    """The tests and their results. Under a failed noise model, nothing speaks of a source."""
    rows = list(_noise(record))
    if not record.get("noise_failure"):
        rows += [*_significance(record), *_checks(record)]
    return Table("The tests of a source", ["Test", "Result", "Needed", "Met"], rows, "llll")


def _row(test: str, result: str, needs: str, met: bool | None) -> list[str]:
    return [test, result, needs, NONE if met is None else "yes" if met else Flag("no")]


def _noise(record: Record) -> Iterator[list[str]]:
    result = f"reduced χ² {fixed(record['reduced_chi_squared'], 2)}"
    if failure := record.get("noise_failure"):
        result += f"; it fails in {some_of(failure['pulsars'], 8) or 'the whole array'}"
    yield _row("Noise model", result, "no excess across the band", not failure)
    needs, varied = "marginalised", record.get("noise_is_marginalised")
    if fit := record.get("noise_fit"):
        faults = ["not converged"] * (not fit["converged"])
        faults += [f"at a bound in {some_of(fit['at_bound'], 3)}"] * bool(fit["at_bound"])
        result = f"fitted, {' and '.join(faults) or 'converged'}"
        yield _row("Red noise and background", result, needs, not faults)
    else:
        result = "drawn from a chain" if varied else "held fixed"
        yield _row("Red noise and background", result, needs, bool(varied))


def _significance(record: Record) -> Iterator[list[str]]:
    peak, alarm = record.get("highest_peak", record["candidate"]), record["false_alarm"]
    ln_b, loud = record.get("ln_bayes_factor_band"), peak["two_f"] >= OUTSTANDING_TWO_F
    alone = ln_b is None and not alarm
    result = f"{fixed(peak['two_f'])} at {nhz(peak['frequency_hz'])} nHz"
    scanned = record["candidate"].get("earth_term", record["candidate"])
    if scanned is not record["candidate"] and scanned["frequency_hz"] == peak["frequency_hz"]:
        result = f"{fixed(peak['two_f'])}, for the candidate"  # its posterior has the frequency
    needs = f"{OUTSTANDING_TWO_F:.0f} or more, and a test below" if alone else NONE
    yield _row("Highest 2F of the scan", result, needs, loud if alone else None)
    if "two_f_q50" in scanned:
        low, median, high = (fixed(scanned[f"two_f_q{level}"]) for level in (16, 50, 84))
        yield _row("The peak's 2F over the chain", f"{median} (68%: {low} to {high})", NONE, None)

    test, needs = (
        "Its false-alarm probability",
        f"{FALSE_ALARM} or less, or ln B of {VERY_STRONG_LN_B:.0f}",
    )
    if alarm:
        low, high, value = (f"{alarm[key]:.2g}" for key in ("low", "high", "probability"))
        result = f"{value} (95%: {low} to {high})" if alarm["low"] else f"at most {value}"
        met = alarm["probability"] <= FALSE_ALARM
        # Too few simulations can only fail to match the data, and F can miss a real binary.
        undecided = not met and (not alarm["low"] or (ln_b or 0) >= VERY_STRONG_LN_B)
        result += f", from {alarm['simulations']:,} simulations"
        yield _row(test, result, needs, None if undecided else met)
    else:
        yield _row(test, "not computed", needs, None)

    test, needs = "ln B for the whole band", f"{STRONG_LN_B:.0f} or more"
    if ln_b is None:
        yield _row(test, "not computed", needs, None)
    else:
        yield _row(test, fixed(ln_b), needs, is_detected(ln_b))
    if record.get("limits") and not record["candidate"].get("detected"):
        best = record["limits"]["highest_bayes_factor"]
        result = f"{fixed(best['ln_bayes_factor'])}, at {band(best)} nHz"
        yield _row("Highest ln B in one bin", result, NONE, None)


def _checks(record: Record) -> Iterator[list[str]]:
    """The checks of a significant peak. They would say nothing of another, which gets none."""
    peak, rivals = record["candidate"], record.get("rivals") or {}
    if record["verdict"]["finding"] == "none":
        # A real source also looks a little like an artefact, so beside one this would mislead.
        if artefact := rivals.get("artefact"):
            result = f"{artefact['cause']} at {nhz(artefact['frequency_hz'])} nHz"
            result += f", with ln B {fixed(artefact['ln_bayes_factor_band'])}"
            yield _row("Likeliest artefact in the band", Flag(result), NONE, None)
        return
    if rivals:
        result = f"{fixed(rivals['lead'])} over {rivals['cause']}"
        needs = f"{rivals['margin']:g} or more"
        yield _row("A source's least lead in ln B", result, needs, rivals["source_wins"])
    if scrambles := rivals.get("sky_scrambles"):
        at_most = "at most " * (scrambles["two_f"] > max(scrambles["scrambled_two_f"]))
        result = f"p {at_most or '= '}{scrambles['probability']:.2g}"
        yield _row(
            "Sky scrambles", f"{result}, from {len(scrambles['scrambled_two_f'])}", NONE, None
        )
    for one in (record.get("resolved") or {"unresolved": []})["unresolved"]:
        test = f"The peak at {nhz(one['frequency_hz'])} nHz"
        yield _row(test, f"could be {one['cause_in_words']}", "to be one binary", False)
    if second := record.get("second_peak_hz"):
        yield _row("A further peak", Flag(f"at {nhz(second)} nHz, not fitted"), NONE, None)
    least, name = min((one["two_f_without"], one["name"]) for one in record["pulsars"])
    result = f"2F falls most without {name}, to {fixed(least)}"
    yield _row(
        "Leaving out a pulsar",
        result,
        "none that could be the cause",
        not peak.get("rests_on_one", peak["carried_by"]),
    )
    result = "absorbed" if peak["absorbed"] else "not absorbed"
    yield _row("Timing models at that frequency", result, "not absorbed", not peak["absorbed"])
