"""A whole search, from data to a folder of results: for Python, the command and the workflow."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ptafstat._config.base import listed, validated
from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render
from ptafstat._machine import pulsars_in_parallel
from ptafstat._notes import collected_notes
from ptafstat._physics.pulsar import Pulsar
from ptafstat._reading.noise_model import read_noise_of
from ptafstat._reading.pulsars import as_list, read_pulsars
from ptafstat._search import files
from ptafstat._search.posteriors import write_posteriors
from ptafstat._search.record import write_results
from ptafstat._search.scan import Progress, analyse, unreported
from ptafstat._statistic.fstatistic import require_localisable
from ptafstat._storing.folder import replacing

_READING = {"intrinsic_noise", "noise", "equad", "dm_convention", "timing_model", "raw_errors"}


def search(pulsars: Any, out: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """Do all that `ptafstat search` does, and return the content of search.json.

    Parameters
    ----------
    pulsars
        `Pulsar`s, or anything that `read_pulsars` takes.
    out
        The folder for the tables and figures. An earlier result there is replaced whole.
    **options
        The command's options, with underscores and in its units, such as `fmax_nhz=50`.
        `noise` and `model` are as for `read_pulsars`.
    """
    items = as_list(pulsars)
    options = {key: _plain(value) for key, value in options.items() if value is not None}
    reading = {key: options.pop(key) for key in ("noise", "model") if key in options}
    ready = bool(items) and all(isinstance(item, Pulsar) for item in items)
    if ready and (unused := [*reading, *sorted(_READING & set(options))]):
        raise InputError(
            f"these pulsars already have their noise model; give {unused[0]} to read_pulsars"
        )
    if "files" in options:
        raise InputError("give the files as the first argument")
    # The settings name only what is on disk.
    if noise_paths := _paths(listed(reading.get("noise"))):
        options["noise"] = noise_paths
    settings = validated(SearchSettings, {"files": ["-"], **options}, ".".join)
    settings = settings.model_copy(update={"files": _paths(items)})

    def read() -> list[Pulsar]:
        if ready:
            return items
        return read_pulsars(items, **settings.model_dump(include=_READING) | reading)

    notes: list[str] = []
    try:
        # The outer limit gives the caller's BLAS its threads back.
        with threadpool_limits(1), pulsars_in_parallel():
            return run_search(settings, Path(out).expanduser(), notes.append, read=read)
    finally:
        for note in notes:
            warnings.warn(note, stacklevel=2)


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _paths(items: Iterable[Any]) -> list[str]:
    return [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]


def run_search(
    settings: SearchSettings,
    out: Path,
    show_note: Callable[[str], object],
    *,
    figures: bool = True,
    progress: Progress = unreported,
    read: Callable[[], list[Pulsar]] | None = None,
    show_pulsars: Callable[[list[Pulsar]], object] = len,
) -> dict[str, Any]:
    """Write the `files.result_files` of `settings` and their figures, and return the record."""
    written = files.written_files(settings) if figures else files.result_files(settings)
    replaced = list(dict.fromkeys(written + files.earlier_files(out)))
    with collected_notes(show_note) as notes:
        options = settings.model_dump(include=_READING)
        pulsars = read() if read else read_pulsars(settings.files, **options)
        # Pulsars that were read earlier bring their notes along.
        for note in (note for pulsar in pulsars for note in read_noise_of(pulsar).notes):
            warnings.warn(note, stacklevel=2)
        require_localisable(pulsars, 1 if settings.sources == "auto" else settings.sources)
        files.require_free(out, replaced, files.input_files(settings))
        show_pulsars(pulsars)
        with replacing(out, replaced) as folder:
            result = analyse(pulsars, settings, progress)
            extra = write_posteriors(folder, result, settings, progress)
            extra |= {"files": written}
            record = write_results(folder, result, settings, notes, extra)
            for stem, kind in files.figure_kinds(settings).items() if figures else ():
                render(drawer(kind), folder, folder / stem)
    return record
