"""The files that a search reads and writes."""

from collections.abc import Sequence
from pathlib import Path

from ptafstat._config.base import listed
from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._files.noise.chain import chain_files
from ptafstat._files.noise.files import noise_files
from ptafstat._files.noise.model_file import model_path
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.timing.loading import input_files as data_files
from ptafstat._search.stage_table import STAGES, stages_of

RECORD, REPORT = "search.json", "report.html"
KEPT_STAGES = ".stages"  # the folder in which the command works
# What the first release wrote, whose record does not list its files.
_UNLISTED = [RECORD, "frequencies.csv", "skymap.fits"] + [
    f"{stem}.{form}" for stem in ("frequencies", "skymap") for form in ("pdf", "png")
]


def result_files(settings: SearchSettings | None) -> list[str]:
    """The record, tables and maps that `settings` ask for. None asks for all that there are."""
    return [RECORD, *(name for stage in stages_of(settings) for name in stage.files)]


def figure_kinds(settings: SearchSettings | None) -> dict[str, str]:
    """The kind of each figure, by the stem of its PDF and PNG."""
    return {stem: kind for stage in stages_of(settings) for stem, kind in stage.figures.items()}


def written_files(settings: SearchSettings | None) -> list[str]:
    figures = [f"{stem}.{form}" for stem in figure_kinds(settings) for form in ("pdf", "png")]
    return [*result_files(settings), *figures, REPORT]


def input_files(
    settings: SearchSettings, tables: Sequence[str] = STAGES["checks"].tables
) -> list[Path]:
    """The data, their noise, and the tables that the options `tables` name."""
    data = data_files(settings.files) if settings.files else []
    noise = [file for path in settings.noise or [] for file in noise_files(path)]
    chain = chain_files(settings.noise_samples) if settings.noise_samples else []
    named = [
        Path(path).expanduser() for key in tables for path in listed(getattr(settings, key) or [])
    ]
    model = [model_path(settings.noise_model)] if settings.noise_model else []
    return data + noise + model + chain + named


def earlier_files(folder: Path) -> list[str]:
    """The files of the result in `folder`. A file that only shares such a name is not one."""
    try:
        record = read_record(folder / RECORD)
        named = record["files"] if "files" in record else record["candidate"] and _UNLISTED
        return [name for name in written_files(None) if name == RECORD or name in named]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def require_free(folder: Path, names: list[str], inputs: list[Path]) -> None:
    """Raise if replacing `names` in `folder` would cost the user anything but an earlier result."""
    earlier, inputs = earlier_files(folder), list(filter(Path.exists, inputs))
    for subfolder in {(folder / name).parent for name in names}:
        if subfolder.is_file():
            raise InputError(f"{subfolder} is a file; move it, or give --out another folder")
    for target in filter(Path.exists, (folder / name for name in names)):
        if target.is_dir():
            raise InputError(f"{target} is a folder; move it, or give --out another folder")
        if any(map(target.samefile, inputs)):
            raise InputError(
                f"{target} is an input, and the result would overwrite it; "
                "give --out another folder"
            )
        if target.relative_to(folder).as_posix() not in earlier:
            raise InputError(
                f"{target} is not from an earlier search, and the result would overwrite it; "
                "move it, or give --out another folder"
            )
