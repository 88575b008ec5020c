"""Decide each pulsar's noise from its own dictionary or par file, and those that the user gives."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.noise.building import build_pulsar
from ptafstat._files.noise.conventions import Conventions
from ptafstat._files.noise.dictionary import (
    CHROMATIC,
    DM,
    RED,
    Entries,
    checked,
    laid_over,
    parse_terms,
    require_understood,
    unknown_keys,
)
from ptafstat._files.noise.files import Dictionary, flattened, require_one_background, sort_keys
from ptafstat._files.timing.record import PAR_HAS_NO_EFAC, Timing
from ptafstat._files.timing.tempo2.par import number
from ptafstat._notes import MOST_CHOICES, ArrayNotes, errors_name, some_of
from ptafstat._physics.noise_terms import NoiseTerm, SolarWind
from ptafstat._physics.pulsar import Pulsar, noise_changed
from ptafstat._physics.units import DAY

OWN, PAR = "its own dictionary", "its par file"


def from_dictionaries(
    timings: list[Timing],
    given: Sequence[Dictionary],
    stated: Mapping[str, Sequence[NoiseTerm]],
    conventions: Conventions,
    raw_errors: bool | str,
) -> tuple[list[Pulsar], dict[str, float]]:
    """The pulsars, and log10_A and gamma of the background as far as a joint fit gives those.

    `stated` has each pulsar's terms, if a noise model is given. `timings` is emptied, so that each
    raw design matrix is freed once it has been copied.
    """
    notes, all_raw = conventions.notes, raw_errors and raw_errors != "if_needed"
    layers = _Layers(given, [timing.name for timing in timings], notes, stated)
    lacking = {t.name for t in timings if not all_raw and layers.lacks_white_noise(t)}
    chosen, unknown = {}, {}
    for timing in timings:
        if not (all_raw or (raw_errors and timing.name in lacking)):
            entries, origins = chosen[timing.name] = layers.choose(timing)
            place = f"{_place(timing, origins)}: {timing.name}"
            unknown[place] = unknown_keys(entries, is_wideband=bool(timing.wideband))
    require_understood(unknown)
    for timing in timings:
        if timing.name in chosen and chosen[timing.name][0].par:
            _check_idle_lines(timing, timings, notes)
        elif timing.name in lacking and timing.par_noise and timing.par_noise.fault:
            text = "its par file has noise lines that are not supported, so its noise is fitted"
            notes.add(text, timing.name)
    pulsars = []
    while timings:
        timing = timings.pop(0)
        entries, origins = chosen.get(timing.name, (Entries(), []))
        terms = stated.get(timing.name, ()) if timing.name in chosen else ()
        with errors_name(_place(timing, origins)):
            pulsar = build_pulsar(timing, entries, " and ".join(origins), conventions, terms)
        pulsars.append(noise_changed(pulsar, lacks_white_noise=timing.name in lacking))
    return pulsars, layers.background


class _Layers:
    """The given dictionaries, sorted by pulsar. Later ones win."""

    def __init__(
        self,
        given: Sequence[Dictionary],
        names: Sequence[str],
        notes: ArrayNotes,
        stated: Mapping[str, Sequence[NoiseTerm]],
    ) -> None:
        self._stated = stated
        self.background: dict[str, float] = {}
        self._notes, self._origins = notes, some_of(dictionary.origin for dictionary in given)
        self._layers: dict[str, list[tuple[str, Entries]]] = defaultdict(list)
        by_origin = defaultdict(list)
        for dictionary in map(self._with_solar_wind_named, given):
            self._add(dictionary, names)
            by_origin[dictionary.origin].append(dictionary)
        for origin, dictionaries in by_origin.items():
            self._note_unused(origin, [key for d in dictionaries for key in d.entries], names)
            self._note_disagreements(dictionaries, names)

    def _with_solar_wind_named(self, dictionary: Dictionary) -> Dictionary:
        """enterprise_extensions' n_earth has no pulsar's name. It is that of its file's pulsars."""
        (key,), entries = SolarWind.PRIORS, dict(dictionary.entries)
        if key not in entries or not self._stated:
            return dictionary
        density = entries.pop(key)
        for name, its_keys in sort_keys(entries, list(self._stated)).pulsars.items():
            if its_keys and any(isinstance(term, SolarWind) for term in self._stated[name]):
                entries.setdefault(f"{name}_{key}", density)
        return replace(dictionary, entries=entries)

    def _add(self, dictionary: Dictionary, names: Sequence[str]) -> None:
        keys, entries = sort_keys(dictionary.entries, names), dictionary.entries
        require_one_background(keys, dictionary.place)
        for parameter, key in keys.background.items():
            self.background[parameter] = checked(dictionary.place, key, parameter, entries[key])
        for name, its_keys in keys.pulsars.items():
            if its_keys:
                terms = self._parsed(name, {k: entries[k] for k in its_keys}, dictionary.place)
                terms.epta_layout |= dictionary.epta_modes
                self._layers[name].append((dictionary.origin, terms))

    def _parsed(self, name: str, entries: dict[str, Any], place: str) -> Entries:
        ends = {key[len(name) + 1 :].lower() for key in entries}
        if "" in ends and "red_components" not in ends:
            self._notes.add(
                "a key that is the bare name is read as the number of red-noise modes; if it "
                "counts DM modes, rename it to PULSAR_dm_gp_components",
                name,
            )
        with errors_name(place):
            return parse_terms(name, entries, self._stated.get(name))

    def _note_unused(self, origin: str, keys: list[str], names: Sequence[str]) -> None:
        found = sort_keys(dict.fromkeys(keys), names)
        if found.strays:
            self._notes.add(
                f"{origin}: keys of no pulsar here are not used: {some_of(found.strays, 20)}"
            )
        if others := sorted(set(found.other_pulsars)):
            self._notes.add(
                f"{origin}: keys of {len(others)} other pulsar(s) are not used: {some_of(others)}"
            )

    def _note_disagreements(self, folder: list[Dictionary], names: Sequence[str]) -> None:
        """Within a folder, the user did not choose the order."""
        seen: dict[str, tuple[str, Any]] = {}
        for file in folder:
            found = sort_keys(file.entries, names)
            for keys in *found.pulsars.values(), found.background.values():
                for key in keys:
                    place, value = seen.get(key, (file.place, None))
                    if place != file.place and value != file.entries[key]:
                        self._notes.add(
                            f"{file.place} overrides values of {place}, since it is later by "
                            "name; give the files one by one to choose"
                        )
                    seen[key] = file.place, file.entries[key]

    def lacks_white_noise(self, timing: Timing) -> bool:
        """Whether neither a given dictionary nor a usable model of its own file has white noise."""
        if any(terms.has_white for _, terms in self._layers[timing.name]):
            return False
        if timing.par_noise:
            return bool(timing.par_noise.fault) or any(PAR_HAS_NO_EFAC in n for n in timing.notes)
        return not ((own := self._own(timing)) and own.has_white)

    def choose(self, timing: Timing) -> tuple[Entries, list[str]]:
        """A pulsar's values, and where they are from. With none, its error bars are its noise."""
        name, layers = timing.name, self._layers[timing.name]
        if not layers:
            return self._own_alone(timing)
        origins = list(dict.fromkeys(origin for origin, _ in layers))
        terms = reduce(laid_over, (terms for _, terms in layers))
        try:
            own = self._own(timing)
        except InputError:
            if not terms.has_white:
                raise
            own = None  # mending it is what the given one is for
        if own is None:
            return terms, origins
        if own.has(DM) and terms.has(DM):
            terms.rival_layout = own.epta_layout
        if not terms.has_white:
            # A joint fit gives amplitudes to processes that a pulsar's own fit left out.
            for process in filter(terms.has, [RED, DM, CHROMATIC]):
                if own.of(process).get("components", 1) is None:
                    del own.of(process)["components"]
            return laid_over(own, terms), [_own_origin(timing), *origins]
        for dropped in own.names():
            if dropped not in terms.names():
                self._notes.add(
                    f"{' and '.join(origins)} holds white noise and so replaces the pulsar's own "
                    f"dictionary, which drops its {dropped}; add those keys to keep it",
                    name,
                )
        return terms, origins

    def _own_alone(self, timing: Timing) -> tuple[Entries, list[str]]:
        own = self._own(timing)
        # A dictionary with nothing but a background is about no pulsar in particular.
        missed = self._origins and (any(self._layers.values()) or not self.background)
        if own is not None:
            if missed:
                text = f"not in {self._origins}, so {_own_origin(timing)} is used"
                self._notes.add(text, timing.name)
            return own, [_own_origin(timing)]
        if missed:
            raise InputError(f"{self._origins}: there are no keys for {timing.name}; add them")
        if timing.needs_dictionary:
            raise InputError(
                f"{timing.origin}: {timing.name} has no noise dictionary; give one as noise "
                "(--noise), have its noise fitted (--fit-pulsars), or take the error bars as they "
                "are with raw_errors (--raw-errors)"
            )
        return Entries(), []

    def _own(self, timing: Timing) -> Entries | None:
        entries = flattened(timing.noise_dictionary or {}, timing.origin)
        found = sort_keys(entries, [timing.name])
        if unused := [*found.background.values(), *found.strays, *found.other_pulsars]:
            self._notes.add(f"keys in {OWN} are not used: {some_of(unused)}", timing.name)
        own = {key: entries[key] for key in found.pulsars[timing.name]}
        if not (own or timing.par_noise):
            return None
        terms = self._parsed(timing.name, own, timing.origin)
        if par := timing.par_noise:
            terms.par, terms.epta_layout = par, par.dm_convention == "temponest"
            terms.red_is_pars, terms.dm_is_pars = terms.has(RED), terms.has(DM)
        return terms


def _own_origin(timing: Timing) -> str:
    return PAR if timing.par_noise else OWN


def _place(timing: Timing, origins: list[str]) -> str:
    """The files that a fault in this pulsar's noise model may be in."""
    return " with ".join([timing.origin, *(each for each in origins if each not in (OWN, PAR))])


def _check_idle_lines(timing: Timing, array: Sequence[Timing], notes: ArrayNotes) -> None:
    """Note a par file's noise lines that select none of its TOAs, and refuse those of no pulsar."""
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
