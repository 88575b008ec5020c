"""The figures of a search's upper limits and sky regions."""

import math
from pathlib import Path
from typing import Any

import healpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from ptafstat._figures.search import frequency_axis, position_of, sky_axes
from ptafstat._figures.sky import draw_map, mark
from ptafstat._figures.style import BLUE, ORANGE, RED, TRUTH, legend_above, plain_log_ticks
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import angles, from_equatorial, transverse_axes
from ptafstat._physics.units import NANO
from ptafstat._storing.atomic import read_record
from ptafstat._storing.results import read_frame

_ZOOM_BELOW_DEG2, _ZOOM_WITHIN_DEG = 1500, 30
_REGIONS = {50: BLUE, 90: "#a9d3f0"}
_BEST: dict[str, Any] = {"marker": "+", "markersize": 7, "markeredgewidth": 1, "color": "black"}
_EARTH: dict[str, Any] = {"marker": "D", "markersize": 4.5, "color": RED}


def limits_figure(folder: Path) -> Figure:
    return _curves(read_frame(folder / "limits.csv"), "Over the whole sky")


def target_figure(folder: Path) -> Figure:
    target = read_record(folder / "search.json")["target"]
    title = rf"Towards RA ${target['ra_deg']:.2f}^\circ$, Dec ${target['dec_deg']:+.2f}^\circ$"
    if target["distance_mpc"]:
        title += f", at {target['distance_mpc']:g} Mpc"
    return _curves(read_frame(folder / "target.csv"), title)


def _curves(table: Any, title: str) -> Figure:
    labels = {
        "h0_95": "95% limit on $h_0$",
        "chirp_mass_95_msun": r"95% limit on $\mathcal{M}$ [$10^9\,M_\odot$]",
        "ln_bayes_factor": r"$\ln B$, log-uniform $h_0$",
    }
    columns = [column for column in labels if column in table]
    if "chirp_mass_95_msun" in columns:
        table["chirp_mass_95_msun"] /= 1e9
    figure = Figure(figsize=(4.6, 0.9 + 1.6 * len(columns)))
    panels, frequencies = figure.subplots(len(columns), sharex=True), table["frequency_hz"] / NANO
    flags = [
        (table["bounded_by_prior"], "^", "Bounded by the prior"),
        (~table["converged"], "x", "Not converged"),
    ]
    for axes, column in zip(panels, columns, strict=True):
        axes.plot(frequencies, table[column], color=BLUE, marker="o" if len(table) < 20 else "")
        for flagged, marker, label in flags:
            if flagged.any() and axes is not panels[-1]:
                points = frequencies[flagged], table[column][flagged]
                axes.plot(*points, marker, color=ORANGE, markersize=4, label=label)
        frequency_axis(axes, table)
        axes.set(ylabel=labels[column], yscale="linear" if axes is panels[-1] else "log")
        if column == "chirp_mass_95_msun":
            plain_log_ticks(axes.yaxis, table[column].min(), table[column].max())
        axes.label_outer()
    panels[0].set_title(title)
    figure.align_ylabels()
    panels[-1].axhline(0, **TRUTH)
    if table["ln_bayes_factor"].max() > 20:
        panels[-1].set_yscale("symlog", linthresh=1, linscale=0.6)
        panels[-1].set_ylim(-2, 3 * table["ln_bayes_factor"].max())
        panels[-1].yaxis.set_major_formatter(lambda value, _: f"${value:g}$")
    if panels[0].get_legend_handles_labels()[0]:
        legend_above(figure, panels[0])
    return figure


def limits_map_figure(folder: Path) -> Figure:
    record = read_record(folder / "search.json")
    limits, distances = healpy.read_map(folder / "limits_map.fits", field=(0, 2))
    exponent = math.floor(math.log10(limits.min()))
    scaled, figure = limits / 10.0**exponent, Figure(figsize=(5.4, 4.1))
    axes = sky_axes(figure, record)
    mesh = draw_map(axes, scaled, cmap="viridis_r", norm=LogNorm())
    bar = figure.colorbar(mesh, location="bottom", shrink=0.75, aspect=35, pad=0.04)
    frequency = record["limits"]["lowest"]["frequency_hz"] / NANO
    bar.set_label(rf"95% limit on $h_0$ at {frequency:.2f} nHz [$10^{{{exponent}}}$]")

    def other(values: Any) -> Any:
        """The distance from the limit, and back."""
        return scaled[0] * distances[0] / np.maximum(values, 1e-30)

    above = bar.ax.secondary_xaxis("top", functions=(other, other))
    above.set_xlabel(r"Least distance of a binary of $\mathcal{M} = 10^9\,M_\odot$ [Mpc]")
    for axes_of_bar, values in (bar.ax, scaled), (above, distances):
        places = np.geomspace(values.min(), values.max(), 11)[1::2]
        ticks = sorted({float(f"{place:.2g}") for place in places})
        axes_of_bar.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes_of_bar.set_xticks([], minor=True)
        axes_of_bar.tick_params(axis="x", direction="out")
    legend_above(figure, axes)
    return figure


def localisation_figure(folder: Path) -> Figure:
    record = read_record(folder / "search.json")
    found, levels = record["localisation"], healpy.read_map(folder / "localisation.fits", field=1)
    zoomed = found["area_90_deg2"] < _ZOOM_BELOW_DEG2
    figure = Figure(figsize=(7.1, 3.1 if zoomed else 4.2))
    cells = figure.add_gridspec(1, 1 + zoomed, width_ratios=[2.1, 1][: 1 + zoomed])
    axes = sky_axes(figure, record, cells[0])
    shades = np.select([levels <= 0.5, levels <= 0.9], [0, 1], np.nan)
    draw_map(axes, shades, cmap=ListedColormap(list(_REGIONS.values())), vmin=0, vmax=1)
    for percent, colour in _REGIONS.items():
        area = float(f"{found[f'area_{percent}_deg2']:.3g}")
        axes.fill([], [], color=colour, label=rf"{percent}%: {area:,g} deg$^2$")
    mark(axes, position_of(found), label="Densest direction", **_BEST)
    mark(axes, position_of(record["candidate"]), label="Earth term alone", **_EARTH)
    low, middle, high = (found[key] for key in ("h0_05", "h0_50", "h0_95"))
    exponent = math.floor(math.log10(middle))
    low, middle, high = (value / 10.0**exponent for value in (low, middle, high))
    figure.supxlabel(
        rf"At {found['frequency_hz'] / NANO:.2f} nHz, $h_0 = {middle:.2f}^{{+{high - middle:.2f}}}"
        rf"_{{-{middle - low:.2f}}}\times10^{{{exponent}}}$ (90%) and "
        rf"$\ln B = {found['ln_bayes_factor']:.1f}$",
        fontsize=9,
    )
    legend_above(figure, axes)
    if zoomed:
        _zoom(figure.add_subplot(cells[1]), levels, found, position_of(record["candidate"]))
    return figure


def _zoom(axes: Axes, levels: Array, found: dict[str, Any], earth_term: Array) -> None:
    """The regions near the densest direction, on the plane that touches the sky there."""
    frame = np.array(transverse_axes(*np.array(from_equatorial(found["ra_deg"], found["dec_deg"]))))
    region = healpy.pix2vec(healpy.npix2nside(len(levels)), np.flatnonzero(levels <= 0.9))
    east, north, towards = frame @ region
    near = towards > math.cos(math.radians(_ZOOM_WITHIN_DEG))
    reach = 1.25 * np.max(np.abs([east, north])[:, near] / towards[near], initial=0.004)
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 201)] * 2)
    plane = np.stack([x, y, np.ones_like(x)], axis=-1) @ frame
    values = healpy.get_interp_val(levels, *angles(plane))
    axes.contourf(*np.degrees([x, y]), values, [-1, 0.5, 0.9], colors=list(_REGIONS.values()))
    axes.plot(0, 0, **_BEST)
    east, north, towards = frame @ earth_term
    if towards > 0:
        axes.plot(*np.degrees([east / towards, north / towards]), **_EARTH)
    edge = math.degrees(reach)
    axes.set(xlim=(edge, -edge), ylim=(-edge, edge), aspect=1)
    axes.set_xlabel(rf"East of RA ${found['ra_deg']:.2f}^\circ$ [deg]")
    axes.set_ylabel(rf"North of Dec ${found['dec_deg']:+.2f}^\circ$ [deg]")
