"""The feather files of enterprise and discovery."""

import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.feather
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.paths import release_folder
from ptafstat._files.text import read_bytes
from ptafstat._files.timing.record import DmMeasurements, ParNoise, Timing, stored_distance
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise_terms import TEMPONEST_DM_FACTOR

_CURE = "save it with enterprise's to_feather"
_POSITION_COLUMNS = ["pos_t_0", "pos_t_1", "pos_t_2"]


def is_feather(path: Path) -> bool:
    return read_bytes(path, 6) == b"ARROW1"


def read_feather(path: Path) -> Timing:
    table, metadata = _used_columns(path), metadata_in(path)
    try:
        name, position = str(metadata["name"]), np.array(metadata["pos"], dtype=float)
    except (TypeError, KeyError, ValueError):
        raise InputError(f"{path}: its metadata has no pulsar name and pos; {_CURE}") from None
    present = table.column_names
    count = max(1, sum(column.startswith("Mmat_") for column in present))
    for column in "toas", "residuals", "toaerrs", *(f"Mmat_{index}" for index in range(count)):
        if column not in present:
            raise InputError(f"{path}: {name} has no column {column}; {_CURE}")
    if not table.num_rows:
        raise InputError(f"{path}: {name} has no TOAs; leave the file out")

    def numbers(column: str) -> Array:
        try:
            return table[column].cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException:
            raise InputError(f"{path}: column {column} of {name} must hold numbers") from None

    def optional(column: str) -> Array | None:
        return numbers(column) if column in present else None

    def matrix(start: str) -> Array | None:
        """Read-only and its own, so that a Pulsar keeps it without a copy."""
        count = sum(column.startswith(f"{start}_") for column in present)
        values = np.empty((table.num_rows, count), order="F")
        for index in range(count):
            values[:, index] = numbers(f"{start}_{index}")
        values.setflags(write=False)
        return values if count else None

    own, par_noise, wideband = metadata.get("ptafstat") or {}, None, None
    entries: Any = metadata.get("noisedict")
    if own.get("dm_was_temponest"):  # back to the par file's, so that options mean the same for it
        own["dm_convention"] = "temponest"
        entries[f"{name}_dm_gp_log10_A"] -= math.log10(TEMPONEST_DM_FACTOR)
    if "dm_convention" in own:
        arrays = optional("par_errors"), matrix("par_ecorrs"), matrix("par_basis")
        faults = own.get("noise_fault", ""), own.get("idle_noise_lines", ())
        par_noise = ParNoise(own["dm_convention"], own["spans"], *arrays, *faults)
    if (dm_design := matrix("wideband_design_matrix")) is not None:
        keys = "residuals", "errors", "scaled_errors"
        residuals, dm_errors, scaled = (numbers(f"wideband_{key}") for key in keys)
        wideband = DmMeasurements(residuals, dm_errors, scaled, dm_design)
    pdist = metadata.get("pdist") or metadata.get("_pdist")
    tracked = all(column in present for column in _POSITION_COLUMNS)
    backends = table["backend_flags"].to_numpy().astype(str) if "backend_flags" in present else None
    return Timing(
        origin=str(path),
        name=name,
        position=position,
        toas=numbers("toas"),
        residuals=numbers("residuals"),
        errors=numbers("toaerrs"),
        design_matrix=matrix("Mmat"),
        backends=backends,
        radio_frequencies=optional("freqs"),
        site_times=optional("stoas"),
        flags=_flags(table),
        noise_dictionary=entries,
        first_position=np.array([numbers(c)[0] for c in _POSITION_COLUMNS]) if tracked else None,
        distance=stored_distance(pdist, metadata.get("dm")),
        notes=tuple(own.get("notes", ())),
        par_noise=par_noise,
        wideband=wideband,
        folder=tuple(own.get("folder", release_folder(path))),
        ephemeris=own.get("ephemeris"),
        clock=own.get("clock"),
        freed=own.get("freed", {}) if own else None,
    )


def _flags(table: Any) -> dict[str, NDArray[np.str_]]:
    flags = {}
    for column in table.column_names:
        if column.startswith("flags_"):
            # Through the few distinct values, since a Python string for each TOA is slow.
            with suppress(pa.ArrowException):  # a column that is no text or number is no flag
                coded = table[column].cast(pa.string()).fill_null("").combine_chunks()
                coded = coded.dictionary_encode()
                values = np.array(coded.dictionary.to_pylist(), dtype=str)
                flags[column.removeprefix("flags_")] = values[coded.indices.to_numpy()]
    return flags


def metadata_in(path: Path) -> dict[str, Any]:
    """A feather file's metadata alone. Empty for any other kind of file, or none."""
    try:
        with pa.OSFile(str(path)) as file:
            return dict(json.loads(pa.ipc.open_file(file).schema.metadata[b"json"]))
    except (pa.ArrowException, OSError, TypeError, KeyError, ValueError):
        return {}


def own_metadata(path: Path) -> dict[str, Any]:
    """What converting par and tim files recorded."""
    return dict(metadata_in(path).get("ptafstat", {}))


def _used_columns(path: Path) -> Any:
    used = re.compile(
        r"s?toas|residuals|toaerrs|freqs|backend_flags|Mmat_\d+|pos_t_[012]|(par|wideband|flags)_.+"
    )
    try:
        with pa.OSFile(str(path)) as file:
            names = pa.ipc.open_file(file).schema.names
        return pyarrow.feather.read_table(
            path, columns=list(filter(used.fullmatch, names)), memory_map=False
        )
    except (pa.ArrowException, OSError):
        raise InputError(
            f"{path}: this feather file is truncated or damaged; copy it again"
        ) from None
