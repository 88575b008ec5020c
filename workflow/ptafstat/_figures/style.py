"""The look that all figures share, and saving them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ptafstat._storing.atomic import atomic

STYLE = Path(__file__).with_name("journal.mplstyle")
PALETTE = sns.color_palette("colorblind").as_hex()
BLUE, ORANGE, GREEN, RED, PURPLE, BROWN, _, _, _, SKY = PALETTE
GREY = "#707070"
TRUTH: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.9, "zorder": 1}
COLUMN_WIDTH = 3.5  # inches


@dataclass(frozen=True)
class Look:
    label: str
    colour: str
    marker: str
    linestyle: str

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
    "standard_white_null": Look("Standard, null without GWB", PURPLE, "^", ":"),
}
_SPARE = [(ORANGE, "v", "-"), (SKY, "P", "--"), (BROWN, "X", "-."), ("black", "*", ":")]


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A look for each series. Series names are letters, digits, _ and -, so they stay text."""
    names = list(dict.fromkeys(names))
    own = [name for name in names if name not in _LOOKS]
    spare = {name: Look(name, *_SPARE[index % len(_SPARE)]) for index, name in enumerate(own)}
    return {name: (_LOOKS | spare)[name] for name in names}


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
    labels = sorted(entries, key=lambda label: label == "Injected")
    outside: dict[str, Any] = {"loc": "outside upper center", "ncols": min(len(labels), 5)}
    figure.legend([entries[label] for label in labels], labels, **outside)


def render(
    draw: Callable[[Path], Figure], results: Path, stem: Path, extra_style: Iterable[str] = ()
) -> None:
    """Draw from the folder `results`, and save STEM.pdf and STEM.png."""
    styles = ["default", sns.axes_style("ticks"), STYLE, *map(Path, extra_style)]
    with matplotlib.style.context(styles), sns.color_palette(PALETTE):
        figure = draw(results)
        with atomic(f"{stem}.png") as scratch:
            figure.savefig(scratch)
        figure.set_layout_engine("none")  # the layout is settled, and costs a draw
        with atomic(f"{stem}.pdf") as scratch:
            figure.savefig(scratch, metadata={"CreationDate": None})
