"""Split realisations into jobs, keeping every batch that is already done."""

import re
from pathlib import Path


def batch_files(folder: Path, total: int, size: int) -> list[str]:
    """Files FIRST-LAST.csv in `folder` that together cover realisations 0 to `total` - 1."""
    names = (re.fullmatch(r"(\d+)-(\d+)\.csv", path.name) for path in folder.glob("*.csv"))
    done = dict(sorted((int(name[1]), int(name[2])) for name in names if name))
    starts = iter(done)
    files, first, next_done = [], 0, -1
    while first < total:
        while next_done <= first:
            next_done = next(starts, total)
        last = done.get(first, min(first + size, next_done, total) - 1)
        files.append(str(folder / f"{first}-{last}.csv"))
        first = max(last, first) + 1
    return files
