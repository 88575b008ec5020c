"""What another paper supplies for a comparison of limits: its bins, and its curve."""

import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.tables.table import Column, read_table
from ptafstat._files.text import as_float, read_text
from ptafstat._physics.units import NANO

_LOWEST_NHZ, _HIGHEST_NHZ = 1e-3, 1e6  # as for a search's own band
# A mistyped number has at most a letter here and there. "1.5 nHz" and "NaN" are no titles either.
_TITLE = re.compile(r"(?!\.?\d|(nan|inf|n/?a)$)(\D+$|.*[^\W\d]{2})", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"log10|(?<!n)(?<!nano)hz", re.IGNORECASE)
_HZ = "nhz", "hz"
_COLUMNS = {
    "frequency": Column(("frequency", "freq", "f", "fgw", "gwfrequency"), _HZ, unless=("low",)),
    "low": Column(("low", "flow", "fmin"), _HZ, required=False),
    "high": Column(("high", "fhigh", "fmax"), _HZ, required=False),
    "h0": Column(("h095", "h0", "h0limit", "h0ul", "limit", "upperlimit", "ul"), preferred="h095"),
}


def read_bins(path: Path, highest: float) -> list[tuple[float, float]]:
    """Bins in Hz, from a file with an edge in nHz on each line. None may pass `highest` Hz."""
    edges: list[float] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        text = line.partition("#")[0].strip(" \t,;\"'")
        if _TITLE.match(text) and _OTHER_UNIT.search(text):
            raise InputError(f"{path}, line {number}: the heading is {text!r}; give edges in nHz")
        if not text or (not edges and _TITLE.match(text)):
            continue  # a blank line, or a title or heading above the edges
        edge, place = as_float(text), f"{path}, line {number}: the edge is {text!r}"
        if math.isnan(edge):
            raise InputError(
                f"{place}; give one number on each line, with a decimal point; put # before words"
            )
        if not edge >= _LOWEST_NHZ:
            raise InputError(f"{place}; give it in nHz, and not in Hz or as a logarithm")
        if edges and edge * NANO <= edges[-1]:
            raise InputError(f"{place}; each must be above the one before")
        if edge * NANO > highest * (1 + 1e-9):
            raise InputError(
                f"{place}, above the search's {highest / NANO:.4g} nHz; raise --fmax-nhz, or "
                "leave that edge out"
            )
        edges.append(edge * NANO)
    if len(edges) < 2:
        raise InputError(f"{path}: a bin needs two edges; give them in nHz, one on each line")
    return list(pairwise(edges))


def read_curve(path: Path) -> dict[str, Any]:
    """A limit's `name`, and its `h0` at each `frequency_hz`. A bin gives one point at each edge."""
    table = read_table(path, _COLUMNS, "frequency_nhz,h0_95 or low_nhz,high_nhz,h0_95")
    keys = ["low", "high"] if {"low", "high"} <= set(table.cells) else ["frequency"]
    if keys[0] not in table.cells:
        raise InputError(f"{path}: a bin needs two edges; give the columns low_nhz and high_nhz")
    h0, ends = table.numbers("h0"), [table.in_si(key) for key in keys]
    table.require_within("h0", h0, 1e-20, 1e-6, "give h0 itself, such as 8e-15")
    for key, values in zip(keys, ends, strict=True):
        low, high = _LOWEST_NHZ * NANO, _HIGHEST_NHZ * NANO
        table.require_within(key, values, low, high, "give a frequency in its column's unit")
    table.require_within(keys[0], ends[0], 0, ends[-1], "a bin's low edge must not pass its high")
    order = ends[0].argsort(kind="stable")
    return {
        "name": path.stem,
        "frequency_hz": [float(end[row]) for row in order for end in ends],
        "h0": h0[order].repeat(len(ends)).tolist(),
    }
