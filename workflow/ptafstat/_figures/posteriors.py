"""The figures of a search's upper limits and sky regions."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import healpy
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from ptafstat._figures.corner import REGIONS, corner
from ptafstat._figures.search import frequency_axis, position_of, scanned_peak, sky_axes
from ptafstat._figures.sky import draw_map, mark, pixel_vectors
from ptafstat._figures.style import (
    BLUE,
    BROWN,
    GREEN,
    ORANGE,
    PURPLE,
    RED,
    TRUTH,
    dashes,
    legend_above,
    looks,
    plain_log_ticks,
)
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import angles, from_equatorial, transverse_axes
from ptafstat._physics.units import NANO

_ZOOM_BELOW_DEG2, _ZOOM_WITHIN_DEG = 1500, 30
_LABELS = {
    "h0_95": "95% limit on $h_0$",
    "chirp_mass_95_msun": "95% limit on redshifted\n" r"$\mathcal{M}$ [$10^9\,M_\odot$]",
    "ln_bayes_factor": r"$\ln B$, log-uniform prior",
}
_RING: dict[str, Any] = {"color": RED, "markerfacecolor": "none"}  # around a curve's own marker
FLAGS: dict[str, dict[str, Any]] = {
    "bounded": {"marker": "^", "markersize": 8, "label": "No limit: the prior ends here"} | _RING,
    "mergers": {"marker": "s", "markersize": 6, "label": "No limit: such binaries merge"} | _RING,
    "rough": {"marker": "x", "markersize": 4, "color": "black", "label": "Not converged"},
}
_OTHERS = ORANGE, GREEN, PURPLE, BROWN  # of published curves
_ON_A_MAP = {"marker": "X", "markersize": 5, "color": "white"}  # seen on light and dark alike
_BEST: dict[str, Any] = {"marker": "+", "markersize": 7, "markeredgewidth": 1, "color": "black"}
_EARTH: dict[str, Any] = {"marker": "D", "markersize": 4.5, "color": RED}


def limits_figure(folder: Path) -> Figure:
    table, record = read_frame(folder / "limits.csv"), read_record(folder / "search.json")
    # Over the sky, that flag belongs to the distance, which is not drawn.
    table, others = table.assign(reaches_mergers=False), record.get("compare") or {"curves": ()}
    return _curves([table], ["Over the whole sky"], record, others["curves"])


def target_figure(folder: Path) -> Figure:
    table, record = _limits_in(folder / "target.csv"), read_record(folder / "search.json")
    targets = record["target"].get("each", [record["target"]])
    titles = [
        rf"Towards RA ${target['ra_deg']:.2f}^\circ$, Dec ${target['dec_deg']:+.2f}^\circ$"
        + (f", at {target['distance_mpc']:g} Mpc" if target["distance_mpc"] else "")
        for target in targets
    ]
    parts = np.split(np.arange(len(table)), len(targets))
    return _curves([table.iloc[rows] for rows in parts], titles, record)


def _limits_in(path: Path) -> Any:
    """A folder's limits, with masses in the unit of their axis."""
    table = read_frame(path)
    if "chirp_mass_95_msun" in table:
        table["chirp_mass_95_msun"] /= 1e9
    return table


def _curves(
    tables: list[Any], titles: list[str], record: dict[str, Any], others: Sequence[Any] = ()
) -> Figure:
    figure, panels = _panels(tables[0], len(tables))
    styles = looks(map(str, range(len(tables)))).values()
    for table, title, look in zip(tables, titles, styles, strict=True):
        line = look.line | {"label": title} if tables[1:] else {"color": BLUE}
        line |= {"label": "This search"} if others else {}
        for column, axes in panels.items():
            draw_in_bins(axes, table, column, line)
    for index, curve in enumerate(others):
        # A name is text: no formula, and none that Matplotlib hides for its first underscore.
        label = curve["name"][:40].lstrip("_").replace("$", r"\$")
        style = {"color": _OTHERS[index % len(_OTHERS)], "linestyle": dashes(index + 1)}
        panels["h0_95"].plot(
            np.divide(curve["frequency_hz"], NANO), curve["h0"], label=label, **style
        )
    panels["h0_95"].margins(y=0.1)  # for the flags
    if not tables[1:]:
        figure.axes[0].set_title(titles[0])
    table = pd.concat(tables)
    edges = table.filter(["low_hz", "high_hz"]).to_numpy().ravel() / NANO
    return _finished(figure, panels, table, record, edges)


def draw_in_bins(axes: Axes, table: Any, column: str, line: dict[str, Any]) -> None:
    """As steps, or as a curve if the rows are of single frequencies."""
    if "low_hz" in table and (table["high_hz"] > table["low_hz"]).all():
        edges = table[["low_hz", "high_hz"]].to_numpy().ravel() / NANO
        axes.plot(edges, table[column].repeat(2), **line)
    else:
        marker = "o" if len(table) < 20 else ""
        axes.plot(table["frequency_hz"] / NANO, table[column], marker=marker, **line)


def targets_figure(folder: Path) -> Figure:
    table, record = _limits_in(folder / "targets.csv"), read_record(folder / "search.json")
    table["name"], known = table["name"].astype(str), table["frequency_hz"].notna()
    band = [record["frequencies"][end] / NANO for end in ("min_hz", "max_hz")]
    figure, panels = _panels(table, 1, width=5.6)
    for column, axes in panels.items():
        is_limit = column != "ln_bayes_factor"
        flagged = _is_no_limit(table, column)
        plain = table[known & ~flagged]
        style = {"marker": "v", "label": "Upper limit"} if is_limit else {"marker": "o"}
        points = plain["frequency_hz"] / NANO, plain[column]
        if len(plain):
            axes.plot(*points, linestyle="none", color=BLUE, markersize=3.5, **style)  # type: ignore[arg-type]
        for row in np.flatnonzero(~known & table[column].notna()):
            style_of_line, label = (":", ", no limit") if flagged[row] else ("-", "")
            if is_limit and not (flagged[row] or table["converged"][row]):
                style_of_line, label = "--", ", not converged"
            level, label = [table[column][row]] * 2, f"Frequency unknown{label}"
            axes.plot(band, level, style_of_line, color=GREEN, linewidth=0.8, label=label)
        axes.margins(y=0.25)  # for the names
    if "excluded" in table and (tested := table[known & table["excluded"].notna()]).size:
        stretch = 1 + tested["redshift"] * (tested["proposed_frame"] == "rest-frame")
        place, mass = tested["frequency_hz"] / NANO, tested["proposed_chirp_mass_msun"] / 1e9
        axes = panels["chirp_mass_95_msun"]
        axes.vlines(place, mass * stretch, tested["chirp_mass_95_msun"], color="0.8", zorder=1)
        axes.plot(place, mass * stretch, ".", color="black", label="Proposed mass")
    _finished(figure, panels, table[known], record, [] if known.all() else band)
    for column, axes in panels.items():
        own = table[~_is_no_limit(table, column)]
        if own[column].notna().any():
            _name_the_best(axes, own, column, band[0])
    figure.axes[0].set_title(f"{len(table)} {'galaxies' if len(table) > 1 else 'galaxy'}")
    return figure


def _is_no_limit(table: Any, column: str) -> Any:
    """A limit that has not converged is still a limit, and gets its cross on top."""
    return _flags(table, column).drop(columns="rough").any(axis=1) & (column != "ln_bayes_factor")


def _name_the_best(axes: Axes, table: Any, column: str, lowest_nhz: float) -> None:
    """The lowest limit from below, or the highest Bayes factor from above."""
    up = 1 if column == "ln_bayes_factor" else -1
    row = table.loc[(up * table[column]).idxmax()]
    place = np.nan_to_num(row["frequency_hz"] / NANO, nan=lowest_nhz), row[column]
    across = (axes.transScale + axes.transLimits).transform(place)[0]
    axes.annotate(
        row["name"][:28],
        place,
        (0, 4 * up),
        textcoords="offset points",
        ha="left" if across < 0.2 else "right" if across > 0.8 else "center",
        va="bottom" if up > 0 else "top",
        fontsize=7,
        parse_math=False,
    )


def _panels(table: Any, series: int, width: float = 4.6) -> tuple[Figure, dict[str, Axes]]:
    """One for each of the `_LABELS` that the table has."""
    columns = [column for column in _LABELS if column in table]
    figure = Figure(figsize=(width, 0.75 + 0.15 * series + 1.6 * len(columns)))
    panels = dict(zip(columns, figure.subplots(len(columns), sharex=True), strict=True))
    for column, axes in panels.items():
        axes.set(ylabel=_LABELS[column], yscale="linear" if column == "ln_bayes_factor" else "log")
    return figure, panels


def _flags(table: Any, column: str) -> Any:
    """For each row, the reasons why `column` is no upper limit as it stands."""
    reasons = {"bounded": table["bounded_by_prior"], "rough": ~table["converged"]}
    # Under a prior on the mass, the merger bounds h0 too.
    if "reaches_mergers" in table and (column != "h0_95" or "chirp_mass_95_error_msun" in table):
        reasons["mergers"] = table["reaches_mergers"]
    return pd.DataFrame(reasons)


def _finished(
    figure: Figure,
    panels: dict[str, Axes],
    table: Any,
    record: dict[str, Any],
    band: Sequence[float] = (),
) -> Figure:
    """Add the flags, the axis of frequency, which also spans `band` in nHz, and the legend."""
    frequencies, evidence = table["frequency_hz"].to_numpy() / NANO, panels["ln_bayes_factor"]
    for column, axes in panels.items():
        for reason, flagged in _flags(table, column).items():
            if flagged.any() and axes is not evidence:
                points = frequencies[flagged], table[column][flagged]
                axes.plot(*points, linestyle="none", **FLAGS[reason])
        frequency_axis(axes, np.r_[frequencies, band], record)
        axes.label_outer()
        if axes is not evidence and np.divide(*axes.get_ylim()) > 0.09:
            # Less than a decade would have crowded labels, or none.
            middle = math.sqrt(np.prod(axes.get_ylim()))
            axes.set_ylim(middle / 3.4, middle * 3.4)
        if column == "chirp_mass_95_msun":
            plain_log_ticks(axes.yaxis, *axes.get_ylim())
    strain = panels["h0_95"]
    if "source_subtracted" in table and table["source_subtracted"].any():
        label = "A binary, subtracted from other bins"
        for source in (record.get("resolved") or {}).get("sources") or [record["candidate"]]:
            frequency = source["frequency_hz"] / NANO
            strain.axvline(
                frequency, color=RED, linestyle=":", linewidth=0.8, label=label, zorder=1
            )
    if np.divide(*strain.get_ylim()) > 0.01:
        strain.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        strain.yaxis.set_major_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
        strain.yaxis.set_minor_formatter(NullFormatter())
    figure.align_ylabels()
    evidence.axhline(0, **TRUTH)
    if (highest := evidence.dataLim.ymax) > 20:
        evidence.set_yscale("symlog", linthresh=1, linscale=0.6)
        evidence.set_ylim(-2, (10 if "name" in table else 3) * highest)  # room for a name
        evidence.yaxis.set_major_formatter(lambda value, _: f"${value:g}$")
    else:  # differences below 1 mean nothing
        low, high = evidence.get_ylim()
        evidence.set_ylim(min(low, -1), max(high, 1))
    if any(axes.get_legend_handles_labels()[0] for axes in panels.values()):
        legend_above(figure, *panels.values())
    return figure


def corner_figure(folder: Path) -> Figure:
    table = read_frame(folder / "localisation.csv")
    centre = read_record(folder / "search.json")["localisation"]["ra_deg"]
    ra = table["ra_deg"]
    if table["ra_deg"].std() > (about := (ra - centre + 180) % 360 - 180).std() * 1.5:
        ra = centre + about  # the region lies across 0 h
    columns = {"RA [deg]": ra, "Dec [deg]": table["dec_deg"]}
    if "frequency_hz" in table:
        columns["$f$ [nHz]"] = table["frequency_hz"] / NANO
    logarithmic = {
        "h0": r"$\log_{10} h_0$",
        "chirp_mass_msun": r"$\log_{10} \mathcal{M}_z/M_\odot$",
        "distance_mpc": r"$\log_{10} d_L/\mathrm{Mpc}$",
    }
    columns |= {label: np.log10(table[key]) for key, label in logarithmic.items() if key in table}
    columns[r"$\cos\iota$"] = np.cos(np.radians(table["inclination_deg"]))
    return corner({label: np.asarray(v) for label, v in columns.items()}, 1.5 + 0.8 * len(columns))


def limits_map_figure(folder: Path) -> Figure:
    record = read_record(folder / "search.json")
    limits, distances = healpy.read_map(folder / "limits_map.fits", field=(0, 2))
    exponent = math.floor(math.log10(limits.min()))
    scaled, figure = limits / 10.0**exponent, Figure(figsize=(5.4, 4.1))
    axes = sky_axes(figure, record)
    mesh = draw_map(axes, scaled, cmap="viridis_r", norm=LogNorm())
    if rough := record["limits"].get("map_unconverged_pixels"):  # version 0.2 did not store them
        mark(axes, pixel_vectors(limits, rough), **FLAGS["rough"] | _ON_A_MAP)
    bar = figure.colorbar(mesh, location="bottom", shrink=0.75, aspect=35, pad=0.04)
    lowest = record["limits"]["lowest"]
    ends = (lowest.get(end, lowest["frequency_hz"]) / NANO for end in ("low_hz", "high_hz"))
    frequency = " to ".join(dict.fromkeys(f"{end:.2f}" for end in ends))
    bar.set_label(rf"95% limit on $h_0$ at {frequency} nHz [$10^{{{exponent}}}$]")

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
    draw_map(axes, shades, cmap=ListedColormap(list(REGIONS.values())), vmin=0, vmax=1)
    for percent, colour in REGIONS.items():
        area = float(f"{found[f'area_{percent}_deg2']:.2g}")
        label = rf"{percent}%: {area:,g} deg$^2$"
        # For the legend. Matplotlib 3.10.0 cannot project a shape with no points.
        axes.plot(np.nan, np.nan, "s", color=colour, markersize=7, label=label)
    mark(axes, position_of(found), label="Densest direction", **_BEST)
    mark(axes, position_of(scanned_peak(record)), label="Earth term alone", **_EARTH)
    legend_above(figure, axes)
    if zoomed:
        _zoom(figure.add_subplot(cells[1]), levels, found, position_of(scanned_peak(record)))
    return figure


def _zoom(axes: Axes, levels: Array, found: dict[str, Any], earth_term: Array) -> None:
    """The regions near the densest direction, on the plane that touches the sky there."""
    frame = np.array(transverse_axes(*np.array(from_equatorial(found["ra_deg"], found["dec_deg"]))))
    region = pixel_vectors(levels, np.flatnonzero(levels <= 0.9))
    east, north, towards = frame @ region.T
    near = towards > math.cos(math.radians(_ZOOM_WITHIN_DEG))
    reach = 1.25 * np.max(np.abs([east, north])[:, near] / towards[near], initial=0.004)
    x, y = np.meshgrid(*[np.linspace(-reach, reach, 201)] * 2)
    plane = np.stack([x, y, np.ones_like(x)], axis=-1) @ frame
    values = healpy.get_interp_val(levels, *angles(plane))
    axes.contourf(*np.degrees([x, y]), values, [-1, 0.5, 0.9], colors=list(REGIONS.values()))
    axes.plot(0, 0, **_BEST)
    east, north, towards = frame @ earth_term
    if towards > 0:
        axes.plot(*np.degrees([east / towards, north / towards]), **_EARTH)
    edge = math.degrees(reach)
    axes.set(xlim=(edge, -edge), ylim=(-edge, edge), aspect=1)
    axes.set_xlabel(rf"East of RA ${found['ra_deg']:.2f}^\circ$ [deg]")
    axes.set_ylabel(rf"North of Dec ${found['dec_deg']:+.2f}^\circ$ [deg]")
