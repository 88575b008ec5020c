"""Fit the noise of the pulsars in some files, and write a folder of dictionaries and figures."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.noise.building import labels_of
from ptafstat._files.noise.model_file import StatedModel
from ptafstat._files.pulsars import read_pulsars
from ptafstat._files.storing.atomic import atomic
from ptafstat._files.storing.folder import reserved
from ptafstat._files.storing.results import as_text, read_rows
from ptafstat._files.timing.feather import is_feather
from ptafstat._files.timing.loading import paired, pulsar_in
from ptafstat._files.timing.overrides import AS_WRITTEN
from ptafstat._files.timing.par_files import ParTim
from ptafstat._files.timing.par_noise import backends_of
from ptafstat._files.timing.par_tim import parsed
from ptafstat._inference.pulsar_noise.fit import PulsarFit, fit_quietly
from ptafstat._inference.pulsar_noise.records import (
    TERMS,
    Record,
    record_of,
    write_dictionary,
    write_tables,
)
from ptafstat._notes import collected_notes
from ptafstat._physics.measurements import Measurements
from ptafstat._physics.pulsar import Pulsar
from ptafstat._processes import KILLED, on_every_core
from ptafstat._search.describe import by_epoch
from ptafstat._search.progress import Progress


class Work(NamedTuple):
    """`reading` has arguments of `read_pulsars`."""

    out: Path
    model: StatedModel | None
    reading: dict[str, Any]
    figures: bool


def fit_files(paths: Sequence[str], work: Work, progress: Progress) -> list[Record]:
    """Each pulsar's record, or its `failure`. Only one pulsar for each core is in memory.

    Earlier fits of other pulsars stay in the folder and in its tables.
    """
    if work.out.is_file():
        raise InputError(f"{work.out} is a file; give --out a folder")
    items, records = [], []
    for item in paired(list(paths)):
        if isinstance(item, ParTim) or is_feather(item):
            items.append(item)
            continue
        try:  # a table can hold many pulsars
            with collected_notes():
                items += read_pulsars(item, raw_errors=True, **work.reading)
        except InputError as error:
            records.append({"name": item.name, "failure": str(error)})
    names = list(map(pulsar_in, items))
    counts = Counter(_stem(name).casefold() for name in names)
    if twice := [name for name in names if counts[_stem(name).casefold()] > 1]:
        raise InputError(f"{twice[0]} is given twice; fit each release into an --out of its own")
    if work.model and not work.model.skips_unmatched:
        work.model.require_matched(dict(zip(names, map(_labels, items), strict=True)))
    with reserved(work.out):
        advance = progress("Fitting pulsars", len(items))
        largest_first = sorted(items, key=_size, reverse=True)
        for item, found in on_every_core(partial(_fitted, work=work), largest_first):
            name = pulsar_in(item)
            records.append(found or {"name": name, "failure": f"{name}: {KILLED}"})
            if "failure" in records[-1]:
                records[-1]["failure"] += _set_aside(work.out, name)
            advance(1)
        _write_tables(work.out, [record for record in records if "failure" not in record])
    return sorted(records, key=lambda record: record["name"])


def _labels(item: Any) -> Measurements:
    """Its TOAs' labels, without waiting for PINT. A file that cannot be read has none."""
    with suppress(InputError), collected_notes():
        if isinstance(item, ParTim):
            tim = parsed(item, AS_WRITTEN)[1]
            flags = labels_of(tim.flags, backends_of(tim.flags, len(tim.toas)))
            return Measurements(flags, np.array([toa.frequency or np.inf for toa in tim.toas]))
        pulsar = item if isinstance(item, Pulsar) else read_pulsars(item, raw_errors=True)[0]
        return pulsar.measured
    return Measurements.unlabelled(0)


def _size(item: Any) -> int:
    if isinstance(item, Pulsar):
        return item.toas.size
    return int(item.size() if isinstance(item, ParTim) else item.stat().st_size)


def _stem(name: str) -> str:
    return re.sub(r"[^\w+-]", "_", name)


def _files_of(out: Path, name: str) -> tuple[Path, Path]:
    """A pulsar's dictionary, and the table of residuals by which that is known to be a fit's."""
    return out / f"{_stem(name)}_noise.json", out / f"residuals/{_stem(name)}.csv"


def _set_aside(out: Path, name: str) -> str:
    """Rename a failed pulsar's earlier fit, which a search must not take, and say so."""
    dictionary, table = _files_of(out, name)
    if not (dictionary.exists() and table.exists()):
        return ""
    figures = (out / f"{_stem(name)}.{form}" for form in ("pdf", "png"))
    for file in filter(Path.exists, [dictionary, table, *figures]):
        file.replace(file.with_name(f"{file.name}.old"))
    return f" (its earlier fit is now {dictionary.name}.old)"


def _write_tables(out: Path, fitted: list[Record]) -> None:
    earlier = {row["pulsar"] for row in read_rows(out / TERMS)} if (out / TERMS).exists() else set()
    others = earlier - {record["name"] for record in fitted}
    if fitted or earlier:
        write_tables(out, fitted, {name for name in others if _files_of(out, name)[0].exists()})


def _fitted(item: Any, work: Work) -> Record:
    try:
        with collected_notes() as notes:
            is_read = isinstance(item, Pulsar)
            (pulsar,) = [item] if is_read else read_pulsars(item, raw_errors=True, **work.reading)
        dictionary, table = _files_of(work.out, pulsar.name)
        if dictionary.exists() and not table.exists():
            raise InputError(f"{dictionary} is not from an earlier fit; give --out another folder")
        fit = fit_quietly(pulsar, work.model)
    except InputError as error:
        return {"name": pulsar_in(item), "failure": str(error)}
    except MemoryError:
        return {"name": pulsar_in(item), "failure": f"{pulsar_in(item)}: out of memory"}
    record = record_of(fit)
    record["notes"][:0] = [note.removeprefix(f"{pulsar.name}: ") for note in notes]
    _write_residuals(table, fit)
    write_dictionary(dictionary, [record], work.model)
    if work.figures:
        from ptafstat._figures.pulsar_noise import pulsar_noise_figure  # slow to import
        from ptafstat._figures.style import render

        draw = partial(pulsar_noise_figure, epochs=by_epoch(fit.residuals), name=pulsar.name)
        render(draw, table, work.out / _stem(pulsar.name))
    return record


def _write_residuals(path: Path, fit: PulsarFit) -> None:
    import pyarrow.csv  # ten times as fast as pandas

    table = fit.residuals.assign(backend=fit.residuals["backend"].map(as_text))
    with atomic(path) as scratch:
        pyarrow.csv.write_csv(pyarrow.Table.from_pandas(table, preserve_index=False), scratch)
