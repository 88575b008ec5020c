"""A noise model stated in YAML: which terms each pulsar has, for a fit or for published values."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from ptafstat._errors import InputError
from ptafstat._files.names import pulsar_key
from ptafstat._files.noise.dictionary import MOST_MODES, expected_instead
from ptafstat._files.yaml_file import read_yaml
from ptafstat._notes import MOST_CHOICES, errors_name, some_of
from ptafstat._physics.measurements import BACKEND, Measurements, Selection
from ptafstat._physics.noise_terms import KINDS, Chromatic, NoiseTerm, Process, Red
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.units import DAY

SHIPPED = {path.stem: path for path in sorted((Path(__file__).parent / "models").glob("*.yaml"))}

_SWITCHES = {"outliers": ("remove", "keep"), "unmatched": ("refuse", "skip")}  # the default first

_Patterns = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]
_Lower = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)
_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Prior = Annotated[
    tuple[_Finite, _Finite],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given, given]),
]


class _Toas(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    backend: _Patterns = ()
    flags: dict[str, _Patterns] = {}
    band_mhz: tuple[float, float] | None = None
    without: "_Toas | None" = None

    @model_validator(mode="before")
    @classmethod
    def _any_case(cls, given: Any) -> Any:
        return {str(k).lower(): v for k, v in given.items()} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.band_mhz and not 0 <= self.band_mhz[0] < self.band_mhz[1]:
            raise ValueError("band_mhz is [lowest, highest]")
        return self

    def selection(self) -> Selection:
        flags = {name.lstrip("-"): patterns for name, patterns in self.flags.items()}
        flags |= {BACKEND: self.backend} if self.backend else {}
        return Selection(flags, self.band_mhz, self.without.selection() if self.without else None)


class _Term(_Toas):
    kind: Annotated[str, _Lower]
    name: str | None = None
    by: str | None = None
    pulsars: _Patterns = ("*",)
    priors: dict[str, _Prior] = {}
    modes: Annotated[int, Field(ge=1, le=MOST_MODES)] | None = None
    every_days: Annotated[_Finite, Field(ge=1)] | None = None
    spacing: Annotated[Literal["harmonic", "log", "linear"], _Lower] | None = None
    index: Annotated[float, Field(ge=-20, le=20)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind not in KINDS:
            raise ValueError(f"kind {self.kind} is none of {', '.join(KINDS)}")
        kind = KINDS[self.kind]
        if self._settings() and not issubclass(kind, Process):
            raise ValueError(f"{self.kind} has no modes, every_days, spacing or index")
        if self.index is not None and kind is not Chromatic:
            raise ValueError("only the kind chromatic takes an index")
        if self.modes and self.every_days:
            raise ValueError("give modes or every_days, not both")
        if self.spacing == "linear" and not self.every_days:
            raise ValueError("linear spacing needs every_days")
        if kind.OF_DM and (self.flags or self.band_mhz or self.without):
            raise ValueError("DM measurements are selected by backend alone")
        for parameter, (low, high) in self.priors.items():
            if parameter not in kind.PRIORS:
                raise ValueError(f"{self.kind} has {', '.join(kind.PRIORS)}, and no {parameter}")
            if low > high or (parameter.endswith("efac") and low <= 0):
                raise ValueError(f"the prior of {parameter} is [lowest, highest], or one value")
            # An end may be generous, but the middle must be a value that could be meant.
            if expected := expected_instead(parameter, (low + high) / 2):
                raise ValueError(f"the prior of {parameter} is {[low, high]}; give {expected}")
        is_part = self.selection() != Selection()
        if kind is Red and self.name in (None, Red.NAME) and (is_part or self.by):
            raise ValueError("red noise of some TOAs needs a name of its own, such as band_noise")
        if is_part and self.name is None and not self.by:
            raise ValueError("a term of some TOAs needs a name, or by")
        return self

    def _settings(self) -> dict[str, Any]:
        every = self.every_days and self.every_days * DAY
        given = {"modes": self.modes, "every": every, "spacing": self.spacing, "index": self.index}
        return {key: value for key, value in given.items() if value is not None}

    def is_for(self, name: str) -> bool:
        return any(_matches(name, pattern) for pattern in self.pulsars)

    def unmatched(self, array: Mapping[str, Measurements], whole: bool) -> str:
        """What in it selects nothing in the `array`, or "". Unless `whole`, that lacks pulsars."""
        for pattern in self.pulsars if whole else ():
            if not any(_matches(name, pattern) for name in array):
                return f"no pulsar is {pattern}, among {some_of(array, MOST_CHOICES)}"
        own = [m for name, m in array.items() if self.is_for(name) and m.backends.codes.size]
        selection = self.selection()
        for part in filter(None, [selection, selection.without] if own else []):
            for flag, patterns in part.flags.items():
                found = {label for m in own if flag in m.flags for label in m.flags[flag].labels}
                for pattern in patterns:
                    if found and not any(fnmatchcase(label, pattern) for label in found):
                        names = some_of(sorted(found), MOST_CHOICES)
                        return f"no TOA has the {flag} {pattern}, among {names}"
        if selection.band and own and not any(selection.mask(m).any() for m in own):
            radio = np.concatenate([m.radio_for("a noise term of one radio band") for m in own])
            return f"it selects no TOA, among those of {radio.min():.0f} to {radio.max():.0f} MHz"
        return ""

    def terms_for(self, pulsar: Pulsar) -> Iterator[NoiseTerm]:
        kind, selection, measured = KINDS[self.kind], self.selection(), pulsar.measured
        name, by = kind.NAME if self.name is None else self.name, (self.by or "").lstrip("-")
        for flag in *selection.flags, *(selection.without.flags if selection.without else ()), by:
            if flag and flag not in measured.flags:
                raise InputError(
                    f"{pulsar.name} has no flag {flag}, only {', '.join(measured.flags)}; correct "
                    "it, or list the pulsars that have it"
                )
        mask, parts = selection.mask(measured), {name: selection}
        if by:
            values = measured.flags[by].present(mask)
            parts = {"_".join(filter(None, [name, v])): selection.where(by, v) for v in values}
        is_possible = mask.any() and (measured.wideband or not kind.OF_DM)
        for own_name, own in parts.items() if is_possible else ():
            if (modes := np.ptp(pulsar.toas) / DAY // (self.every_days or np.inf)) > MOST_MODES:
                raise InputError(
                    f"every_days gives {pulsar.name} {modes:.0f} modes, and at most {MOST_MODES} "
                    "are taken; raise it"
                )
            yield kind(own_name, own, own_priors=self.priors, **self._settings())


@dataclass(frozen=True)
class StatedModel:
    """`name` is a shipped model's, or the file's."""

    name: str
    entries: tuple[_Term, ...]
    keeps_outliers: bool = False
    skips_unmatched: bool = False
    excluded: tuple[str, ...] = ()  # pulsars that are not read, but may have terms

    def unmatched(self, array: Mapping[str, Measurements], whole: bool = True) -> str:
        """A message on the first term that selects nothing in the `array`, or ""."""
        for number, entry in enumerate(() if self.skips_unmatched else self.entries, 1):
            if not any(map(entry.is_for, self.excluded)) and (
                fault := entry.unmatched(array, whole)
            ):
                return f"{self.name}, term {number}: {fault}; correct it"
        return ""

    def require_matched(self, array: Mapping[str, Measurements]) -> None:
        if fault := self.unmatched(array):
            raise InputError(f"{fault}, or for a model of a larger array add `unmatched: skip`")

    def terms_for(self, pulsar: Pulsar) -> list[NoiseTerm]:
        """The pulsar's terms, without values. One that selects none of its TOAs is left out."""
        terms: dict[str, NoiseTerm] = {}
        for number, entry in enumerate(self.entries, 1):
            with errors_name(f"{self.name}, term {number}"):
                for term in entry.terms_for(pulsar) if entry.is_for(pulsar.name) else ():
                    if terms.setdefault(term.id, term) is not term:
                        raise InputError(f"an earlier term has the key {term.id} too; rename one")
        return list(terms.values())


def model_path(model: str | os.PathLike[str]) -> Path:
    return SHIPPED.get(str(model).lower(), Path(model).expanduser())


def read_model(model: Any) -> StatedModel:
    """Read a model from a shipped model's name, a YAML file, or what such a file holds."""
    if isinstance(model, StatedModel):
        return model
    if isinstance(model, str | os.PathLike):
        if not model_path(model).is_file():
            raise InputError(
                f"{model}: no such noise model; give a YAML file, or one of: {', '.join(SHIPPED)}"
            )
        name, content = str(model), read_yaml(model_path(model), "a list under `terms:`")
    elif isinstance(model, Mapping):
        name, content = "the given noise model", dict(model)
    else:
        raise InputError(f"a noise model is a name or a YAML file, not a {type(model).__name__}")
    content = {str(key).lower(): value for key, value in content.items()}
    chosen = {key: str(content.pop(key, words[0])).lower() for key, words in _SWITCHES.items()}
    if list(content) != ["terms"] or not isinstance(content["terms"], list):
        raise InputError(
            f"{name}: a noise model has a list under `terms:`, and at most `outliers:` and "
            "`unmatched:`"
        )
    for key, words in _SWITCHES.items():
        if chosen[key] not in words:
            raise InputError(f"{name}: {key} is {' or '.join(sorted(words))}, not {chosen[key]}")
    entries = []
    for number, given in enumerate(content["terms"], 1):
        try:
            entries.append(_Term.model_validate(given))
        except ValidationError as error:
            raise InputError(f"{name}, term {number}: {_problem(error)}") from None
    return StatedModel(
        name, tuple(entries), chosen["outliers"] == "keep", chosen["unmatched"] == "skip"
    )


def _problem(error: ValidationError) -> str:
    first = error.errors()[0]
    key = ".".join(str(step) for step in first["loc"] if isinstance(step, str))
    if first["type"] == "extra_forbidden":
        return f"{key} is none of its keys, which are {', '.join(_Term.model_fields)}"
    if first["type"] == "model_type":
        return "write it as keys and values, such as {kind: efac, by: backend}"
    return f"{key}: " * bool(key) + first["msg"].removeprefix("Value error, ")


def _matches(name: str, pattern: str) -> bool:
    """Whether a pulsar, or a release's part of it, is one that the pattern stands for."""
    spelt = fnmatchcase(name.lower(), pattern.lower())
    return spelt or fnmatchcase(pulsar_key(name), pulsar_key(pattern))
