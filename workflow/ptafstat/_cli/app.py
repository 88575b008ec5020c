"""The commands, and the one place where errors become messages."""

import errno
import sys
from typing import Annotated

import typer

from ptafstat import __version__
from ptafstat._cli import convert, inject, noise, search, simulate, workflow
from ptafstat._errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(search.search)
app.command()(inject.inject)
app.command()(noise.noise)
app.command()(convert.convert)
app.command()(simulate.simulate)
app.command()(workflow.init)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(
    workflow.reproduce
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ptafstat {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find continuous gravitational waves in pulsar timing data, under a stochastic background."""


def main() -> None:
    try:
        app(prog_name="ptafstat")
    except InputError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        # astropy reports a full disk with no number.
        if error.errno in (errno.ENOSPC, errno.EDQUOT) or "Not enough space" in str(error):
            sys.exit("error: the disk is full; free some space, or write to another one")
        place, cause = error.filename or "output", error.strerror or error
        sys.exit(f"error: {place}: {cause}; check the path and its disk")
    except MemoryError:
        sys.exit("error: out of memory; use fewer pulsars or modes, or a lower nside")
