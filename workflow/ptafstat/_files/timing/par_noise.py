"""The noise that a par file states, as a noise dictionary where that can hold it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._files.timing.record import PAR_LACKS_EFAC, ParNoise
from ptafstat._files.timing.tempo2.par import Line, Par
from ptafstat._files.timing.tempo2.terms import selection
from ptafstat._files.timing.tempo2.tim import Tim
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import epochs_among
from ptafstat._physics.noise_terms import Chromatic, Dm, Process, Red

# PINT's component, and the start of its parameters' names.
_POWER_LAWS: dict[type[Process], tuple[str, str]] = {
    Red: ("PLRedNoise", "TNRED"),
    Dm: ("PLDMNoise", "TNDM"),
    Chromatic: ("PLChromNoise", "TNCHROM"),
}
# tempo's RNAMP, in us yr^(1/2), over the strain amplitude at 1/yr. The year is PINT's.
_RNAMP_OVER_STRAIN = 86400 * 365.24 * 1e6 / (2 * math.pi * math.sqrt(3))
_KINDS = {
    "EQUAD": "t2equad", "T2EQUAD": "t2equad", "EFAC": "efac", "T2EFAC": "efac", "TNEF": "efac",
    "GLOBAL_EFAC": "efac", "TNGLOBALEF": "efac", "TNGLOBALEQ": "tnequad", "TNEQ": "tnequad",
    "TNSQ": "tnequad", "ECORR": "ecorr",
}  # fmt: skip
# Within a stage, tempo2 goes through a TOA's flags from left to right.
_STAGES = (
    ("EQUAD",), ("T2EQUAD", "T2EFAC"), ("EFAC",), ("GLOBAL_EFAC",), ("TNGLOBALEF",),
    ("TNGLOBALEQ",), ("TNEF", "TNEQ", "TNSQ"), ("ECORR",),
)  # fmt: skip


class Step(NamedTuple):
    """One line of white noise: an efac, or a t2equad, tnequad or ecorr in s, and its TOAs."""

    kind: str
    value: float | Array
    mask: NDArray[np.bool_]


def backends_of(flags: Mapping[str, NDArray[np.str_]], size: int) -> NDArray[np.str_]:
    """Each TOA's backend as enterprise names it, so that published dictionaries fit."""
    backends = np.full(size, "")
    if "fe" in flags and "be" in flags:
        both = np.char.add(np.char.add(flags["fe"], "_"), flags["be"])
        backends = np.where((flags["fe"] != "") & (flags["be"] != ""), both, backends)
    for key in (key for key in ("f", "i", "sys", "g", "group") if key in flags):
        backends = np.where(flags[key] != "", flags[key], backends)
    return backends


def read_par_noise(
    model: Any,
    toas: Any,
    steps: Sequence[Step],
    backends: NDArray[np.str_],
    times: Array,
    by_tempo2: bool,
    notes: list[str],
) -> tuple[dict[str, float], ParNoise]:
    """`times` are barycentric, in s. The dictionary's keys lack the pulsar's name."""
    white, ecorrs = _white_noise(steps, len(toas), notes)
    entries = _by_backend(white, ecorrs, backends)
    # tempo2 gives an epoch of one TOA its ECORR too, which is then more white noise.
    lone = sum(ecorr**2 * _is_alone(times, ecorr > 0) for ecorr in ecorrs) if by_tempo2 else 0
    errors = None
    if not entries or np.any(lone):
        raw = toas.get_errors().to_value("s")
        errors = np.hypot(white["efac"] * np.hypot(raw, white["t2equad"]), white["tnequad"])
        errors = np.sqrt(errors**2 + lone)
    spans = {}
    for kind, (component, start) in _POWER_LAWS.items():
        if component in model.components:
            entries |= _power_law(model, kind(kind.NAME), start, notes)
            if (span := model[f"{start}TSPAN"].quantity) is not None:
                spans[kind.LABEL] = float(span.to_value("s"))
    known = "EcorrNoise", *(component for component, _ in _POWER_LAWS.values())
    others = [
        _basis_of(component, toas)
        for name, component in model.components.items()
        if name not in known and hasattr(component, "get_noise_basis")
    ]
    return entries, ParNoise(
        dm_convention="temponest" if by_tempo2 else "enterprise",
        spans=spans,
        errors=errors,
        ecorrs=None if errors is None or not ecorrs else np.column_stack(ecorrs),
        basis=np.hstack(others) if others else None,
    )


def steps_of_pint(model: Any, toas: Any) -> list[Step]:
    """The white noise of a model that the user has read with PINT."""

    def masked(kind: str) -> Iterator[tuple[Any, NDArray[np.bool_]]]:
        for name in model.get_params_of_type_top("maskParameter"):
            if name.rstrip("0123456789") == kind and model[name].quantity is not None:
                mask = np.zeros(len(toas), dtype=bool)
                mask[model[name].select_toa_mask(toas)] = True
                yield model[name], mask

    # PINT copies each TNEQ to an EQUAD, which EFAC scales. tempo2 and TempoNest add it after EFAC.
    copies = [(p.key, p.key_value) for p, _ in masked("TNEQ")]
    equads = [(p, mask) for p, mask in masked("EQUAD") if (p.key, p.key_value) not in copies]
    return [
        *(Step("t2equad", p.quantity.to_value("s"), mask) for p, mask in equads),
        *(Step("efac", p.value, mask) for p, mask in masked("EFAC")),
        *(Step("tnequad", 10**p.value, mask) for p, mask in masked("TNEQ")),
        *(Step("ecorr", p.quantity.to_value("s"), mask) for p, mask in masked("ECORR")),
    ]


def _white_noise(
    steps: Sequence[Step], size: int, notes: list[str]
) -> tuple[dict[str, Array], list[Array]]:
    """Each TOA's EFAC and EQUADs, and for each ECORR its value at each TOA. Times are in s."""
    efac, t2, tn, ecorrs = np.ones(size), np.zeros(size), np.zeros(size), []
    covered = np.zeros(size, dtype=bool)
    for kind, value, mask in steps:
        if kind == "ecorr":
            ecorrs.append(np.where(mask, value, 0.0))
            continue
        covered |= mask
        if kind == "efac":
            efac, tn = (np.where(mask, value, 1) * each for each in (efac, tn))
        elif kind == "t2equad":
            t2 = np.hypot(t2, mask * value / efac)  # only the factors that follow scale it
        else:
            tn = np.hypot(tn, mask * value)
            notes.append("TNEQ is added after EFAC, as in tempo2 and unlike in PINT")
    if not covered.all():
        notes.append(
            f"{PAR_LACKS_EFAC} {'some' if covered.any() else 'any'} TOAs, so "
            "their error bars are taken as they are unless --noise gives white noise"
        )
    return {"efac": efac, "t2equad": t2, "tnequad": tn}, [e for e in ecorrs if e.any()]


def _is_alone(times: Array, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each of these TOAs is an epoch by itself."""
    alone = mask.copy()
    for epoch in epochs_among(times, np.flatnonzero(mask)):
        alone[epoch] = False
    return alone


def _by_backend(
    white: dict[str, Array], ecorrs: list[Array], backends: NDArray[np.str_]
) -> dict[str, float]:
    """The white noise as a dictionary. Empty if the par file does not group TOAs by backend."""
    entries, unclaimed = {}, len(ecorrs)
    for backend in np.unique(backends).tolist():
        mask = backends == backend
        own = {key: values[mask] for key, values in white.items() if values[mask].any()}
        for ecorr in ecorrs:
            if np.array_equal(ecorr > 0, mask) and "ecorr" not in own:
                own["ecorr"], unclaimed = ecorr[mask], unclaimed - 1
        if any(map(np.ptp, own.values())) or {"t2equad", "tnequad"} <= set(own):
            return {}
        for key, (value, *_) in own.items():
            name, number = (key, value) if key == "efac" else (f"log10_{key}", math.log10(value))
            entries[f"{backend}_{name}" if backend else name] = float(number)
    return {} if unclaimed else entries


def _power_law(model: Any, process: Process, start: str, notes: list[str]) -> dict[str, float]:
    amplitude, gamma, modes = (model[start + end].value for end in ("AMP", "GAM", "C"))
    if isinstance(process, Red) and None in (amplitude, gamma) and model.RNAMP.value:
        amplitude, index = math.log10(model.RNAMP.value / _RNAMP_OVER_STRAIN), model.RNIDX.value
        gamma = index and -index
    entries = {"log10_A": amplitude, "gamma": gamma}
    if isinstance(process, Chromatic) and "TNCHROMIDX" in model.params:
        entries["idx"] = model.TNCHROMIDX.value
    if model[f"{start}FLOG"].value:
        notes.append(f"{start}FLOG is not used, so {process.LABEL} has no modes below 1/T")
    entries = {process.key(key): value for key, value in entries.items()}
    entries[process.components_key] = modes
    return {key: float(value) for key, value in entries.items() if value is not None}


def _basis_of(component: Any, toas: Any) -> Array:
    """B in s, such that the component's covariance is B B'."""
    basis = np.asarray(component.get_noise_basis(toas), dtype=float)
    prior = np.asarray(component.get_noise_weights(toas), dtype=float)
    if prior.ndim == 2:
        prior, rotation = np.linalg.eigh(prior)
        basis = basis @ rotation
    return basis * np.sqrt(prior.clip(0))


def idle_lines(par: Par, tim: Tim) -> list[tuple[str, ...]]:
    """The place, key and selector of each line of white noise that selects no TOA."""
    lines = [line for line in (*par.listed, *tim.lines) if line.key in _KINDS and line.selector]
    idle = (line for line in lines if not selection(line, tim, par.by_tempo2).any())
    return [(line.place, line.written, *line.selector) for line in idle]


def steps_of_par(par: Par, tim: Tim, notes: list[str]) -> Iterator[Step]:
    """The white noise of a par file, in the order in which tempo2 applies it."""
    given = [*par.listed, *par.lines.values(), *tim.lines]
    given = [line for line in given if line.key in _KINDS]
    # PINT applies a repeated line once, and a line for all TOAs has only one value.
    unique = {
        (line.key, line.selector, index * (par.by_tempo2 and bool(line.selector))): line
        for index, line in enumerate(given)
    }
    for stage in _STAGES:
        steps = []
        for line in (line for line in unique.values() if line.key in stage):
            value, places = _value(line, tim, notes), np.zeros(len(tim.toas), dtype=int)
            if line.selector and line.selector[0].startswith("-") and par.by_tempo2:
                places = tim.places_of(line.selector[0].lstrip("-"), line.selector[1], False)
            elif line.selector:
                places[~selection(line, tim, par.by_tempo2)] = -1
            for place in np.unique(places[places >= 0]):
                step = Step(_KINDS[line.key], value, places == place)
                steps.append(((place, stage.index(line.key)), step))
        yield from (step for _, step in sorted(steps, key=lambda each: each[0]))


def _value(line: Line, tim: Tim, notes: list[str]) -> float | np.ndarray:
    """A factor, or seconds."""
    value, kind = line.number(), _KINDS[line.key]
    if line.key.startswith("TNGLOBAL") and not value:  # tempo2's way to say that there is none
        return float(kind == "efac")
    if kind == "efac" and value <= 0:
        raise line.error("must be above zero; correct the line")
    if kind == "efac":
        return value
    if line.key == "TNSQ":
        lengths = tim.total("tobs")
        if not lengths[selection(line, tim, True)].all():
            raise line.error("needs the flag -tobs at each of its TOAs; add it")
        return 10**value / np.sqrt(np.where(lengths > 0, lengths, 1))
    if kind == "tnequad":
        if value > 0:
            raise line.error("is log10 of seconds, and so below zero; correct the line")
        return 10**value
    if value < 0:
        notes.append(f"a negative {line.written} is read as log10 of seconds")
        return 10**value
    return value * 1e-6
