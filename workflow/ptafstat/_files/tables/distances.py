"""Pulsars' distances from a table or a mapping, laid over those in their data."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from ptafstat._errors import InputError
from ptafstat._files.names import find_twin, plain_name, pulsar_key
from ptafstat._files.tables.catalogue import DISTANCE_ERROR
from ptafstat._files.tables.positions import NAME_AND_POSITION, position_in
from ptafstat._files.tables.table import Column, read_table
from ptafstat._files.text import read_text
from ptafstat._files.timing.record import Timing
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import Pulsar, checked_distance
from ptafstat._physics.units import KPC

Distances = str | os.PathLike[str] | Mapping[str, tuple[float, float]]
P = TypeVar("P", Pulsar, Timing)

_ASSUMED_ERROR = 0.2  # of the distance: enterprise's choice for one from a dispersion measure
_NEAREST, _FARTHEST = 0.01, 100  # kpc
_COLUMNS = {
    **{key: replace(column, required=key == "name") for key, column in NAME_AND_POSITION.items()},
    "distance": Column(("distance", "dist", "pdist"), ("kpc", "pc"), may_be_blank=True),
    "error": replace(DISTANCE_ERROR, names=(*DISTANCE_ERROR.names, "error", "err", "uncertainty")),
}


def with_distances(pulsars: Sequence[P], given: Distances, note: Callable[..., object]) -> list[P]:
    """`note` takes a text, and then the names of the pulsars that it concerns, if any."""
    if isinstance(given, Mapping):
        origin, names, positions = "distances", [str(name) for name in given], None
        values = [checked_distance(name, value) for name, value in given.items()]
    elif isinstance(given, str | os.PathLike):
        origin = os.fspath(given)
        path = Path(given).expanduser()
        if path.suffix.lower() in (".pkl", ".pickle"):
            raise InputError(
                f"{path}: a pickle can run code, so it is not opened. If you trust it, as "
                "QuickCW's, convert it in Python: json.dump(pickle.load(open(FILE, 'rb')), "
                "open('distances.json', 'w'), default=float)"
            )
        names, positions, values = (_read_json if _is_json(path) else _read_distances)(path)
    else:
        raise InputError("distances takes a table's file, or {name: (distance, error)} in m")
    row_of = {pulsar_key(name): row for row, name in enumerate(names)}
    changed, missed = [], []
    for pulsar in pulsars:
        row = row_of.get(pulsar_key(pulsar.name))
        if row is None and positions is not None:
            row = find_twin(pulsar_key(pulsar.name), pulsar.position, names, positions)
        distance, error = (math.nan, math.nan) if row is None else values[row]
        if math.isnan(distance):
            missed.append(pulsar.name)
            changed.append(pulsar)
            continue
        if math.isnan(error):
            error = _ASSUMED_ERROR * distance
            note(
                f"{origin} gives the distance no error, so {_ASSUMED_ERROR:.0%} is assumed; "
                "add the column distance_error_kpc",
                pulsar.name,
            )
        changed.append(replace(pulsar, distance=(distance, error)))
    if len(missed) == len(pulsars):
        raise InputError(f"{origin}: no distance for {some_of(missed)}; check the pulsars' names")
    if missed:
        note(f"{origin} has no distance for these, so that of their data stays", *missed)
    return changed


def _is_json(path: Path) -> bool:
    with suppress(InputError):  # FITS is no text
        return path.suffix.lower() == ".json" or read_text(path).lstrip().startswith("{")
    return False


def _read_json(path: Path) -> tuple[list[str], None, list[tuple[float, float]]]:
    """enterprise's layout, {name: [kpc, error]}. QuickCW's pickle adds the method to each."""
    try:
        entries = json.loads(read_text(path), object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}); correct it") from None
    if not isinstance(entries, tuple):
        raise InputError(f"{path}: give each pulsar by its name, as [distance, error] in kpc")
    names: list[str] = []
    values = []
    for name, entry in entries:
        pair = entry[:2] if isinstance(entry, list) else []
        if [type(each) in (int, float) for each in pair] != [True, True]:
            raise InputError(f"{path}: give {name} as [distance, error] in kpc")
        if not (_NEAREST <= pair[0] <= _FARTHEST and 0 <= pair[1] <= 10 * pair[0]):
            raise InputError(
                f"{path}: {name} is {pair}; give {_NEAREST} to {_FARTHEST} kpc, and an error of 0 "
                "to 10 times that"
            )
        if plain_name(name) in map(plain_name, names):
            raise InputError(f"{path}: {name} is listed twice; keep one")
        names.append(name)
        values.append((pair[0] * KPC, pair[1] * KPC))
    return names, None, values


def _read_distances(path: Path) -> tuple[list[str], list[Array] | None, list[tuple[float, float]]]:
    """Names, unit vectors if the table has them, and distances and errors in m or NaN."""
    example = "name,distance_kpc,distance_error_kpc"
    table = read_table(path, _COLUMNS, example)
    if "distance" not in table.cells:
        raise InputError(f"{path}: name the unit of the distance; the header should read {example}")
    names, distances = table.distinct_names(), table.in_si("distance")
    errors = table.optional("error")
    cure = f"give {_NEAREST} to {_FARTHEST} kpc"
    table.require_within("distance", distances, _NEAREST * KPC, _FARTHEST * KPC, cure)
    cure = "give 0 to 10 times the distance, in its column's unit"
    table.require_within("error", errors, 0, 10 * distances, cure)
    has_positions = len(set(table.cells) & set(NAME_AND_POSITION)) >= 3
    positions = [position_in(table, row) for row in range(len(names))] if has_positions else None
    return names, positions, list(zip(distances.tolist(), errors.tolist(), strict=True))
