"""The figures of a search of one data set."""

from pathlib import Path

import healpy
import numpy as np
from matplotlib.figure import Figure

from ptafstat._figures.sky import PULSARS, draw_map, mark
from ptafstat._figures.style import RED, TRUTH, legend_above, looks, plain_log_ticks
from ptafstat._physics.sky import from_equatorial, unit_vectors
from ptafstat._physics.units import NANO
from ptafstat._storing.atomic import read_record
from ptafstat._storing.results import read_frame


def search_figure(folder: Path) -> Figure:
    table, record = read_frame(folder / "frequencies.csv"), read_record(folder / "search.json")
    frequencies, figure = table["frequency_hz"].to_numpy() / NANO, Figure()
    axes = figure.subplots()
    columns = {"standard": "two_f_standard"} | (
        {"informed": "two_f"} if record["background"] else {}
    )
    for name, look in looks(columns).items():
        marker = look.marker if len(table) < 20 else ""
        axes.plot(
            frequencies,
            table[columns[name]],
            color=look.colour,
            linestyle=look.linestyle,
            marker=marker,
            label=look.label,
        )
    if threshold := (record["false_alarm"] or {}).get("two_f_at_1_percent"):
        axes.axhline(
            threshold, label=f"1% false alarm, {look.label.lower().replace('gwb-', '')}", **TRUTH
        )
    step = np.ptp(frequencies) / max(len(table) - 1, 1) or 0.02 * frequencies[0]
    for index, centre in enumerate(frequencies[table["absorbed"]]):
        label = None if index else "Absorbed by timing models"
        edges = max(centre - step / 2, 0.95 * frequencies[0]), centre + step / 2
        axes.axvspan(*edges, color="0.9", linewidth=0, antialiased=False, zorder=0, label=label)
    axes.set(xlabel="Frequency $f$ [nHz]", ylabel=r"Highest $2\mathcal{F}$ on the sky")
    values = table[list(columns.values())].to_numpy()
    if values.max() > 10 * values.min() > 0:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis, values.min(), values.max())
    if frequencies[-1] > 10 * frequencies[0]:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, frequencies[0], frequencies[-1])
    axes.margins(x=0.01)
    legend_above(figure, axes)
    return figure


def search_map_figure(folder: Path) -> Figure:
    record, values = read_record(folder / "search.json"), healpy.read_map(folder / "skymap.fits")
    figure = Figure(figsize=(5.4, 3.7))
    axes = figure.add_subplot(projection="mollweide")
    mesh = draw_map(axes, values, cmap="viridis")
    mark(axes, np.array([pulsar["position"] for pulsar in record["pulsars"]]), **PULSARS)

    def position(source: dict[str, float]) -> np.ndarray:
        return unit_vectors(*from_equatorial(source["ra_deg"], source["dec_deg"]))

    mark(axes, position(record["candidate"]), marker="D", color=RED, label="Best candidate")
    if joint := (record["sources"] or {}).get("found"):
        ring = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "markeredgewidth": 1.1}
        mark(
            axes,
            np.array([position(source) for source in joint]),
            **ring,
            markeredgecolor=RED,
            label="Joint fit",
        )
    bar = figure.colorbar(mesh, location="bottom", shrink=0.6, aspect=30, pad=0.04)
    bar.set_label(rf"$2\mathcal{{F}}$ at {record['candidate']['frequency_hz'] / NANO:.2f} nHz")
    legend_above(figure, axes)
    return figure
