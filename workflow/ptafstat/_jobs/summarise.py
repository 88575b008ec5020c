"""Reduce an experiment's estimates to quantiles and shares."""

from pathlib import Path

from ptafstat._experiments.bootstrap import Bootstrap
from ptafstat._experiments.summary import summarise
from ptafstat._storing.results import read_frame, write_rows


def run(inputs: list[Path], outputs: list[Path], name: str, seed: int, samples: int) -> None:
    write_rows(outputs[0], summarise(read_frame(inputs[0]), Bootstrap(seed, name, samples)))
