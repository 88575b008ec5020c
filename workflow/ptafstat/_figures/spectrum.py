"""The spectrum of the binary population."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ptafstat._figures.style import COLUMN_WIDTH, PALETTE, TRUTH, plain_log_ticks, power_of_ten
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.units import NANO


def spectrum_figure(folder: Path) -> Figure:
    draws, fit = read_frame(folder / "draws.csv"), read_record(folder / "fit.json")
    frequencies = np.array(fit["frequency_hz"]) / NANO
    figure = Figure(figsize=(COLUMN_WIDTH, 3.9))
    axes = figure.subplots()
    for colour, (_, rows) in zip(PALETTE[:5], draws.groupby("realisation"), strict=False):
        axes.plot(frequencies, rows["unresolved_hc"], color=colour, linewidth=0.8)
        axes.plot(frequencies, rows["loudest_hc"], "o", color=colour, markersize=2.6, mew=0)
    axes.plot([], [], "o", color="0.3", markersize=2.6, label="Loudest binary of a bin")
    axes.plot([], [], color="0.3", linewidth=0.8, label="Unresolved binaries")
    label = rf"Power law, $A_g = {power_of_ten(fit['amplitude'])}$"
    axes.plot(frequencies, fit["power_law_hc"], label=label, **TRUTH)

    def draw_broken(key: str, name: str, **look: Any) -> None:
        bend, index = fit[key]["break_frequency_nhz"], fit[key]["break_index"]
        label = name.format(rf"$f_0 = {bend:.3g}$ nHz, $\gamma_0 = {index:.3g}$")
        axes.plot(frequencies, fit[key]["hc"], label=label, **look)

    # The two are nearly one curve, so the first is a wide band.
    draw_broken("paper", "Paper: {}", color="0.75", linewidth=3.5, zorder=1)
    draw_broken("fit_index_held", "Refit: {} held", color="black", linewidth=1.1, linestyle="-.")
    axes.set(xscale="log", xlabel="Frequency $f$ [nHz]")
    axes.set(yscale="log", ylabel="Characteristic strain $h_c$")
    axes.set_ylim(bottom=min(fit["fit"]["hc"]) / 3)
    plain_log_ticks(axes.xaxis, frequencies[0], frequencies[-1])
    axes.legend(loc="lower left", fontsize=8)
    return figure
