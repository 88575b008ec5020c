"""Search one mock whose truth is known, or a search's data with a binary added."""

from pathlib import Path
from typing import Any

from ptafstat._search.analysis import Analysis
from ptafstat._search.trials.trial import run_trial
from ptafstat._search.trials.truths import check_data


def run(
    record: Path,
    truth: str,
    number: int,
    options: dict[str, Any],
    data: list[Path],
    noise: list[Path],
) -> None:
    """An injection's `record` is in the folder trials/ of its search."""
    if truth == "injection":
        files = {"files": list(map(str, data)), "noise": list(map(str, noise)) or None}
        analysis = Analysis(options["search"].model_copy(update=files), record.parents[1])
        check_data(analysis)
        options = {"data": analysis, "ranges": options["ranges"]}
    run_trial(record, truth, number, **options)
