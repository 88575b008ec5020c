"""Sort the keys of a noise dictionary into terms. No key is dropped in silence."""

import json
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._reading.text import read_text


@dataclass(frozen=True)
class ProcessKind:
    """How a Gaussian process is spelt in a dictionary, and its power of 1400 MHz / frequency."""

    prefixes: tuple[str, ...]
    components_key: str
    chromatic_index: int


PROCESSES = {
    "red noise": ProcessKind(("red_noise_", "rn_", ""), "red_components", 0),
    "DM noise": ProcessKind(("dm_gp_",), "dm_gp_components", 2),
    "chromatic noise": ProcessKind(("cn_4.0_gp_",), "chrom_components", 4),
}
_PROCESS_KEYS = {
    spelling: (label, parameter)
    for label, kind in PROCESSES.items()
    for spelling, parameter in [
        (kind.components_key, "components"),
        *(
            (prefix + name.lower(), name)
            for prefix in kind.prefixes
            for name in ("log10_A", "gamma")
        ),
    ]
}
# The EPTA's dictionaries repeat red_components under the pulsar's bare name.
_PROCESS_KEYS[""] = ("red noise", "components")
_WHITE_KEY = re.compile(r"(?:(.*)_)?(efac|log10_(?:t2equad|tnequad|equad|ecorr))", re.IGNORECASE)
_DIP_KEY = re.compile(r"(expd-(-?\d+\.?\d*)_[\d.]+_[\d.]+)_(log10_amp|log10_tau|t0)")
_ANY_PULSAR = re.compile(r"[JB]\d{4}[-+]\d{2}", re.IGNORECASE)


@dataclass
class NoiseTerms:
    """One pulsar's parameters, by backend, process and dip. The backend "" means every TOA."""

    white: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    processes: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    dips: dict[str, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    epta_layout: bool = False


def read_noise_file(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found and found[key] != value:
                raise InputError(f"{path}: {key} is given twice; keep one value")
            found[key] = value
        return found

    try:
        content = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}); correct it"
        ) from None
    if not isinstance(content, dict):
        raise InputError(
            f'{path}: a noise dictionary is one JSON object, {{"PULSAR_BACKEND_efac": 1.0}}'
        )
    return content


def split_by_pulsar(
    dictionary: Any, names: Sequence[str], origin: str
) -> dict[str, dict[str, Any]]:
    """The entries of each of `names`. All others are reported."""
    if not isinstance(dictionary, Mapping):
        raise InputError(f"{origin}: the noise dictionary must map keys to numbers")
    longest_first = sorted(names, key=len, reverse=True)
    entries: dict[str, dict[str, Any]] = {name: {} for name in names}
    strays, others = [], set()
    for raw_key, value in dictionary.items():
        key = str(raw_key).strip()
        owners = (
            name for name in longest_first if f"{key}_".lower().startswith(f"{name}_".lower())
        )
        if owner := next(owners, None):
            entries[owner][key] = value
        elif _ANY_PULSAR.match(key):
            others.add(key.split("_")[0])
        else:
            strays.append(key)
    if strays:
        warnings.warn(
            f"{origin}: keys of no pulsar here are not used: {', '.join(strays)}", stacklevel=2
        )
    if others:
        listed = ", ".join(sorted(others)[:5]) + (", ..." if len(others) > 5 else "")
        warnings.warn(
            f"{origin}: keys of {len(others)} other pulsar(s) are not used: {listed}", stacklevel=2
        )
    return entries


def parse_terms(name: str, entries: Mapping[str, Any]) -> NoiseTerms:
    terms = NoiseTerms()
    for key, value in entries.items():
        rest = key[len(name) + 1 :]
        if rest.lower() in _PROCESS_KEYS:
            label, parameter = _PROCESS_KEYS[rest.lower()]
            term = terms.processes[label]
            terms.epta_layout |= rest.lower() in ("", "chrom_components")
        elif white := _WHITE_KEY.fullmatch(rest):
            term, parameter = terms.white[white[1] or ""], white[2].lower()
        elif dip := _DIP_KEY.fullmatch(rest.lower()):
            term, parameter = terms.dips[dip[1]], dip[3]
            term["index"] = float(dip[2])
        else:
            raise InputError(
                f"{name}: the noise key {key} is not understood; correct it, or remove it to "
                "search without that term"
            )
        number = _checked(name, key, parameter, value)
        if term.setdefault(parameter, number) != number:
            raise InputError(
                f"{name}: {key} disagrees with another key for the same thing; keep one"
            )
    return terms


def _checked(name: str, key: str, parameter: str, value: Any) -> Any:
    if parameter == "components" and value is None:
        return None
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    valid, expected = math.isfinite(number), "a finite number"
    if parameter == "components":
        valid, expected = number.is_integer() and 1 <= number <= 5000, "1 to 5000 modes, or null"
    elif parameter == "efac":
        valid, expected = valid and number > 0, "a number above zero"
    elif parameter == "gamma":
        valid, expected = abs(number) <= 20, "a slope from -20 to 20"
    elif parameter == "log10_tau":
        valid, expected = abs(number) <= 10, "the log10 of a time in days"
    elif parameter.startswith("log10"):
        valid, expected = valid and number < 0, "a negative log10"
    if not valid:
        raise InputError(f"{name}: {key} is {value!r}; give {expected}")
    return number
