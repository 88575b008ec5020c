"""Know whether a result is current from content alone: no file time, no record of Snakemake's.

A finished job leaves a receipt, with the digest of all that decided its result and that of each
file it read from other jobs or wrote. The result is current while the first is the wanted one and
the files are unchanged.
"""

import hashlib
import json
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

from ptafstat._storing.atomic import read_record, write_record


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state, default=_plain).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """What has `inputs` names there all that decides its numbers."""
    if hasattr(value, "inputs"):
        return value.inputs()
    if hasattr(value, "model_dump"):
        return [value.model_dump(), sorted(value.model_fields_set)]
    return asdict(value)


def file_digest(path: Path) -> str | None:
    """Of its content, or None if it cannot be read."""
    try:
        status = path.stat()
        return _hashed(path, status.st_ino, status.st_size, status.st_ctime_ns)
    except OSError:
        return None


@cache
def _hashed(path: Path, *version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def write_receipt(receipt: Path, wanted: str, files: list[Path], notes: list[str]) -> None:
    write_record(
        receipt, {"digest": wanted, "files": list(map(file_digest, files)), "notes": notes}
    )


def current_notes(receipt: Path, wanted: str, files: list[Path]) -> list[str] | None:
    """The notes of a result that is current, and None for any other."""
    found = list(map(file_digest, files))
    try:
        record = read_record(receipt)
        whole = all(found) and record["files"] == found
        return record["notes"] if whole and record["digest"] == wanted else None
    except (OSError, ValueError, KeyError, TypeError):
        return None
