"""Join what several releases have measured of one pulsar (Wright et al. 2025, arXiv:2512.14807).

Each release keeps its timing model, its white noise and its chromatic noise. The achromatic red
noise and any signal run through all of them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import (
    BACKEND,
    RELEASE,
    Flag,
    Mask,
    Measurements,
    Release,
    Wideband,
)
from ptafstat._physics.noise import Ecorr, FixedProcess, OwnNoise, RedNoise, visits
from ptafstat._physics.noise_terms import Red
from ptafstat._physics.pulsar import Pulsar, design_of, noise_changed, toa_weights

# An observation that is processed anew gets other sub-bands, and TOAs at other pulses. So two TOAs
# are of one observation within this many s, and this factor in radio frequency.
_SAME_TIME, _SAME_BAND = 300.0, 1.3
_NEARLY_ALL = 0.9  # of the TOAs, since each processing cuts a few others


def join(name: str, parts: Sequence[Pulsar]) -> Pulsar:
    """One pulsar at the first part's position. An observation that parts share counts once."""
    position, distances = parts[0].position, [part.distance for part in parts if part.distance]
    parts, covered = _without_shared(name, parts)
    toas, residuals, errors = (
        np.concatenate([getattr(part, key) for part in parts])
        for key in ("toas", "residuals", "errors")
    )
    design = block_diag(*map(design_of, parts))
    return Pulsar(
        name,
        position,
        toas,
        residuals,
        errors,
        design if design.size else None,
        distance=min(distances, key=lambda known: known[1] / known[0], default=None),
        own_noise=replace(_noise(parts, float(np.ptp(toas))), measured=_measured(parts, covered)),
    )


def _without_shared(name: str, parts: Sequence[Pulsar]) -> tuple[list[Pulsar], list[Release]]:
    """The parts, less what one with more observations has too; and the releases left with none."""
    stays = [np.ones(part.toas.size, dtype=bool) for part in parts]
    most_first = sorted(range(len(parts)), key=lambda index: -visits(parts[index].toas).max())
    for larger, smaller in combinations(most_first, 2):
        shared = _also_in(parts[smaller], parts[larger])
        if min(shared.mean(), _also_in(parts[larger], parts[smaller]).mean()) > _NEARLY_ALL:
            one, other = (parts[index].measured.releases[0].origin for index in (larger, smaller))
            raise InputError(
                f"{name} is given twice, with the same observations in {one} and {other}; keep one"
            )
        stays[smaller] &= ~shared
    kept, covered = [], []
    for part, rows in zip(parts, stays, strict=True):
        first, *others = part.measured.releases
        first = replace(first, shared=first.shared + int(np.count_nonzero(~rows)))
        if not rows.any():
            covered += [first, *others]
        else:
            part = part if rows.all() else part.select(rows)
            kept.append(
                noise_changed(part, measured=replace(part.measured, releases=(first, *others)))
            )
    return kept, covered


def _also_in(pulsar: Pulsar, other: Pulsar) -> Mask:
    """Which TOAs are at the time and in the radio band of one of the `other`'s."""
    from scipy.spatial import KDTree  # slow to import

    def places(one: Pulsar) -> Array:
        if not (pulsar.measured.has_radio_frequencies and other.measured.has_radio_frequencies):
            return one.toas[:, None] / _SAME_TIME
        bands = np.log(one.measured.finite_radio) / math.log(_SAME_BAND)
        return np.column_stack([one.toas / _SAME_TIME, bands])

    return np.asarray(KDTree(places(other)).query(places(pulsar), p=np.inf)[0] < 1)


def _noise(parts: Sequence[Pulsar], span: float) -> OwnNoise:
    """The red noise is that of the longest part that has any. `span` is that of all, in s."""
    noises = [part.own_noise for part in parts]
    modes, origins = max(one.red_modes for one in noises), {one.red_modes_from for one in noises}
    red, said = [], []
    if with_red := [part for part in parts if part.own_noise.red_noise]:
        longest = max(with_red, key=lambda part: float(np.ptp(part.toas))).own_noise
        own = longest.red_noise
        assert own
        reaching = own.span if own.span and own.span >= span else None  # or it would repeat
        red = [replace(own, n_modes=modes, span=reaching, own_span=False)]
        said = [line for line in longest.description if _is_on_red_noise(line)]
    for part in parts:
        for line in (line for line in part.own_noise.description if not _is_on_red_noise(line)):
            is_common = all(line in noise.description for noise in noises)
            said.append(line if is_common else f"{part.name}: {line}")
    return replace(
        noises[0],
        ecorr=Ecorr.in_turn([(part.own_noise.ecorr, part.toas.size) for part in parts]),
        red=(*red, *_confined(parts)),
        description=tuple(dict.fromkeys(said)),
        kinds=tuple(dict.fromkeys(kind for noise in noises for kind in noise.kinds)),
        red_modes=modes,
        red_modes_from=origins.pop() if origins in ({"file"}, {"caller"}) else "default",
        lacks_white_noise=any(noise.lacks_white_noise for noise in noises),
        no_red_fit=min(noise.no_red_fit for noise in noises),
        toas=None,
    )


def _is_on_red_noise(line: str) -> bool:
    return line.startswith(f"{Red.LABEL} (")


def _confined(parts: Sequence[Pulsar]) -> Iterator[RedNoise | FixedProcess]:
    """Each part's other processes, which are zero at the TOAs of the rest."""
    owners = np.repeat(range(len(parts)), [part.toas.size for part in parts])
    for index, part in enumerate(parts):
        for process in (one for one in part.own_noise.red if one is not part.own_noise.red_noise):
            if isinstance(process, FixedProcess):
                columns = np.zeros((owners.size, process.columns.shape[1]))
                columns[owners == index] = process.columns
                yield FixedProcess(columns)
            else:
                scale = np.zeros(owners.size)
                scale[owners == index] = 1 if process.scale is None else process.scale
                yield replace(process, scale=scale, own_span=False, part=process.part or part.name)


def _measured(parts: Sequence[Pulsar], covered: Sequence[Release]) -> Measurements:
    """All that a new fit of the joined pulsar's noise needs."""
    each = [part.measured for part in parts]

    def together(key: str, fallbacks: Iterable[Array] | None = None) -> Array | None:
        values = [getattr(own, key) for own in each]
        if fallbacks is not None:
            values = [b if a is None else a for a, b in zip(values, fallbacks, strict=True)]
        return None if any(own is None for own in values) else np.concatenate(values)

    # Backends of one name have a white noise in each release.
    names = [name for own in each for name in own.backends.present()]
    marks = [f"_{n}" * (len(set(names)) < len(names)) for n in range(1, len(parts) + 1)]
    flags = {BACKEND: _in_turn([own.backends for own in each], marks)}
    for name in set.intersection(*(set(own.flags) for own in each)) - {BACKEND, RELEASE}:
        flags[name] = _in_turn([own.flags[name] for own in each], [""] * len(each))
    releases = [release for own in each for release in own.releases]
    before = np.cumsum([0, *(len(own.releases) for own in each[:-1])])
    codes = [own.release_codes + count for own, count in zip(each, before, strict=True)]
    flags[RELEASE] = Flag(tuple(map(str, range(len(releases)))), np.concatenate(codes))
    return Measurements(
        dict(sorted(flags.items())),
        together("radio_frequencies"),
        _wideband(parts, marks),
        together("site_times"),
        raw_errors=together("raw_errors", (part.errors for part in parts)),
        scaled_errors=together("scaled_errors", (part.errors for part in parts)),
        subtracted=together("subtracted", (0 * part.toas for part in parts)),
        releases=(*releases, *covered),
    )


def _in_turn(flags: Sequence[Flag], marks: Sequence[str]) -> Flag:
    each = zip(flags, marks, strict=True)
    return Flag.of(np.concatenate([np.char.add(f.labels, mark)[f.codes] for f, mark in each]))


def _wideband(parts: Sequence[Pulsar], marks: Sequence[str]) -> Wideband | None:
    each = [part.measured.wideband for part in parts]
    if not (present := [own for own in each if own]):
        return None
    designs = [
        (own.design_matrix, own.toa_design_matrix) if own else (design[:0], design)
        for own, design in zip(each, map(design_of, parts), strict=True)
    ]
    toas, residuals, errors = (
        np.concatenate([getattr(own, key) for own in present])
        for key in ("toas", "residuals", "errors")
    )
    own_marks = [mark for own, mark in zip(each, marks, strict=True) if own]
    backends = _in_turn([own.backends for own in present], own_marks)
    of_dms, of_toas = (block_diag(*blocks) for blocks in zip(*designs, strict=True))
    return Wideband(toas, backends, residuals, errors, of_dms, of_toas)


def release_shares(pulsar: Pulsar) -> Array:
    """Each release's share of its weight, in white noise and ECORR."""
    measured = pulsar.measured
    weights = np.bincount(measured.release_codes, toa_weights(pulsar), len(measured.releases))
    return np.asarray(weights / weights.sum())


def time_scale_shares(pulsars: Sequence[Pulsar]) -> list[Array]:
    """For each ephemeris and clock, its share of every pulsar's weight. Empty if all have one.

    A release that does not state its own is taken to have others than the rest.
    """
    shares: dict[object, Array] = {}
    for index, pulsar in enumerate(pulsars):
        releases = pulsar.measured.releases
        for one, share in zip(
            releases, release_shares(pulsar) if releases[1:] else [1], strict=True
        ):
            scale = one.time_scale or one.folder
            shares.setdefault(scale, np.zeros(len(pulsars)))[index] += share
    used = [own for own in shares.values() if own.any()]
    return used if used[1:] else []
