"""Decide each pulsar's noise terms from its own dictionary and those that the user gives."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.noise.dictionary import (
    DM,
    PROCESSES,
    Entries,
    checked,
    laid_over,
    parse_terms,
    require_understood,
    unknown_keys,
)
from ptafstat._files.noise.files import Dictionary, flattened, require_one_background, sort_keys
from ptafstat._files.timing.record import PAR_HAS_NO_EFAC, Timing
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.noise_terms import NoiseTerm, SolarWind

OWN, PAR = "its own dictionary", "its par file"


@contextmanager
def errors_name(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class NoiseLayers:
    """The given dictionaries, sorted by pulsar. Later ones win.

    `stated` has each pulsar's terms, if a noise model is given.

    Attributes
    ----------
    background
        log10_A and gamma, as far as a joint fit among them gives those.
    """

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

    def entries_of(self, timings: Sequence[Timing]) -> dict[str, tuple[Entries | None, list[str]]]:
        """Each pulsar's values and where they are from. None takes the error bars as they are."""
        chosen = [self._choose(timing) for timing in timings]
        require_understood(
            {
                f"{place_of(timing, origins)}: {timing.name}": unknown_keys(
                    terms, timing.wideband is not None
                )
                for timing, (terms, origins) in zip(timings, chosen, strict=True)
                if terms
            }
        )
        return {timing.name: own for timing, own in zip(timings, chosen, strict=True)}

    def _choose(self, timing: Timing) -> tuple[Entries | None, list[str]]:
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
            for label in PROCESSES:
                if terms.has(label) and own.of(label).get("components", 1) is None:
                    del own.of(label)["components"]
            return laid_over(own, terms), [_own_origin(timing), *origins]
        own_names = own.names()
        if timing.par_noise:
            own_names += ["ECORR"] * (timing.par_noise.ecorrs is not None)
            own_names += ["solar-wind noise"] * (timing.par_noise.basis is not None)
        for dropped in own_names:
            if dropped not in terms.names():
                self._notes.add(
                    f"{' and '.join(origins)} holds white noise and so replaces the pulsar's own "
                    f"dictionary, which drops its {dropped}; add those keys to keep it",
                    name,
                )
        return terms, origins

    def _own_alone(self, timing: Timing) -> tuple[Entries | None, list[str]]:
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
        return None, []

    def _own(self, timing: Timing) -> Entries | None:
        entries = flattened(timing.noise_dictionary or {}, timing.origin)
        found = sort_keys(entries, [timing.name])
        if unused := [*found.background.values(), *found.strays, *found.other_pulsars]:
            self._notes.add(f"keys in {OWN} are not used: {some_of(unused)}", timing.name)
        own = {key: entries[key] for key in found.pulsars[timing.name]}
        if not timing.par_noise:
            return self._parsed(timing.name, own, timing.origin) if own else None
        terms = self._parsed(timing.name, own, timing.origin)
        terms.epta_layout = timing.par_noise.dm_convention == "temponest"
        terms.from_par, terms.par_spans = set(filter(terms.has, PROCESSES)), timing.par_noise.spans
        return terms


def _own_origin(timing: Timing) -> str:
    return PAR if timing.par_noise else OWN


def place_of(timing: Timing, origins: list[str]) -> str:
    """The files that a fault in this pulsar's noise model may be in."""
    return " with ".join(
        [timing.origin, *(origin for origin in origins if origin not in (OWN, PAR))]
    )
