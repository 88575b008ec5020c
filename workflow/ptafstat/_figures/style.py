"""The look that all figures share, and saving them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ptafstat._files.storing.atomic import atomic

STYLE = Path(__file__).with_name("journal.mplstyle")
PALETTE = sns.color_palette("colorblind").as_hex()
BLUE, ORANGE, GREEN, RED, PURPLE, BROWN, PINK, _, _, SKY = PALETTE
GREY = "#707070"
TRUTH: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9, "zorder": 1}
COLUMN_WIDTH = 3.5  # inches
BELOW = "68% lie below"  # what the arrows under the angles mean


@dataclass(frozen=True)
class Look:
    label: str
    colour: str
    marker: str
    linestyle: Any

    @property
    def line(self) -> dict[str, Any]:
        """The keywords that draw this series as a labelled line."""
        return {"color": self.colour, "linestyle": self.linestyle, "label": self.label}


_LOOKS = {
    "standard": Look("Standard", BLUE, "o", "--"),
    "informed": Look("GWB-informed", RED, "D", "-"),
    "no_gwb": Look("Without GWB", BLUE, "o", "--"),
    "with_gwb": Look("With GWB", RED, "D", "-"),
    "fitted": Look("GWB fitted", GREEN, "s", "-."),
    "posterior": Look("Posterior", GREEN, "s", "-"),
    "evolving": Look("Evolving posterior", "black", "^", "-."),
    "noise_alone": Look("Noise alone", BLUE, "o", "-"),
    "loud_source": Look("With a loud source", RED, "D", "-"),
    "standard_white_null": Look("Standard, null without GWB", PURPLE, "^", ":"),
}
# Seven colours and eight markers, so that no pair of them returns before the 57th series.
_SPARE_COLOURS = ORANGE, SKY, BROWN, "black", PINK, "#117733", "#332288"
_SPARE_MARKERS = "vPX*<>ph"


def dashes(index: int) -> Any:
    """Another line style for every `index`: the usual four, then a dash with ever more dots."""
    return ["-", "--", "-.", ":"][index] if index < 4 else (0, (5, 1.3, *(1, 1.3) * (index - 2)))


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A look of its own for each series. Names are letters, digits, _ and -, so they stay text."""
    names = list(dict.fromkeys(names))
    found: dict[str, Look] = {}
    for name in names:
        if name in _LOOKS and all(look.colour != _LOOKS[name].colour for look in found.values()):
            found[name] = _LOOKS[name]
    colours = [one for one in _SPARE_COLOURS if all(look.colour != one for look in found.values())]
    for index, name in enumerate([name for name in names if name not in found]):
        label = _LOOKS[name].label if name in _LOOKS else name
        marker = _SPARE_MARKERS[index % len(_SPARE_MARKERS)]
        found[name] = Look(label, colours[index % len(colours)], marker, dashes(index))
    return {name: found[name] for name in names}


def power_of_ten(value: float, digits: int = 2) -> str:
    """Mathtext such as 2.4\\times10^{-15}."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return rf"{mantissa}\times10^{{{int(exponent)}}}"


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Label a logarithmic axis from `low` to `high` with plain numbers."""
    decades = np.log10(high / low)
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 3.2 else (1,)
    plain_log_labels(axis, LogLocator(subs=steps))


def plain_log_labels(axis: Any, locator: LogLocator) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def legend_above(figure: Figure, *panels: Axes) -> None:
    """One legend outside the panels, where it can hide no data."""
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    labels = sorted(entries, key=lambda label: label in (BELOW, "Injected"))
    # An entry is about 0.5 inches of handle, and 0.055 for each letter that is printed.
    widths = [0.5 + 0.055 * len(re.sub(r"\\[a-zA-Z]+|[${}^_]", "", label)) for label in labels]

    def width(columns: int) -> float:
        return sum(max(column) for column in np.array_split(widths, columns))

    fitting = (n for n in range(1, len(labels) + 1) if width(n) <= figure.get_figwidth())
    rows = math.ceil(len(labels) / max(fitting, default=1)) or 1
    outside: dict[str, Any] = {
        "loc": "outside upper center",
        "ncols": math.ceil(len(labels) / rows),
    }
    figure.legend([entries[label] for label in labels], labels, **outside)


@contextmanager
def journal_style(extra: Iterable[str] = ()) -> Iterator[None]:
    """Draw and save within it. The style files `extra` go on top."""
    styles = ["default", sns.axes_style("ticks"), STYLE, *map(Path, extra)]
    with matplotlib.style.context(styles), sns.color_palette(PALETTE):
        yield


def render(
    draw: Callable[[Path], Figure], results: Path, stem: Path, extra_style: Iterable[str] = ()
) -> None:
    """Draw from the folder `results`, and save STEM.pdf and STEM.png."""
    with journal_style(extra_style):
        figure = draw(results)
        with atomic(f"{stem}.png") as scratch:
            figure.savefig(scratch)
        figure.set_layout_engine("none")  # the layout is settled, and costs a draw
        with atomic(f"{stem}.pdf") as scratch:
            figure.savefig(scratch, metadata={"CreationDate": None})
