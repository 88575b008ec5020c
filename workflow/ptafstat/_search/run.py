"""A whole search in one process, from data to a folder of results: for Python and the command."""

import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ptafstat._config.base import listed, validated
from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render
from ptafstat._files.pulsars import read_pulsars
from ptafstat._files.releases import joined
from ptafstat._files.storing.converting import with_feathers
from ptafstat._files.storing.folder import replacing, reserved
from ptafstat._files.tables.distances import Distances
from ptafstat._files.timing.loading import as_list
from ptafstat._files.timing.overrides import Overrides
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.pulsar import Pulsar
from ptafstat._search import files
from ptafstat._search.analysis import READING, Analysis, Row, reading_options
from ptafstat._search.progress import Progress, unreported
from ptafstat._search.record import search_record, write_search_record
from ptafstat._search.report.page import write_report
from ptafstat._search.resuming import CONVERTED, run_missing_stages


def search(pulsars: Any, out: str | os.PathLike[str], **options: Any) -> dict[str, Any]:
    """Do all that `ptafstat search` does, and return the content of search.json.

    Parameters
    ----------
    pulsars
        `Pulsar`s, or anything that `read_pulsars` takes.
    out
        The folder for the tables and figures. An earlier result there is replaced whole, and those
        of its stages that are still current are used again.
    **options
        The command's options, with underscores and in its units, such as `fmax_nhz=50`.
        `noise`, `model` and `distances` are as for `read_pulsars`.
    """
    items = as_list(pulsars)
    options = {key: _plain(value) for key, value in options.items() if value is not None}
    reading: dict[str, Any] = {
        key: options.pop(key) for key in ("noise", "model") if key in options
    }
    ready = bool(items) and all(isinstance(item, Pulsar) for item in items)
    if options.get("fit_pulsars") and reading:
        raise InputError(f"fit_pulsars finds the whole noise; leave out {min(reading)}")
    for_reading = READING - ({"noise_model"} if options.get("fit_pulsars") else set())
    if ready and (unused := [*reading, *sorted(for_reading & set(options))]):
        raise InputError(
            f"these pulsars already have their noise model; give {unused[0]} to read_pulsars"
        )
    if "files" in options:
        raise InputError("give the files as the first argument")
    # The settings name only what is on disk.
    if noise_paths := _paths(listed(reading.get("noise"))):
        options["noise"] = noise_paths
    distances = options.get("distances")
    if isinstance(distances, Mapping):
        options["distances"] = "(a mapping)"
    settings = validated(SearchSettings, {"files": ["-"], **options}, ".".join)
    settings = settings.model_copy(update={"files": _paths(items)})

    notes: list[str] = []
    try:
        with pulsars_in_parallel():
            return run_search(
                settings,
                Path(out).expanduser(),
                notes.append,
                unreported,
                items,
                reading,
                distances,
            )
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
    progress: Progress = unreported,
    items: list[Any] | None = None,
    reading: Mapping[str, Any] = {},
    distances: Distances | None = None,
) -> dict[str, Any]:
    """Write the `files.result_files` of `settings` and their figures, and return the record.

    `items`, `reading` and `distances` stand in for files, where a caller has objects.
    """
    shown: set[str] = set()

    def show(*notes: str) -> None:
        for note in (note for note in notes if note not in shown):
            shown.add(note)
            show_note(note)

    def read(data: list[Any]) -> list[Pulsar]:
        if all(isinstance(item, Pulsar) for item in data):
            return data if len({pulsar.name for pulsar in data}) == len(data) else joined(data)
        overrides = Overrides.of(settings.ephem, settings.free)
        data = with_feathers(data, work / CONVERTED, overrides, progress)
        return read_pulsars(data, **reading_options(settings) | dict(reading))

    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder")
    work = out / files.KEPT_STAGES
    analysis, inputs = (
        Analysis(settings, work, progress, items, read, distances),
        files.input_files(settings),
    )
    given = [*(items or []), *(one for value in reading.values() for one in listed(value))]
    has_objects = len(_paths(given)) < len(given) or isinstance(distances, Mapping)
    with reserved(out):
        replaced = list(dict.fromkeys(files.written_files(settings) + files.earlier_files(out)))
        files.require_free(out, replaced, inputs)
        show(*analysis.data_notes)
        run_missing_stages(analysis, has_objects, show)
        record = search_record(analysis)
        with replacing(out, replaced) as folder:
            for name in record["files"][1:]:
                (folder / name).parent.mkdir(exist_ok=True)
                shutil.copyfile(work / name, folder / name)
            record = _present(folder, record, files.figure_kinds(settings))
        show(*record["notes"])
    return record


def _present(folder: Path, record: Row, kinds: dict[str, str]) -> Row:
    """Write the record, the figures and the report. The record tells of any that failed."""
    kinds = {stem: kind for stem, kind in kinds.items() if kind not in record["not_drawn"]}

    def with_failures(*failures: str) -> Row:
        record["notes"] += failures
        record["notes_from"] += ["figures"] * len(failures)
        return write_search_record(folder, record)

    with_failures()  # the figures read it
    failures = _draw(folder, kinds)
    drawn = (f"{stem}.{form}" for stem in kinds for form in ("pdf", "png"))
    record["files"] += [*(name for name in drawn if (folder / name).exists()), files.REPORT]
    written = with_failures(*failures)
    try:
        figures = {folder / f"{stem}.png": kind for stem, kind in kinds.items()}
        write_report(folder / files.REPORT, written, figures)
    except Exception as error:
        record["files"].remove(files.REPORT)
        return with_failures(_failure("the report", error))
    return written


def _failure(subject: str, error: Exception) -> str:
    cause = str(error).partition("\n")[0]
    return f"{subject} could not be made ({type(error).__name__}: {cause}); the tables are whole"


def _draw(folder: Path, kinds: dict[str, str]) -> tuple[str, ...]:
    """Return a note on each figure that failed, since none may cost hours' worth of tables."""
    failures = []
    for stem, kind in kinds.items():
        try:
            render(drawer(kind), folder, folder / stem)
        except OSError as error:
            # The disk is probably full, and the record has yet to be corrected.
            for path in [*folder.glob("*.png"), *folder.glob("*.pdf")]:
                path.unlink()
            return (f"no figure could be saved ({error.strerror or error}); the tables are whole",)
        except Exception as error:
            failures.append(_failure(f"the figure {stem}", error))
    return tuple(failures)
