"""How far an array sees in each bin, from the maps of its limits."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ptafstat._figures.posteriors import FLAGS, draw_in_bins
from ptafstat._figures.search import frequency_axis
from ptafstat._figures.style import BLUE, GREEN, RED, legend_above, plain_log_ticks
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.units import NANO

_BEST: dict[str, Any] = {"color": GREEN, "linestyle": "--", "label": "Best direction"}
_WORST: dict[str, Any] = {"color": RED, "linestyle": ":", "label": "Worst direction"}
_SPHERE: dict[str, Any] = {"color": "black", "label": "Effective radius"}
_PANELS = {
    "95% limit on $h_0$": {
        "h0_95_best": _BEST,
        "h0_95_median": {"color": BLUE, "label": "Median direction"},
        "h0_95_worst": _WORST,
    },
    "Least distance [Mpc]": {
        "distance_best_mpc": _BEST,
        "effective_radius_mpc": _SPHERE,
        "distance_worst_mpc": _WORST,
    },
    "95% limit on number\ndensity [Mpc$^{-3}$]": {"number_density_95_per_mpc3": _SPHERE},
}


def horizon_figure(folder: Path) -> Figure:
    table, record = read_frame(folder / "horizon.csv"), read_record(folder / "search.json")
    figure, middles = Figure(figsize=(4.6, 6)), table["frequency_hz"] / NANO
    strain, distance, density = panels = figure.subplots(3, sharex=True)
    for axes, (label, curves) in zip(panels, _PANELS.items(), strict=True):
        for column, line in curves.items():
            draw_in_bins(axes, table, column, line)
        frequency_axis(axes, table[["low_hz", "high_hz"]].to_numpy().ravel() / NANO, record)
        axes.set(ylabel=label, yscale="log")
        axes.label_outer()
    for axes, column, reason, flagged in [
        (strain, "h0_95_worst", "bounded", table["bounded_by_prior"]),
        (distance, "effective_radius_mpc", "mergers", table["reaches_mergers"]),
    ]:
        if flagged.any():
            axes.plot(middles[flagged], table[column][flagged], linestyle="none", **FLAGS[reason])
    plain_log_ticks(distance.yaxis, *distance.get_ylim())
    for axes, height in (distance, 0.06), (density, 0.86):
        mass = r"$\mathcal{M} = 10^9\,M_\odot$"
        axes.text(0.5, height, mass, ha="center", transform=axes.transAxes)
    figure.align_ylabels()
    legend_above(figure, *panels)
    return figure
