"""The closing summary: verdicts, main numbers, notes, and where the files are."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_rows
from ptafstat._pipeline.performing import Jobs
from ptafstat._search.files import REPORT
from ptafstat._search.trials.tally import injection_lines, tally_lines
from ptafstat._search.verdict import headline

Blocks = list[list[str]]  # what is said of one result: blocks of lines, the most telling first

_MOST_LINES, _MOST_RESULT_LINES = 25, 19  # so that the summary fits one screen
_MOST_VALUES = 9
# The first of these that an experiment has is shown, and the others too where there is room.
_MEASURES = {
    "resolved_mean": "binaries resolved",
    "real_share": "share of those that are real",
    "detected_share": "share detected",
    "delta_theta_q68_deg": "68% angle (deg)",
    "strain_ratio_q50": "median strain over truth",
    "converged_share": "share converged",
}


def summary(jobs: Jobs) -> str:
    """Lines on the results that this run was asked for, whether or not it had to make them."""
    saved = {recipe: recipe.saved_notes() for recipe in jobs.asked.values()}
    current = [recipe for recipe, notes in saved.items() if notes is not None]
    files = sorted(path for recipe in current for path in recipe.outputs)
    judged = {path.parent for one in current if one.job == "claims" for path in one.inputs}
    results = [
        _HEADLINES[path.name](path.parent)
        for path in sorted(files, key=lambda path: path.name != "claims.csv")
        if path.name in _HEADLINES and path.parent not in judged
    ]
    notes = dict.fromkeys(f"note: {note}" for own in saved.values() for note in own or [])
    figures = [path.stem for path in files if path.suffix == ".pdf"]
    lines = _fitted([blocks for blocks in results if blocks])
    lines += _cut(sorted(notes), _MOST_LINES - len(lines), "notes, saved with the results")
    if stale := [str(recipe.outputs[0]) for recipe in saved if recipe not in current]:
        lines.append(f"Not current, and not made in this run: {', '.join(_cut(stale, 4, 'files'))}")
    if reports := [str(path) for path in files if path.name == REPORT]:
        lines.append(f"Each search on one page: {', '.join(_cut(reports, 4, 'reports'))}")
    if figures:
        lines.append(f"Figures, in {Path('figures').absolute()}: {', '.join(figures)}")
    return "\n".join([*lines, f"Tables, in {Path('results').absolute()}"])


def _fitted(results: list[Blocks]) -> list[str]:
    """As many blocks of each result as fit."""
    for count in range(max(map(len, results), default=0), 0, -1):
        lines = [line for blocks in results for block in blocks[:count] for line in block]
        if len(lines) <= _MOST_RESULT_LINES:
            return lines
    joined = [", ".join(map(str.strip, blocks[0])) for blocks in results]
    return _cut(joined, _MOST_RESULT_LINES, "results, in the tables")


def _cut(lines: list[str], most: int, what: str) -> list[str]:
    rest = f"and {len(lines) - most + 1} more {what}"
    return lines if len(lines) <= most else [*lines[: most - 1], rest]


def _claims_lines(folder: Path) -> Blocks:
    rows = [row for row in read_rows(folder / "claims.csv") if row["Verdict"] != "not run"]
    tally = Counter(row["Verdict"] for row in rows).most_common()
    counts = ", ".join(f"{count} {verdict}" for verdict, count in tally)
    blocks = [[f"The paper's claims ({folder / 'claims.md'}): {counts}"]]
    for word in "contradicted", "inconclusive":
        doubtful = (row for row in rows if row["Verdict"].startswith(word))
        blocks.append([f"  {word}: {row['Experiment']}: {row['Claim']}" for row in doubtful])
    return blocks if rows else []


def _experiment_lines(folder: Path) -> Blocks:
    rows = list(read_rows(folder / "summary.csv"))
    quantity = read_record(folder / "settings.json")["quantity"]
    values = list(dict.fromkeys(row["sweep_value"] for row in rows))
    spread = np.linspace(0, len(values) - 1, min(len(values), _MOST_VALUES))
    values = [values[round(index)] for index in spread]
    listed = " ".join(f"{float(value):g}" for value in values)
    sweep = f" at {quantity} {listed}" if quantity else ""
    lines = []
    for column, label in _MEASURES.items():
        series: dict[str, list[str]] = {}
        for row in rows:
            if row["sweep_value"] in values and column in row:
                cell = f"{float(row[column]):.3g}" if row[column] else "-"
                series.setdefault(row["series"], []).append(cell)
        if series:
            numbers = "; ".join(f"{name} {' '.join(cells)}" for name, cells in series.items())
            lines.append(f"  {label}: {numbers}")
    first = [f"{folder.name}{sweep}, n = {rows[0]['realisations']}", *lines[:1]]
    return [first, *([line] for line in lines[1:])]


def _sensitivity_lines(folder: Path) -> Blocks:
    record = read_record(folder / "sensitivity.json")
    swept = len({curve["sweep_value"] for curve in record["curves"]}) > 1
    series = "{series}" + " at {quantity} {sweep_value:g}" * swept
    line = series + ": {h0:.2g} at {frequency_nhz:.3g} nHz"
    each = [line.format(**record | curve) for curve in record["curves"]]
    lows = "; ".join(_cut(each, _MOST_VALUES, "curves"))
    search = "in a blind search" if record.get("is_blind") else "for a known target"
    return [[f"{folder.name}, lowest detectable h0 {search}, of {lows}"]]


def _first_binary_lines(folder: Path) -> Blocks:
    series: dict[str, list[str]] = {}
    for row in read_rows(folder / "first_binary.csv"):
        chance = f"{float(row['probability']):.1%} after {float(row['sweep_value']):g} yr"
        series.setdefault(row["series"], []).append(chance)
    chances = "; ".join(
        f"{name} {', '.join(_cut(own, _MOST_VALUES, 'dates'))}" for name, own in series.items()
    )
    return [[f"{folder.name}, chance of a resolved binary: {chances}"]]


_HEADLINES: dict[str, Callable[[Path], Blocks]] = {
    "claims.csv": _claims_lines,
    "verdicts.csv": tally_lines,
    "injections.json": lambda folder: [
        [f"{folder.name}: {line}" for line in injection_lines(folder)]
    ],
    "summary.csv": _experiment_lines,
    "sensitivity.json": _sensitivity_lines,
    "first_binary.csv": _first_binary_lines,
    "search.json": lambda folder: [
        [f"{folder.name}: {line}" for line in headline(read_record(folder / "search.json"))]
    ],
}
