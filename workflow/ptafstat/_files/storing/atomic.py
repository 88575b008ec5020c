"""Write a file so that it is either whole or absent."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Of every result file. Raise it only together with a tested reader for the older ones.
FORMAT_VERSION = 1


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block finishes."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_record(path: str | Path, content: dict[str, Any]) -> None:
    """JSON that starts with the format version."""
    record = {"format_version": FORMAT_VERSION, **content}
    write_text(path, json.dumps(record, indent=2, allow_nan=False) + "\n")


def read_record(path: str | Path) -> dict[str, Any]:
    return json.loads(Path(path).read_text(encoding="utf-8"))
