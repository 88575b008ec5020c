"""Read a user's file: its first bytes, or its text however that was saved."""

import math
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from ptafstat._errors import InputError

# What editors and spreadsheets write, by how likely each is. A table has too few words to tell by.
_ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The file's first `count` bytes, or all of them."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    matches = from_bytes(read_bytes(path), cp_isolation=list(_ENCODINGS), threshold=100)
    if not (texts := [match for match in matches if "\0" not in str(match)]):
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    text = str(min(texts, key=lambda match: _ENCODINGS[match.encoding]))
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")


def as_float(value: Any) -> float:
    """A number from a file, or NaN for anything else."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
