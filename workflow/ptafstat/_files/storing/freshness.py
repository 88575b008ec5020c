"""Know whether a result is current from content, whatever the file times and `.snakemake/` say.

A finished job leaves a receipt, with a digest of its params and code and one of each file that it
read or wrote. Snakemake hears of a mismatch in the ordinary way, through an input that is newer
than the outputs: the job's stamp.
"""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ptafstat._files.storing.atomic import read_record, write_record, write_text


@dataclass(frozen=True)
class Recipe:
    """What a rule states for one job."""

    job: str  # its module in `_pipeline/jobs`
    digest: str  # of its params and its code
    inputs: tuple[Path, ...]
    outputs: tuple[Path, ...]

    @property
    def _receipt(self) -> Path:
        return self.outputs[0].parent / ".receipts" / f"{self.outputs[0].name}.json"

    def write_receipt(self, notes: list[str]) -> None:
        files = file_digests(self.inputs + self.outputs)
        write_record(self._receipt, {"digest": self.digest, "files": files, "notes": notes})

    def saved_notes(self) -> list[str] | None:
        """The notes of a result that is current, and None for any other."""
        try:
            record = read_record(self._receipt)
            if record["digest"] != self.digest:
                return None
            files = file_digests(self.inputs + self.outputs)
            return record["notes"] if all(files.values()) and record["files"] == files else None
        except (OSError, ValueError, KeyError, TypeError):
            return None


def stamp_of(output: Path) -> Path:
    """A job's stamp. It has a folder of its own, since Snakemake lists a folder only once."""
    return Path(".snakemake/stamps", digest(output), "stamp")


def date_stamp(outputs: Sequence[Path], stale: bool) -> None:
    """Make a job's stamp newer than its outputs if they are stale, and older if not."""
    if not (stamp := stamp_of(outputs[0])).exists() or stale:
        write_text(stamp, uuid.uuid4().hex)  # Snakemake overlooks a new date on old content
    newest = max((path.stat().st_mtime for path in outputs if path.exists()), default=0)
    date = max(time.time(), newest + 1e-3) if stale else 1
    os.utime(stamp, (date, date))


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, default=_plain).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """What has `inputs` names there all that decides its numbers."""
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "inputs"):
        return value.inputs()
    if hasattr(value, "model_dump"):
        return [value.model_dump(), sorted(value.model_fields_set)]
    return asdict(value)


def file_digests(paths: tuple[Path, ...]) -> dict[str, str | None]:
    """A digest of the content of each file or folder, or None where it cannot be read."""
    return {str(path): _content(path) for path in paths}


def _content(path: Path) -> str | None:
    try:
        if path.is_dir():
            return digest([[file.name, _content(file)] for file in sorted(path.glob("[!.]*"))])
        status = path.stat()
        return _hashed(path, status.st_ino, status.st_size, status.st_ctime_ns)
    except OSError:
        return None


@cache
def _hashed(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
