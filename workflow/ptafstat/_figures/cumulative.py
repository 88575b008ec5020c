"""Cumulative error distributions: the Hard and Easy searches, and experiments with no sweep."""

from pathlib import Path

import numpy as np
import seaborn as sns
from matplotlib.figure import Figure

from ptafstat._figures.style import GREY, legend_above, looks, plain_log_ticks
from ptafstat._files.storing.results import read_frame


def cumulative_figure(folder: Path) -> Figure:
    estimates = read_frame(folder / "estimates.csv")
    summary = read_frame(folder / "summary.csv").set_index("series")
    estimates["strain_error"] = (estimates["strain"] / estimates["strain_true"] - 1).abs()
    figure = Figure()
    left, right = figure.subplots(1, 2, sharey=True)
    panels = [
        (left, "delta_theta_deg", "delta_theta_q68_deg", r"{}: {:.1f}$^\circ$"),
        (right, "strain_error", "strain_error_q68", "{}: {:.2f}"),
    ]
    for axes, column, quantile, template in panels:
        lines = ["68% values"]
        for name, look in looks(estimates["series"]).items():
            values = estimates.loc[estimates["series"] == name, column]
            sns.ecdfplot(x=values, ax=axes, **look.line)
            lines.append(template.format(look.label, summary.loc[name, quantile]))
        axes.axhline(0.68, color=GREY, linestyle=":", linewidth=0.8)
        axes.text(
            0.96,
            0.05,
            "\n".join(lines),
            transform=axes.transAxes,
            ha="right",
            va="bottom",
            linespacing=1.3,
        )

    left.set(
        xlabel=r"Direction error $\Delta\Theta$ [deg]",
        ylabel="Share of realisations",
        ylim=(0, 1.02),
    )
    widest = estimates["delta_theta_deg"].max()
    left.set_xlim(0, 180 if widest > 90 else 1.5 * widest)
    if widest > 90:
        left.set_xticks(np.arange(0, 181, 30))
    low, high = (
        max(estimates["strain_error"].quantile(0.02), 1e-6) / 2,
        estimates["strain_error"].max() * 2,
    )
    right.set(
        xlabel=r"Strain error $|h_s / h_{s,\mathrm{true}} - 1|$", xscale="log", xlim=(low, high)
    )
    plain_log_ticks(right.xaxis, low / 10, high)
    legend_above(figure, left)
    return figure
