"""The files that a user's path stands for, and advice on the field's kinds that are not read."""

import glob
import os
import re
from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._files.text import read_bytes

# What the start of each kind holds. It is read without zero bytes, so that UTF-16 matches too.
_FORMATS = {
    rb"\A\x80": "a pickle can run code, so it is not opened; save it with to_feather",
    rb"\A\x89HDF": "this is an HDF5 pulsar; load it with h5pulsar, and pass that object to "
    "pf.search, or save it with enterprise's to_feather",
    rb"^(efac|equad|jitter_q)-\S+\s+[-\d]|^RN-Amplitude\s": "this is a PAL2 noise file; write it "
    "as JSON, with efac-BACKEND as PULSAR_BACKEND_efac, equad- as _log10_tnequad, jitter_q- as "
    "_log10_ecorr, and RN-Amplitude and RN-spectral-index as PULSAR_red_noise_log10_A and _gamma",
    rb"^PSR[JB]?[ \t]+\S+\s*$": "this is a par file; give it as data, under a name that ends "
    "in .par and with its tim file, and its noise is read with it",
    rb"^FORMAT[ \t]+1\s*$": "this is a tim file; give it with its par file, under names that end "
    "in .tim and .par",
}
_RESIDUALS = re.compile(rb"^(?=.*mjd)(?=.*resid).*$", re.IGNORECASE | re.MULTILINE)
_POSITION = re.compile(rb"(?<![a-z])(ra|dec|elat|elong|right)", re.IGNORECASE)


def files_in(folder: Path, suffix: str) -> list[Path]:
    """What is not hidden and ends in `suffix`, by name. Empty if there is no such folder."""
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(f for f in entries if f.name[0] != "." and f.name.lower().endswith(suffix))


def files_at(given: str | os.PathLike[str], suffix: str) -> list[Path]:
    """A file, the matches of a glob pattern, or a folder's files with `suffix`, by name."""
    path = Path(given).expanduser()
    if not path.is_dir():
        if files := [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))):  # noqa: PTH207
            return files
        raise InputError(f"{path}: no such file; check the path")
    if files := files_in(path, suffix):
        return files
    for file in filter(Path.is_file, files_in(path, "")):
        refuse_other_format(file)
    raise InputError(f"{path}: this folder holds no {suffix} file; name the files")


def release_folder(file: Path) -> tuple[str, ...]:
    """The end of the path to the release that a pulsar's file is in."""
    folders = list(Path(os.path.abspath(file)).parent.parts[1:])  # noqa: PTH100
    while folders and re.fullmatch(r"(?i)par|(psr[ _]?)?[bj]\d{4}[-+]\d\d.*", folders[-1]):
        folders.pop()
    return tuple(folders[-4:])


def refuse_other_format(path: Path) -> None:
    """Raise if `path`, which could not be read, is of a known kind."""
    start = read_bytes(path, 20_000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for mark, message in _FORMATS.items():
        if re.search(mark, start, re.MULTILINE):
            raise InputError(f"{path}: {message}") from None
    if (headers := _RESIDUALS.findall(start)) and not any(map(_POSITION.search, headers)):
        raise InputError(
            f"{path}: these residuals have no pulsar position; add the columns pulsar, ra_deg "
            "and dec_deg, under a header such as pulsar,ra_deg,dec_deg,mjd,residual_us,error_us"
        ) from None
