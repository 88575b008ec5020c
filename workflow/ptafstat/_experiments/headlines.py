"""What a run's closing summary says of each result: blocks of lines, the most telling first."""

from collections import Counter
from pathlib import Path

from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_rows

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


def claims_lines(folder: Path) -> list[list[str]]:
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


def experiment_lines(folder: Path) -> list[list[str]]:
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


def sensitivity_lines(folder: Path) -> list[list[str]]:
    record = read_record(folder / "sensitivity.json")
    swept = len({curve["sweep_value"] for curve in record["curves"]}) > 1
    series = "{series}" + " at {quantity} {sweep_value:g}" * swept
    lows = "; ".join(
        (series + ": {h0:.2g} at {frequency_nhz:.3g} nHz").format(**record | curve)
        for curve in record["curves"][:_MOST_VALUES]
    )
    return [[f"{folder.name}, lowest detectable h0 of {lows}"]]
