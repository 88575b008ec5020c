"""Decode a text file, however it was saved."""

from pathlib import Path

from charset_normalizer import from_bytes

from ptafstat._errors import InputError

# What editors and spreadsheets write, by how likely each is. A table has too few words to tell by.
_ENCODINGS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}


def read_text(path: Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    try:
        matches = from_bytes(path.read_bytes(), cp_isolation=list(_ENCODINGS), threshold=100)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not (texts := [match for match in matches if "\0" not in str(match)]):
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    text = str(min(texts, key=lambda match: _ENCODINGS[match.encoding]))
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
