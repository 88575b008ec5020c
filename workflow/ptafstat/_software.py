"""Where this copy of ptafstat lives, and which versions it runs with."""

import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ptafstat import __version__

PACKAGE = Path(__file__).resolve().parent
# A wheel carries the workflow inside the package. A checkout has it two folders up.
WORKFLOW_ROOT = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]

_PACKAGES = [
    "astropy",
    "healpy",
    "matplotlib",
    "numpy",
    "pandas",
    "pyarrow",
    "pydantic",
    "scipy",
    "seaborn",
    "snakemake",
]


def _commit() -> str | None:
    if (WORKFLOW_ROOT / "COMMIT").exists():
        return (WORKFLOW_ROOT / "COMMIT").read_text() or None
    if not (WORKFLOW_ROOT / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    with suppress(OSError):  # git is not installed
        done = subprocess.run(command, cwd=WORKFLOW_ROOT, capture_output=True, text=True)
        return done.stdout.strip() or None
    return None


@cache
def software() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _PACKAGES}
    with suppress(metadata.PackageNotFoundError):  # it is only for par and tim files
        versions["pint-pulsar"] = metadata.version("pint-pulsar")
    return {
        "commit": _commit(),
        "packages": {"python": platform.python_version(), "ptafstat": __version__, **versions},
    }
