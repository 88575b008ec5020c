"""Angle and strain errors along a sweep: cases 1 to 5, and users' own forecasts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from ptafstat._figures.style import (
    BELOW,
    GREY,
    TRUTH,
    Look,
    legend_above,
    looks,
    plain_log_ticks,
    power_of_ten,
)
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.units import NANO, YEAR

Groups = list[tuple[Look, pd.DataFrame]]

STRAIN_UNIT = 1e-15
_AXES = {  # each quantity's label, its unit, and that unit's size
    "white_noise_ns": (r"White noise $\sigma$", "ns", 1),
    "lambda": (r"$\lambda_\mathrm{fore}$", "", 1),
    "strain": (r"Injected $h_s$", "$10^{-15}$", STRAIN_UNIT),
    "amplitude": (r"$A_g$", "$10^{-15}$", STRAIN_UNIT),
    "assumed_amplitude": (r"Assumed $A_{g,\mathrm{est}}$", "$10^{-15}$", STRAIN_UNIT),
    "pulsars": (r"Pulsars $N_\mathrm{p}$", "", 1),
    "frequency_nhz": (r"Frequency $f$", "nHz", 1),
    "frequency_bin": (r"Frequency $f$", "nHz", 1),
    "sources": ("Sources in the bin", "", 1),
    "span_yr": (r"Span $T$", "yr", 1),
    "chirp_mass_msun": (r"Chirp mass", r"$10^9\,M_\odot$", 1e9),
    "distance_mpc": (r"Distance $d_L$", "Mpc", 1),
    "cadence_days": ("Cadence", "days", 1),
    "red_amplitude": ("Red noise amplitude", "$10^{-15}$", STRAIN_UNIT),
    None: ("", "", 1),
}


def _axis(settings: dict[str, Any]) -> tuple[str, str, float]:
    label, unit, size = _AXES[settings["quantity"]]
    if settings.get("scale"):
        label = "Time between TOAs" if settings["quantity"] == "cadence_days" else label
        return f"{label}, scaled by", "", 1
    return label, unit, size


def value_label(settings: dict[str, Any], value: float) -> str:
    """One value of the sweep of an experiment's stored `settings`, for a legend."""
    label, unit, size = _axis(settings)
    if settings["quantity"] == "frequency_bin":
        unit = "/ $T$"
    relation = " " if settings.get("scale") else " = "
    if size != 1 and value:
        return f"{label}{relation}${power_of_ten(value)}$" + r" $M_\odot$" * ("odot" in unit)
    return f"{label}{relation}{value:g}" + (f" {unit}" if unit and size == 1 else "")


def grouped(estimates: pd.DataFrame, folder: Path) -> Groups:
    """The rows of each series at each value of the sweep, with a labelled look for each."""
    settings, series = read_record(folder / "settings.json"), looks(estimates["series"])
    if settings["quantity"] is None:
        return [(series[name], rows) for name, rows in estimates.groupby("series", sort=False)]
    groups = {}
    for (name, value), rows in estimates.groupby(["series", "sweep_value"], sort=False):
        is_noise = "strain_true" in rows and not rows["strain_true"].any()
        label = "Noise alone" if is_noise else value_label(settings, value)
        groups[f"{series[name].label}: {label}" if len(series) > 1 else label] = rows
    return [(look, groups[label]) for label, look in looks(groups).items()]


class SweepResults:
    """An experiment's summary, laid out along the swept quantity."""

    def __init__(self, folder: Path) -> None:
        self.summary = read_frame(folder / "summary.csv")
        self.settings = read_record(folder / "settings.json")
        self.quantity = self.settings["quantity"]
        label, unit, self._unit = _axis(self.settings)
        self._label = f"{label} [{unit}]" if unit else label
        if self.quantity == "frequency_bin":
            self._unit = self.settings["points"][0]["array"]["span_yr"] * YEAR * NANO
        self.values = np.unique(self.summary["sweep_value"]) / self._unit
        wide = self.values[0] > 0 and self.values[-1] >= 10 * self.values[0]
        self._log = wide and self.quantity not in ("lambda", "sources")
        self.looks = looks(self.summary["series"])
        self.nudge = 0.02  # between series, as a share of the axis

    def series(self, column: str, dodge: bool = True) -> Iterator[tuple[Look, Array, Any]]:
        """Each series that has `column`: its look, its x (nudged off the others') and its rows."""
        filled = self.summary.reindex(columns=["series", column]).dropna()
        present = list(dict.fromkeys(filled["series"]))
        scaled = np.log(self.values) if self._log else self.values
        step = self.nudge * (np.ptp(scaled) or abs(scaled[0]) or 1) * dodge
        # A value's series take under half of the gap to the next value.
        step = min(step, np.diff(scaled).min(initial=np.inf) / max(2 * len(present) - 1, 1))
        for index, name in enumerate(present):
            rows = self.summary[self.summary["series"] == name]
            x = rows["sweep_value"].to_numpy() / self._unit
            shift = step * (index - (len(present) - 1) / 2)
            yield self.looks[name], x * np.exp(shift) if self._log else x + shift, rows

    def label_x(self, axes: Axes) -> None:
        axes.set_xlabel(self._label)
        if self._log:
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, self.values[0], self.values[-1])
        elif self.quantity in ("sources", "pulsars"):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.xaxis.set_minor_locator(NullLocator())
        elif self.quantity is None:
            axes.set_xticks([])
        if len(self.values) == 1:
            margin = 0.2 * (self.values[0] or 1)
            axes.set_xlim(self.values[0] - margin, self.values[0] + margin)

    def draw_shares(self, axes: Axes, column: str, joined: bool = False) -> None:
        """Each series' share with its 95% interval."""
        self._draw_bars(axes, [column, f"{column}_low", f"{column}_high"], 1, joined)

    def draw_estimates(self, axes: Axes, stem: str, truth: Array, unit: float) -> None:
        """Each series' median with its 16-84% range, and the `truth` at each value."""
        self._draw_bars(axes, [f"{stem}_q{percent}" for percent in (50, 16, 84)], unit)
        if np.ptp(truth) == 0:
            axes.axhline(truth[0] / unit, label="Injected", **TRUTH)
        else:
            axes.plot(self.values, truth / unit, label="Injected", **TRUTH)

    def _draw_bars(self, axes: Axes, columns: list[str], unit: float, joined: bool = False) -> None:
        for look, x, rows in self.series(columns[0], dodge=not joined or len(self.values) == 1):
            value, low, high = rows[columns].to_numpy().T / unit
            errors = np.maximum([value - low, high - value], 0)
            style = look.line | ({"markersize": 3.5} if joined else {"linestyle": "none"})
            axes.errorbar(x, value, errors, marker=look.marker, elinewidth=0.9, **style)
        self.label_x(axes)


def angle_panel(axes: Axes, results: SweepResults, *beside: SweepResults) -> None:
    """The 68% angles with the paper's arrows, on a scale that also fits those `beside` them."""
    angles = np.concatenate([one.summary["delta_theta_q68_deg"] for one in (results, *beside)])
    bottom, top = max(angles.min(), 1e-4) / 2.2, min(angles.max() * 2, 220)
    shortening = (top / bottom) ** 0.06
    for look, x, rows in results.series("delta_theta_q68_deg"):
        y = rows["delta_theta_q68_deg"].to_numpy()
        arrows = y - y / shortening
        axes.errorbar(x, y, arrows, uplims=True, fmt="none", color=look.colour, elinewidth=0.9)
        axes.plot(x, y, look.marker, color=look.colour, label=look.label)
    axes.plot([], [], ls="none", marker=r"$\downarrow$", ms=7, mew=0, color=GREY, label=BELOW)
    axes.set(yscale="log", ylim=(bottom, top))
    axes.set_ylabel(r"$\Delta\Theta$ of 68% of realisations [deg]")
    plain_log_ticks(axes.yaxis, bottom, top)
    results.label_x(axes)


def strain_panel(axes: Axes, results: SweepResults) -> None:
    """The median and 16-84% range, over the truth if there is no single one."""
    by_value = results.summary.groupby("sweep_value")["strain_true"]
    source = results.settings["points"][0]["source"]
    by_mass = source.get("distance_mpc") and isinstance(source["chirp_mass_msun"], list)
    drawn = results.settings["population"] or source.get("max_strain") or by_mass
    if drawn or by_value.nunique().max() > 1:
        results.draw_estimates(axes, "strain_ratio", np.ones(1), 1)
        axes.set_ylabel("Estimated over injected strain")
        return
    results.draw_estimates(axes, "strain", by_value.first().to_numpy(), STRAIN_UNIT)
    axes.set_ylabel(r"Estimated $h_s$ [$10^{-15}$]")
    if is_log := results.quantity == "strain" and axes.get_xscale() == "log":
        axes.set_yscale("log")
    axes.tick_params(right=False, which="both")
    to_h0 = lambda h: np.multiply(h, H0_PER_STRAIN), lambda h: np.divide(h, H0_PER_STRAIN)
    right = axes.secondary_yaxis("right", to_h0, ylabel=r"$h_0$ [$10^{-15}$]")
    if is_log:
        plain_log_ticks(axes.yaxis, *axes.get_ylim())
        plain_log_ticks(right.yaxis, *axes.get_ylim())


def sweep_figure(folder: Path) -> Figure:
    results, figure = SweepResults(folder), Figure()
    left, right = figure.subplots(1, 2)
    angle_panel(left, results)
    strain_panel(right, results)
    legend_above(figure, left, right)
    return figure
