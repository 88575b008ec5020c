"""Equally likely draws from a chain of noise parameters."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.noise.chain_tables import ChainTable, Row, open_chain
from ptafstat._files.noise.chain_tables import chain_files as chain_files
from ptafstat._inference.sampling.weights import effective_number, resampled
from ptafstat._physics.arrays import Array

_MODEL = re.compile("nmodel", re.IGNORECASE)
_WEIGHT = re.compile(r"(ln|log)?_?(importance_|posterior_)?(weights?|wt|w)", re.IGNORECASE)
# Other columns that are no parameters, as samplers and pandas write them.
_BOOKKEEPING = re.compile(
    r"|unnamed.*|_*index.*|(ln|log)_?(p|l|post|prob|like|likelihood|prior)|(pt_)?(chain_)?accept|pt",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Chain:
    rows: int
    burn_in: int  # rows
    draws: list[tuple[str, dict[str, Any]]]  # where each is, and its values, not checked yet
    has_models: bool  # whether it is a HyperModel's


def read_chain(given: str, burn_in: float, count: int, model: int | None = None) -> Chain:
    """Up to `count` rows, evenly spaced in weight, after the share `burn_in` of them.

    `model` picks the rows of one model of a HyperModel.
    """
    path, *names = chain_files(given)
    table = open_chain(path, *names)
    columns = table.columns
    if not table.rows:
        raise InputError(f"{path}: this chain has no rows; give a longer one")
    kept = [
        index
        for index, name in enumerate(columns)
        if not any(pattern.fullmatch(name) for pattern in (_BOOKKEEPING, _MODEL, _WEIGHT))
    ]
    if repeated := [columns[index] for index in kept if columns.count(columns[index]) > 1]:
        raise InputError(f"{path}: two columns are called {repeated[0]}; keep one")

    rows, weights = _rows_of_model(path, table, model), _weights(path, table)
    # Whole weights count the repeats of a Markov chain. Others are a nested sampler's.
    is_markov = table.has_burn_in and (weights is None or not (weights % 1).any())
    first = int(burn_in * len(rows)) if is_markov else 0
    if burn_in and not is_markov:
        warnings.warn(f"{path}: these are posterior samples, so none is burn-in", stacklevel=2)
    total, rows = len(rows), rows[first:]
    count = min(count, len(rows))
    if weights is None:
        chosen = np.sort(rows[np.linspace(len(rows) - 1, 0, count).round().astype(int)])
    else:
        chosen = rows[_resampled(path, weights[rows], count)]
    distinct = sorted(set(chosen.tolist()))
    found = dict(zip(distinct, _whole_rows(path, table, set(distinct)), strict=True))
    draws = [
        (f"{path}, {place}", {columns[index]: cells[index] for index in kept})
        for place, cells in map(found.__getitem__, chosen.tolist())
    ]
    return Chain(total, first, draws, any(map(_MODEL.fullmatch, columns)))


def _whole_rows(path: Path, table: ChainTable, chosen: set[int]) -> Iterator[Row]:
    for place, cells in table.rows_at(chosen):
        if len(cells) < len(table.columns) or any(cells[len(table.columns) :]):
            raise InputError(
                f"{path}, {place}: {len(cells)} values under {len(table.columns)} names; "
                "correct the row or the names"
            )
        yield place, cells


def _column(path: Path, table: ChainTable, name: str) -> Array:
    index, values = table.columns.index(name), []
    for place, cells in _whole_rows(path, table, set(range(table.rows))):
        try:
            values.append(float(cells[index]))
        except (TypeError, ValueError):
            values.append(math.nan)
        if not values[-1] < math.inf:
            raise InputError(f"{path}, {place}: {name} is {cells[index]!r}; give a number")
    return np.array(values)


def _rows_of_model(path: Path, table: ChainTable, model: int | None) -> NDArray[np.intp]:
    """The rows of one model of a HyperModel. In the others', parameters only wander."""
    if not (name := next(filter(_MODEL.fullmatch, table.columns), None)):
        if model is not None:
            raise InputError(f"{path}: it has no column nmodel, so leave out chain_model")
        return np.arange(table.rows)
    numbers = np.rint(_column(path, table, name)) + 0.0  # which turns -0 into 0
    present, counts = np.unique(numbers, return_counts=True)
    if model not in present.tolist() and (model is not None or len(present) > 1):
        shares = ", ".join(f"{n:.0f} in {c} rows" for n, c in zip(present, counts, strict=True))
        raise InputError(
            f"{path}: this is a HyperModel's chain, with nmodel {shares}; say which model to use "
            "with chain_model (--chain-model)"
        )
    return np.flatnonzero(numbers == (present[0] if model is None else model))


def _weights(path: Path, table: ChainTable) -> Array | None:
    """The rows' weights, or None if all weigh the same."""
    if not (found := next(filter(None, map(_WEIGHT.fullmatch, table.columns)), None)):
        return None
    weights = _column(path, table, found[0])
    if found[1] and weights.max() > -math.inf:
        weights = np.exp(weights - weights.max())
    if weights.min() < 0 or not weights.any():
        raise InputError(
            f"{path}: {found[0]} must be 0 or more, and not all 0; call a column of logarithms "
            "log_weight"
        )
    return weights if np.ptp(weights) else None


def _resampled(path: Path, weights: Array, count: int) -> NDArray[np.intp]:
    """The rows at `count` even steps of the summed weight, so that no seed is needed."""
    if not weights.any():
        raise InputError(f"{path}: the rows that are left have no weight; use other rows")
    warnings.warn(
        f"{path}: rows are drawn by their weights, which leave {effective_number(weights):.0f} "
        "effective ones",
        stacklevel=2,
    )
    return resampled(weights, count, 0.5)
