"""The figures of a search of one data set."""

from pathlib import Path
from typing import Any

import healpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptafstat._figures.sky import PULSARS, draw_map, mark
from ptafstat._figures.style import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    TRUTH,
    legend_above,
    looks,
    plain_log_ticks,
)
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import from_equatorial, unit_vectors
from ptafstat._physics.units import NANO

_MOST_PULSARS = 70  # names that fit on a page


def search_figure(folder: Path) -> Figure:
    table, record = read_frame(folder / "frequencies.csv"), read_record(folder / "search.json")
    frequencies, figure = table["frequency_hz"].to_numpy() / NANO, Figure()
    axes = figure.subplots()
    columns = {"standard": "two_f_standard"} | (
        {"informed": "two_f"} if record["background"] else {}
    )
    for name, look in looks(columns).items():
        marker = look.marker if len(table) < 20 else ""
        axes.plot(frequencies, table[columns[name]], marker=marker, **look.line)
    if "two_f_q50" in table:
        band = table["two_f_q16"], table["two_f_q84"]
        shade: dict[str, Any] = {"color": GREEN, "alpha": 0.3, "label": "Noise draws"}
        if len(table) > 1:
            axes.fill_between(frequencies, *band, linewidth=0, **shade)
        else:
            axes.vlines(frequencies, *band, linewidth=8, **shade)
        marker = "_" if len(table) < 20 else ""
        axes.plot(
            frequencies, table["two_f_q50"], color=GREEN, linewidth=0.7, marker=marker, zorder=1.5
        )
    if threshold := (record["false_alarm"] or {}).get("two_f_at_1_percent"):
        axes.axhline(
            threshold, label=f"1% false alarm, {look.label.lower().replace('gwb-', '')}", **TRUTH
        )
    frequency_axis(axes, frequencies, record)
    axes.set_ylabel(r"Highest $2\mathcal{F}$ on the sky")
    values = np.append(table[list(columns.values())], threshold or [])
    if values.max() > 10 * values.min() > 0:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, values.min(), values.max())
    else:
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    legend_above(figure, axes)
    return figure


def frequency_axis(
    axes: Axes, frequencies: Array, record: dict[str, Any], logarithmic: bool = True
) -> None:
    """Set up an axis for `frequencies` in nHz, shaded where the timing models absorb a wave."""
    low, high = frequencies.min(), frequencies.max()
    if logarithmic and high > 10 * low:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, low, high)
        low, high = low / 1.06, high * 1.06
    else:
        margin = 0.025 * (high - low) or 0.1 * low
        low, high = low - margin, high + margin
    bands = np.reshape(record.get("absorbed_hz", []), (-1, 2)) / NANO
    for index, edges in enumerate(bands[(bands[:, 0] < high) & (bands[:, 1] > low)]):
        label = None if index else "Absorbed"
        axes.axvspan(*edges, color="0.9", linewidth=0, zorder=0, label=label)
    axes.set(xlabel="Frequency $f$ [nHz]", xlim=(low, high))


def sky_axes(figure: Figure, record: dict[str, Any], *cell: Any) -> Axes:
    """Mollweide axes with the pulsars of a search."""
    axes = figure.add_subplot(*cell, projection="mollweide")
    mark(axes, np.array([pulsar["position"] for pulsar in record["pulsars"]]), **PULSARS)
    return axes


def position_of(source: dict[str, float]) -> np.ndarray:
    return unit_vectors(*from_equatorial(source["ra_deg"], source["dec_deg"]))


def scanned_peak(record: dict[str, Any]) -> dict[str, Any]:
    """The Earth term that fits best at the candidate's frequency."""
    return dict(record["candidate"].get("earth_term", record["candidate"]))


def search_map_figure(folder: Path) -> Figure:
    record, values = read_record(folder / "search.json"), healpy.read_map(folder / "skymap.fits")
    figure = Figure(figsize=(5.4, 3.7))
    axes = sky_axes(figure, record)
    mesh = draw_map(axes, values, cmap="viridis")
    failed, peak = record.get("noise_failure"), scanned_peak(record)
    label = "Peak, under a failed noise model" if failed else "Peak of the Earth term"
    mark(axes, position_of(peak), marker="D", color=RED, label=label)
    if record["candidate"].get("measured"):
        mark(axes, position_of(record["candidate"]), marker="P", color="white", label="Binary")
    if joint := (record["sources"] or {}).get("found"):
        ring = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "markeredgewidth": 1.1}
        mark(
            axes,
            np.array([position_of(source) for source in joint]),
            **ring,
            markeredgecolor=RED,
            label="Joint fit",
        )
    bar = figure.colorbar(mesh, location="bottom", shrink=0.6, aspect=30, pad=0.04)
    bar.set_label(rf"$2\mathcal{{F}}$ at {peak['frequency_hz'] / NANO:.2f} nHz")
    legend_above(figure, axes)
    return figure


def search_pulsars_figure(folder: Path) -> Figure:
    """Each pulsar's fit and its share in the candidate, the most influential first."""
    record = read_record(folder / "search.json")
    pulsars = sorted(record["pulsars"], key=lambda pulsar: pulsar["two_f_without"])[:_MOST_PULSARS]
    table = {
        key: np.array([pulsar[key] for pulsar in pulsars])
        for key in pulsars[0]
        if key != "noise_model"
    }
    rows, carries = np.arange(len(pulsars)), table["carries_candidate"]
    figure = Figure(figsize=(5.4, 1.2 + 0.13 * max(len(pulsars), 8)))
    fit, weight = figure.subplots(1, 2, sharey=True)

    spread = np.sqrt(2 / table["degrees_of_freedom"])
    fit.errorbar(table["reduced_chi_squared"], rows, xerr=spread, fmt="o", color=BLUE)
    if (failed := table.get("noise_model_fails", carries & False)).any():
        points = table["reduced_chi_squared"][failed], rows[failed]
        fit.plot(*points, "s", color=ORANGE, zorder=3, label="Noise model fails")
    fit.axvline(1, label="Expected", **TRUTH | {"linestyle": ":"})
    fit.set(xlabel=r"Reduced $\chi^2$ of noise alone", ylim=(len(rows) - 0.4, -0.6))
    fit.set_yticks(rows, [name[:24] for name in table["name"]], parse_math=False, fontsize=7)
    fit.yaxis.minorticks_off()
    for axes in fit, weight:
        axes.tick_params(axis="y", left=False, right=False)
        axes.grid(axis="y", color="0.92", linewidth=0.5)
        axes.set_axisbelow(True)
    if len(pulsars) < len(record["pulsars"]):
        fit.set_ylabel(f"The {len(pulsars)} most influential of {len(record['pulsars'])} pulsars")

    without = table["two_f_without"]
    weight.axvline(record["candidate"]["two_f"], label="Whole array", **TRUTH)
    weight.plot(without[~carries], rows[~carries], "o", color=BLUE)
    if carries.any():
        weight.plot(
            without[carries],
            rows[carries],
            "D",
            color=RED,
            label="Carries the peak",
            clip_on=False,
        )
    weight.set_xlim(0, 1.08 * max(without.max(), record["candidate"]["two_f"]))
    weight.set_xlabel(r"The peak's $2\mathcal{F}$ without this pulsar")
    legend_above(figure, fit, weight)
    return figure
