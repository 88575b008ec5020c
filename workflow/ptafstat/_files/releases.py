"""Find the pulsars that several releases time, give each release its own noise, and join them.

Until it is joined, each release's part of such a pulsar is a pulsar named PULSAR@RELEASE.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.names import could_be_one, same_pulsars
from ptafstat._files.noise.building import red_modes_for, with_red_count, with_red_modes
from ptafstat._files.noise.files import Dictionary, flattened, sort_keys
from ptafstat._files.timing.record import Timing
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.measurements import OF_RELEASE
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.releases import join, time_scale_shares

Folder = tuple[str, ...]


def release_names(folders: Iterable[Folder]) -> dict[Folder, str]:
    """A name for each release, from as little of the end of its path as tells them apart."""
    distinct, depth = set(folders), 1
    while len({folder[-depth:] for folder in distinct}) < len(distinct):
        depth += 1
    return {own: re.sub(r"[^\w+-]", "_", "-".join(own[-depth:])) or "objects" for own in distinct}


def names_in(pulsars: Sequence[Pulsar]) -> dict[Folder, str]:
    return release_names(one.folder for pulsar in pulsars for one in pulsar.measured.releases)


def as_parts(timings: Sequence[Timing]) -> list[Timing]:
    """The timings, of which those that share a pulsar are named for their releases."""
    parts = [replace(one, name_in_file=one.name) for one in timings]
    groups = [group for group in _groups(timings) if group[1:]]
    _tell_apart(parts, groups)
    names = release_names(part.folder for part in parts)
    for group in groups:
        first = timings[group[0]]
        for index in group:
            part = parts[index]
            name = f"{first.name}{OF_RELEASE}{names[part.folder]}"
            entries = flattened(part.noise_dictionary or {}, part.origin)
            own = sort_keys(entries, [part.name]).pulsars[part.name]
            renamed = {name + k[len(part.name) :] if k in own else k: v for k, v in entries.items()}
            parts[index] = replace(
                part, name=name, position=first.position, noise_dictionary=renamed
            )
    return parts


def _groups(pulsars: Sequence[Timing] | Sequence[Pulsar]) -> list[list[int]]:
    names, positions = [str(one.name) for one in pulsars], [one.position for one in pulsars]
    groups = same_pulsars(names, positions)
    for first, *others in groups:
        if not all(could_be_one(positions[first], positions[other]) for other in others):
            raise InputError(f"{names[first]} is given twice, at different positions; rename one")
    return groups


def _tell_apart(parts: list[Timing], groups: Sequence[Sequence[int]]) -> None:
    """Where one folder has a pulsar twice, its releases go by table, by -pta or in turn."""
    counts = [Counter(parts[index].folder for index in group) for group in groups]
    mixed = {folder for own in counts for folder in own if own[folder] > 1}
    for index, part in enumerate(parts):
        if part.folder in mixed and not part.needs_dictionary:
            parts[index] = replace(part, folder=(*part.folder, Path(part.origin).stem))
        elif part.folder in mixed and "pta" in part.flags:
            ((array, _),) = Counter(part.flags["pta"].tolist()).most_common(1)
            parts[index] = replace(part, folder=(*part.folder, array))
    for group in groups:
        folders = [parts[index].folder for index in group]
        for turn, (index, folder) in enumerate(zip(group, folders, strict=True)):
            if earlier := folders[:turn].count(folder):
                *above, last = folder or ["objects"]
                parts[index] = replace(parts[index], folder=(*above, f"{last}{earlier + 1}"))


def for_parts(dictionaries: Sequence[Dictionary], parts: Sequence[Timing]) -> list[Dictionary]:
    """The dictionaries, with the keys of a shared pulsar under the names of its parts."""
    changed = list(dictionaries)
    for group in ([parts[index] for index in own] for own in _groups(parts) if own[1:]):
        for name in dict.fromkeys(part.name_in_file for part in group):
            changed = _shared_out(changed, name, group)
    return changed


def _shared_out(given: list[Dictionary], name: str, group: Sequence[Timing]) -> list[Dictionary]:
    """A file or folder that has EFACs is for the parts whose backends it names, or else for all."""
    keys = [sort_keys(dictionary.entries, [name]).pulsars[name] for dictionary in given]
    starts, changed = {part.name: _backend_starts(part) for part in group}, []
    for dictionary, own in zip(given, keys, strict=True):
        beside = (
            each for d, each in zip(given, keys, strict=True) if d.origin == dictionary.origin
        )
        ends = {key[len(name) :].lower() for each in beside for key in each}
        named = [part for part in starts if ends & {f"{start}efac" for start in starts[part]}]
        entries = {key: value for key, value in dictionary.entries.items() if key not in own}
        for key in own:
            end = key[len(name) :]
            with_backend = [part for part in named if end.lower().startswith(starts[part])]
            for part in with_backend or named or starts:
                entries.setdefault(part + end, dictionary.entries[key])
        changed.append(replace(dictionary, entries=entries))
    return changed


def _backend_starts(part: Timing) -> tuple[str, ...]:
    """How the keys of its backends go on after the pulsar's name."""
    backends = () if part.backends is None else np.unique(part.backends)
    return tuple(f"_{backend}_".lower() for backend in backends)


def joined(parts: Sequence[Pulsar]) -> list[Pulsar]:
    """Each pulsar once."""
    groups = _groups(parts)
    if len(groups) < len(parts):
        parts = _on_the_longer_span(parts)
    pulsars = []
    for group in ([parts[index] for index in own] for own in groups):
        name, is_part, _ = str(group[0].name).partition(OF_RELEASE)
        if group[1:]:
            pulsars += with_red_modes([join(name, group)], red_modes_for(parts), asked=False)
        else:
            pulsars.append(replace(group[0], name=name) if is_part else group[0])
    return pulsars


def _on_the_longer_span(parts: Sequence[Pulsar]) -> list[Pulsar]:
    """A file counts red modes on its release's span, so on that of all it takes more."""
    whole, enough, changed = array_span(parts), red_modes_for(parts), []
    folders = [part.measured.releases[0].folder for part in parts]
    for part, folder in zip(parts, folders, strict=True):
        noise, red = part.own_noise, part.own_noise.red_noise
        if noise.red_modes_from == "file":
            own = array_span(
                [p for p, other in zip(parts, folders, strict=True) if other == folder]
            )
            count = math.ceil(round(noise.red_modes * ((red and red.span) or whole) / own, 6))
            part = with_red_count(part, max(noise.red_modes, min(count, enough)), "file")
        changed.append(part)
    return changed


def notes_on_releases(pulsars: Sequence[Pulsar]) -> list[str]:
    """What joining has left out, and whether the releases can differ in ephemeris or clock."""
    notes, names = ArrayNotes(), names_in(pulsars)
    releases = [(pulsar.name, one) for pulsar in pulsars for one in pulsar.measured.releases]
    for name, one in releases:
        if one.shared:
            notes.add(
                f"{one.shared} TOA(s) of {names[one.folder]} are left out, since another release "
                "has observations at their times and radio frequencies",
                name,
            )
    if time_scale_shares(pulsars):
        each = (f"{names[one.folder]}: {one.time_scale or 'not stated'}" for _, one in releases)
        notes.add(
            f"the data may differ in ephemeris or clock ({some_of(each)}), which can pass for a "
            "wave; a candidate must also beat such an error in each alone"
        )
    return notes.lines()
