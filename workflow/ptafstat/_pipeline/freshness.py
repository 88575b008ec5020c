"""Know when a result is stale, without relying on Snakemake's own records.

Realisations are stored under a digest of everything that decides them. A result with a fixed name
instead takes a stamp as input: an empty file named by such a digest. New settings make a new
stamp, which is younger than the result. A job deletes its result's other stamps, so going back
to old settings makes a young stamp too.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

_STAMPS = Path("results/.stamps")


def digest(state: Any) -> str:
    return hashlib.sha256(json.dumps(state).encode()).hexdigest()[:16]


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
