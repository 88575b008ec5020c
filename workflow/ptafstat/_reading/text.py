"""Decode a text file, however it was saved."""

import codecs
import warnings
from pathlib import Path

from ptafstat._errors import InputError

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """The file's text, with plain newlines and spaces and no byte-order mark."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            warnings.warn(f"{path}: not UTF-8, so it was read as Windows-1252", stacklevel=2)
    if "\0" in text:
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Mostly ASCII text in UTF-16 has a zero in every other byte.
    sample = raw[:200]
    for start, encoding in (1, "utf-16-le"), (0, "utf-16-be"):
        if sample[start::2].count(0) > 0.4 * len(sample):
            return encoding
    return "utf-8"
