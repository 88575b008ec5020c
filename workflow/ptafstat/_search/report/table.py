"""The tables of the report and the summary, and numbers as a journal prints them, in plain text."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

from ptafstat._physics.units import NANO

Record = Mapping[str, Any]
NONE, GAMMA = "\N{EN DASH}", "\N{GREEK SMALL LETTER GAMMA}"
MASS = "Redshifted chirp mass [M☉]"
_MINUS, _RAISED = "\N{MINUS SIGN}", str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Flag(str):
    """A cell that the reader must not miss."""


@dataclass
class Table:
    """`align` has l or r for each column, and `note` stands below. A blank column is dropped."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str
    note: str = ""

    def __post_init__(self) -> None:
        kept = [set(column) - {NONE, ""} for column in zip(*self.rows, strict=True)]
        self.header, *self.rows = (list(compress(row, kept)) for row in (self.header, *self.rows))
        self.align = "".join(compress(self.align, kept))


def fixed(value: float, decimals: int = 1) -> str:
    return f"{value:z,.{decimals}f}".replace("-", _MINUS)


def rounded(value: float | None, digits: int = 2) -> str:
    """A number to these significant digits, with a power of ten if it is very small or large."""
    if value is None:
        return NONE
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 < int(exponent) < 5:
        return fixed(float(f"{mantissa}e{exponent}"), max(digits - 1 - int(exponent), 0))
    power = str(int(exponent)).translate(_RAISED)
    return f"{mantissa.replace('-', _MINUS)}\N{MULTIPLICATION SIGN}10{power}"


def nhz(frequency: float) -> str:
    return fixed(frequency / NANO, 2)


def band(row: Record) -> str:
    """A row's bin in nHz, or its one frequency."""
    ends = (row.get(end, row["frequency_hz"]) for end in ("low_hz", "high_hz"))
    return " to ".join(dict.fromkeys(map(nhz, ends)))


def direction(place: Record) -> str:
    return f"{fixed(place['ra_deg'])}°, {fixed(place['dec_deg'])}°"


def interval(quantiles: Record, decimals: int = 2) -> str:
    """The median and the 90% interval, or a value that was held."""
    low, median, high = (fixed(quantiles[key], decimals) for key in ("q05", "q50", "q95"))
    return (
        f"{median} ({low} to {high})" if quantiles["q95"] > quantiles["q05"] else f"{median}, held"
    )


def convergence(found: Record) -> str:
    draws = f"{found['effective_draws']:.0f} effective draws"
    return f"yes, with {draws}" if found["converged"] else Flag(f"no, with {draws}")
