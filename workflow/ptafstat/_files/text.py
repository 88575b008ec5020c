"""Decode a text file, however it was saved."""

from pathlib import Path

from charset_normalizer import from_bytes

from ptafstat._errors import InputError

# What editors and spreadsheets write, the likeliest first. A table has too few words to tell by.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def read_text(path: Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    try:
        matches = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=100)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    found = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
