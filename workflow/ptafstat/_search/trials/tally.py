"""Truth against finding, over all trials."""

from itertools import groupby
from pathlib import Path
from typing import Any

from ptafstat._files.storing.results import read_frame
from ptafstat._search.verdict import FINDINGS


def tally(trials: list[dict[str, Any]]) -> list[dict[str, Any]]:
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
                "false_alarm_under_0.1": sum(trial["false_alarm"] < 0.1 for trial in own),
            }
        )
    return rows


def tally_lines(folder: Path) -> list[list[str]]:
    """Lines for the workflow's closing summary."""
    rows = read_frame(folder / "verdicts.csv").itertuples()
    counts = ", ".join(f"{row.truth} {row.candidate} of {row.trials}" for row in rows)
    return [[f"verdicts: `candidate` in {counts}"]]
