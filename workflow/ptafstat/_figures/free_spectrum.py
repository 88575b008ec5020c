"""The figure of a search's free spectrum: a violin for each bin, over the power law."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ptafstat._figures.search import frequency_axis
from ptafstat._figures.style import BLUE, RED, legend_above
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._physics.arrays import Array
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma, residual_power
from ptafstat._physics.units import NANO

_FAINTEST = 1e-3  # of a violin's peak; below that it is not drawn
_DRAWS = 400  # of the power law, for its band


def free_spectrum_figure(folder: Path) -> Figure:
    record = read_record(folder / "search.json")
    frequencies, grid, (ln_densities,) = (
        np.load(folder / f"free_spectrum/{name}.npy")
        for name in ("freqs", "log10rhogrid", "density")
    )
    widths = np.exp(ln_densities - ln_densities.max(axis=1, keepdims=True))
    figure, places = Figure(figsize=(7.1, 3.3)), frequencies / NANO
    axes, spacing = figure.subplots(), places[0]
    for index, (place, width) in enumerate(zip(places, widths, strict=True)):
        sides = place - 0.42 * spacing * width, place + 0.42 * spacing * width
        look: dict[str, Any] = {"facecolor": (BLUE, 0.45), "edgecolor": BLUE, "linewidth": 0.5}
        label = None if index else "Free spectrum"
        axes.fill_betweenx(grid, *sides, where=width > _FAINTEST, label=label, zorder=2, **look)
    ends = np.array([0.5 * spacing, places[-1] + 0.5 * spacing])
    _power_law(axes, folder, record, np.geomspace(ends[0], ends[1], 200) * NANO, 1 / frequencies[0])
    frequency_axis(axes, ends, record, logarithmic=False)
    highest = grid[(widths > _FAINTEST).any(axis=0)].max()
    axes.set(ylim=(round(grid[0]), highest + 0.2), ylabel=r"$\log_{10} (\rho\,/\,\mathrm{s})$")
    if not record["free_spectrum"]["converged"]:
        axes.set_title("Not converged")
    elif record["free_spectrum"]["sources_subtracted"]:
        axes.set_title("With the fitted sources subtracted")
    legend_above(figure, axes)
    return figure


def _power_law(
    axes: Axes, folder: Path, record: dict[str, Any], frequencies: Array, span: float
) -> None:
    def log10_rho(amplitude: float, gamma: float) -> Array:
        spectrum = PowerLaw(amplitude, alpha_from_gamma(gamma))
        return 0.5 * np.log10(residual_power(spectrum, frequencies) / span)

    places, model = frequencies / NANO, record["background"]
    if record["noise_fit"]:
        chain = read_frame(folder / "noise_chain.csv")[["gw_log10_A", "gw_gamma"]].to_numpy()
        each = [log10_rho(10**a, gamma) for a, gamma in chain[:: len(chain) // _DRAWS + 1]]
        low, median, high = np.quantile(each, [0.05, 0.5, 0.95], axis=0)
        axes.fill_between(places, low, high, color=RED, alpha=0.25, linewidth=0)
        axes.plot(places, median, color=RED, label="Fitted power law, with its 90% band")
    elif model["amplitude"]:
        label = f"{'Fitted' if record['background_fit'] else 'Assumed'} power law"
        axes.plot(places, log10_rho(model["amplitude"], model["gamma"]), color=RED, label=label)
