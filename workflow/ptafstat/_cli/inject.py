"""`ptafstat inject`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ptafstat._cli.options import settings_from
from ptafstat._cli.search import give_search_options
from ptafstat._config.search_options import NOT_FOR_INJECTIONS, OPTIONS


def _range(help: str, shown: str) -> Any:
    flag = typer.Option(metavar="LOW HIGH", help=help, show_default=shown)
    return Annotated[tuple[float, float] | None, flag]


_RANGES = {
    "h0": _range("Of the binaries. Each range is log-uniform.", "around the sensitivity"),
    "frequency_nhz": _range("Of their waves, at the middle of the span.", "the search's band"),
    "chirp_mass_msun": _range("Redshifted.", "1e7 1e10"),
}


def inject(context: typer.Context, out: Path, count: int, **given: Any) -> None:
    """Add binaries to timing data, one at a time, and measure how well a search finds them."""
    from ptafstat._config.search import SearchSettings
    from ptafstat._config.verdicts import Injections

    ranges = {name: given.pop(name) for name in _RANGES}
    injections = settings_from(context, Injections, ranges | {"count": count})
    settings = settings_from(context, SearchSettings, given)

    from ptafstat._cli import display
    from ptafstat._search.trials.run import run_injections
    from ptafstat._search.trials.tally import injection_lines

    with display.progress_bars() as progress:
        names = run_injections(settings, injections, out, display.note, progress)
    print(*injection_lines(out), sep="\n")
    display.written(names, out, replaced=False)


give_search_options(
    inject,
    [name for name in OPTIONS if name not in NOT_FOR_INJECTIONS],
    {"count": Annotated[int, typer.Option(help="How many binaries, each with a search.")]},
    _RANGES,
)
