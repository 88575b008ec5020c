"""Read config.yaml, lay overrides and defaults over each other, and validate the result."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ptafstat._config.base import EXCLUSIVE_KEYS, Settings, is_given, listed, lost_file, validated
from ptafstat._config.experiment import PAPER_EXPERIMENTS
from ptafstat._config.point import ArraySettings, BackgroundSettings
from ptafstat._config.workflow import Config
from ptafstat._files.yaml_file import as_typed, read_yaml

_ENTRY_SECTIONS = ("experiments", "extensions", "searches")
# What an entry with a catalogue or a data set starts from. The amplitude is NANOGrav's (Agazie et
# al. 2023).
_REAL_WORLD: dict[str, dict[str, Any]] = {
    "array": {"timing_model": "astrometry"},
    "source": {"pulsar_terms": True},
    "background": {"amplitude": 2.4e-15, "pulsar_term": True, "continuous": True},
}
# And the `defaults` of the shipped config.yaml that it does not inherit.
_OF_THE_PAPER: dict[str, tuple[type[Settings], list[str]]] = {
    "array": (ArraySettings, ["white_noise_ns", "span_yr", "cadence_days"]),
    "background": (BackgroundSettings, ["amplitude", "pulsar_term"]),
}


def _normalised(tree: Any, keys_are_names: bool = False) -> Any:
    """Lower-case keys, except the names that users choose, and None for a spelt-out null."""
    if not isinstance(tree, Mapping):
        return None if isinstance(tree, str) and tree.lower() in ("null", "~", "") else tree
    result = {}
    for given, value in tree.items():
        key = str(given).lstrip("\ufeff").strip()
        key = key if keys_are_names else key.lower()
        result[key] = _normalised(value, not keys_are_names and key in (*_ENTRY_SECTIONS, "series"))
    return result


def merged(lower: Any, upper: Any) -> Any:
    """`upper` over `lower`, key by key."""
    if not (isinstance(lower, dict) and isinstance(upper, dict)):
        return upper
    if note := lost_file(lower, upper):
        warnings.warn(note, stacklevel=2)
    overridden = {
        other
        for pair in EXCLUSIVE_KEYS
        for key, other in (pair, pair[::-1])
        if is_given(upper.get(key))
    }
    result = {key: value for key, value in lower.items() if key not in overridden}
    for key, value in upper.items():
        is_new_sweep = key == "sweep" and isinstance(value, dict) and "quantity" in value
        result[key] = value if is_new_sweep else merged(result.get(key), value)
    return result


def _at(tree: Any, *keys: str) -> Any:
    """What stands under these keys, or None. The tree has not been validated yet."""
    for key in keys:
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree


def _series_of(entry: Any) -> dict[str, Any]:
    series = _at(entry, "series")
    return series if isinstance(series, dict) else dict.fromkeys(map(str, listed(series)))


def _has_own_array(entry: Any) -> bool:
    places = entry, *_series_of(entry).values()
    return any(_at(place, "array", key) for place in places for key in ("catalogue", "data"))


def _in_the_real_world(entry: Any, defaults: Any, overlaid: Any) -> Any:
    """The entry over the real world's values, which take the place of the paper's in `defaults`.

    Defaults that a user has changed, or has `overlaid`, still hold.
    """
    defaults = copy.deepcopy(defaults)
    for section, (model, keys) in _OF_THE_PAPER.items():
        for key in (key for key in keys if _at(overlaid, section, key) is None):
            with suppress(ValidationError):  # the whole config's check reports it
                if dict(model.model_validate({key: _at(defaults, section, key)})) == dict(model()):
                    del defaults[section][key]
    real, series = copy.deepcopy(_REAL_WORLD), _series_of(entry)
    if any(str(_at(own, "statistic") or name).lower() == "resolve" for name, own in series.items()):
        del real["background"]["continuous"]  # its population is drawn bin by bin
    entry = merged(merged(real, defaults), entry)
    if _at(entry, "array", "data"):  # which has displaced the timing model that a catalogue needs
        for own in (own for own in series.values() if _at(own, "array", "catalogue")):
            own["array"] = real["array"] | own["array"]
    return entry


def load_config(
    path: Path,
    overrides: Mapping[str, Any],
    override_origin: str = "--config",
    configfiles: Sequence[Path] = (),
) -> Config:
    """The validated config. It opens no catalogue or data, which a rule may yet have to make.

    `overrides` are what Snakemake's command line gave, and `configfiles` where it read them.
    """
    for configfile in reversed(configfiles):
        overrides = as_typed(overrides, configfile)
    upper = _normalised(overrides)
    tree = merged(_normalised(read_yaml(path)), upper)
    for section in _ENTRY_SECTIONS:
        entries = tree.get(section) or {}
        if isinstance(entries, dict):
            # An entry set to null is switched off.
            entries = {name: entry for name, entry in entries.items() if entry is not None}
            for name, entry in entries.items() if section != "searches" else ():
                entries[name] = merged(defaults := tree.get("defaults") or {}, entry)
                if name not in PAPER_EXPERIMENTS and _has_own_array(entries[name]):
                    entries[name] = _in_the_real_world(entry, defaults, upper.get("defaults"))
        tree[section] = entries

    def place(keys: list[str]) -> str:
        node = upper
        for key in keys:
            if isinstance(node, dict):
                node = node.get(key, {})
        origin = f"{path} with {override_origin}" if node != {} else str(path)
        return f"{origin}: {'.'.join(keys)}" if keys else origin

    return validated(Config, tree, place)
