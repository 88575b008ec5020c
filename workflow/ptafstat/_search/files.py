"""The files that a search reads and writes. A new output is one row of `_OUTPUTS`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._reading.chain import chain_files
from ptafstat._reading.noise_files import noise_files
from ptafstat._reading.pulsars import expand
from ptafstat._storing.atomic import read_record

RECORD = "search.json"


class _Output(NamedTuple):
    files: tuple[str, ...]
    figures: dict[str, str]  # the kind of figure, by its file's stem
    wanted: Callable[[SearchSettings], object] = lambda settings: True


_OUTPUTS = [
    _Output((RECORD, "frequencies.csv"), {"frequencies": "search"}),
    _Output(("skymap.fits",), {"skymap": "search_map"}),
    _Output(("pulsars.csv",), {"pulsars": "search_pulsars"}),
    _Output(("limits.csv",), {"limits": "limits"}, lambda settings: settings.limits),
    _Output(("limits_map.fits",), {"limits_map": "limits_map"}, lambda settings: settings.limits),
    _Output(
        ("localisation.fits",), {"localisation": "localisation"}, lambda settings: settings.localise
    ),
    _Output(("target.csv",), {"target": "target"}, lambda settings: settings.target),
]


def _outputs(settings: SearchSettings | None) -> list[_Output]:
    return [output for output in _OUTPUTS if settings is None or output.wanted(settings)]


def result_files(settings: SearchSettings | None) -> list[str]:
    """The record, tables and maps that `settings` ask for. None asks for all that there are."""
    return [name for output in _outputs(settings) for name in output.files]


def figure_kinds(settings: SearchSettings | None) -> dict[str, str]:
    """The kind of each figure, by the stem of its PDF and PNG."""
    return {stem: kind for output in _outputs(settings) for stem, kind in output.figures.items()}


def written_files(settings: SearchSettings | None) -> list[str]:
    figures = [f"{stem}.{form}" for stem in figure_kinds(settings) for form in ("pdf", "png")]
    return result_files(settings) + figures


def input_files(settings: SearchSettings) -> list[Path]:
    data = [file for path in settings.files for file in expand(path)]
    noise = [file for path in settings.noise or [] for file in noise_files(path)]
    return data + noise + (chain_files(settings.noise_samples) if settings.noise_samples else [])


def earlier_files(folder: Path) -> list[str]:
    """The files of the result in `folder`. A file that only shares such a name is not one."""
    try:
        listed_there = read_record(folder / RECORD)["files"]
        return [name for name in written_files(None) if name in listed_there]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def require_free(folder: Path, names: list[str], inputs: list[Path]) -> None:
    """Raise if replacing `names` in `folder` would cost the user anything but an earlier result."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; give --out a folder")
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"{target} is a folder; move it, or give --out another folder")
        if target.exists() and any(map(target.samefile, inputs)):
            raise InputError(
                f"{target} is an input, and the result would overwrite it; "
                "give --out another folder"
            )
