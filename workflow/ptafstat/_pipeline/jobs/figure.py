"""Draw one figure from the folders of its inputs."""

from pathlib import Path
from typing import Any

from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render


def run(
    results: list[Path],
    styles: list[Path],
    pdf: Path,
    png: Path,
    kind: str,
    options: dict[str, Any] | None = None,
) -> None:
    assert png == pdf.with_suffix(".png")  # `render` writes the pair
    first, *others = dict.fromkeys(path.parent for path in results)
    render(
        lambda folder: drawer(kind)(folder, *others, **options or {}),
        first,
        pdf.with_suffix(""),
        list(map(str, styles)),
    )
