"""Evaluate Fe over the sky, in blocks that stay in the processor's cache."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, groupby

import numpy as np

from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array, Scratch
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._statistic.elimination import f_values, orthonormal_templates
from ptafstat._statistic.products import Patterns, Products

# These sizes were the quickest on a processor with 1 MB of cache for each core.
_VALUES_PER_BLOCK = 10_000
_DIRECTIONS_FOR_MAXIMA, _SETS_FOR_MAXIMA = 1032, 100
_WEAK_COUPLING = 0.3  # beyond this, the bound on Fe leaves so many directions that it saves nothing


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.scratch = Scratch(2_000_000)


_per_thread = _PerThread()


def _fill(
    maps: Sequence[Array], batches: Sequence[Products], antenna: Antenna, directions: Directions
) -> None:
    """Write the F of each batch into its map, for one block of directions."""
    scratch = _per_thread.scratch
    scratch.used = 0
    values = antenna.patterns(directions, scratch)
    used_by_values = scratch.used
    for _, same_basis in groupby(zip(maps, batches, strict=True), lambda one: id(one[1].rotation)):
        scratch.used, patterns = used_by_values, None
        for own, batch in same_basis:
            patterns = patterns or Patterns(values, batch.rotation, scratch)
            if batch.is_diagonal:
                _ = patterns.pairs  # now, in scratch space that outlasts the batch
            used, height = scratch.used, _rows_per_block(batch, len(directions))
            for first in range(0, len(batch), height):
                part = batch[first : first + height]
                x, matrix = patterns.correlate(part.data), part.matrix(patterns)
                own[first : first + height] = f_values(x, matrix, empty=scratch)
                scratch.used = used


def _directions_per_block(n_pulsars: int) -> int:
    """The block's size. OpenBLAS is fastest on products of under a million terms, or long rows.

    Widths are whole cache lines but no powers of two, whose rows would evict each other.
    """
    width = min(990_000 // n_pulsars**2 // 8 * 8, 2056)
    return width if width >= 256 else 520


def _rows_per_block(batch: Products, width: int) -> int:
    if batch.is_diagonal:
        return _VALUES_PER_BLOCK // width
    return max(1, 6 * _VALUES_PER_BLOCK // (width * batch.gram.shape[-1]))


def sky_values(
    members: Sequence[Products], antenna: Antenna, directions: Directions
) -> list[Array]:
    """F in every direction for each of `members`, which are batches of one.

    Members share the antenna patterns, and those with one rotation share that too.
    """
    groups: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for index, member in enumerate(members):
        groups[id(member.rotation), member.is_diagonal].append(index)
    batches = [Products.stack([members[index] for index in group]) for group in groups.values()]
    maps = [np.empty((len(batch), len(directions))) for batch in batches]
    width = _directions_per_block(len(antenna.positions))
    for_each(
        lambda block: _fill([own[:, block] for own in maps], batches, antenna, directions[block]),
        [slice(start, start + width) for start in range(0, len(directions), width)],
    )
    by_member = dict(zip(chain(*groups.values()), chain(*maps), strict=True))
    return [by_member[index] for index in range(len(members))]


def sky_peaks(members: Sequence[Products], antenna: Antenna, directions: Directions) -> Array:
    """The highest of each member's `sky_values`, exactly.

    Above the background's modes pulsars are hardly coupled. The quick map without that coupling
    then bounds F, and leaves only a few directions that can be the highest.
    """
    uncoupled, errors = zip(*(member.uncoupled() for member in members), strict=True)
    first = [uncoupled[i] if errors[i] < _WEAK_COUPLING else one for i, one in enumerate(members)]
    maps, peaks = sky_values(first, antenna, directions), []
    for member, used, error, values in zip(members, first, errors, maps, strict=True):
        if used is not member:
            possible = np.flatnonzero(values >= values.max() * (1 - error) / (1 + error))
            (values,) = sky_values([member], antenna, directions[possible])
        peaks.append(values.max())
    return np.array(peaks)


def sky_maxima(batch: Products, antenna: Antenna, directions: Directions) -> Array:
    """The highest F over the sky for each of many draws of noise that share one K.

    With each direction's templates made orthonormal first, 2F is a sum of four squares. Those
    need only single precision, which takes half the time and is good to about 1e-6.
    Simulations are most of a search's time, which is why they do not use `sky_values`.
    """
    maxima, scratch = np.zeros(len(batch)), _per_thread.scratch
    for start in range(0, len(directions), _DIRECTIONS_FOR_MAXIMA):
        block, scratch.used = directions[start : start + _DIRECTIONS_FOR_MAXIMA], 0
        patterns = Patterns(antenna.patterns(block, scratch), batch.rotation, scratch)
        matrix = {entry: values[0] for entry, values in batch.matrix(patterns).items()}
        own_weights, from_sines = orthonormal_templates(matrix)
        templates = np.einsum("sijp,jap->saip", own_weights, patterns.values)
        # Where a sine and a cosine are nearly one wave, they cancel and need every digit.
        kind = np.float32 if np.abs(from_sines).max() < 30 else np.float64
        data, from_sines = batch.data.astype(kind), from_sines.astype(kind)
        templates = templates.astype(kind, order="C").reshape(2, data.shape[2], -1)
        for first in range(0, len(batch), _SETS_FOR_MAXIMA):
            rows = slice(first, first + _SETS_FOR_MAXIMA)
            sines, cosines = overlaps = (data[:, rows] @ templates).reshape(2, -1, 2, len(block))
            cosines += np.einsum("ijp,njp->nip", from_sines, sines)
            twice_f = np.einsum("snip,snip->np", overlaps, overlaps)
            np.maximum(maxima[rows], twice_f.max(axis=1), out=maxima[rows])
    return maxima / 2
