"""Search a data set, as `ptafstat search` does. Its figures are jobs of their own."""

from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._machine import pulsars_in_parallel
from ptafstat._search.run import run_search


def run(inputs: list[Path], outputs: list[Path], settings: SearchSettings) -> list[str]:
    notes: list[str] = []
    with pulsars_in_parallel():
        run_search(settings, outputs[0].parent, notes.append, figures=False)
    return notes
