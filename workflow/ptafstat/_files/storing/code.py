"""Find the code behind a result by following imports, without running them."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ptafstat._software import PACKAGE


@cache
def code_digest(module: str) -> str:
    return hashlib.sha256("".join(map(_text, code_files(module))).encode()).hexdigest()


def code_files(module: str) -> list[Path]:
    """This module, such as `_pipeline.jobs.gather`, and all in the package that it leads to."""
    found: set[Path] = set()
    waiting = _files_of(module)
    assert waiting, f"there is no module {module}"
    # Drawing decides no number. The job that draws imports its figures by name.
    if drawn := module in ("_pipeline.jobs.figure", "_pipeline.jobs.search_figure"):
        waiting += PACKAGE.glob("_figures/*.py")
    if module in ("_pipeline.jobs.search", "_pipeline.jobs.trial"):  # and so do these their stages
        waiting += PACKAGE.glob("_search/stages/*.py")
    while waiting:
        if (path := waiting.pop()) not in found and (drawn or path.parent.name != "_figures"):
            found.add(path)
            # The whole config only gathers its sections, and a job imports those that it uses.
            if path.suffix == ".py" and path != PACKAGE / "_config/workflow.py":
                waiting += _used_by(path)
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
