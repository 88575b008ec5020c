"""Draw one figure of a search. A rule must make its file even if there is nothing to draw."""

from pathlib import Path

from matplotlib.figure import Figure

from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import COLUMN_WIDTH, render
from ptafstat._files.storing.atomic import read_record


def run(results: list[Path], styles: list[Path], pdf: Path, png: Path, kind: str) -> None:
    """The first of the `results` is the record."""
    assert png == pdf.with_suffix(".png")  # `render` writes the pair
    draw = _blank if kind in read_record(results[0])["not_drawn"] else drawer(kind)
    render(draw, results[0].parent, pdf.with_suffix(""), list(map(str, styles)))


def _blank(folder: Path) -> Figure:
    figure = Figure(figsize=(COLUMN_WIDTH, 0.5))
    figure.text(0.5, 0.5, "This search has nothing to draw here; see its verdict.", ha="center")
    return figure
