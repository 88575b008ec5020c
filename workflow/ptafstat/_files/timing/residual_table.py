"""Plain tables of residuals: one row for each TOA, of one pulsar or many."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ptafstat._files.tables.positions import (
    NAME_AND_POSITION,
    check_positions,
    position_in,
    position_keys,
)
from ptafstat._files.tables.table import TIME_UNITS, Column, Table, first_repeat, read_table
from ptafstat._files.timing.record import Timing
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import quadratic_design
from ptafstat._physics.sky import separation
from ptafstat._physics.units import DAY

_FLAGS = "f", "fe", "be", "group", "sys", "B", "pta"  # headed flag_f, and so on
_COLUMNS = {
    **NAME_AND_POSITION,
    "mjd": Column(("mjd", "toamjd", "timemjd", "epochmjd"), ("", "d", "day", "days")),
    "residual": Column(("residual", "residuals", "resid", "res"), TIME_UNITS),
    "error": Column(("error", "errors", "err", "toaerr", "uncertainty", "sigma"), TIME_UNITS),
    "backend": Column(("backend",), required=False),
    "frequency": Column(("freq", "frequency", "radiofrequency"), ("mhz",), required=False),
    **{f"-{flag}": Column((f"flag{flag.lower()}",), required=False) for flag in _FLAGS},
}
_SAME_PULSAR = np.radians(0.01)


def read_residual_table(path: Path, quadratic: bool) -> list[Timing]:
    table = read_table(path, _COLUMNS, "pulsar,ra_deg,dec_deg,mjd,residual_us,error_us")
    toas, residuals = _dates(table) * DAY, table.in_si("residual")
    errors = table.in_si("error", positive=True)
    backends = np.array(table.cells["backend"]) if "backend" in table.cells else None
    radio = table.numbers("frequency", positive=True) if "frequency" in table.cells else None
    flags = {} if backends is None else {"f": backends}
    flags |= {
        flag: np.array(table.cells[f"-{flag}"]) for flag in _FLAGS if f"-{flag}" in table.cells
    }
    rows_of = defaultdict(list)
    for row, name in enumerate(table.names()):
        rows_of[name.casefold()].append(row)
    firsts = [rows[0] for rows in rows_of.values()]
    if repeat := first_repeat(_spelling(table, row) for row in firsts):
        line = table.lines[firsts[repeat[0]]]
        problem = f"line {line} has another name at this position; use one spelling"
        raise table.error(firsts[repeat[1]], "name", problem)
    check_positions(table, firsts)
    return [
        Timing(
            origin=str(path),
            name=table.cells["name"][rows[0]],
            position=_only_position(table, rows),
            toas=toas[rows],
            residuals=residuals[rows],
            errors=errors[rows],
            design_matrix=quadratic_design(toas[rows]) if quadratic else None,
            backends=None if backends is None else backends[rows],
            radio_frequencies=None if radio is None else radio[rows],
            flags={flag: values[rows] for flag, values in flags.items()},
            needs_dictionary=False,
        )
        for rows in rows_of.values()
    ]


def _dates(table: Table) -> Array:
    dates = table.numbers("mjd")
    if np.abs(dates).max() > 1e5 or (dates.min() > 1950 and dates.max() < 2100):
        problem = "give Modified Julian Dates in days, not seconds, years or Julian Dates"
        raise table.error(int(np.abs(dates).argmax()), "mjd", problem)
    if repeat := first_repeat(zip(*table.cells.values(), strict=True)):
        problem = f"this row repeats line {table.lines[repeat[0]]}; keep one"
        raise table.error(repeat[1], "mjd", problem)
    return dates


def _spelling(table: Table, row: int) -> tuple[str, ...]:
    return tuple(table.cells[key][row] for key in position_keys(table))


def _only_position(table: Table, rows: list[int]) -> Array:
    position = position_in(table, rows[0])
    spellings = {_spelling(table, row): row for row in rows}
    for row in spellings.values():
        if separation(position, position_in(table, row)) > _SAME_PULSAR:
            raise table.error(
                row, "name", f"line {table.lines[rows[0]]} puts it elsewhere; give one position"
            )
    return position
