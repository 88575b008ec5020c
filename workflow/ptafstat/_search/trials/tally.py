"""Truth against finding, over all trials."""

from itertools import groupby
from pathlib import Path
from typing import Any

from ptafstat._files.storing.atomic import read_record, write_record
from ptafstat._files.storing.results import read_frame, write_rows
from ptafstat._search.verdict import FINDINGS

Row = dict[str, Any]
LEVELS = {"sky_level": "direction", "h0_level": "h0", "chirp_mass_level": "chirp mass"}


def write_tally(records: list[Path], trials: Path, counts: Path) -> None:
    """Write a row for each trial, and their `counts`: a table, or with a prior a record."""
    saved = list(map(read_record, records))
    rows = [record["trial"] for record in saved]
    if prior := saved[0]["prior"]:
        write_record(counts, {"prior": prior, **tally(rows)[0], **_recovery(rows)})
    else:
        write_rows(counts, tally(rows))
    write_rows(trials, rows)


def tally(trials: list[Row]) -> list[Row]:
    """A row for each truth, whose trials follow one another."""
    rows = []
    for truth, group in groupby(trials, lambda trial: trial["truth"]):
        own = list(group)
        counts = {name: sum(trial["finding"] == name for trial in own) for name in FINDINGS}
        rows.append(
            {
                "truth": truth,
                "trials": len(own),
                **counts,
                "right_cause_named": sum(trial["cause_is_right"] for trial in own),
                "false_alarm_under_0.1": sum(alarm < 0.1 for alarm in _known(own, "false_alarm")),
            }
        )
    return rows


def _known(trials: list[Row], column: str) -> list[Any]:
    return [trial[column] for trial in trials if trial.get(column) is not None]


def _recovery(trials: list[Row]) -> Row:
    """How many binaries were found, and how often limits and credible levels hold the truth."""
    from scipy.stats import kstest  # slow to import

    holds = _known(trials, "limit_holds")
    return {
        "detected": sum(trial["detected"] for trial in trials),
        "limits": len(holds),
        "limits_above_truth": sum(holds),
        "levels": {
            column: {
                "posteriors": len(levels),
                "ks_p_value": float(kstest(levels, "uniform").pvalue),
            }
            for column in LEVELS
            if (levels := _known(trials, column))
        },
    }


def tally_lines(folder: Path) -> list[list[str]]:
    """Lines for the workflow's closing summary."""
    rows = read_frame(folder / "verdicts.csv").itertuples()
    counts = ", ".join(f"{row.truth} {row.candidate} of {row.trials}" for row in rows)
    return [[f"verdicts: `candidate` in {counts}"]]


def injection_lines(folder: Path) -> list[str]:
    """The summary of injections.json."""
    from ptafstat._inference.detection.significance import binomial_interval

    def share(count: int, total: int) -> str:
        return "{} of {} (95%: {:.0%} to {:.0%})".format(
            count, total, *binomial_interval(count, total)
        )

    found = read_record(folder / "injections.json")
    ranges = (found["prior"][key] for key in ("h0", "frequency_nhz", "chirp_mass_msun"))
    h0, frequency, mass = (f"{low:.3g} to {high:.3g}" for low, high in ranges)
    lines = [
        f"Injected h0 of {h0}, at {frequency} nHz and {mass} solar masses",
        f"Detected: {share(found['detected'], found['trials'])}",
    ]
    if found["limits"]:
        above = share(found["limits_above_truth"], found["limits"])
        lines.append(f"The 95% limit lies above the truth in {above}")
    tests = ", ".join(
        f"{LEVELS[column]} {test['ks_p_value']:.2g} (of {test['posteriors']})"
        for column, test in found["levels"].items()
    )
    return lines + [f"KS p-values of the credible levels: {tests}"] * bool(tests)
