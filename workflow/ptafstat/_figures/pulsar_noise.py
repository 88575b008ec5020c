"""The figures of pulsars' own noise fits."""

import math
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptafstat._figures.style import BLUE, PALETTE, RED, TRUTH, plain_log_ticks
from ptafstat._files.storing.results import read_frame

_SHOWN_SIGMAS = 7.0  # outliers beyond it are drawn at the edge
_MOST_NAMED = 32  # backends
_ACROSS, _FAINT = 3, "#b8b8b8"  # panels in a row, and the residuals' colour
_WHITENED = r"Whitened residual [$\sigma$]"


def _year(mjd: Any) -> Any:
    return 2000 + (mjd - 51544.5) / 365.25


def residuals_figure(table: Path) -> Figure:
    """A small panel for each pulsar, with its residuals and their fit by epoch."""
    pulsars = read_frame(table).groupby("pulsar", sort=False)
    rows = math.ceil(len(pulsars) / _ACROSS)
    # Margins are fixed in inches, since a layout of many panels takes longer than drawing them.
    figure = Figure(figsize=(7.1, height := 0.65 + 0.95 * rows))
    figure.set_layout_engine("none")
    margins = {"left": 0.085, "right": 0.99, "bottom": 0.45 / height, "top": 1 - 0.2 / height}
    cells = figure.add_gridspec(rows, _ACROSS, hspace=0.55, wspace=0.2, **margins)
    for number, (name, epochs) in enumerate(pulsars):
        axes = figure.add_subplot(cells[number])
        for column, colour, size in ("residual", _FAINT, 2.2), ("fitted", BLUE, 1.4):
            axes.plot(
                _year(epochs["mjd"]), 1e6 * epochs[column], ".", color=colour, markersize=size
            )
        axes.minorticks_off()
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=4)
        axes.locator_params("x", integer=True)
        axes.tick_params(labelsize=7, pad=2)
        axes.set_title(str(name)[:32], fontsize=8, y=1, pad=2.5, parse_math=False)
    figure.supxlabel("Year", y=0.05 / height, fontsize=10)
    figure.supylabel(r"Residual [$\mu$s]", x=0.005, fontsize=10)
    return figure


def pulsar_noise_figure(table: Path, epochs: Any, name: str) -> Figure:
    """Draw a pulsar's table of residuals, and the means of those and of each delay by epoch."""
    toas = read_frame(table).fillna({"backend": "All"})
    toas["year"] = _year(toas["mjd"])
    has_radio = bool((toas["freq_mhz"] > 0).all())
    figure = Figure(figsize=(7.1, 6.8))
    rows: Any = [["delays"] * 2, ["year"] * 2, ["freq_mhz" if has_radio else "backend", "backend"]]
    panels = figure.subplot_mosaic(rows, height_ratios=[1.2, 1, 1.3])
    # Many points are drawn smaller and paler, so that their density shows.
    dots = {"s": np.clip(6000 / len(toas), 0.6, 7), "linewidths": 0, "rasterized": True}
    _delays(panels["delays"], epochs)
    panels["delays"].sharex(panels["year"])
    backends, codes = np.unique(toas["backend"].to_numpy(str), return_inverse=True)
    toas["backend"] = codes + np.random.default_rng(0).uniform(-0.3, 0.3, len(toas))
    for column in (column for column in ("year", "freq_mhz", "backend") if column in panels):
        _whitened(panels[column], toas, column, dots)
    panels["year"].set_xlabel("Year")
    if has_radio:
        low, high = toas["freq_mhz"].min() / 1.08, toas["freq_mhz"].max() * 1.08
        panels["freq_mhz"].set(xscale="log", xlim=(low, high), xlabel="Radio frequency [MHz]")
        plain_log_ticks(panels["freq_mhz"].xaxis, low, high)
    _name_backends(panels["backend"], backends)
    lost = int(toas["outlier"].sum())
    title = f"{name}: {len(toas):,} TOAs, {lost or 'no'} outlier{'s' * (lost != 1)}"
    figure.suptitle(
        title + f" (cross{'es' * (lost > 1)})" * bool(lost), parse_math=False, fontsize=10
    )
    return figure


def _delays(axes: Axes, epochs: Any) -> None:
    """Each epoch's mean, since a chromatic delay differs between its TOAs."""
    parts, means = list(epochs.columns[2:]), epochs.assign(year=_year(epochs["mjd"]))
    faint: dict[str, Any] = {"color": _FAINT, "markersize": 3, "label": "Residuals, by epoch"}
    axes.plot(means["year"], 1e6 * means["residual"], ".", **faint)
    colours = cycle(PALETTE)
    for part in parts:
        own = means[means[part] != 0]
        label = part[0].upper() + part[1:]
        if part == "red noise":
            axes.plot(own["year"], 1e6 * own[part], color="black", label=label, zorder=4)
        else:
            axes.plot(
                own["year"], 1e6 * own[part], ".", color=next(colours), markersize=2.5, label=label
            )
    shown = [*means["residual"].quantile([0.02, 0.98]), *means[parts].to_numpy().ravel()]
    axes.set(ylim=1.15e6 * np.abs(shown).max() * np.array([-1, 1]), ylabel=r"Delay [$\mu$s]")
    axes.tick_params(labelbottom=False)
    legend = axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, markerscale=2.5)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _whitened(axes: Axes, toas: Any, column: str, dots: dict[str, Any]) -> None:
    """Against backends the panel lies on its side, so that their names can be read."""
    kept, lost = toas[~toas["outlier"]], toas[toas["outlier"]]
    way, edge = -1 if column == "backend" else 1, 0.96 * _SHOWN_SIGMAS
    axes.scatter(*(kept[column], kept["sigmas"])[::way], color=BLUE, **dots)
    crosses = lost[column], lost["sigmas"].clip(-edge, edge)
    axes.plot(*crosses[::way], "x", color=RED, markersize=3.5)
    zero, side = (axes.axvline, "x") if column == "backend" else (axes.axhline, "y")
    zero(0, **TRUTH).set_zorder(3)
    axes.set(**{f"{side}lim": (-_SHOWN_SIGMAS, _SHOWN_SIGMAS), f"{side}label": _WHITENED})
    axes.minorticks_off()


def _name_backends(axes: Axes, backends: Any) -> None:
    axes.set_ylim(len(backends) - 0.4, -0.6)
    if len(backends) > _MOST_NAMED:
        axes.set_ylabel("Backend, in alphabetical order")
    else:
        size = np.clip(130 / len(backends), 4.5, 8)
        axes.set_yticks(range(len(backends)), backends, parse_math=False, fontsize=size)
