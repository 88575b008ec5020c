"""The manual as a site, with the README as its first page. Build it from the top folder:

sphinx-build --fail-on-warning --conf-dir docs . site
"""

import inspect
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_type_hints

from pygments.lexers.python import PythonLexer
from pygments.lexers.special import TextLexer

import ptafstat

project, release = "ptafstat", ptafstat.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # so that links to a heading are written as GitHub has them
add_module_names = False
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
html_theme_options = {"page_width": "1150px", "sidebar_width": "250px"}
html_show_copyright = False

# The sidebar. A page that is in no part is a warning, and so fails the build.
_PARTS = {
    "Search data": [
        "tutorial",
        "search",
        "data",
        "tempo2",
        "noise_models",
        "pulsar_noise",
        "noise",
        "posterior",
        "resolving",
        "injections",
        "validation",
    ],
    "Forecast": ["forecast", "configuration", "running"],
    "The paper": ["gallery", "differences", "extensions"],
    "Look up": ["theory", "results", "library", "reference", "performance", "upgrading"],
    "Develop": ["contributing", "architecture"],
}


def _sidebar() -> str:
    text = ""
    for caption, names in _PARTS.items():
        pages = [
            f"docs/{name}" for name in names if Path(__file__).with_name(f"{name}.md").exists()
        ]
        text += "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])
    return text


def _reference() -> str:
    """The public names, and then the classes that their functions and methods return."""
    public = [getattr(ptafstat, name) for name in ptafstat.__all__]  # type: ignore[attr-defined]
    methods = [
        method
        for item in filter(inspect.isclass, public)
        for name, method in inspect.getmembers(item, inspect.isfunction)
        if not name.startswith("_")
    ]
    results = (get_type_hints(item).get("return") for item in public + methods)
    hints = (
        hint
        for result in results
        for hint in (get_args(result) if isinstance(result, UnionType) else [result])
    )
    own = (hint for hint in hints if getattr(hint, "__module__", "").startswith("ptafstat."))
    returned: list[Any] = [hint for hint in dict.fromkeys(own) if hint not in public]

    def entries(paths: dict[str, Any]) -> str:
        directives = (
            f".. autoclass:: {path}\n   :members:\n"
            if inspect.isclass(item)
            else f".. autofunction:: {path}\n"
            for path, item in paths.items()
        )
        return "\n".join(["```{eval-rst}", *directives, "```\n"])

    return (
        "\n## Functions and classes\n\n"
        + entries({f"ptafstat.{item.__name__}": item for item in public})
        + "\n## What they return\n\n"
        + entries({f"{item.__module__}.{item.__name__}": item for item in returned})
    )


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Directives are added here, so that the pages stay plain Markdown in the repository."""
    source[0] += {"README": _sidebar, "docs/reference": _reference}.get(page, str)()


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_lexer("snakemake", PythonLexer)
    app.connect("source-read", _complete)
