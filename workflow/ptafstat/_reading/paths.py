"""The files that a user's path stands for."""

import glob
import os
from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._reading.other_formats import refuse_other_format


def files_in(folder: Path, suffix: str) -> list[Path]:
    """What is not hidden and ends in `suffix`, by name. Empty if there is no such folder."""
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(f for f in entries if f.name[0] != "." and f.name.lower().endswith(suffix))


def files_at(given: str | os.PathLike[str], suffix: str) -> list[Path]:
    """A file, the matches of a glob pattern, or a folder's files with `suffix`, by name."""
    path = Path(given).expanduser()
    if not path.is_dir():
        if files := [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))):  # noqa: PTH207
            return files
        raise InputError(f"{path}: no such file; check the path")
    if files := files_in(path, suffix):
        return files
    for file in filter(Path.is_file, files_in(path, "")):
        refuse_other_format(file)
    raise InputError(f"{path}: this folder holds no {suffix} file; name the files")
