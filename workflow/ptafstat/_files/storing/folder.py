"""Replace a set of files in a folder, all together or not at all, and one writer at a time."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ptafstat._errors import InputError

_SCRATCH = ".partial-"


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep other searches out of `folder`, and clear up after one that was killed there.

    The system holds the lock, so it ends with the process and leaves no file.
    """
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another search is writing to {folder}; wait for it, or give --out another folder"
            ) from None
        except OSError:
            pass  # some network file systems lock no folders, and then a scratch may be in use
        else:
            for scratch in folder.glob(f"{_SCRATCH}*/new"):
                _finish_moves(scratch.parent, folder)
                shutil.rmtree(scratch.parent, ignore_errors=True)
        yield
    finally:
        os.close(handle)
        if is_new:
            with suppress(OSError):  # it stays unless bad input has left it empty
                folder.rmdir()


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A scratch folder whose files take the place of `names` in `folder` if the block finishes.

    Those of `names` that it lacks are removed, and other files stay. The first name leaves first
    and comes back last, so even after a power cut it never stands beside another run's files.
    """
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as name:
        scratch = Path(name)
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        yield new
        moves = [("out", name) for name in names if (folder / name).is_file()]
        moves += [("in", name) for name in names[::-1] if (new / name).exists()]
        (scratch / "moves").write_text("".join(f"{way} {name}\n" for way, name in moves))
        ends = {"out": (folder, old), "in": (new, folder)}
        begun = []
        try:
            for way, name in moves:
                begun.append([end / name for end in ends[way]])
                _move(*begun[-1])
        except BaseException:
            for source, target in reversed(begun):
                if not source.exists():
                    target.replace(source)
            raise
        finally:
            (scratch / "moves").unlink()
            for subfolder in {(folder / name).parent for _, name in moves} - {folder}:
                with suppress(OSError):  # it stays unless it is empty
                    subfolder.rmdir()


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    source.replace(target)


def _finish_moves(scratch: Path, folder: Path) -> None:
    """A search that was killed among its moves had a whole result, so put the rest in place."""
    if not (scratch / "moves").is_file():
        return
    for line in (scratch / "moves").read_text().splitlines():
        way, _, name = line.partition(" ")
        if Path(name).is_absolute() or ".." in Path(name).parts:
            continue
        if way == "in" and (scratch / "new" / name).is_file():
            _move(scratch / "new" / name, folder / name)
        elif way == "out" and (folder / name).is_file() and not (scratch / "old" / name).exists():
            _move(folder / name, scratch / "old" / name)
