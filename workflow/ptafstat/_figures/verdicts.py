"""The figures of trials: how often a verdict is right, and how well injections are found."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv
from scipy.stats import kstest

from ptafstat._figures.style import (
    BLUE,
    COLUMN_WIDTH,
    GREY,
    ORANGE,
    TRUTH,
    legend_above,
    plain_log_ticks,
)
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._inference.detection.significance import binomial_interval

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
_LEVELS = {"sky_level": "the sky region", "h0_level": "$h_0$", "chirp_mass_level": "the chirp mass"}


def verdicts_figure(folder: Path) -> Figure:
    trials = read_frame(folder / "trials.csv")
    alarms = trials.loc[trials["truth"] == "noise", "false_alarm"].to_numpy()
    figure = Figure(figsize=((2 if alarms.size else 1.25) * COLUMN_WIDTH, 2.9))
    panels = figure.subplots(1, 2, width_ratios=[3, 2]) if alarms.size else [figure.subplots()]
    _findings(panels[0], read_frame(folder / "verdicts.csv"))
    if alarms.size:
        _against_uniform(panels[1], alarms, "Noise alone")
        panels[1].set(xlabel="False-alarm probability", ylabel="Share of searches below")
        panels[1].legend(loc="upper left")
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


def _against_uniform(axes: Axes, values: np.ndarray, label: str) -> None:
    """Their cumulative distribution, over the band that holds each rank of a uniform one."""
    count = len(values)
    ranks = np.arange(1, count + 1)
    low, high = (betaincinv(ranks, count + 1 - ranks, level) for level in (0.025, 0.975))
    # The curve rises from (rank - 1) / count to rank / count at the value of that rank.
    edges = np.r_[0, low, 1], np.r_[0, high, 1]
    shares = np.r_[0, ranks / count, 1]
    axes.fill_betweenx(shares, *edges, step="pre", color=GREY, alpha=0.15, linewidth=0)
    axes.plot([0, 1], [0, 1], label="Calibrated, with 95%", **TRUTH)
    axes.step(np.r_[0, np.sort(values), 1], shares, where="post", color=BLUE, label=label)
    axes.set(xlim=(0, 1), ylim=(0, 1))


def pp_figure(folder: Path) -> Figure:
    """How often the truth lies within each credible level."""
    trials = read_frame(folder / "injections.csv")
    figure = Figure(figsize=(2 * COLUMN_WIDTH, 2.7))
    panels = figure.subplots(1, len(_LEVELS), sharey=True)
    for axes, (column, name) in zip(panels, _LEVELS.items(), strict=True):
        levels, note = trials[column].dropna().to_numpy(float), "No posterior"
        if levels.size:
            _against_uniform(axes, levels, "Injections")
            note = f"$n$ = {levels.size}\nKS test: $p$ = {kstest(levels, 'uniform').pvalue:.2g}"
        axes.text(0.95, 0.05, note, transform=axes.transAxes, ha="right", fontsize=8)
        axes.set(xlabel=f"Credible level of {name}", xticks=np.linspace(0, 1, 6))
    panels[0].set(ylabel="Share that hold the truth")
    legend_above(figure, *panels)
    return figure


def efficiency_figure(folder: Path) -> Figure:
    """The share of injections that were found, and each one's limit against its truth."""
    trials = read_frame(folder / "injections.csv")
    has_limits = read_record(folder / "injections.json")["limits"] > 0
    figure = Figure(figsize=(2 * COLUMN_WIDTH, 5 if has_limits else 2.6))
    panels = figure.subplots(*(2, 2) if has_limits else (1, 3)).ravel()
    power = int(np.floor(np.log10(trials["true_h0"].min())))
    trials[["true_h0", "h0_limit"] if has_limits else "true_h0"] /= 10.0**power
    labels = {
        "true_h0": f"Injected $h_0$ ($10^{{{power}}}$)",
        "true_frequency_nhz": "Frequency (nHz)",
        "true_snr": "Optimal S/N",
    }
    for axes, (column, label) in zip(panels, labels.items(), strict=False):
        _shares(axes, trials[column].to_numpy(), trials)
        axes.set(xscale="log", xlabel=label, ylabel="Share detected", ylim=(-0.04, 1.04))
        plain_log_ticks(axes.xaxis, *axes.get_xlim())
    if has_limits:
        _limits(panels[3], trials.dropna(subset="h0_limit"))
        panels[3].set(xlabel=labels["true_h0"], ylabel=f"95% limit in its bin ($10^{{{power}}}$)")
    legend_above(figure, *panels[:3])
    return figure


def _shares(axes: Axes, values: np.ndarray, trials: pd.DataFrame) -> None:
    """In bins of equal counts. Bars span a bin's values, and its 95% binomial interval."""
    detected = trials["detected"].to_numpy()
    undoubted = detected & (trials["finding"] == "candidate").to_numpy()
    bins = np.array_split(np.argsort(values), round(np.sqrt(len(values) / 2)))
    middles = np.array([np.median(values[own]) for own in bins])
    shares = np.array([detected[own].mean() for own in bins])
    widths = np.transpose([values[own[[0, -1]]] for own in bins]) - middles
    heights = np.transpose([binomial_interval(detected[own].sum(), len(own)) for own in bins])
    bars = abs(heights - shares), abs(widths)
    axes.errorbar(middles, shares, *bars, "o", color=BLUE, label="Detected, with 95%")
    shares = np.array([undoubted[own].mean() for own in bins])
    axes.plot(middles, shares, "x", color=ORANGE, zorder=3, label="Detected, and not doubtful")


def _limits(axes: Axes, trials: pd.DataFrame) -> None:
    truths, limits = trials["true_h0"], trials["h0_limit"]
    axes.loglog(truths, limits, ".", color=BLUE)
    axes.axline((truths.min(),) * 2, (2 * truths.min(),) * 2, **TRUTH)
    note = f"{(limits > truths).sum()} of {len(trials)} lie above the truth"
    axes.text(0.95, 0.05, note, transform=axes.transAxes, ha="right", fontsize=8)
    plain_log_ticks(axes.xaxis, *axes.get_xlim())
    plain_log_ticks(axes.yaxis, *axes.get_ylim())
