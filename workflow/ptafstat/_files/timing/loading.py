"""Read any mixture of feather, par and tim files, tables and enterprise objects."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.paths import files_at, files_in, refuse_other_format, release_folder
from ptafstat._files.timing.feather import is_feather, metadata_in, read_feather
from ptafstat._files.timing.overrides import Overrides, require_applied
from ptafstat._files.timing.par_files import (
    ParTim,
    is_par_or_tim,
    name_parts,
    pairs_in,
    par_files_in,
)
from ptafstat._files.timing.par_tim import on_one_time_scale, parsed, read_par_tim, warn_if_slow
from ptafstat._files.timing.pint_timing import from_pint, is_pint_pair
from ptafstat._files.timing.record import Timing, from_enterprise
from ptafstat._files.timing.residual_table import read_residual_table
from ptafstat._files.timing.tempo2.par import read_par
from ptafstat._machine import for_each
from ptafstat._notes import ArrayNotes


def as_list(items: Any) -> list[Any]:
    single = isinstance(items, str | os.PathLike | ParTim) or not isinstance(items, Iterable)
    return [items] if single or is_pint_pair(items) else list(items)


def expand(paths: Any) -> list[Any]:
    """Replace folders and glob patterns by their files, and keep other objects.

    A folder stands for its feather files, or if it has none for its par files.
    """
    found: list[Any] = []
    for item in as_list(paths):
        if isinstance(item, str | os.PathLike):
            folder = Path(item).expanduser()
            pars = [] if files_in(folder, ".feather") else par_files_in(folder)
            found += pars or files_at(item, ".feather")
        elif _is_two_paths(item):
            found.append(ParTim(files_at(item[0], ".par")[0], tuple(files_at(item[1], ".tim"))))
        else:
            found.append(item)
    if not found:
        raise InputError("no pulsar files were given")
    return found


def _is_two_paths(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and all(isinstance(each, str | os.PathLike) for each in item)


def paired(paths: Any) -> list[Any]:
    """The items of `expand`, with a ParTim in the place of each par file and its tim files."""
    items = expand(paths)
    pairs = iter(pairs_in(filter(is_par_or_tim, items)))
    found = [
        next(pairs) if is_par_or_tim(item) else item
        for item in items
        if not (is_par_or_tim(item) and item.suffix.lower() == ".tim")
    ]
    files = Counter(item for item in found if isinstance(item, Path | ParTim))
    for item in (item for item in files if files[item] > 1):
        raise InputError(
            f"{pulsar_in(item) or 'a file'} is given twice, in {item}; name each folder once"
        )
    return found


def pulsar_in(item: Any) -> str:
    """The name of the pulsar in one of `paired`'s items, as far as a quick look shows it."""
    if isinstance(item, ParTim):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return read_par(item.par).name
        return name_parts(item.par)[0].upper()
    if isinstance(item, Path) and item.suffix.lower() == ".feather":
        return str(metadata_in(item).get("name", name_parts(item)[0].upper()))
    return "" if isinstance(item, Path) else str(getattr(item, "name", ""))


def input_files(paths: Any) -> list[Path]:
    """Every file that `read_pulsars` opens for these data."""
    files = [item.files() if isinstance(item, ParTim) else [item] for item in paired(paths)]
    return [file for each in files for file in each if isinstance(file, Path)]


def read_timings(
    paths: Any,
    notes: ArrayNotes,
    *,
    quadratic: bool = True,
    ephem: str | None = None,
    free: Sequence[str] = (),
) -> list[Timing]:
    """The timing data of all that `paths` stands for. The arguments are `read_pulsars`'."""
    overrides, items = Overrides.of(ephem, free), paired(paths)
    timings = _read_all(items, quadratic, on_one_time_scale(overrides, items))
    if not quadratic and all(timing.needs_dictionary for timing in timings):
        raise InputError("timing_model is for residual tables only; these pulsars bring their own")
    require_applied(overrides, timings, notes)
    for timing in timings:
        for text in timing.notes:
            notes.add(text, timing.name)
    return timings


def _read_all(items: list[Any], quadratic: bool, overrides: Overrides) -> list[Timing]:
    timings: list[Timing] = []
    warn_if_slow(pairs := [item for item in items if isinstance(item, ParTim)])
    for pair in pairs[1:]:  # a mistake in the last must not wait minutes for the others
        parsed(pair, overrides)
    paths = [item for item in items if isinstance(item, Path) and is_feather(item)]
    feathers = dict(zip(paths, for_each(read_feather, paths), strict=True))
    for item in items:
        if isinstance(item, ParTim):
            timings.append(read_par_tim(item, overrides))
        elif not isinstance(item, Path):
            timings.append(from_pint(*item) if is_pint_pair(item) else from_enterprise(item))
        elif item in feathers:
            timings.append(feathers[item])
        else:
            folder = release_folder(item)
            timings += [replace(one, folder=folder) for one in _read_table(item, quadratic)]
    return timings


def _read_table(path: Path, quadratic: bool) -> list[Timing]:
    try:
        if path.suffix.lower() == ".feather":
            raise InputError(f"{path}: not a feather file, or a truncated one; copy it again")
        if path.suffix.lower() == ".json":
            raise InputError(f"{path}: not pulsar data; give a noise dictionary as noise (--noise)")
        return read_residual_table(path, quadratic)
    except InputError:
        refuse_other_format(path)
        raise
