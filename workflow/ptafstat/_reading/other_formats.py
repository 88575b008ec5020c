"""Recognise the field's files that are not read here, and say what to do instead."""

import re
from pathlib import Path

from ptafstat._errors import InputError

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


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(20_000).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return b""


def refuse_other_format(path: Path) -> None:
    """Raise if `path`, which could not be read, is of a known kind."""
    start = _start_of(path)
    for mark, message in _FORMATS.items():
        if re.search(mark, start, re.MULTILINE):
            raise InputError(f"{path}: {message}") from None
    if (headers := _RESIDUALS.findall(start)) and not any(map(_POSITION.search, headers)):
        raise InputError(
            f"{path}: these residuals have no pulsar position; add the columns pulsar, ra_deg "
            "and dec_deg, under a header such as pulsar,ra_deg,dec_deg,mjd,residual_us,error_us"
        ) from None
