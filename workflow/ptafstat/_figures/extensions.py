"""Figures for fitted backgrounds, several sources, detection and comparisons."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ptafstat._figures.style import GREY, TRUTH, legend_above, looks, plain_log_ticks
from ptafstat._figures.sweep import STRAIN_UNIT, SweepResults, angle_panel
from ptafstat._files.storing.results import read_frame

_PAPER_THRESHOLD = 0.7  # in lambda, the source's share of its bin's power


def background_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    left, right = figure.subplots(1, 2)
    angle_panel(left, results)
    truth = np.array([point["background"]["amplitude"] for point in results.settings["points"]])
    results.draw_estimates(right, "amplitude", truth, STRAIN_UNIT)
    right.set_ylabel(r"Fitted $A_g$ [$10^{-15}$]")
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
        results.draw_shares(axes, column)
        lowest = min(axes.get_ylim()[0], 0.8)
        axes.set(ylabel=label, ylim=(lowest, 1 + 0.04 * (1 - lowest)))
    legend_above(figure, angles, placed)
    return figure


def detection_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    estimates = read_frame(folder / "estimates.csv")
    noise_only = estimates[estimates["strain_true"] == 0]
    panels = figure.subplots(1, 1 if noise_only.empty else 2, squeeze=False)[0]
    if noise_only.empty:
        figure.set_figwidth(4.6)
    results.draw_shares(shares := panels[0], "detected_share", joined=True)
    shares.set(ylabel="Share above the 1% threshold", ylim=(-0.02, 1.04))
    if results.quantity == "lambda":
        shares.axvline(_PAPER_THRESHOLD, **TRUTH)
        beside = _PAPER_THRESHOLD - 0.02, 0.94
        shares.text(*beside, "Paper's\nthreshold", color=GREY, fontsize=8, ha="right", va="top")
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
        axes.plot(rates, np.ma.masked_equal(passed, 0), color=look.colour, linestyle=look.linestyle)
    scatter = 2 * np.sqrt(rates * (1 - rates) / len(rows))
    band = rates - scatter, rates + scatter
    axes.fill_between(rates, *band, color="0.88", linewidth=0, label=r"Calibrated, $\pm2\sigma$")
    axes.set(xscale="log", yscale="log", xlim=(lowest, 1), ylim=(lowest / 2, 1.3))
    axes.set(xlabel="Stated false-alarm rate", ylabel="Share of noise-only maps that pass")
    for axis in axes.xaxis, axes.yaxis:
        plain_log_ticks(axis, lowest / 10, 1)


def comparison_figure(*folders: Path, titles: list[str]) -> Figure:
    entries = list(map(SweepResults, folders))
    shared = looks(name for results in entries for name in results.looks)
    # A joint fit of several sources has no region.
    shape = 1 + any("region_holds_share" in results.summary for results in entries), len(entries)
    widths = [len(results.values) + 0.5 for results in entries]
    figure = Figure(figsize=(7.1, 1 + 1.7 * shape[0]))
    panels = figure.subplots(*shape, sharex="col", sharey="row", squeeze=False, width_ratios=widths)
    for (angles, *below), results, title in zip(panels.T, entries, titles, strict=True):
        results.looks, results.nudge = shared, 0.015 * len(entries)
        angle_panel(angles, results, *entries)
        angles.set_title(title, parse_math=False)
        if below:
            _regions_panel(below[0], results)
    panels[0, 0].set_ylabel(r"$\Delta\Theta$ of 68% [deg]")
    for axes in panels.flat:
        axes.label_outer()
    legend_above(figure, *panels[0])
    return figure


def _regions_panel(axes: Axes, results: SweepResults) -> None:
    results.draw_shares(axes, "region_holds_share")
    axes.axhline(0.9, **TRUTH)
    axes.set(ylabel="Region holds the source", ylim=(-0.04, 1.06))
    if "region_holds_share" not in results.summary:
        axes.text(0.5, 0.5, "No region", ha="center", color=GREY, transform=axes.transAxes)
    if axes.get_xscale() == "log":  # narrow columns have room for few labels
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
