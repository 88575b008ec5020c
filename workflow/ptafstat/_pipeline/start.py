"""Read the config for the Snakefile. Bad settings end the run with one line."""

import multiprocessing
import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ptafstat._config.loading import load_config
from ptafstat._errors import InputError
from ptafstat._notes import collected_notes
from ptafstat._pipeline.plan import Plan
from ptafstat._software import WORKFLOW_ROOT


@cache
def show_note(note: str) -> None:
    print(f"note: {note}", file=sys.stderr)


@contextmanager
def ending_on_bad_input() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)  # once jobs run, Snakemake drops an exit's text
        sys.exit(1)


def read_plan(overrides: Mapping[str, Any], overlays: Sequence[Any], is_module: bool) -> Plan:
    """`overrides` are Snakemake's `config`, and `overlays` the files that it merged into it."""
    path, origin = WORKFLOW_ROOT / "config.yaml", ", ".join(map(str, overlays)) or "--config"
    if is_module:  # the importing workflow's config.yaml and --configfile are its own
        overlays, origin = [], "the module's config"
    elif Path("config.yaml").exists():
        path = Path("config.yaml")
        print(f"Config: {path.absolute()}", file=sys.stderr)
    else:
        print(f"Config: {path} (the paper's, since {Path.cwd()} has none)", file=sys.stderr)
    if not is_module and " " in sys.executable:
        # Snakemake puts this unquoted into a cluster job's command.
        multiprocessing.set_executable(sys.executable)
        sys.executable = shlex.quote(sys.executable)
    with ending_on_bad_input(), collected_notes(show_note):
        return Plan(load_config(path, overrides, origin, list(map(Path, overlays))))
