"""`ptafstat init` and `ptafstat reproduce`: the workflow outside a checkout."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from ptafstat._errors import InputError

_SLURM_PROFILE = "profiles/slurm"


def init(folder: Annotated[Path, typer.Argument(help="Made if it does not exist.")]) -> None:
    """Write a starting config.yaml, the examples and a SLURM profile into a folder."""
    from ptafstat._files.storing.atomic import write_text
    from ptafstat._software import WORKFLOW_ROOT

    if (folder / "config.yaml").exists():
        raise InputError(
            f"{folder / 'config.yaml'} exists and was left alone; choose another folder"
        )
    examples = [f"examples/{path.name}" for path in sorted(WORKFLOW_ROOT.glob("examples/*.*"))]
    for name in *examples, f"{_SLURM_PROFILE}/config.yaml", "config.yaml":
        if not (folder / name).exists():
            write_text(folder / name, (WORKFLOW_ROOT / name).read_text(encoding="utf-8"))
            print(f"Wrote {folder / name}")
    print("In that folder, run: ptafstat reproduce --cores 2")


def reproduce(context: typer.Context) -> None:
    """Run the workflow in the current folder: ptafstat reproduce --cores N [TARGET...]

    It reads ./config.yaml, or the paper's if there is none. All options go on to Snakemake.
    """
    from ptafstat._software import WORKFLOW_ROOT

    _check_overlays(context.args)
    arguments = [
        str(WORKFLOW_ROOT / argument)
        if argument == _SLURM_PROFILE and not Path(argument).exists()
        else argument
        for argument in context.args
    ]
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(WORKFLOW_ROOT / "Snakefile")]
    # Snakemake takes this process's place, so that it gets signals and sets the exit code.
    os.execv(sys.executable, command + arguments)


def _check_overlays(arguments: list[str]) -> None:
    """Snakemake opens these itself, before the workflow can, and fails with a traceback."""
    from ptafstat._files.yaml_file import read_yaml

    option = ""
    for argument in arguments:
        if argument.startswith("-"):
            option = argument
        elif option in ("--configfile", "--configfiles"):
            try:
                Path(argument).read_text(encoding="utf-8")
            except UnicodeDecodeError:
                raise InputError(f"{argument}: --configfile takes only UTF-8; save it so") from None
            read_yaml(Path(argument))
