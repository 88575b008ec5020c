"""Read config.yaml, lay overrides and defaults over each other, and validate the result."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ptafstat._config.base import EXCLUSIVE_KEYS, is_given, lost_file, validated
from ptafstat._config.workflow import Config
from ptafstat._files.yaml_file import as_typed, read_yaml

_ENTRY_SECTIONS = ("experiments", "extensions", "searches")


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
            inherited = {} if section == "searches" else tree.get("defaults") or {}
            # An entry set to null is switched off.
            entries = {
                name: merged(inherited, entry)
                for name, entry in entries.items()
                if entry is not None
            }
        tree[section] = entries

    def place(keys: list[str]) -> str:
        node = upper
        for key in keys:
            if isinstance(node, dict):
                node = node.get(key, {})
        origin = f"{path} with {override_origin}" if node != {} else str(path)
        return f"{origin}: {'.'.join(keys)}" if keys else origin

    return validated(Config, tree, place)
