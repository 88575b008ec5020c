"""Convert par and tim files to feather files: one pulsar, or many on every core."""

import hashlib
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ptafstat._errors import InputError
from ptafstat._files.storing.code import code_digest
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.storing.freshness import digest
from ptafstat._files.timing.feather import own_metadata
from ptafstat._files.timing.overrides import AS_WRITTEN, Overrides
from ptafstat._files.timing.par_files import ParTim, pairs_in
from ptafstat._files.timing.par_tim import on_one_time_scale, parsed, read_par_tim
from ptafstat._files.timing.pint_files import have_changed, require_pint
from ptafstat._files.timing.tempo2.par import read_par
from ptafstat._processes import KILLED, on_every_core


class Outcome(NamedTuple):
    name: str
    notes: Sequence[str] = ()
    failure: str = ""
    was_current: bool = False


def convert(pair: ParTim, out: Path, overrides: Overrides = AS_WRITTEN) -> tuple[str, ...]:
    """Write one pulsar's par and tim files as a feather file. Gives the notes that it holds."""
    made_from = digest_of(pair, overrides)
    with warnings.catch_warnings(record=True, action="always") as caught:
        timing = read_par_tim(pair, overrides)
    notes = *timing.notes, *dict.fromkeys(str(each.message) for each in caught or ())
    write_feather(Path(out), replace(timing, notes=notes), made_from)
    return notes


def digest_of(pair: ParTim, overrides: Overrides) -> str:
    """A digest of the content of its files, of the options, and of the code that converts them."""
    whole = hashlib.sha256(f"{code_digest('_files.storing.converting')} {overrides}".encode())
    for file in pair.files():
        whole.update(hashlib.sha256(file.read_bytes()).digest())
    return whole.hexdigest()


def has_old_clocks(feather: Path) -> bool:
    """Whether a public clock file has changed since it was converted."""
    return have_changed(own_metadata(feather).get("clocks", {}))


def feather_stem(pair: ParTim, overrides: Overrides) -> str:
    """Two data sets may have files of one name, and two searches may read one file differently."""
    state = [pair.par, *pair.tims, *filter(None, overrides)]
    return re.sub(r"[^\w+-]", "_", pair.stem) + f"_{digest(state)[:8]}"


def with_feathers(
    items: list[Any],
    folder: Path,
    overrides: Overrides,
    progress: Callable[[str, int], Callable[[int], object]],
) -> list[Any]:
    """The `items`, with a feather file in `folder` in the place of each par file and its tim."""
    pairs = [item for item in items if isinstance(item, ParTim)]
    overrides = on_one_time_scale(overrides, pairs)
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
    overrides = on_one_time_scale(overrides, jobs.values())
    return sorted(failed + _converted_on_every_core(jobs, start, overrides))


def _converted_on_every_core(
    jobs: dict[Path, ParTim], start: Callable[[int], Callable[[int], object]], overrides: Overrides
) -> list[Outcome]:
    outcomes = []
    for target, pair in list(jobs.items()):
        record = own_metadata(target)
        if record.get("digest") == digest_of(pair, overrides) and not has_old_clocks(target):
            outcomes.append(Outcome(target.stem, record["notes"], was_current=True))
            del jobs[target]
    if not jobs:
        return outcomes
    require_pint()
    advance = start(len(jobs))
    order = sorted(jobs.items(), key=lambda job: -job[1].size())
    for (target, pair), outcome in on_every_core(partial(_converted, overrides=overrides), order):
        outcomes.append(outcome or Outcome(target.stem, failure=f"{pair.par}: {KILLED}"))
        advance(1)
    return outcomes


def _planned(paths: Sequence[Path], out: Path) -> tuple[dict[Path, ParTim], list[Outcome]]:
    """The input of each feather file, and the par files that fail already."""
    jobs: dict[Path, ParTim] = {}
    failed = []
    for pair in pairs_in(paths):
        par = pair.par
        try:
            with warnings.catch_warnings(action="ignore"):  # converting it gives them again
                name = re.sub(r"[^\w+-]", "_", read_par(par).name)
            target = out / f"{name}.feather"
            if target in jobs:
                raise InputError(
                    f"{par}: {name} is also in {jobs[target].par}; give each release its own --out"
                )
            if target.exists() and not own_metadata(target):
                raise InputError(f"{par}: {target} was not made by convert; choose another folder")
            jobs[target] = pair
        except InputError as error:
            failed.append(Outcome(par.stem, failure=str(error)))
    return jobs, failed


def _converted(job: tuple[Path, ParTim], overrides: Overrides) -> Outcome:
    target, pair = job
    try:
        return Outcome(target.stem, convert(pair, target, overrides))
    except (InputError, OSError, MemoryError) as error:
        failure = str(error) if isinstance(error, InputError) else f"{pair.par}: {error!r}"
        if target.exists():
            failure += f" ({target} is still that of its earlier files)"
        return Outcome(target.stem, failure=failure)
