"""Make the sky maps of a typical realisation again."""

from pathlib import Path

import numpy as np

from ptafstat._experiments.design import Design
from ptafstat._experiments.example_map import example_maps
from ptafstat._files.storing.atomic import FORMAT_VERSION, atomic
from ptafstat._files.storing.results import read_frame


def run(estimates: Path, maps: Path, design: Design, value: float) -> None:
    found = example_maps(design, read_frame(estimates), value)
    with atomic(maps) as scratch:
        np.savez(scratch, format_version=FORMAT_VERSION, **found)
