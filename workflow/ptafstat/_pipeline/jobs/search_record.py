"""The record of a search, from its stages."""

from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._search.analysis import Analysis
from ptafstat._search.files import input_files, result_files
from ptafstat._search.record import search_record, write_search_record


def run(record: Path, settings: SearchSettings) -> list[str]:
    wanted, inputs = result_files(settings), {path.resolve() for path in input_files(settings)}
    # Those of options that have been dropped would stay, and pass for current.
    for name in set(result_files(None)) - set(wanted):
        if (stale := record.parent / name).resolve() not in inputs:
            stale.unlink(missing_ok=True)
    found = search_record(Analysis(settings, record.parent))
    return list(write_search_record(record.parent, found)["notes"])
