"""The page's tables, and numbers as a journal prints them. All of it is plain text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ptafstat._physics.units import NANO

Record = Mapping[str, Any]
NONE, GAMMA = "\N{EN DASH}", "\N{GREEK SMALL LETTER GAMMA}"
_MINUS, _RAISED = "\N{MINUS SIGN}", str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Flag(str):
    """A cell that the reader must not miss."""


@dataclass(frozen=True)
class Table:
    """`align` has l or r for each column. `note` stands under the table."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str
    note: str = ""


def fixed(value: float, decimals: int = 1) -> str:
    return f"{value:z,.{decimals}f}".replace("-", _MINUS)


def rounded(value: float, digits: int = 2) -> str:
    """A number to these significant digits, with a power of ten if it is very small or large."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -4 < int(exponent) < 5:
        return fixed(float(f"{mantissa}e{exponent}"), max(digits - 1 - int(exponent), 0))
    power = str(int(exponent)).translate(_RAISED)
    return f"{mantissa.replace('-', _MINUS)}\N{MULTIPLICATION SIGN}10{power}"


def nhz(frequency: float) -> str:
    return fixed(frequency / NANO, 2)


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
