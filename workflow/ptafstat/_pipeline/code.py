"""Find the code behind a result by following imports, without running them."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ptafstat._pipeline.freshness import digest
from ptafstat._software import PACKAGE


@cache
def code_digest(*modules: str) -> str:
    return digest([_text(path) for path in code_files(*modules)])


def code_files(*modules: str) -> list[Path]:
    """These modules, such as `_search.scan`, and all in the package that they lead to.

    Drawing decides no number, so it counts only if one of them is in `_figures`.
    """
    drawn = any(module.startswith("_figures.") for module in modules)
    found: set[Path] = set()
    waiting = [path for module in modules for path in _files_of(module)]
    assert len(waiting) >= len(modules), f"no such module among {modules}"
    while waiting:
        if (path := waiting.pop()) not in found and (drawn or path.parent.name != "_figures"):
            found.add(path)
            waiting += _used_by(path) if path.suffix == ".py" else []
    return sorted(found)


@cache
def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _files_of(module: str) -> list[Path]:
    path = PACKAGE.joinpath(*module.split("."))
    return [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]


@cache
def _used_by(path: Path) -> list[Path]:
    """What it imports at any depth of its text, its package, and files beside it that it names."""
    names = (name.partition(".") for name in _imported(ast.parse(_text(path)), path))
    used = [file for top, _, rest in names if top == PACKAGE.name for file in _files_of(rest)]
    if path.parent != PACKAGE:
        used += path.parent.glob("__init__.py")
    beside = (file for file in path.parent.iterdir() if file.suffix not in ("", ".py"))
    return used + [file for file in beside if file.name in _text(path)]


def _imported(node: ast.AST, path: Path) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        above = path.relative_to(PACKAGE.parent).parts[: -node.level or 0]
        module = ".".join([*above, *filter(None, [node.module])])
        # The top of the package leads to everything, and the version alone decides no number.
        for alias in node.names:
            yield from (module, f"{module}.{alias.name}") if alias.name != "__version__" else ()
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported(child, path)
