"""The closing summary: verdicts, main numbers, notes, and where the files are."""

from collections.abc import Callable
from pathlib import Path

from ptafstat._experiments.headlines import claims_lines, experiment_lines, sensitivity_lines
from ptafstat._files.storing.atomic import read_record
from ptafstat._pipeline.performing import Jobs
from ptafstat._search.files import REPORT
from ptafstat._search.trials.tally import injection_lines, tally_lines
from ptafstat._search.verdict import headline

_MOST_LINES, _MOST_RESULT_LINES = 25, 19  # so that the summary fits one screen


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


def _fitted(results: list[list[list[str]]]) -> list[str]:
    """Each result is blocks of lines, the most telling first. Show as many of each as fit."""
    for count in range(max(map(len, results), default=0), 0, -1):
        lines = [line for blocks in results for block in blocks[:count] for line in block]
        if len(lines) <= _MOST_RESULT_LINES:
            return lines
    joined = [", ".join(map(str.strip, blocks[0])) for blocks in results]
    return _cut(joined, _MOST_RESULT_LINES, "results, in the tables")


def _cut(lines: list[str], most: int, what: str) -> list[str]:
    rest = f"and {len(lines) - most + 1} more {what}"
    return lines if len(lines) <= most else [*lines[: most - 1], rest]


_HEADLINES: dict[str, Callable[[Path], list[list[str]]]] = {
    "claims.csv": claims_lines,
    "verdicts.csv": tally_lines,
    "injections.json": lambda folder: [
        [f"{folder.name}: {line}" for line in injection_lines(folder)]
    ],
    "summary.csv": experiment_lines,
    "sensitivity.json": sensitivity_lines,
    "search.json": lambda folder: [
        [f"{folder.name}: {line}" for line in headline(read_record(folder / "search.json"))]
    ],
}
