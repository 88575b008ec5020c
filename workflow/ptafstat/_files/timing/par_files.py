"""Find the tim files of each par file. Nothing here needs PINT."""

import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ptafstat._errors import InputError
from ptafstat._files.paths import files_at, files_in
from ptafstat._files.timing.tempo2.tim import included_files
from ptafstat._notes import some_of

_PULSAR = re.compile(r"[jb]\d{4}[-+]\d\d")


class ParTim(NamedTuple):
    """One pulsar's timing model and its TOAs. If no tim file was found, reading it says so."""

    par: Path
    tims: tuple[Path, ...]

    @property
    def stem(self) -> str:
        return self.par.stem

    def __str__(self) -> str:
        return f"{self.par} with {some_of(tim.name for tim in self.tims)}"

    def files(self) -> list[Path]:
        """All that decide its residuals."""
        return [self.par, *self.tim_files(), *self.clock_files()]

    def tim_files(self) -> list[Path]:
        return [file for tim in self.tims for file in (tim, *included_files(tim))]

    def size(self) -> int:
        """The size of its tim files, in bytes."""
        return sum(file.stat().st_size for file in self.tim_files())

    def clock_files(self) -> list[Path]:
        """Its release's clock files, nearest first: beside the par file, or in a folder above."""
        above = [self.par.parent, *Path(os.path.abspath(self.par)).parents[1:4]]  # noqa: PTH100
        folders = [above[0], *(each / name for each in above for name in ("clock", "clockfiles"))]
        files = (
            file for each in folders for end in (".clk", ".dat") for file in files_in(each, end)
        )
        return [file for file in files if re.fullmatch(r".*\.clk|time_.*", file.name)]


def is_par_or_tim(item: object) -> bool:
    return isinstance(item, Path) and item.suffix.lower() in (".par", ".tim")


def par_files_in(folder: Path) -> list[Path]:
    """The par files in the folder, or else in its par/, or else in a folder for each pulsar."""
    if not folder.is_dir():
        return []
    found = files_in(folder, ".par") or files_in(folder / "par", ".par")
    below = [par for each in files_in(folder, "") for par in files_in(each, ".par")]
    timed = [par for par in below if files_in(par.parent, ".tim")]
    if not timed or any(files_in(folder / name, ".tim") for name in (".", "tim", "../tim")):
        every = found or below
        # tempo2 leaves its last fit as new.par.
        own = [p for p in every if p.name != "new.par" or p.with_suffix(".tim").exists()] or every
        # NAME.kop.par, with no tim file of its own, is another fit of the TOAs of NAME.par.
        plain = {par.with_suffix("") for par in own}
        own = [
            par
            for par in own
            if par.with_name(par.name.partition(".")[0]) not in plain - {par.with_suffix("")}
            or par.with_suffix(".tim").exists()
        ]
    else:
        # A release may also have templates and other fits, even in a pulsar's own folder.
        every = found + below
        own = [par for par in below if par in timed or len(files_in(par.parent, ".par")) == 1]
        named = {par.parent for par in own if par.stem == par.parent.name}
        own = [par for par in own if par.parent not in named or par.stem == par.parent.name]
    if spare := some_of(par.name for par in every if par not in own):
        warnings.warn(f"{folder}: templates and other fits are skipped: {spare}", stacklevel=2)
    return own


def pairs_in(paths: Iterable[str | os.PathLike[str]]) -> list[ParTim]:
    """Each par file that folders, glob patterns and files stand for, with its tim files."""
    files = [
        file
        for path in paths
        for file in par_files_in(Path(path).expanduser()) or files_at(path, ".par")
    ]
    if other := next((file for file in files if not is_par_or_tim(file)), None):
        raise InputError(f"{other}: not a par or tim file; their names end in .par and .tim")
    pars = [file for file in files if file.suffix.lower() == ".par"]
    tims = [file for file in files if file not in pars]
    pairs = [ParTim(par, _tims_of(par, tims, alone=len(pars) == 1)) for par in pars]
    used = {file.resolve() for pair in pairs for file in pair.tim_files()} if tims else ()
    if spare := next((tim for tim in tims if tim.resolve() not in used), None):
        raise InputError(
            f"{spare}: this tim file belongs to no par file; give its par file too, under the "
            "same name"
        )
    return pairs


def _tims_of(par: Path, given: Sequence[Path], alone: bool) -> tuple[Path, ...]:
    """A par file's tim files: among those `given`, or else beside it, or else in ../tim.

    `alone` says that no other par file was given, so that all which are given are its own.
    """
    if alone and given:
        return _not_included(given)
    beside = files_in(par.parent, ".tim")
    for tims in given, beside, files_in(Path(os.path.normpath(par.parent / "../tim")), ".tim"):
        if found := _best_named(par, tims):
            return found
    return tuple(beside) if len(beside) == len(files_in(par.parent, ".par")) == 1 else ()


def name_parts(path: Path) -> list[str]:
    """The words of a file's name in lower case, from its pulsar's name on."""
    stem = path.stem.casefold()
    pulsar = _PULSAR.search(stem)
    return re.split("[._]", stem[pulsar.start() if pulsar else 0 :])


def _not_included(tims: Sequence[Path]) -> tuple[Path, ...]:
    parts = {part.resolve() for tim in tims for part in included_files(tim)} if tims[1:] else ()
    return tuple(tim for tim in tims if tim.resolve() not in parts)


def _best_named(par: Path, tims: Sequence[Path]) -> tuple[Path, ...]:
    """The pulsar's tim files whose names agree best with the par file's."""
    words = name_parts(par)

    def agreement(tim: Path) -> tuple[bool, int, bool]:
        own = name_parts(tim)
        return set(own) <= set(words), len(set(own) & set(words)), tim.parent == par.parent

    tims = _not_included([tim for tim in tims if name_parts(tim)[0] == words[0]])
    best = tuple(tim for tim in tims if agreement(tim) == max(map(agreement, tims)))
    unused = (tim for tim in tims if tim not in best and not tim.with_suffix(".par").exists())
    if spare := some_of(tim.name for tim in unused):
        warnings.warn(f"{par}: other tim files of its pulsar are not read: {spare}", stacklevel=2)
    return best
