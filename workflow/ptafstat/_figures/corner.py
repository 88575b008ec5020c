"""A corner plot: each parameter's posterior, and the 50% and 90% regions of each pair."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from ptafstat._figures.style import BLUE, TRUTH
from ptafstat._physics.arrays import Array

REGIONS = {50: BLUE, 90: "#a9d3f0"}
_BINS = 36
_STEPS = [1, 2, 5, 10]  # of the ticks


def corner(samples: Mapping[str, Array], size: float) -> Figure:
    """`samples` of equal weight by their axis labels, on a square of `size` inches."""
    count, labels, columns = len(samples), list(samples), list(samples.values())
    layout = ConstrainedLayoutEngine(w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)
    figure = Figure(figsize=(size, size if count > 1 else 0.75 * size), layout=layout)
    panels, ranges = figure.subplots(count, count, squeeze=False), list(map(_range, columns))
    for (row, column), axes in np.ndenumerate(panels):
        if column > row:
            axes.remove()
            continue
        if column == row:
            _marginal(axes, columns[row], ranges[row])
        else:
            _regions(axes, columns[column], columns[row], [ranges[column], ranges[row]])
            axes.set(ylim=ranges[row], ylabel="" if column else labels[row])
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=_STEPS, prune="both"))
        axes.set(xlim=ranges[column], xlabel=labels[column] if row == count - 1 else "")
        axes.xaxis.set_major_locator(MaxNLocator(4 if count > 1 else 6, steps=_STEPS, prune="both"))
        axes.ticklabel_format(useOffset=False)
        axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0 < row)
        if count > 3:
            axes.tick_params(labelsize=7.5)
            axes.tick_params(axis="x", labelrotation=45)
    figure.align_labels()
    if count == 1:
        panels[0, 0].set_ylabel("Posterior density")
        return figure
    keys = [panels[1, 0].fill([], [], color=colour)[0] for colour in REGIONS.values()]
    names = [f"{percent}% region" for percent in REGIONS] + ["Median and 90% interval"]
    figure.legend([*keys, panels[0, 0].lines[0]], names, loc="upper right")
    return figure


def _range(values: Array) -> tuple[float, float]:
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.08 * (high - low) or 1e-3 * abs(high) or 1
    return low - margin, high + margin


def _marginal(axes: Axes, values: Array, limits: tuple[float, float]) -> None:
    axes.hist(values, bins=_BINS, range=limits, color=BLUE, histtype="step")
    for value in np.quantile(values, [0.05, 0.5, 0.95]):
        axes.axvline(value, **TRUTH)
    axes.set_yticks([])
    axes.yaxis.minorticks_off()


def _regions(axes: Axes, x: Array, y: Array, ranges: list[tuple[float, float]]) -> None:
    counts, *edges = np.histogram2d(x, y, _BINS, ranges)
    density = gaussian_filter(counts, 1.0)
    ranked = np.sort(density, axis=None)[::-1]
    held = np.cumsum(ranked) / ranked.sum()
    inner, outer = (ranked[np.searchsorted(held, percent / 100)] for percent in REGIONS)
    levels = [outer * (1 - 1e-6), inner, ranked[0] * (1 + 1e-6)]
    centres = [(edge[1:] + edge[:-1]) / 2 for edge in edges]
    axes.contourf(*centres, density.T, levels, colors=list(REGIONS.values())[::-1])
