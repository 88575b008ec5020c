"""The white noise of a par file, in the order in which tempo2 applies it."""

from collections.abc import Iterator

import numpy as np

from ptafstat._files.timing.par_noise import Step
from ptafstat._files.timing.tempo2.par import Line, Par
from ptafstat._files.timing.tempo2.terms import selection
from ptafstat._files.timing.tempo2.tim import Tim

_KINDS = {
    "EQUAD": "t2equad", "T2EQUAD": "t2equad", "EFAC": "efac", "T2EFAC": "efac", "TNEF": "efac",
    "GLOBAL_EFAC": "efac", "TNGLOBALEF": "efac", "TNGLOBALEQ": "tnequad", "TNEQ": "tnequad",
    "TNSQ": "tnequad", "ECORR": "ecorr",
}  # fmt: skip
# Within a stage, tempo2 goes through a TOA's flags from left to right.
_STAGES = (
    ("EQUAD",), ("T2EQUAD", "T2EFAC"), ("EFAC",), ("GLOBAL_EFAC",), ("TNGLOBALEF",),
    ("TNGLOBALEQ",), ("TNEF", "TNEQ", "TNSQ"), ("ECORR",),
)  # fmt: skip


def idle_lines(par: Par, tim: Tim) -> list[tuple[str, ...]]:
    """The place, key and selector of each line of white noise that selects no TOA."""
    lines = [line for line in (*par.listed, *tim.lines) if line.key in _KINDS and line.selector]
    idle = (line for line in lines if not selection(line, tim, par.by_tempo2).any())
    return [(line.place, line.written, *line.selector) for line in idle]


def white_steps(par: Par, tim: Tim, notes: list[str]) -> Iterator[Step]:
    given = [*par.listed, *par.lines.values(), *tim.lines]
    given = [line for line in given if line.key in _KINDS]
    # PINT applies a repeated line once, and a line for all TOAs has only one value.
    unique = {
        (line.key, line.selector, index * (par.by_tempo2 and bool(line.selector))): line
        for index, line in enumerate(given)
    }
    for stage in _STAGES:
        steps = []
        for line in (line for line in unique.values() if line.key in stage):
            value, places = _value(line, tim, notes), np.zeros(len(tim.toas), dtype=int)
            if line.selector and line.selector[0].startswith("-") and par.by_tempo2:
                places = tim.places_of(line.selector[0].lstrip("-"), line.selector[1], False)
            elif line.selector:
                places[~selection(line, tim, par.by_tempo2)] = -1
            for place in np.unique(places[places >= 0]):
                step = Step(_KINDS[line.key], value, places == place)
                steps.append(((place, stage.index(line.key)), step))
        yield from (step for _, step in sorted(steps, key=lambda each: each[0]))


def _value(line: Line, tim: Tim, notes: list[str]) -> float | np.ndarray:
    """A factor, or seconds."""
    value, kind = line.number(), _KINDS[line.key]
    if line.key.startswith("TNGLOBAL") and not value:  # tempo2's way to say that there is none
        return float(kind == "efac")
    if kind == "efac" and value <= 0:
        raise line.error("must be above zero; correct the line")
    if kind == "efac":
        return value
    if line.key == "TNSQ":
        lengths = tim.total("tobs")
        if not lengths[selection(line, tim, True)].all():
            raise line.error("needs the flag -tobs at each of its TOAs; add it")
        return 10**value / np.sqrt(np.where(lengths > 0, lengths, 1))
    if kind == "tnequad":
        if value > 0:
            raise line.error("is log10 of seconds, and so below zero; correct the line")
        return 10**value
    if value < 0:
        notes.append(f"a negative {line.written} is read as log10 of seconds")
        return 10**value
    return value * 1e-6
