"""Equally likely draws from a chain of noise parameters, whichever sampler wrote it."""

import json
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.feather
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.paths import refuse_other_format
from ptafstat._files.tables.formats import REMARK, split_header, split_rows
from ptafstat._files.text import as_float, read_bytes, read_text
from ptafstat._files.timing.feather import is_feather
from ptafstat._inference.sampling.weights import effective_number, resampled
from ptafstat._physics.arrays import Array

_MODEL = re.compile("nmodel", re.IGNORECASE)
_WEIGHT = re.compile(r"(ln|log)?_?(importance_|posterior_)?(weights?|wt|w)", re.IGNORECASE)
# Other columns that are no parameters, as samplers and pandas write them.
_BOOKKEEPING = re.compile(
    r"|unnamed.*|_*index.*|(ln|log)_?(p|l|post|prob|like|likelihood|prior)|(pt_)?(chain_)?accept|pt",
    re.IGNORECASE,
)
_CHAIN_NAMES = ("chain_1.txt", "chain_1.0.txt")
_ARRAY_SUFFIXES = (".npy", ".npz")
_SAMPLER_COLUMNS = ["lnpost", "lnlike", "chain_accept", "pt_chain_accept"]  # after pars.txt's
_PARAMETER = re.compile("log10[_ ]a|gamma", re.IGNORECASE)

Row = tuple[str, Sequence[Any]]  # where it is, and its cells


@dataclass(frozen=True)
class Chain:
    rows: int
    burn_in: int  # rows
    draws: list[tuple[str, dict[str, Any]]]  # where each is, and its values, not checked yet
    has_models: bool  # whether it is a HyperModel's


class _Table(NamedTuple):
    path: Path
    columns: list[str]
    size: int  # rows
    cells_at: Callable[[set[int]], Iterable[Row]]  # in the file's order
    has_burn_in: bool = True

    def rows(self, chosen: Iterable[int]) -> Iterator[Row]:
        """These rows, each once and in the file's order, with a cell for every column."""
        for place, cells in self.cells_at(set(chosen)):
            if len(cells) < len(self.columns) or any(cells[len(self.columns) :]):
                raise InputError(
                    f"{self.path}, {place}: {len(cells)} values under {len(self.columns)} names; "
                    "correct the row or the names"
                )
            yield place, cells

    def numbers(self, name: str) -> Array:
        """A whole column. It may hold minus infinity, which is the logarithm of no weight."""
        index, values = self.columns.index(name), []
        for place, cells in self.rows(range(self.size)):
            values.append(as_float(cells[index]))
            if not values[-1] < np.inf:
                raise InputError(f"{self.path}, {place}: {name} is {cells[index]!r}; give a number")
        return np.array(values)


def read_chain(given: str, burn_in: float, count: int, model: int | None = None) -> Chain:
    """Up to `count` rows, evenly spaced in weight, after the share `burn_in` of them.

    `model` picks the rows of one model of a HyperModel.
    """
    path, *names = chain_files(given)
    table = _opened(path, *names)
    columns = table.columns
    if not table.size:
        raise InputError(f"{path}: this chain has no rows; give a longer one")
    kept = [
        index
        for index, name in enumerate(columns)
        if not any(pattern.fullmatch(name) for pattern in (_BOOKKEEPING, _MODEL, _WEIGHT))
    ]
    if repeated := [columns[index] for index in kept if columns.count(columns[index]) > 1]:
        raise InputError(f"{path}: two columns are called {repeated[0]}; keep one")

    rows, weights = _rows_of_model(table, model), _weights(table)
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
    found = dict(zip(distinct, table.rows(distinct), strict=True))
    draws = [
        (f"{path}, {place}", {columns[index]: cells[index] for index in kept})
        for place, cells in map(found.__getitem__, chosen.tolist())
    ]
    return Chain(total, first, draws, any(map(_MODEL.fullmatch, columns)))


def _rows_of_model(table: _Table, model: int | None) -> NDArray[np.intp]:
    """The rows of one model of a HyperModel. In the others', parameters only wander."""
    if not (name := next(filter(_MODEL.fullmatch, table.columns), None)):
        if model is not None:
            raise InputError(f"{table.path}: it has no column nmodel, so leave out chain_model")
        return np.arange(table.size)
    numbers = np.rint(table.numbers(name)) + 0.0  # which turns -0 into 0
    present, counts = np.unique(numbers, return_counts=True)
    if model not in present.tolist() and (model is not None or len(present) > 1):
        shares = ", ".join(f"{n:.0f} in {c} rows" for n, c in zip(present, counts, strict=True))
        raise InputError(
            f"{table.path}: this is a HyperModel's chain, with nmodel {shares}; say which model "
            "to use with chain_model (--chain-model)"
        )
    return np.flatnonzero(numbers == (present[0] if model is None else model))


def _weights(table: _Table) -> Array | None:
    """The rows' weights, or None if all weigh the same."""
    if not (found := next(filter(None, map(_WEIGHT.fullmatch, table.columns)), None)):
        return None
    weights = table.numbers(found[0])
    if found[1] and weights.max() > -math.inf:
        weights = np.exp(weights - weights.max())
    if weights.min() < 0 or not weights.any():
        raise InputError(
            f"{table.path}: {found[0]} must be 0 or more, and not all 0; call a column of "
            "logarithms log_weight"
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


def chain_files(given: str) -> list[Path]:
    """The table, and pars.txt if that names its columns."""
    path = Path(given).expanduser()
    if path.is_dir():
        found = [path / name for name in _CHAIN_NAMES if (path / name).is_file()]
        found = found or sorted(path.glob("chain*.np[yz]"))
        if len(found) != 1:
            raise InputError(
                f"{path}: a sampler's folder holds one of {' and '.join(_CHAIN_NAMES)}; "
                "name the chain's file"
            )
        (path,) = found
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the path")
    names = path.with_name("pars.txt")
    if path.name in _CHAIN_NAMES and not names.is_file():
        raise InputError(f"{path}: pars.txt, which names its columns, is missing; add it")
    is_bare = path.name in _CHAIN_NAMES or path.suffix.lower() in _ARRAY_SUFFIXES
    return [path, names] if is_bare and names.is_file() else [path]


def _opened(path: Path, names: Path | None = None) -> _Table:
    """The arguments are those that `chain_files` gives."""
    if path.suffix.lower() in _ARRAY_SUFFIXES:
        return _numpy(path, names)
    if names:
        return _sampler_output(path, names)
    if is_feather(path):
        return _feather(path)
    if read_bytes(path, 4) == b"\x89HDF":
        raise InputError(
            f"{path}: an HDF5 chain is not read, so save it as CSV. For la_forge's: core = "
            "Core(corepath=FILE); pandas.DataFrame(core.chain, columns=core.params)"
            ".to_csv('chain.csv'). For bilby's: bilby.read_in_result(FILE).posterior"
            ".to_csv('chain.csv')"
        )
    refuse_other_format(path)
    text = read_text(path)
    return _bilby(path, text) if text.lstrip().startswith("{") else _text_table(path, text)


def _sampler_output(path: Path, names: Path) -> _Table:
    """Open PTMCMCSampler's chain. It can hold gigabytes, so only the chosen lines are kept."""

    def lines() -> Iterator[tuple[int, bytes]]:
        with path.open("rb") as file:
            yield from ((number, line) for number, line in enumerate(file, 1) if line.strip())

    columns, rows, last = read_text(names).split() + _SAMPLER_COLUMNS, 0, b""
    for _, line in lines():
        rows, last = rows + 1, line
    if rows > 1 and len(last.split()) < len(columns) and not last.endswith(b"\n"):
        warnings.warn(f"{path}: its last row is unfinished, and is left out", stacklevel=2)
        rows -= 1

    def cells_at(chosen: set[int]) -> Iterator[Row]:
        for index, (number, line) in enumerate(lines()):
            if index in chosen:
                yield f"line {number}", line.decode("utf-8-sig", "replace").split()

    return _Table(path, columns, rows, cells_at)


def _of_columns(path: Path, names: Sequence[str], columns: Sequence[Any]) -> _Table:
    lengths = set(map(len, columns))
    if len(lengths) != 1:
        raise InputError(f"{path}: its columns are missing or differ in length; save it again")

    def cells_at(chosen: set[int]) -> Iterator[Row]:
        rows = sorted(chosen)
        picked = (np.asarray(column)[rows].tolist() for column in columns)
        for index, cells in zip(rows, zip(*picked, strict=True), strict=True):
            yield f"row {index + 1}", cells

    return _Table(path, list(names), lengths.pop(), cells_at)


def _feather(path: Path) -> _Table:
    try:
        table = pyarrow.feather.read_table(path)
    except (pa.ArrowException, OSError):
        raise InputError(f"{path}: this feather file is damaged; copy it again") from None
    return _of_columns(path, table.column_names, table.columns)


def _numpy(path: Path, names_file: Path | None) -> _Table:
    """One matrix with a column for each name, or one named array for each parameter."""
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            arrays = {name: loaded[name] for name in loaded.dtype.names or ()} or {"": loaded}
        else:
            with loaded:
                arrays = dict(loaded)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: it is damaged, or holds a pickle, which can run code and is not opened; "
            "save the chain as an array of numbers"
        ) from None
    if any(map(_PARAMETER.search, arrays)):
        return _of_columns(path, list(arrays), [np.ravel(each) for each in arrays.values()])
    matrices = [a for a in arrays.values() if a.ndim == 2 and a.dtype.kind == "f"]
    texts = [
        a.astype(str).tolist() for a in arrays.values() if a.ndim == 1 and a.dtype.kind in "SU"
    ]
    if len(matrices) != 1 or not (names_file or len(texts) == 1):
        raise InputError(
            f"{path}: a chain is one matrix with a row for each draw, beside a pars.txt that names "
            "its columns; save it so"
        )
    names = texts[0] if len(texts) == 1 else read_text(path.with_name("pars.txt")).split()
    columns = list(matrices[0].T)
    if len(columns) == len(names) + len(_SAMPLER_COLUMNS):
        names += _SAMPLER_COLUMNS
    if len(columns) != len(names):
        raise InputError(
            f"{path}: {len(columns)} columns under {len(names)} names; correct pars.txt"
        )
    # A nested sampler's weights may be an array of their own.
    for name, array in arrays.items():
        if array.shape == (len(matrices[0]),) and array.dtype.kind == "f":
            names, columns = [*names, name], [*columns, array]
    return _of_columns(path, names, columns)


def _bilby(path: Path, text: str) -> _Table:
    """Its posterior has equal weights and no burn-in, and may be sorted by likelihood."""
    try:
        content = json.loads(text)["posterior"]["content"]
        columns = {name: np.array(values, dtype=object) for name, values in content.items()}
        table = _of_columns(path, list(columns), list(columns.values()))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{path}: this JSON is no bilby result with a posterior; give one noise dictionary as "
            "noise (--noise)"
        ) from None
    return table._replace(has_burn_in=False)


def _text_table(path: Path, text: str) -> _Table:
    lines = list(enumerate(text.split("\n"), 1))
    # A title may mention a parameter too, but the header is the last line that does.
    headers = [(number, line) for number, line in lines[:100] if _PARAMETER.search(line)]
    if not headers:
        raise InputError(
            f"{path}: no header names a parameter such as gw_log10_A; add one, or give "
            "PTMCMCSampler's folder"
        )
    header = max(headers[::-1], key=lambda found: len(_PARAMETER.findall(found[1])))[1]
    start = next(number for number, line in headers if line == header)

    def lacking(cells: Sequence[str]) -> int:
        """Least for the most parameters, in cells that hold no other separator."""
        return -sum(bool(_PARAMETER.search(c)) and not re.search("[,;|\t]", c) for c in cells)

    separator, names = split_header(path, header, start - 1, lacking)
    if len(names) == 1:
        separator, names = " ", names[0].split()
    body = [
        (number, line)
        for number, line in lines[start:]
        if line.strip(f' "{separator}') and line != header and not REMARK.match(line.lstrip())
    ]

    def cells_at(chosen: set[int]) -> Iterator[Row]:
        for number, line in (body[index] for index in sorted(chosen)):
            _, cells = next(split_rows(path, [line], number - 1, separator))
            # No parameter reaches a thousand, so a comma in a cell is a decimal mark.
            yield f"line {number}", [cell.replace(",", ".") for cell in cells]

    # An apostrophe keeps a spreadsheet from taking a pulsar's name for a formula.
    names = [name.removeprefix("'").replace(" ", "_") for name in names]
    return _Table(path, names, len(body), cells_at)
