"""The closing summary: verdicts, main numbers, notes, and where the files are."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ptafstat._physics.units import NANO
from ptafstat._pipeline.jobs import Jobs
from ptafstat._storing.atomic import read_record
from ptafstat._storing.results import read_rows

_MOST_LINES, _MOST_RESULT_LINES, _MOST_VALUES = 25, 19, 9
# The first of these that an experiment has is shown, and the others too where there is room.
_MEASURES = {
    "detected_share": "share detected",
    "delta_theta_q68_deg": "68% angle (deg)",
    "strain_ratio_q50": "median strain over truth",
}


def summary(jobs: Jobs) -> str:
    """Of the results that this run was asked for, whether or not it had to make them."""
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


def _claims(folder: Path) -> list[list[str]]:
    rows = [row for row in read_rows(folder / "claims.csv") if row["Verdict"] != "not run"]
    tally = Counter(row["Verdict"] for row in rows).most_common()
    counts = ", ".join(f"{count} {verdict}" for verdict, count in tally)
    doubtful = [
        [
            f"  {word}: {row['Experiment']}: {row['Claim']}"
            for row in rows
            if row["Verdict"].startswith(word)
        ]
        for word in ("contradicted", "inconclusive")
    ]
    return [[f"The paper's claims ({folder / 'claims.md'}): {counts}"], *doubtful] if rows else []


def _experiment(folder: Path) -> list[list[str]]:
    rows = list(read_rows(folder / "summary.csv"))
    quantity = read_record(folder / "settings.json")["quantity"]
    values = list(dict.fromkeys(row["sweep_value"] for row in rows))
    if len(values) > _MOST_VALUES:
        values = [
            values[round(i * (len(values) - 1) / (_MOST_VALUES - 1))] for i in range(_MOST_VALUES)
        ]
    sweep = (
        f" at {quantity} {' '.join(f'{float(value):g}' for value in values)}" if quantity else ""
    )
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


def _sensitivity(folder: Path) -> list[list[str]]:
    record = read_record(folder / "sensitivity.json")
    swept = len({curve["sweep_value"] for curve in record["curves"]}) > 1
    series = "{series}" + " at {quantity} {sweep_value:g}" * swept
    lows = "; ".join(
        (series + ": {h0:.2g} at {frequency_nhz:.3g} nHz").format(**record | curve)
        for curve in record["curves"][:_MOST_VALUES]
    )
    return [[f"{folder.name}, lowest detectable h0 of {lows}"]]


def _search(folder: Path) -> list[list[str]]:
    record = read_record(folder / "search.json")
    best = record["candidate"]
    line = (
        f"{folder.name}: highest 2F = {best['two_f']:.1f} "
        f"at {best['frequency_hz'] / NANO:.2f} nHz, "
        f"RA {best['ra_deg']:.1f}, Dec {best['dec_deg']:.1f} deg, h0 = {best['h0']:.2g}"
    )
    if alarm := record["false_alarm"]:
        line += f", false-alarm probability {alarm['probability']:.2g}"
    if found := record.get("localisation"):
        line += (
            f"; with pulsar terms RA {found['ra_deg']:.1f}, Dec {found['dec_deg']:.1f} deg, "
            f"90% within {found['area_90_deg2']:,.1f} deg^2"
        )
    for key in "limits", "target":
        if lowest := (record.get(key) or {}).get("lowest"):
            line += (
                f"; {key}: h0 < {lowest['h0_95']:.2g} at {lowest['frequency_hz'] / NANO:.2f} nHz"
            )
    return [[line]]


_HEADLINES: dict[str, Callable[[Path], list[list[str]]]] = {
    "claims.csv": _claims,
    "summary.csv": _experiment,
    "sensitivity.json": _sensitivity,
    "search.json": _search,
}
