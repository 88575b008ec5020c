"""Cumulative error distributions: the Hard and Easy searches, and experiments with no sweep."""

from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptafstat._figures.style import GREY, legend_above, looks, plain_log_ticks
from ptafstat._files.storing.results import read_frame

ANGLE_LABEL = r"Direction error $\Delta\Theta$ [deg]"


def cumulative_panel(axes: Axes, values: pd.Series, series: pd.Series, log: bool = False) -> None:
    """The share of each series' `values` that lie below each x, and a line at 68%."""
    for name, look in looks(series).items():
        sns.ecdfplot(x=values[series == name], log_scale=log, ax=axes, **look.line)
    axes.axhline(0.68, color=GREY, linestyle=":", linewidth=0.8, label="68%")
    axes.set(ylabel="Share of realisations", ylim=(0, 1.02))


def cumulative_figure(folder: Path) -> Figure:
    estimates, figure = read_frame(folder / "estimates.csv"), Figure()
    summary = read_frame(folder / "summary.csv").set_index("series")
    angles = estimates["delta_theta_deg"]
    errors = (estimates["strain"] / estimates["strain_true"] - 1).abs()
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, values, quantiles, template in [
        (left, angles, summary["delta_theta_q68_deg"], r"{}: {:.1f}$^\circ$"),
        (right, errors, summary["strain_error_q68"], "{}: {:.2f}"),
    ]:
        cumulative_panel(axes, values, estimates["series"])
        each = looks(summary.index).items()
        text = "68% values", *(template.format(look.label, quantiles[name]) for name, look in each)
        corner = {"transform": axes.transAxes, "ha": "right", "va": "bottom"}
        axes.text(0.96, 0.05, "\n".join(text), linespacing=1.3, **corner)
        axes.label_outer()
    left.set(xlabel=ANGLE_LABEL, xlim=(0, 1.5 * angles.max()))
    if angles.max() > 90:
        left.set(xlim=(0, 180), xticks=np.arange(0, 181, 30))
    low, high = max(errors.quantile(0.02), 1e-6) / 2, errors.max() * 2
    right.set_xlabel(r"Strain error $|h_s / h_{s,\mathrm{true}} - 1|$")
    right.set(xscale="log", xlim=(low, high))
    plain_log_ticks(right.xaxis, low / 10, high)
    legend_above(figure, left)
    return figure
