"""Noise dictionaries as users keep them: JSON files, folders of those, and mappings."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.paths import files_at, refuse_other_format
from ptafstat._files.text import read_text

ANY_PULSAR = re.compile(r"[JB]\d{4}[-+]\d{2}", re.IGNORECASE)
# The EPTA publishes its mode counts by bare pulsar name, and only the file's name says of what.
_MODE_FILES = {
    "red_dict": "red_components",
    "dm_dict": "dm_gp_components",
    "chrom_dict": "chrom_components",
}
_PLAIN_NAMES = ("gw", "gwb", "crn", "curn")  # of the background, in the order of choice
COMMON_NAME = re.compile(r"(^|_)(gwb?|cu?rn|hd|common|background)(_|$)", re.IGNORECASE)
# Errors of the clock and the ephemeris, other polarisations, and chromatic processes.
NO_BACKGROUND = re.compile(
    r"mono|dipole|clock|ephem|chrom|noauto|zero_diag|(^|_)(clk|mp|dp|st|sl|vl|dm|sw)(_|$)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Dictionary:
    origin: str  # what the user named: a file, or its folder
    place: str  # the file itself
    entries: dict[str, Any]
    epta_modes: bool = False


def noise_files(path: str | os.PathLike[str]) -> list[Path]:
    """A folder may also hold this project's records, which are no dictionaries."""
    files = files_at(path, ".json")
    if Path(path).expanduser().is_dir():
        return [file for file in files if file.name not in ("search.json", "truth.json")]
    return files


def read_dictionaries(noise: Any) -> list[Dictionary]:
    """Read noise dictionaries in the order given, and a folder's by name."""
    dictionaries = []
    for item in noise if isinstance(noise, list | tuple) else [noise]:
        if isinstance(item, Mapping):
            origin = "the given dictionary"
            dictionaries.append(Dictionary(origin, origin, flattened(item, origin)))
        elif isinstance(item, str | os.PathLike):
            dictionaries += [_read_file(path, str(item)) for path in noise_files(item)]
        else:
            raise InputError(
                f"noise takes files, folders and dictionaries, not a {type(item).__name__}"
            )
    return dictionaries


def _read_file(path: Path, origin: str) -> Dictionary:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise InputError(f"{path}: {key} is given twice; keep one value")
            found[key] = value
        return found

    try:
        content = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except InputError:
        refuse_other_format(path)
        raise
    except json.JSONDecodeError as error:
        refuse_other_format(path)
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); correct it"
        ) from None
    except RecursionError:
        content = None
    entries = flattened(content, str(path))
    counted = _MODE_FILES.get(path.stem.lower())
    if counted and not any("_" in key for key in entries):
        counts = {f"{name}_{counted}": count for name, count in entries.items()}
        return Dictionary(origin, str(path), counts, epta_modes=True)
    return Dictionary(origin, str(path), entries)


def flattened(dictionary: Any, place: str) -> dict[str, Any]:
    """The dictionary, with any object for a pulsar opened into keys that start with its name."""
    if not isinstance(dictionary, Mapping):
        raise InputError(
            f'{place}: a noise dictionary is one JSON object, {{"PULSAR_BACKEND_efac": 1.0}}'
        )
    entries = {}
    for outer, value in dictionary.items():
        name = str(outer).strip()
        if not isinstance(value, Mapping):
            entries[name] = value
            continue
        for inner, number in value.items():
            key = str(inner).strip()
            entries[key if _owner(key, [name]) else f"{name}_{key}"] = number
    return entries


def _owner(key: str, names: Iterable[str]) -> str | None:
    start = f"{key}_".lower()
    return max((n for n in names if start.startswith(f"{n}_".lower())), key=len, default=None)


@dataclass(frozen=True)
class SortedKeys:
    """Keys by whose they are."""

    pulsars: dict[str, list[str]]
    background: dict[str, str]  # the key of log10_A, and of gamma
    other_pulsars: list[str]  # their names
    strays: list[str]
    amplitudes: list[str]  # the key of each process that could be the background


def sort_keys(keys: Iterable[str], names: Sequence[str]) -> SortedKeys:
    found, rest = SortedKeys({name: [] for name in names}, {}, [], [], []), {}
    for key in keys:
        if owner := _owner(key, names):
            found.pulsars[owner].append(key)
        elif ANY_PULSAR.match(key):
            found.other_pulsars.append(key.split("_")[0])
        else:
            rest[key.lower()] = key
    processes: dict[str, dict[str, str]] = defaultdict(dict)
    for lower, key in rest.items():
        if (match := re.fullmatch("(.+)_(log10_a|gamma)", lower)) and names_a_background(match[1]):
            processes[match[1]][match[2].replace("_a", "_A")] = key
    with_amplitude = [name for name, its_keys in processes.items() if "log10_A" in its_keys]
    found.amplitudes.extend(processes[name]["log10_A"] for name in with_amplitude)
    plain = next((processes[name] for name in _PLAIN_NAMES if name in processes), {})
    found.background.update(plain)
    if "log10_A" not in plain and len(with_amplitude) == 1:
        found.background.update(processes[with_amplitude[0]])
    found.strays.extend(key for key in rest.values() if key not in found.background.values())
    return found


def names_a_background(name: str) -> bool:
    """Whether a common process is called as one: gw, gw_crn, gw_hd, gw_pl_nocorr_freegam, ..."""
    return bool(COMMON_NAME.search(name)) and not NO_BACKGROUND.search(name)


def require_one_background(found: SortedKeys, place: str, strict: bool = False) -> None:
    """Refuse several backgrounds. Unless `strict`, a plain name such as gw settles it."""
    if len(found.amplitudes) > 1 and (strict or "log10_A" not in found.background):
        raise InputError(
            f"{place}: any of {', '.join(found.amplitudes)} could be the background's amplitude; "
            "remove the keys of all but one"
        )
