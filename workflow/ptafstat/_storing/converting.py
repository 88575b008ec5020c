"""Convert par and tim files to feather files: one pulsar, or many on every core."""

import hashlib
import re
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from loky import BrokenProcessPool, ProcessPoolExecutor

from ptafstat._errors import InputError
from ptafstat._machine import installed_bytes, usable_cores, use_one_blas_thread
from ptafstat._reading.timing.feather import own_metadata
from ptafstat._reading.timing.overrides import AS_WRITTEN, Overrides
from ptafstat._reading.timing.par_files import (
    ParTim,
    listed_files,
    require_used,
    split_files,
    tim_of,
)
from ptafstat._reading.timing.par_tim import parsed, read_par_tim
from ptafstat._reading.timing.pint_files import require_pint
from ptafstat._reading.timing.tempo2.par import read_par
from ptafstat._storing.code import code_digest
from ptafstat._storing.feather import write_feather
from ptafstat._storing.freshness import digest

_BYTES_A_JOB = 2e9  # allows for PINT with some tens of thousands of TOAs


class Outcome(NamedTuple):
    name: str
    notes: Sequence[str] = ()
    failure: str = ""
    was_current: bool = False


def convert(par: Path, tim: Path, out: Path, overrides: Overrides = AS_WRITTEN) -> tuple[str, ...]:
    """Write one pulsar's par and tim files as a feather file. Gives the notes that it holds."""
    pair = ParTim(Path(par), Path(tim))
    made_from = digest_of(pair, overrides)
    with warnings.catch_warnings(record=True, action="always") as caught:
        timing = read_par_tim(pair, overrides)
    notes = *timing.notes, *dict.fromkeys(str(each.message) for each in caught or ())
    write_feather(Path(out), replace(timing, notes=notes), made_from)
    return notes


def digest_of(pair: ParTim, overrides: Overrides) -> str:
    """Of the content of its files, of the options, and of the code that converts them."""
    whole = hashlib.sha256(f"{code_digest('_storing.converting')} {overrides}".encode())
    for file in pair.files():
        whole.update(hashlib.sha256(file.read_bytes()).digest())
    return whole.hexdigest()


def feather_stem(pair: ParTim, overrides: Overrides) -> str:
    """Two data sets may have files of one name, and two searches may read one file differently."""
    state = [*pair, *filter(None, overrides)]
    return re.sub(r"[^\w+-]", "_", pair.stem) + f"_{digest(state)[:8]}"


def with_feathers(
    items: list[Any],
    folder: Path,
    overrides: Overrides,
    progress: Callable[[str, int], Callable[[int], object]],
) -> list[Any]:
    """The `items`, with a feather file in `folder` in the place of each par file and its tim."""
    pairs = [item for item in items if isinstance(item, ParTim)]
    targets = {pair: folder / f"{feather_stem(pair, overrides)}.feather" for pair in pairs}
    for pair in pairs:  # a mistake in the last must not wait minutes for the others
        with warnings.catch_warnings(action="ignore"):  # converting it gives them again
            parsed(pair, overrides)
    jobs = {target: pair for pair, target in targets.items()}
    outcomes = _converted_on_every_core(jobs, partial(progress, "Reading"), overrides)
    if failures := [outcome.failure for outcome in outcomes if outcome.failure]:
        raise InputError("\n".join(failures))
    return [targets[item] if isinstance(item, ParTim) else item for item in items]


def convert_all(
    paths: Sequence[Path],
    out: Path,
    start: Callable[[int], Callable[[int], object]],
    overrides: Overrides,
) -> list[Outcome]:
    """One pulsar's failure stops no other. A feather file of the same input is kept.

    `start` takes the number of pulsars to convert, and gives a function that counts them off.
    """
    jobs, failed = _planned(paths, out)
    return sorted(failed + _converted_on_every_core(jobs, start, overrides))


def _converted_on_every_core(
    jobs: dict[Path, ParTim], start: Callable[[int], Callable[[int], object]], overrides: Overrides
) -> list[Outcome]:
    outcomes = []
    for target, pair in list(jobs.items()):
        if (record := own_metadata(target)).get("digest") == digest_of(pair, overrides):
            outcomes.append(Outcome(target.stem, record["notes"], was_current=True))
            del jobs[target]
    if not jobs:
        return outcomes
    require_pint()
    advance = start(len(jobs))
    workers = min(len(jobs), usable_cores(), int(installed_bytes() / _BYTES_A_JOB))
    if workers <= 1:
        for target, pair in jobs.items():
            outcomes.append(_converted(pair, target, overrides))
            advance(1)
        return outcomes
    # The largest first, so that none is left running alone at the end.
    order = sorted(jobs, key=lambda target: -sum(f.stat().st_size for f in jobs[target].files()))
    pool = ProcessPoolExecutor(workers)  # loky's does not run a user's script again in each
    try:
        futures = {
            pool.submit(_converted, jobs[target], target, overrides): target for target in order
        }
        for future in as_completed(futures):
            try:
                outcomes.append(future.result())
            except BrokenProcessPool:
                target = futures[future]
                failure = f"{jobs[target].par}: a process was killed, perhaps for memory; run again"
                outcomes.append(Outcome(target.stem, failure=failure))
            advance(1)
    finally:
        pool.shutdown(kill_workers=True)
    return outcomes


def _planned(paths: Sequence[Path], out: Path) -> tuple[dict[Path, ParTim], list[Outcome]]:
    """The input of each feather file, and the par files that fail already."""
    pars, tims = split_files(listed_files(paths))
    jobs: dict[Path, ParTim] = {}
    failed = []
    for par in pars:
        try:
            with warnings.catch_warnings(action="ignore"):  # converting it gives them again
                name = re.sub(r"[^\w+-]", "_", read_par(par).name)
            target = out / f"{name}.feather"
            if target in jobs:
                raise InputError(f"{par}: {name} is also in {jobs[target].par}; keep one")
            if target.exists() and not own_metadata(target):
                raise InputError(f"{par}: {target} was not made by convert; choose another folder")
            jobs[target] = ParTim(par, tim_of(par, tims, alone=len(pars) == 1))
        except InputError as error:
            failed.append(Outcome(par.stem, failure=str(error)))
    if not failed:
        require_used(tims, list(jobs.values()))
    return jobs, failed


def _converted(pair: ParTim, target: Path, overrides: Overrides) -> Outcome:
    use_one_blas_thread()
    try:
        return Outcome(target.stem, convert(*pair, target, overrides))
    except (InputError, OSError, MemoryError) as error:
        failure = str(error) if isinstance(error, InputError) else f"{pair.par}: {error!r}"
        if target.exists():
            failure += f" ({target} is still that of its earlier files)"
        return Outcome(target.stem, failure=failure)
