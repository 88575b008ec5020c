"""Judge the paper's claims against the results, and lay the verdicts out as a page."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from ptafstat._experiments.bootstrap import Bootstrap, Interval
from ptafstat._experiments.claims import CLAIMS, Evidence, NotRunError
from ptafstat._physics.population import MAX_INDEX

REPRODUCED, CONTRADICTED = "reproduced", "contradicted"
INCONCLUSIVE, NOT_RUN = "inconclusive at this sample size", "not run"
# With fewer, a bootstrap interval of a quantile is far too narrow to judge by.
_MIN_REALISATIONS = 20

_INTRODUCTION = """# The paper's claims

Each claim of Furusawa, Kuroyanagi & Ichiki is turned into a number, with a 95% bootstrap interval
over realisations, paired where two series or sweep values are compared. It is *reproduced* if the
whole interval lies where the claim holds, *contradicted* if none of it does, and otherwise
*inconclusive*, as it always is below 20 realisations. The ranges for "the same" and "a little"
are this project's reading. A map's region is where 2F is near its maximum (within 10, by default).
"""
_FITS = """
## The broken power law

Fitted to the rms spectrum of the unresolved binaries. Its two parameters are strongly degenerate.
"""
_CURVES = {"paper": "The paper's", "fit_index_held": "f0 refitted", "fit": "Both refitted"}


def verdict(found: Interval, holds_within: tuple[float, float]) -> str:
    low, high = holds_within
    if low < found.low and found.high < high:
        return REPRODUCED
    return CONTRADICTED if found.high < low or found.low > high else INCONCLUSIVE


def judge(
    tables: Mapping[str, pd.DataFrame],
    spectrum_fit: Mapping[str, Any] | None,
    departures: Mapping[str, list[str]],
    seed: int,
    samples: int,
) -> list[dict[str, str]]:
    """A row for each claim. `tables` holds the estimates of each experiment that was run."""

    def row(
        part: str,
        statement: str,
        measure: str,
        holds: tuple[float, float],
        found: Interval | float | None,
    ) -> dict[str, str]:
        """`found` is a plain number where it is exact, and None where it was not run."""
        value, interval, count, outcome = "", "", "", NOT_RUN
        if isinstance(found, Interval):
            realisations = tables[part]["realisation"].nunique()
            value, interval = f"{found.value:.3g}", f"{found.low:.3g} to {found.high:.3g}"
            count = str(realisations)
            outcome = verdict(found, holds) if realisations >= _MIN_REALISATIONS else INCONCLUSIVE
        elif found is not None:
            value, interval = f"{found:.3g}", "exact"
            outcome = verdict(Interval(found, found, found), holds)
        return {
            "Experiment": part,
            "Claim": statement,
            "Measure": measure,
            "Holds if": _range(*holds),
            "Found": value,
            "95% interval": interval,
            "Realisations": count,
            "Verdict": outcome + (" (not the paper's set-up)" if departures.get(part) else ""),
        }

    rows = []
    for claim in CLAIMS:
        part, found = claim.experiment, None
        if part in tables:
            try:
                found = Interval.of(
                    claim.compute(Evidence(tables[part], Bootstrap(seed, part, samples)))
                )
            except NotRunError:
                found = None
        rows.append(row(part, claim.statement, claim.measure, claim.holds_within, found))
    bootstrap = Bootstrap(seed, "spectrum", samples)
    return rows + [
        row("spectrum", *claim) for claim in _population_claims(tables, spectrum_fit, bootstrap)
    ]


def _population_claims(
    tables: Mapping[str, pd.DataFrame], fit: Mapping[str, Any] | None, bootstrap: Bootstrap
) -> Iterator[tuple[str, str, tuple[float, float], Interval | float | None]]:
    amplitude = ratio = None
    if fit is not None:
        amplitude = fit["population_amplitude"] / 1e-15
        draws = tables["spectrum"].pivot(
            index="realisation", columns="frequency_hz", values="unresolved_hc"
        )
        ratios = np.sqrt(bootstrap.mean(draws.to_numpy() ** 2)) / np.array(fit["paper"]["hc"])
        ratio = Interval.of(np.abs(ratios - 1).mean(axis=1))
    yield "The population gives A = 2.4e-15", "A over 1e-15 (an integral)", (2.35, 2.45), amplitude
    yield (
        "The unresolved binaries follow the broken power law",
        "distance of their rms h_c from the paper's curve, over it, averaged over bins",
        (-inf, 0.2),
        ratio,
    )


def _range(low: float, high: float) -> str:
    if high == inf:
        return f"above {low:g}"
    return f"below {high:g}" if low == -inf else f"{low:g} to {high:g}"


def as_markdown(
    rows: list[dict[str, str]],
    departures: Mapping[str, list[str]],
    spectrum_fit: Mapping[str, Any] | None = None,
) -> str:
    lines = [_INTRODUCTION]
    if changed := {part: keys for part, keys in departures.items() if keys}:
        lines.append(
            "**This config is not the paper's set-up.** These parts do not test the paper:\n"
        )
        lines += [
            f"- {part} differs in {', '.join(f'`{key}`' for key in keys)}"
            for part, keys in changed.items()
        ]
        lines.append("")
    tally = Counter(row["Verdict"].split(" (")[0] for row in rows)
    if tally[NOT_RUN]:
        lines.append(
            "Claims marked *not run* need a part of the paper that this config leaves out.\n"
        )
    lines.append(
        "In all: " + ", ".join(f"{count} {name}" for name, count in tally.most_common()) + ".\n"
    )
    lines += _table(rows)
    if spectrum_fit is not None:
        lines += [
            _FITS,
            *_table([_curve(name, spectrum_fit[key]) for key, name in _CURVES.items()]),
        ]
    return "\n".join(lines) + "\n"


def _curve(name: str, curve: Mapping[str, Any]) -> dict[str, str]:
    index = curve["break_index"]
    return {
        "Curve": name,
        "f0 (nHz)": f"{curve['break_frequency_nhz']:.3g}",
        "gamma0": f"{index:.3g}" + (" (at its bound)" if abs(index) > 0.999 * MAX_INDEX else ""),
    }


def _table(rows: list[dict[str, str]]) -> list[str]:
    table = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return [f"| {' | '.join(cells)} |" for cells in table]
