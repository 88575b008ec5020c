"""Draw one figure from the folders of its inputs."""

from pathlib import Path
from typing import Any

from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render


def run(
    inputs: list[Path], outputs: list[Path], kind: str, styles: list[str], **options: Any
) -> None:
    first, *others = dict.fromkeys(path.parent for path in inputs)
    render(
        lambda folder: drawer(kind)(folder, *others, **options),
        first,
        outputs[0].with_suffix(""),
        styles,
    )
