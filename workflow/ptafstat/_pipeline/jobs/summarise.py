"""Reduce an experiment's estimates to quantiles and shares."""

from pathlib import Path

from ptafstat._experiments.bootstrap import Bootstrap
from ptafstat._experiments.summary import summarise
from ptafstat._files.storing.results import read_frame, write_rows


def run(estimates: Path, table: Path, name: str, seed: int, samples: int) -> None:
    write_rows(table, summarise(read_frame(estimates), Bootstrap(seed, name, samples)))
