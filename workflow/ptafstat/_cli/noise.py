"""`ptafstat noise`."""

from pathlib import Path
from typing import Annotated

import typer

from ptafstat._config.search_options import OPTIONS
from ptafstat._errors import InputError


def noise(
    files: Annotated[list[str], typer.Argument(help=OPTIONS["files"].help)],
    out: Annotated[Path, typer.Option(help="Folder for the dictionaries, tables and figures.")],
    noise_model: Annotated[
        str | None,
        typer.Option(help=OPTIONS["noise_model"].help, show_default="chosen by the data"),
    ] = None,
    ephem: Annotated[str | None, typer.Option(help=OPTIONS["ephem"].help)] = None,
    free: Annotated[list[str] | None, typer.Option(help=OPTIONS["free"].help)] = None,
    figures: Annotated[bool, typer.Option(help="Draw each pulsar's residuals.")] = True,
) -> None:
    """Fit each pulsar's own noise, find its outliers, and write dictionaries for --noise."""
    import shlex

    from ptafstat._cli import display
    from ptafstat._files.noise.model_file import read_model
    from ptafstat._files.timing.overrides import Overrides
    from ptafstat._inference.pulsar_noise.records import summary_of
    from ptafstat._notes import ArrayNotes, collected_notes
    from ptafstat._search.noise_folder import Work, fit_files

    Overrides.of(ephem, free)  # a mistake in these is no single pulsar's
    model = None if noise_model is None else read_model(noise_model)
    with display.progress_bars() as progress, collected_notes(display.note):
        work = Work(out, model, {"ephem": ephem, "free": free}, figures)
        records = fit_files(files, work, progress)
    fitted, notes = [record for record in records if "failure" not in record], ArrayNotes()
    for record in fitted:
        for text in record["notes"]:
            notes.add(text, record["name"])
    for line in notes.lines():
        display.note(line)
    if fitted:
        display.pulsar_fits([summary_of(record) for record in fitted])
        print(f"\n{out} holds the noise of {len(fitted)} pulsar(s)")
    if failures := [record["failure"] for record in records if "failure" in record]:
        count = f"{len(failures)} of {len(records)} pulsars were not fitted:\n"
        raise InputError(count * (len(records) > 1) + "\n".join(failures))
    options = [
        ("--noise-model", noise_model),
        ("--ephem", ephem),
        *(("--free", f) for f in free or []),
    ]
    same = [word for flag, value in options if value for word in (flag, value)]
    words = ["ptafstat search", *map(shlex.quote, [*files, *same, "--noise", str(out)])]
    print(f"Search them with: {' '.join(words)} --out found")
