"""The files that a user's path stands for."""

import glob
import os
from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._reading.other_formats import refuse_other_format


def files_at(given: str | os.PathLike[str], suffix: str) -> list[Path]:
    """A file, the matches of a glob pattern, or a folder's files with `suffix`, by name."""
    path = Path(given).expanduser()
    if not path.is_dir():
        if files := [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))):  # noqa: PTH207
            return files
        raise InputError(f"{path}: no such file; check the path")
    visible = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    if files := [file for file in visible if file.suffix.lower() == suffix]:
        return files
    for file in filter(Path.is_file, visible):
        refuse_other_format(file)
    raise InputError(f"{path}: this folder holds no {suffix} file; name the files")
