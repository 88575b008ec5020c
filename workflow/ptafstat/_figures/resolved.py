"""The sky regions of all the binaries that a search resolved."""

from pathlib import Path
from typing import Any

import healpy
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ptafstat._figures.search import position_of, sky_axes
from ptafstat._figures.sky import draw_map, mark
from ptafstat._files.storing.atomic import read_record
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import NANO

_MARKERS = "osD^vPX<>phd"


def resolved_figure(folder: Path) -> Figure:
    record = read_record(folder / "search.json")
    sources = record["resolved"]["sources"]
    figure = Figure(figsize=(7.1, 4.1 + 0.2 * (len(sources) // 3)))
    axes = sky_axes(figure, record)
    colours = np.resize(colormaps["tab10"](range(10))[:, :3], (len(sources), 3))
    tints = [1 - depth * (1 - colour) for colour in colours for depth in (0.7, 0.3)]
    shades = _shades(folder / "resolved.fits", sources)
    draw_map(axes, shades, cmap=ListedColormap(tints), vmin=-0.5, vmax=len(tints) - 0.5)
    for index, (source, colour) in enumerate(zip(sources, colours, strict=False)):
        area = float(f"{source['area_90_deg2']:.2g}")
        label = (
            rf"{index + 1}: {source['frequency_hz'] / NANO:.2f} nHz, {area:,g} deg$^2$, "
            rf"$\ln B$ = {source['ln_bayes_factor']:.1f}"
        )
        marker = _MARKERS[index % len(_MARKERS)]
        mark(axes, position_of(source), marker=marker, markersize=5, color=colour, label=label)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.supxlabel("Shades hold 50% and 90%, and areas are of 90%", fontsize=9)
    return figure


def _shades(path: Path, sources: list[dict[str, Any]]) -> Array:
    """Twice a source's index, plus 1 outside its 50% region. Small regions go on top."""
    shades = np.full_like(healpy.read_map(path), np.nan)
    for index in np.argsort([-source["area_90_deg2"] for source in sources]).tolist():
        levels = healpy.read_map(path, field=2 * index + 2)
        shades = np.where(levels <= 0.9, 2 * index + (levels > 0.5), shades)
    return np.asarray(shades)
