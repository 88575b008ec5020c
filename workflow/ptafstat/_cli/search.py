"""`ptafstat search`, whose flags are built from `SearchOptions`."""

from collections.abc import Iterable, Mapping
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer

from ptafstat._cli.options import settings_from
from ptafstat._config.search_options import OPTIONS, SearchOptions, parts_of

_MAIN = (
    "ephem", "free", "exclude", "noise", "noise_model", "fit_pulsars", "fmin_nhz", "fmax_nhz",
    "target", "targets", "quick",
)  # fmt: skip


def search(context: typer.Context, out: Path, **given: Any) -> None:
    """Search timing data for continuous waves: fit the noise, measure any binary, set limits."""
    from ptafstat._config.search import SearchSettings

    settings = settings_from(context, SearchSettings, given)

    # These take seconds, which a mistake in the options need not wait for.
    from ptafstat._cli import display
    from ptafstat._machine import pulsars_in_parallel
    from ptafstat._search.files import RECORD
    from ptafstat._search.run import run_search

    earlier = (out / RECORD).is_file()
    with pulsars_in_parallel(), display.progress_bars() as progress:
        record = run_search(settings, out, display.note, progress=progress)
    display.findings(record)
    display.written(record["files"], out, earlier)


def _flag(name: str) -> Any:
    """Its annotation for typer. Values stay text for the settings, and None means not given."""
    option, parts, default = OPTIONS[name], parts_of(name), getattr(SearchOptions, name)
    panel = None if name in _MAIN else option.panel  # the first has no name
    text: dict[str, Any] = {"help": option.help, "rich_help_panel": panel}
    if bool in parts:
        # A switch that is off by default has no --no- form.
        names = [f"--{name.replace('_', '-')}"] if default is False else []
        shown = option.shown or (default and "on")
        return Annotated[bool | None, typer.Option(*names, show_default=shown, **text)]
    choices = [part for part in parts if isinstance(part, str)]
    is_number = name != "target" and (int in parts or float in parts)
    metavar = "NUMBER" if is_number else "|".join(choices) or "TEXT"
    shown = option.shown or (default is not None and str(default).removesuffix(".0"))
    flag = typer.Option(metavar=metavar, show_default=shown, **text)
    if any(get_origin(part) is list for part in parts):
        return Annotated[list[str] | None, flag]
    return Annotated[str | None, flag]


def give_search_options(
    command: Any,
    names: Iterable[str],
    required: Mapping[str, Any] = {},
    own: Mapping[str, Any] = {},
) -> None:
    """Give a command the files, `--out`, some annotated flags of its own, and those of `names`."""
    required = {
        "context": typer.Context,
        "files": Annotated[list[str], typer.Argument(help=OPTIONS["files"].help)],
        "out": Annotated[Path, typer.Option(help="Folder for the results.")],
        **required,
    }
    flags = {**required, **own} | {name: _flag(name) for name in names if name != "files"}
    # Typer reads a command's flags from its signature.
    command.__annotations__ = flags
    command.__signature__ = Signature(
        [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=Parameter.empty if name in required else None,
                annotation=annotation,
            )
            for name, annotation in flags.items()
        ]
    )


give_search_options(search, OPTIONS)
