"""The figure of how often a search's verdict is right."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv

from ptafstat._figures.style import BLUE, COLUMN_WIDTH, GREY, TRUTH
from ptafstat._files.storing.results import read_frame

_TRUTHS = {
    "noise": "Noise alone",
    "clock": "Clock error",
    "ephemeris": "Ephemeris error",
    "one_pulsar": "One pulsar",
    "loud_bin": "Loud bin",
    "uncorrelated": "Uncorrelated",
    "source": "Source",
}
_FINDINGS = {
    "noise_model_failed": "Noise failed",
    "none": "None",
    "inconclusive": "Inconclusive",
    "doubtful_candidate": "Doubtful",
    "candidate": "Candidate",
}


def verdicts_figure(folder: Path) -> Figure:
    trials = read_frame(folder / "trials.csv")
    alarms = trials.loc[trials["truth"] == "noise", "false_alarm"].to_numpy()
    figure = Figure(figsize=((2 if alarms.size else 1.25) * COLUMN_WIDTH, 2.9))
    panels = figure.subplots(1, 2, width_ratios=[3, 2]) if alarms.size else [figure.subplots()]
    _findings(panels[0], read_frame(folder / "verdicts.csv"))
    if alarms.size:
        _false_alarms(panels[1], alarms)
    return figure


def _findings(axes: Axes, table: pd.DataFrame) -> None:
    counts = table[list(_FINDINGS)].to_numpy()
    shares = counts / counts.sum(axis=1, keepdims=True)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1.15, aspect="auto")
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.6 else "black" if count else GREY
        axes.text(column, row, str(count), color=colour, ha="center", va="center")
    axes.set_xticks(
        range(len(_FINDINGS)), _FINDINGS.values(), rotation=25, ha="right", rotation_mode="anchor"
    )
    axes.set_yticks(range(len(table)), [_TRUTHS[truth] for truth in table["truth"]])
    axes.minorticks_off()
    axes.tick_params(length=0)
    axes.set(xlabel="Finding", ylabel="Truth")


def _false_alarms(axes: Axes, alarms: np.ndarray) -> None:
    count = len(alarms)
    ranks = np.arange(1, count + 1)
    ends = (betaincinv(ranks, count + 1 - ranks, level) for level in (0.025, 0.975))
    axes.fill_betweenx(ranks / count, *ends, color=GREY, alpha=0.15, linewidth=0)
    axes.plot([0, 1], [0, 1], label="Calibrated, with 95%", **TRUTH)
    axes.ecdf(alarms, color=BLUE, label="Noise alone")
    axes.set(xlabel="False-alarm probability", ylabel="Share of searches below")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left")
