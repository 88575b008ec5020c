"""P-P plots: how often the truth lies within each credible level of a posterior."""

from pathlib import Path

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom, kstest

from ptafstat._figures.style import GREY, TRUTH, legend_above, plain_log_ticks
from ptafstat._figures.sweep import Groups, grouped
from ptafstat._files.storing.results import read_frame

_LEVELS = {
    "sky_level": "Credible level of the sky region",
    "h0_level": r"Credible level of $h_0$",
    "chirp_mass_level": "Credible level of the chirp mass",
    "amplitude_level": r"Credible level of $A_g$",
}


def _posteriors(folder: Path) -> Groups:
    return grouped(read_frame(folder / "estimates.csv").dropna(subset="ln_bayes_factor"), folder)


def _having(groups: Groups, column: str) -> Groups:
    return [(look, rows) for look, rows in groups if column in rows and rows[column].notna().all()]


def _pp_panel(axes: Axes, groups: Groups, column: str) -> None:
    groups = _having(groups, column)
    count, levels = max(len(rows) for _, rows in groups), np.linspace(0, 1, 401)
    for share, shade in (0.997, "0.92"), (0.95, "0.8"):
        band = np.array(binom.interval(share, count, levels)) / count
        axes.fill_between(levels, *band, color=shade, lw=0, label=f"{100 * share:g}% binomial band")
    axes.plot([0, 1], [0, 1], **TRUTH)
    for look, rows in groups:
        sns.ecdfplot(x=rows[column], ax=axes, **look.line)
        if len(rows) < count:  # fewer mocks scatter more
            own = np.array(binom.interval(0.95, len(rows), levels)).T / len(rows)
            axes.plot(levels, own, color=look.colour, linewidth=0.4, alpha=0.6)
            axes.plot([], [], color=look.colour, lw=0.4, label=f"95% band of {len(rows)}")
    tests = ", ".join(f"{kstest(rows[column], 'uniform').pvalue:.2g}" for _, rows in groups)
    note = f"Band of {count} mocks\nKS test: $p$ = {tests}"
    axes.text(0.95, 0.05, note, transform=axes.transAxes, ha="right", fontsize=8)
    axes.set(xlabel=_LEVELS[column], ylabel="Share that hold the truth", xlim=(0, 1), ylim=(0, 1))
    axes.set_xticks(np.linspace(0, 1, 6))


def calibration_figure(folder: Path) -> Figure:
    groups = _posteriors(folder)
    columns = [column for column in _LEVELS if _having(groups, column)]
    figure = Figure(figsize=(7.1, 0.6 + 6.2 / len(columns)))
    panels = figure.subplots(1, len(columns), sharey=True, squeeze=False)[0]
    for axes, column in zip(panels, columns, strict=True):
        _pp_panel(axes, groups, column)
        axes.label_outer()
    legend_above(figure, *panels)
    return figure


def noise_fit_figure(folder: Path) -> Figure:
    """The background's amplitude, false sources in noise alone, and where a real one is put."""
    groups = _posteriors(folder)
    noise_alone = [(look, rows) for look, rows in groups if not rows["strain_true"].any()]
    has_source = bool(_having(groups, "sky_level"))
    count = 1 + bool(noise_alone) + has_source
    figure = Figure(figsize=(min(7.1, 3.55 * count), 0.7 + 6.2 / max(count, 2)))
    panels = figure.subplots(1, count, squeeze=False)[0]
    _pp_panel(panels[0], groups, "amplitude_level")
    if noise_alone:
        _false_sources_panel(panels[1], noise_alone)
    if has_source:
        _pp_panel(panels[-1], groups, "sky_level")
    legend_above(figure, *panels)
    return figure


def _false_sources_panel(axes: Axes, groups: Groups) -> None:
    column = "ln_bayes_factor_log_uniform"
    values = np.concatenate([rows[column] for _, rows in groups])
    lowest = 0.5 / max(len(rows) for _, rows in groups)
    ends = min(values.min(), 0) - 0.3, max(values.max(), -np.log(lowest) / 2) + 0.3
    for look, rows in groups:
        rising = np.sort(rows[column])
        above = 1 - np.arange(len(rising) + 1) / len(rising)
        axes.step(np.r_[ends[0], rising], above.clip(lowest / 2), where="post", **look.line)
    # The mean of B over noise is 1, so by Markov's inequality at most 1/B of it exceeds B.
    ln_b = np.array([0, ends[1]])
    axes.plot(ln_b, np.exp(-ln_b), color=GREY, linestyle=":", label="Bound $1/B$")
    axes.set(yscale="log", xlim=ends, ylim=(lowest, 1.3))
    axes.set(xlabel=r"$\ln B$ for a source", ylabel="Share of noise alone above it")
    plain_log_ticks(axes.yaxis, lowest, 1.3)
