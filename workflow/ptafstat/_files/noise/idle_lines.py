"""A par file's noise lines that select none of its TOAs: spare in one pulsar, or a mistake."""

from collections.abc import Sequence

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.timing.record import Timing
from ptafstat._files.timing.tempo2.par import number
from ptafstat._notes import MOST_CHOICES, ArrayNotes, some_of
from ptafstat._physics.units import DAY


def check_idle_lines(timing: Timing, array: Sequence[Timing], notes: ArrayNotes) -> None:
    """Refuse one that selects no TOA of the whole `array` either, and note the others."""
    for place, key, kind, *words in timing.par_noise.idle if timing.par_noise else ():
        if there_are := _alternatives(kind, words, array):
            raise InputError(
                f"{place}: {key} {kind} {' '.join(words)} selects no TOA, as they have "
                f"{there_are}; correct or remove the line, or have the noise fitted (--fit-pulsars)"
            )
        notes.add("some of its par file's noise lines select none of its TOAs", timing.name)


def _alternatives(kind: str, words: list[str], array: Sequence[Timing]) -> str:
    """What the TOAs have in place of this selection, or "" if some have it."""
    if kind in ("MJD", "FREQ"):
        each = (t.toas / DAY if kind == "MJD" else t.radio_frequencies for t in array)
        values, (low, high) = np.concatenate([v for v in each if v is not None]), map(number, words)
        is_met = ((low <= values) & (values <= high)).any()
        return "" if is_met else f"{kind} {values.min():.0f} to {values.max():.0f}"
    if not kind.startswith("-"):  # the names of files and sites are not kept
        return ""
    flags = [(name, texts) for timing in array for name, texts in timing.flags.items()]
    own = [texts for name, texts in flags if name.lower() == kind.lstrip("-").lower()]
    if not own:
        return f"the flags {some_of(sorted(f'-{name}' for name, _ in flags), MOST_CHOICES)}"
    labels = np.unique(np.concatenate(own)).tolist()
    return "" if words[0] in labels else f"{kind} {some_of(filter(None, labels), MOST_CHOICES)}"
