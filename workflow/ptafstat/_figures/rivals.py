"""The figure of what else could have made a search's candidate."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ptafstat._figures.style import BLUE, COLUMN_WIDTH, GREY, RED, TRUTH
from ptafstat._files.storing.atomic import read_record

_LABELS = {
    "clock": "Clock error",
    "ephemeris": "Ephemeris error",
    "one_pulsar": "One pulsar",
    "loud_bin": "Loud bin",
    "uncorrelated": "Uncorrelated",
}
_MOST_PULSARS = 16  # names that fit in a panel


def rivals_figure(folder: Path) -> Figure:
    """A peak with no evidence for any cause has only the first of the four panels."""
    found = read_record(folder / "search.json")["rivals"]
    if "sky_scrambles" not in found:
        figure = Figure(figsize=(COLUMN_WIDTH, 2.3))
        _evidence(figure.subplots(), found)
        return figure
    figure = Figure(figsize=(2 * COLUMN_WIDTH, 5.0))
    panels = figure.subplots(2, 2).ravel()
    draws = _evidence, _scrambles, _dropouts, _growth
    for letter, axes, draw in zip("abcd", panels, draws, strict=True):
        draw(axes, found)
        axes.set_title(f"({letter})", loc="left")
    return figure


def _named_rows(axes: Axes, names: list[str], **text: Any) -> None:
    axes.set_yticks(range(len(names)), names, parse_math=False, **text)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.yaxis.minorticks_off()
    axes.tick_params(axis="y", left=False, right=False)
    axes.axvline(0, color="black", linewidth=0.6)


def _evidence(axes: Axes, found: dict[str, Any]) -> None:
    values = found["ln_bayes_factors"]
    leads = [values["source"] - values[name] for name in _LABELS]
    bars = axes.barh(range(len(leads)), leads, 0.6, color=BLUE)
    labels = [f"{lead:z.1f}".replace("-", "\N{MINUS SIGN}") for lead in leads]
    axes.bar_label(bars, labels, padding=2, fontsize=7)
    axes.axvline(found["margin"], **TRUTH)
    axes.use_sticky_edges = min(leads) >= 0
    axes.margins(x=0.15)
    _named_rows(axes, list(_LABELS.values()))
    axes.set_xlabel(rf"A source's lead in $\ln B$ (it needs {found['margin']:g})")


def _scrambles(axes: Axes, found: dict[str, Any]) -> None:
    own = found["sky_scrambles"]
    axes.hist(own["scrambled_two_f"], 20, color=BLUE, alpha=0.6, label="Scrambled")
    axes.axvline(own["two_f"], color=RED, label=f"True positions, $p$ = {own['probability']:.2g}")
    axes.set(xlabel=r"Highest $2\mathcal{F}$ on the sky", ylabel="Sky scrambles")
    axes.set_ylim(0, 1.4 * axes.get_ylim()[1])
    axes.legend(loc="upper center", frameon=True, framealpha=1, edgecolor="none")


def _dropouts(axes: Axes, found: dict[str, Any]) -> None:
    factors = found["ln_dropout_factors"]
    weightiest = sorted(factors, key=lambda name: -abs(factors[name]))[:_MOST_PULSARS]
    names = sorted(weightiest, key=lambda name: -factors[name])
    axes.barh(range(len(names)), [factors[name] for name in names], 0.6, color=BLUE)
    _named_rows(axes, [name[:24] for name in names], fontsize=6.5)
    axes.set_xlabel("ln dropout factor")
    if len(names) < len(factors):
        axes.set_ylabel(f"The {len(names)} largest of {len(factors)}")


def _growth(axes: Axes, found: dict[str, Any]) -> None:
    dates, snr, steady = np.array([[*row.values()] for row in found["snr_against_time"]]).T
    axes.fill_between(dates, steady - 1, steady + 1, color=GREY, alpha=0.15, linewidth=0)
    axes.plot(dates, steady, label=r"Steady signal, $\pm 1$", **TRUTH)
    axes.plot(dates, snr, "o", color=RED, label="Data")
    axes.set(xlabel="Last TOA [MJD]", ylabel="S/N")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(loc="lower right")
