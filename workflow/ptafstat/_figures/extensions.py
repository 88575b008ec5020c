"""Figures for fitted backgrounds, several sources, detection, calibration and comparisons."""

from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ptafstat._figures.style import GREY, TRUTH, legend_above, looks, plain_log_ticks
from ptafstat._figures.sweep import (
    STRAIN_UNIT,
    SweepResults,
    angle_panel,
    error_bars,
    truth_line,
    value_label,
)
from ptafstat._storing.atomic import read_record
from ptafstat._storing.results import read_frame

_PAPER_THRESHOLD = 0.7


def _with_interval(column: str) -> list[str]:
    return [column, f"{column}_low", f"{column}_high"]


def background_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    left, right = figure.subplots(1, 2)
    angle_panel(left, results)
    for look, x, rows in results.series("amplitude_q50"):
        error_bars(
            right, look, x, rows, [f"amplitude_q{percent}" for percent in (50, 16, 84)], STRAIN_UNIT
        )
    truth = (
        np.array([point["background"]["amplitude"] for point in results.settings["points"]])
        / STRAIN_UNIT
    )
    truth_line(right, results, truth)
    right.set_ylabel(r"Fitted $A_g$ [$10^{-15}$]")
    results.label_x(right)
    legend_above(figure, left, right)
    return figure


def sources_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    angles, placed, counted = figure.subplots(1, 3)
    angle_panel(angles, results)
    angles.set_ylabel(r"Largest $\Delta\Theta$, 68% of realisations [deg]")
    for axes, column, label in [
        (placed, "all_within_15deg_share", r"Share with every source within $15^\circ$"),
        (counted, "count_right_share", "Share with the right number found"),
    ]:
        for look, x, rows in results.series(column):
            error_bars(axes, look, x, rows, _with_interval(column))
        axes.set_ylim(min(axes.get_ylim()[0], 0.8), 1 + 0.04 * max(1 - axes.get_ylim()[0], 0.2))
        axes.set_ylabel(label)
        results.label_x(axes)
    legend_above(figure, placed)
    return figure


def detection_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    estimates = read_frame(folder / "estimates.csv")
    noise_only = estimates[estimates["strain_true"] == 0]
    panels = figure.subplots(1, 1 if noise_only.empty else 2, squeeze=False)[0]
    axes = panels[0]
    for look, x, rows in results.series("detected_share", dodge=False):
        error_bars(
            axes,
            look,
            x,
            rows,
            _with_interval("detected_share"),
            linestyle=look.linestyle,
            markersize=3.5,
        )
    if results.quantity == "lambda":
        axes.axvline(_PAPER_THRESHOLD, **TRUTH)
        axes.text(
            _PAPER_THRESHOLD - 0.02,
            0.94,
            "Paper's\nthreshold",
            color=GREY,
            fontsize=8,
            ha="right",
            va="top",
        )
    axes.set(ylabel="Share above the 1% threshold", ylim=(-0.02, 1.04))
    results.label_x(axes)
    if not noise_only.empty:
        _calibration_panel(panels[1], noise_only, results)
    legend_above(figure, *panels)
    return figure


def _calibration_panel(axes: Axes, noise_only: pd.DataFrame, results: SweepResults) -> None:
    lowest = 1 / (results.settings["points"][0]["null_simulations"] + 1)
    rates = np.geomspace(lowest, 1, 200)
    for name, rows in noise_only.groupby("series", sort=False):
        look = results.looks[name]
        passed = (rows["false_alarm"].to_numpy()[:, None] <= rates * (1 + 1e-9)).mean(axis=0)
        axes.plot(
            rates, np.where(passed > 0, passed, np.nan), color=look.colour, linestyle=look.linestyle
        )
    scatter = 2 * np.sqrt(rates * (1 - rates) / len(rows))
    axes.fill_between(
        rates,
        rates - scatter,
        rates + scatter,
        color="0.88",
        linewidth=0,
        label=r"Calibrated, $\pm2\sigma$",
    )
    axes.set(xscale="log", yscale="log", xlim=(lowest, 1), ylim=(lowest / 2, 1.3))
    axes.set(xlabel="Stated false-alarm rate", ylabel="Share of noise-only maps that pass")
    for axis in axes.xaxis, axes.yaxis:
        plain_log_ticks(axis, lowest / 10, 1)


def comparison_figure(*folders: Path, titles: list[str]) -> Figure:
    entries = list(map(SweepResults, folders))
    shared = looks(name for results in entries for name in results.looks)
    figure = Figure(figsize=(7.1, 4.4))
    panels = figure.subplots(2, len(entries), sharex="col", sharey="row", squeeze=False)
    for (angles, holds), results, title in zip(panels.T, entries, titles, strict=True):
        results.looks, results.nudge = shared, 0.015 * len(entries)
        angle_panel(angles, results, *entries)
        angles.set_title(title, parse_math=False)
        for look, x, rows in results.series("region_holds_share"):
            error_bars(holds, look, x, rows, _with_interval("region_holds_share"))
        holds.axhline(0.9, **TRUTH)
        holds.set(ylabel="Region holds the source", ylim=(-0.04, 1.06))
        results.label_x(holds)
        if holds.get_xscale() == "log":  # narrow columns have room for few labels
            holds.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    panels[0, 0].set_ylabel(r"$\Delta\Theta$ of 68% [deg]")
    for axes in panels.flat:
        axes.label_outer()
    legend_above(figure, *panels[0])
    return figure


def calibration_figure(folder: Path) -> Figure:
    """P-P plots: how often the truth lies within each credible level."""
    from scipy.stats import binom, kstest  # slow to import

    estimates = read_frame(folder / "estimates.csv").dropna(subset="sky_level")
    quantity = read_record(folder / "settings.json")["quantity"]
    groups = {
        name + (f", {value_label(quantity, value)}" if quantity else ""): rows
        for (name, value), rows in estimates.groupby(["series", "sweep_value"], sort=False)
    }
    figure = Figure(figsize=(7.1, 3.6))
    panels = figure.subplots(1, 2, sharey=True)
    count, levels = estimates["realisation"].nunique(), np.linspace(0, 1, 401)
    for axes, column, label in [
        (panels[0], "sky_level", "Credible level of the sky region"),
        (panels[1], "h0_level", r"Credible level of the limit on $h_0$"),
    ]:
        for share, shade in (0.997, "0.92"), (0.95, "0.8"):
            band = np.array(binom.interval(share, count, levels)) / count
            axes.fill_between(
                levels, *band, color=shade, lw=0, label=f"{100 * share:g}% binomial band"
            )
        axes.plot([0, 1], [0, 1], **TRUTH)
        tests = []
        for name, look in looks(groups).items():
            values = groups[name][column]
            sns.ecdfplot(x=values, ax=axes, **look.line)
            tests.append(f"{kstest(values, 'uniform').pvalue:.2g}")
        note = f"{count} sources\nKS test: $p$ = {', '.join(tests)}"
        axes.text(0.95, 0.06, note, transform=axes.transAxes, ha="right")
        axes.set(xlabel=label, ylabel="Share that hold the truth", xlim=(0, 1), ylim=(0, 1))
        axes.label_outer()
    legend_above(figure, panels[0])
    return figure
