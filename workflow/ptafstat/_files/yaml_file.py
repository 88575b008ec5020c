"""Read a YAML file of settings, within limits that no real one comes near."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ptafstat._errors import InputError
from ptafstat._files.text import read_text

_MOST_LEVELS, _MOST_VALUES = 20, 50_000  # far beyond any config that a person writes


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, since YAML would misread 1e-15, 010, 1:30 and no."""

    yaml_implicit_resolvers = {
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._path: list[Any] = []
        self._values = 0  # so far, counting each use of an alias in full
        self._extents: dict[Any, tuple[int, int]] = {}  # values and levels of finished nodes

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._path.append(index)
        event, before = self.peek_event(), self._values
        if len(self._path) <= _MOST_LEVELS:
            node = super().compose_node(parent, index)
            if not isinstance(event, yaml.AliasEvent):
                self._extents[node] = self._values + 1 - before, self._levels(node)
            elif node not in self._extents:
                raise self._refusal(event, f"refers to itself; write *{event.anchor} out")
        if len(self._path) > _MOST_LEVELS or self._extents[node][1] > _MOST_LEVELS:
            raise self._refusal(event, f"is nested over {_MOST_LEVELS} deep; flatten it")
        self._values = before + self._extents[node][0]
        if self._values > _MOST_VALUES:
            problem = f"takes the file over {_MOST_VALUES:,} values, with aliases written out"
            raise self._refusal(event, f"{problem}; shorten it")
        self._path.pop()
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if str(key.value).lower() in seen:
                raise InputError(f"{_line(key.start_mark)}: {key.value} is given twice; keep one")
            seen.add(str(key.value).lower())
        return node

    def _levels(self, node: Any) -> int:
        if isinstance(node, yaml.ScalarNode):
            return 1
        children = [item[1] if isinstance(item, tuple) else item for item in node.value]
        return 1 + max((self._extents[child][1] for child in children), default=0)

    def _refusal(self, event: Any, problem: str) -> InputError:
        keys = [step.value for step in self._path if isinstance(step, yaml.ScalarNode)]
        return InputError(f"{_line(event.start_mark)}: {'.'.join(keys[:4]) or 'this'} {problem}")


def _line(mark: Any) -> str:
    return f", line {mark.line + 1}" if mark else ""


def read_yaml(path: Path, expected: str = "") -> dict[str, Any]:
    text = read_text(path)
    try:
        content = yaml.load(text, _Loader)
    except InputError as error:
        raise InputError(f"{path}{error}") from None
    except yaml.YAMLError as error:
        line = _line(getattr(error, "problem_mark", None))
        problem = getattr(error, "problem", None) or "a character is not allowed"
        cure = "indent with spaces, not tabs" if "'\\t'" in problem else "correct the YAML there"
        raise InputError(f"{path}{line}: {problem}; {cure}") from None
    if not isinstance(content, dict):
        cure = f"give {expected}" if expected else "`ptafstat init` writes a config to start from"
        raise InputError(f"{path}: it holds no settings; {cure}")
    return content


def as_typed(values: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """`values`, with each that Snakemake read from the file at `path` put back as it was typed.

    Snakemake follows YAML 1.1, where 045 is octal for 37 and 5:34 is 334.
    """

    def restored(value: Any, parsed: Any, typed: Any) -> Any:
        if not (isinstance(value, Mapping) and isinstance(parsed, dict)):
            return typed if type(value) is type(parsed) and value == parsed else value
        result = dict(value)
        for (key, own), own_typed in zip(parsed.items(), typed.values(), strict=False):
            if key in value and len(parsed) == len(typed):
                result[key] = restored(value[key], own, own_typed)
        return result

    typed = read_yaml(path)  # first, since it refuses what would take YAML hours
    return restored(values, yaml.safe_load(read_text(path)), typed)
