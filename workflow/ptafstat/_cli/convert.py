"""`ptafstat convert`."""

from pathlib import Path
from typing import Annotated

import typer

from ptafstat._config.search_options import OPTIONS
from ptafstat._errors import InputError


def convert(
    files: Annotated[list[Path], typer.Argument(help="Par files, their tim files, or folders.")],
    out: Annotated[Path, typer.Option(help="Folder for the feather files.")],
    ephem: Annotated[str | None, typer.Option(help=OPTIONS["ephem"].help)] = None,
    free: Annotated[list[str] | None, typer.Option(help=OPTIONS["free"].help)] = None,
) -> None:
    """Read par and tim files through PINT once, and write a feather file for each pulsar."""
    import shlex

    from ptafstat._cli import display
    from ptafstat._files.storing.converting import convert_all
    from ptafstat._files.timing.overrides import Overrides
    from ptafstat._notes import ArrayNotes, collected_notes

    overrides = Overrides.of(ephem, free)
    with collected_notes() as on_files, display.progress_bars() as progress:
        outcomes = convert_all(files, out, lambda total: progress("Converting", total), overrides)
    notes = ArrayNotes()
    for outcome in outcomes:
        for text in outcome.notes:
            notes.add(text, outcome.name)
    for line in *on_files, *notes.lines():
        display.note(line)
    failures = [outcome.failure for outcome in outcomes if outcome.failure]
    if done := len(outcomes) - len(failures):
        kept = sum(outcome.was_current for outcome in outcomes)
        print(
            f"{out} holds {done} converted pulsar(s)" + f", {kept} of them from before" * bool(kept)
        )
    if failures:
        count = f"{len(failures)} of {len(outcomes)} pulsars were not converted:\n"
        raise InputError(count * (len(outcomes) > 1) + "\n".join(failures))
    print(f"Search them with: ptafstat search {shlex.quote(str(out))} --out found")
