"""The figures of a search's noise fit: the background, and its correlations."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ptafstat._figures.corner import corner
from ptafstat._figures.style import BLUE, RED, TRUTH, legend_above
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.sky import hellings_downs, unit_vectors

_MOST_BINS, _PAIRS_PER_BIN = 15, 30


def search_background_figure(folder: Path) -> Figure:
    chain = read_frame(folder / "noise_chain.csv")
    amplitude, gamma = chain["gw_log10_A"].to_numpy(), chain["gw_gamma"].to_numpy()
    if np.ptp(gamma) and np.ptp(amplitude):
        return corner({r"$\gamma$": gamma, r"$\log_{10} A$ at $1/\mathrm{yr}$": amplitude}, 4.2)
    label = rf"$\log_{{10}} A$ at $1/\mathrm{{yr}}$, with $\gamma = {gamma[0]:.3g}$"
    if np.ptp(gamma):
        label = rf"$\gamma$, with $\log_{{10}} A = {amplitude[0]:.2f}$"
    return corner({label: gamma if np.ptp(gamma) else amplitude}, 3.8)


def correlations_figure(folder: Path) -> Figure:
    """Pairs are averaged, by inverse variance, in bins of angle that hold equally many."""
    pairs = read_frame(folder / "correlations.csv").sort_values("angle_deg")
    fit = read_record(folder / "search.json")["noise_fit"]
    angle, power, error = pairs[["angle_deg", "correlation", "error"]].to_numpy().T
    count = min(max(len(pairs) // _PAIRS_PER_BIN, 6), _MOST_BINS, len(pairs))
    points = []
    for rows in np.array_split(np.arange(len(pairs)), count):
        weights = error[rows] ** -2
        means = np.average([angle[rows], power[rows]], axis=1, weights=weights)
        points.append([*means, weights.sum() ** -0.5])
    angle, power, error = np.transpose(points)
    exponent = math.floor(math.log10(np.max(np.abs(power) + error)))
    unit, optimal = 10.0**exponent, fit["optimal_statistic"]

    figure = Figure(figsize=(4.6, 3.2))
    axes, angles = figure.subplots(), np.linspace(1e-3, np.pi, 181)
    curve = hellings_downs(unit_vectors(np.r_[0, angles], np.zeros(182)))[0, 1:]
    axes.axhline(0, label="Uncorrelated", **TRUTH)
    if (fitted := optimal["amplitude_squared"] / unit) > 0:  # a negative power is no background's
        axes.plot(np.degrees(angles), fitted * curve, color=RED, label="Hellings-Downs, fitted")
    label = f"{len(pairs)} pairs in {count} bins"
    axes.errorbar(angle, power / unit, error / unit, fmt="o", color=BLUE, label=label)
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30), xlabel="Angle between the pulsars [deg]")
    axes.set_ylabel(rf"Correlated power $A^2\,\Gamma$ [$10^{{{exponent}}}$]")
    title = f"S/N $= {optimal['snr']:z.1f}$"
    if fit["ln_bayes_factor"] is not None:
        title += rf", $\ln B = {fit['ln_bayes_factor']:z.1f}$ for Hellings-Downs"
    axes.set_title(title)
    legend_above(figure, axes)
    return figure
