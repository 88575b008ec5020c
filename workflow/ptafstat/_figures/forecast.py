"""Sensitivity curves and maps, and beside them how well each array places a source."""

import math
from pathlib import Path
from typing import Any

import healpy
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ptafstat._figures.cumulative import ANGLE_LABEL, cumulative_panel
from ptafstat._figures.sky import PULSARS, draw_map, mark
from ptafstat._figures.style import (
    COLUMN_WIDTH,
    GREY,
    dashes,
    legend_above,
    looks,
    plain_log_labels,
    plain_log_ticks,
    power_of_ten,
)
from ptafstat._figures.sweep import STRAIN_UNIT, value_label
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.units import NANO, YEAR

_KNOWN: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.7, "label": None}


def _label(record: dict[str, Any], curve: dict[str, Any]) -> str:
    """A curve's series, its sweep value, or both, as far as they differ among the curves."""
    series = looks(one["series"] for one in record["curves"])
    parts = [series[curve["series"]].label] if len(series) > 1 else []
    if len({one["sweep_value"] for one in record["curves"]}) > 1:
        label = value_label(record, curve["sweep_value"])
        parts.append(label.removeprefix("Span ") if parts else label)
    return ", ".join(parts)


def _curves_panel(axes: Axes, folder: Path, horizon: Axes | None = None) -> None:
    table, record = read_frame(folder / "sensitivity.csv"), read_record(folder / "sensitivity.json")
    styles, values = looks(table["series"]), sorted(set(table["sweep_value"]))
    shades = dict(zip(values, sns.color_palette("crest", len(values)), strict=True))
    is_blind = record.get("is_blind", False)
    for (value, series), rows in table.groupby(["sweep_value", "series"], sort=False):
        line: dict[str, Any] = styles[series].line | {"label": _label(record, rows.iloc[0])}
        if len(values) > 1:  # the colour tells the sweep's value, and the dashes the series
            line |= {"color": shades[value], "linestyle": dashes(list(styles).index(series))}
        axes.plot(rows["frequency_nhz"], rows["h0"], **line)
        if is_blind:
            axes.plot(rows["frequency_nhz"], rows["h0_known"], **line | _KNOWN)
        if horizon:
            horizon.plot(rows["frequency_nhz"], rows["horizon_mpc"], **line)
    one_trial = f"{record['false_alarm']:g} in one trial"
    if is_blind:
        axes.plot([], color=GREY, **_KNOWN)[0].set_label(f"Known target, {one_trial}")
    low, high = table["frequency_nhz"].agg(["min", "max"])
    axes.set(xscale="log", yscale="log", xlim=(low, high), xlabel=r"Frequency $f$ [nHz]")
    # Where the timing model absorbs a wave, the curve has no bound.
    off_peak = table[(table["frequency_nhz"] * NANO * YEAR - 1).abs() > 0.1]
    top = min(axes.get_ylim()[1], 3 * off_peak["h0"].max())
    axes.set_ylim(table["h0_known" if is_blind else "h0"].min() / 1.3, top)
    axes.set_ylabel(rf"$h_0$ for {100 * record['detection']:g}% detection")
    blind = f"Blind search, {record.get('blind_false_alarm', 0):.0%} false alarms"
    axes.set_title(blind if is_blind else f"False alarm {one_trial}", fontsize="small")
    plain_log_ticks(axes.xaxis, low, high)
    if horizon:
        reach = off_peak["horizon_mpc"].min() / 1.5, 1.3 * table["horizon_mpc"].max()
        horizon.set(xscale="log", yscale="log", xlim=(low, high), ylim=reach)
        horizon.set(xlabel=axes.get_xlabel(), ylabel="Horizon distance [Mpc]")
        mass = power_of_ten(record["chirp_mass_msun"]).removeprefix(r"1.0\times")
        horizon.set_title(rf"Redshifted $\mathcal{{M}} = {mass}\,M_\odot$", fontsize="small")
        plain_log_ticks(horizon.xaxis, low, high)
        plain_log_ticks(horizon.yaxis, *reach)


def sensitivity_figure(folder: Path) -> Figure:
    record = read_record(folder / "sensitivity.json")
    maps = np.atleast_2d(healpy.read_map(folder / "sensitivity.fits", field=None)) / STRAIN_UNIT
    columns = len(maps) if len(maps) <= 3 else 2 if len(maps) == 4 else 3
    rows = math.ceil(len(maps) / columns)
    heights = 2.9, 0.65 + rows * (0.35 + min(3.3 / columns, 2.0))
    figure = Figure(figsize=(7.1, sum(heights)))
    cells = figure.add_gridspec(2, height_ratios=heights)
    upper, lower = figure.add_subfigure(cells[0]), figure.add_subfigure(cells[1])
    curves, *horizon = upper.subplots(1, 1 + ("chirp_mass_msun" in record), squeeze=False)[0]
    _curves_panel(curves, folder, *horizon)
    scale = LogNorm(maps.min(), maps.max())
    for number, (values, curve) in enumerate(zip(maps, record["curves"], strict=True), 1):
        axes = lower.add_subplot(rows, columns, number, projection="mollweide")
        mesh = draw_map(axes, values, cmap="viridis_r", norm=scale)
        size = min(7.0, 45 / math.sqrt(len(curve["pulsars"]))) * (0.75 if columns == 3 else 1)
        stars = PULSARS | {"markersize": size, "markeredgewidth": size / 14}
        mark(axes, np.array(curve["pulsars"]), **stars)
        label, best = _label(record, curve), f"{curve['frequency_nhz']:.3g} nHz"
        title = f"{label}, at {best}" if label else f"At the best frequency, {best}"
        is_long = len(title) > 110 / columns
        axes.set_title(title.replace(", at", "\nat") if is_long else title, fontsize=9)
    bar = lower.colorbar(mesh, ax=lower.axes, location="bottom", shrink=0.5, aspect=35, pad=0.06)
    bar.set_label(r"Detectable $h_0$ [$10^{-15}$]")
    plain_log_ticks(bar.ax.xaxis, maps.min(), maps.max())
    legend_above(figure, curves, axes)
    return figure


def first_binary_figure(folder: Path) -> Figure:
    table, figure = read_frame(folder / "first_binary.csv"), Figure(figsize=(COLUMN_WIDTH, 2.9))
    axes, styles = figure.subplots(), looks(table["series"])
    has_years = table["year"].notna().all()
    for series, rows in table.groupby("series", sort=False):
        dates, look = rows["year" if has_years else "sweep_value"], styles[series]
        chances, errors = rows["probability"], rows["probability_error"]
        axes.plot(dates, chances, marker=look.marker, markersize=4, **look.line)
        axes.fill_between(
            dates, chances - errors, chances + errors, color=look.colour, alpha=0.2, lw=0
        )
    axes.set(
        xlabel="Year" if has_years else "Span $T$ [yr]", ylabel="Probability of a resolved binary"
    )
    axes.set_ylim(0, min(1.02, 1.15 * (table["probability"] + table["probability_error"]).max()))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    if len(styles) > 1:
        axes.legend(loc="best")
    return figure


def forecast_figure(folder: Path) -> Figure:
    estimates, figure = read_frame(folder / "estimates.csv"), Figure()
    curves, angles, areas = figure.subplots(1, 3, width_ratios=[1.35, 1, 1])
    _curves_panel(curves, folder)
    source = read_record(folder / "settings.json")["points"][0]["source"]
    if source["frequency_nhz"] and estimates["strain_true"].nunique() == 1:
        place = source["frequency_nhz"], estimates["strain_true"].iloc[0] * H0_PER_STRAIN
        curves.plot(*place, "*", color="black", markersize=7, label="Injected")
        bottom, top = curves.get_ylim()
        if place[1]:
            curves.set_ylim(min(bottom, place[1] / 1.3), max(top, 1.3 * place[1]))
    for axes, column, whole_sky, label in [
        (angles, "delta_theta_deg", 180, ANGLE_LABEL),
        (areas, "region_deg2", 41253, r"Area of the region [deg$^2$]"),
    ]:
        cumulative_panel(axes, estimates[column].clip(lower=1e-4), estimates["series"], log=True)
        axes.set_xlabel(label)
        low, high = axes.get_xlim()
        # At least two whole decades, since the panel has room for their labels alone.
        if high < 100 * low:
            high = min(10 ** math.ceil(math.log10(high)), whole_sky)
            axes.set_xlim(min(10 ** math.floor(math.log10(low)), high / 100), high)
        plain_log_labels(axes.xaxis, LogLocator(numticks=5))
    areas.label_outer()
    legend_above(figure, curves, angles)
    return figure
