"""Know when a result is stale, without relying on Snakemake's own records.

Realisations are stored under a digest of everything that decides them. A result with a fixed name
instead takes a stamp as input: an empty file named by such a digest. New settings make a new
stamp, which is younger than the result. A job deletes its result's other stamps, so going back
to old settings makes a young stamp too.
"""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from ptafstat._software import PACKAGE

_STAMPS = Path("results/.stamps")


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state).encode()).hexdigest()[:16]


@cache
def code_digest(*patterns: str) -> str:
    """Of the package's files that match `patterns`."""
    files = sorted({path for pattern in patterns for path in PACKAGE.glob(pattern)})
    return digest([path.read_text(encoding="utf-8") for path in files])


def stamp(result: str, state: Any) -> str:
    path = _STAMPS / result / digest(state)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return str(path)


def retire_other_stamps(current: str) -> None:
    for path in Path(current).parent.iterdir():
        if path.name != Path(current).name:
            path.unlink(missing_ok=True)
