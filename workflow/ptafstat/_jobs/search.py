"""Search a data set, as `ptafstat search` does. Its figures are jobs of their own."""

from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._machine import pulsars_in_parallel
from ptafstat._search.files import result_files
from ptafstat._search.run import run_search


def run(record: Path, settings: SearchSettings) -> list[str]:
    notes: list[str] = []
    # Snakemake has removed the earlier record, which listed these.
    for name in set(result_files(None)) - set(result_files(settings)):
        (record.parent / name).unlink(missing_ok=True)
    with pulsars_in_parallel():
        run_search(settings, record.parent, notes.append, figures=False)
    return notes
