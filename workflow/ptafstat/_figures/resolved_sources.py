"""How many binaries of a population an array resolves, and what that does to the background."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ptafstat._figures.style import TRUTH, Look, legend_above
from ptafstat._figures.sweep import grouped
from ptafstat._files.storing.results import read_frame


def resolved_sources_figure(folder: Path) -> Figure:
    estimates, summary = (read_frame(folder / f"{name}.csv") for name in ("estimates", "summary"))
    groups = grouped(estimates, folder)  # in the order of the summary's rows
    edges = [name.rpartition("_")[2] for name in estimates if name.startswith("found_snr_")]
    figure = Figure(figsize=(7.1, 2.8))
    counts, found, amplitude = panels = figure.subplots(1, 3, width_ratios=[3, 4, 3])
    for index, (look, each) in enumerate(groups):
        row, width = summary.iloc[index], 0.8 / len(groups)
        shift = (index + 0.5) * width - 0.4
        real = f"{each['real'].sum()} of {each['resolved'].sum()} real"
        shares = each["resolved"].value_counts(normalize=True)
        words = f"{look.label}: {len(each)} universes, {real}"
        counts.bar(shares.index + shift, shares, width, color=look.colour, label=words)
        _found_shares(found, row, edges, shift / 2, look)
        ratio = each["amplitude_left"] / each["amplitude_whole"]
        amplitude.plot(each["resolved"] + shift / 2, ratio, look.marker, color=look.colour, ms=4)
    counts.set(ylabel="Share of universes", ylim=(0, 1))
    amplitude.axhline(1, **TRUTH)
    amplitude.set(ylabel=r"$A_g$ without them, over $A_g$ with")
    for axes in counts, amplitude:
        axes.set(xlabel="Binaries resolved", xlim=(-0.6, estimates["resolved"].max() + 0.6))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axes in panels:
        axes.tick_params(axis="x", which="minor", bottom=False, top=False)
    ranges = [*map("\N{EN DASH}".join, pairwise(edges)), f"{edges[-1]}+"]
    found.set_xticks(range(len(edges)), ranges)
    found.set(xlabel="S/N of the binary", ylabel="Share found", ylim=(-0.04, 1.04))
    found.set_xlim(-0.5, len(edges) - 0.5)
    legend_above(figure, counts)
    return figure


def _found_shares(axes: Axes, row: pd.Series, edges: list[str], shift: float, look: Look) -> None:
    """`row` is a series' summary, which has no share for a class of S/N without binaries."""
    names = [f"found_share_snr_{low}" for low in edges]
    share, low, high = (
        np.array([row.get(name + end, np.nan) for name in names]) for end in ("", "_low", "_high")
    )
    places, errors = np.arange(len(names)) + shift, [share - low, high - share]
    axes.errorbar(places, share, errors, color=look.colour, marker=look.marker, ms=4, linestyle="")
