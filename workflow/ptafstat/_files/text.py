"""Decode a text file, however it was saved."""

from pathlib import Path

from charset_normalizer import from_bytes

from ptafstat._errors import InputError

# What editors and spreadsheets write. Among all encodings, a short table could pass for any.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def read_text(path: Path) -> str:
    """The file's text, with plain newlines, spaces and minus signs."""
    try:
        found = from_bytes(path.read_bytes(), cp_isolation=_ENCODINGS, threshold=1).best()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path}: not a text file; save it as text in UTF-8")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\u00a0", " ").replace("\u2212", "-").rstrip("\x1a")
