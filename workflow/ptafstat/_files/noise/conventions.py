"""Turn a dictionary's entries into noise terms, by the conventions that its keys leave unsaid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.noise.dictionary import DM, EitherEquad, Entries, TermId
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.measurements import ALL_TOAS, BACKEND
from ptafstat._physics.noise_terms import (
    KINDS,
    Chromatic,
    Dip,
    Dm,
    Efac,
    EpochNoise,
    NoiseTerm,
    Process,
    Red,
    T2Equad,
    TnEquad,
    WhiteNoise,
)
from ptafstat._physics.pulsar import Pulsar

NEGATIVE_GAMMA = (
    "a negative red-noise gamma is read as tempo's index RNIDX = -gamma, which is what "
    "NANOGrav's 15-year files hold"
)
ALL_BACKENDS = "basis_ecorr_all"  # the name of an ECORR across the backends of an observation

Note = Callable[[str], None]


@dataclass(frozen=True)
class Conventions:
    """What a dictionary cannot say for itself, and the notes on what had to be assumed."""

    intrinsic_noise: bool = True
    equad: str | None = None
    dm_convention: str | None = None
    notes: ArrayNotes = field(default_factory=ArrayNotes)


def terms_of(
    raw: Pulsar,
    entries: Entries,
    stated: Sequence[NoiseTerm],
    conventions: Conventions,
    *,
    red_is_pars: bool = False,
) -> list[NoiseTerm]:
    """A pulsar's terms, in the order of `KINDS`. `stated` are a model's, as yet without values.

    `red_is_pars` says that the red noise is a par file's, even if with other values laid over it.
    """

    def note(text: str) -> None:
        conventions.notes.add(text, raw.name)

    templates = {(type(term), term.name): term for term in stated}
    terms: list[NoiseTerm] = []
    by_backend: dict[TermId, dict[str, Any]] = {}
    for (kind, name), given in entries.values.items():
        template = templates.get((kind, name))
        if issubclass(kind, WhiteNoise | EpochNoise) and template is None:
            by_backend[kind, name] = given
        elif issubclass(kind, Process) and conventions.intrinsic_noise:
            process = template or _usual_process(kind, entries, given, red_is_pars, note)
            assert isinstance(process, Process)
            terms += _process(raw, process, given, entries, conventions, note)
        elif issubclass(kind, WhiteNoise | EpochNoise) or conventions.intrinsic_noise:
            terms.append(_with_values(raw, template or kind(name), given, note))
    terms += _of_backends(raw, by_backend, terms, conventions, note)
    titles = {term.title for term in terms}
    if conventions.intrinsic_noise and (lost := [t.title for t in stated if t.title not in titles]):
        note(f"the dictionary has no values for the noise model's {some_of(lost)}, so none is used")
    return sorted(terms, key=lambda term: list(KINDS.values()).index(type(term)))


def _with_values(raw: Pulsar, term: NoiseTerm, given: dict[str, Any], note: Note) -> NoiseTerm:
    held = {key: low for key, (low, high) in term.priors.items() if low == high}
    values = {**term.DEFAULTS, **held, **given}
    if missing := [key for key in term.PRIORS if key not in values]:
        raise InputError(f"{raw.name}: its {term.title} has no {missing[0]}; add that key")
    if isinstance(term, Dip) and "idx" not in given | held:
        note(f"a dip with no idx is taken to have index {values['idx']}")
    return term.at(**{key: values[key] for key in term.PRIORS})


def _of_backends(
    raw: Pulsar,
    values: dict[TermId, dict[str, Any]],
    others: list[NoiseTerm],
    conventions: Conventions,
    note: Note,
) -> list[NoiseTerm]:
    """The white noise and ECORR that are named after backends. The name "" means every TOA."""
    present = raw.measured.backends.present()
    terms: dict[tuple[str, type[NoiseTerm]], NoiseTerm] = {}
    strays = []
    for (kind, name), given in values.items():
        # Letter case matters only between backends that differ in nothing else.
        same = [name] if name in present else [b for b in present if b.lower() == name.lower()]
        is_lone = not name and sum(each is Efac for each, _ in values) == 1 and (Efac, "") in values
        if same and not is_lone:
            terms[same[0], kind] = kind(same[0], ALL_TOAS.where(BACKEND, same[0]), given)
        elif kind is EpochNoise and name.lower() == "all":
            terms[ALL_BACKENDS, kind] = kind(ALL_BACKENDS, ALL_TOAS, given)
        elif is_lone or (not name and kind is not Efac):
            terms[name, kind] = kind(name, ALL_TOAS, given)
        else:
            strays.append(kind(name, values=given))

    efacs = [term for term in (*others, *terms.values()) if isinstance(term, Efac)]
    if efacs or any(not getattr(kind, "OF_DM", False) for kind, _ in values):
        require_efacs(raw, efacs)
    for term in strays:
        is_whole = (Efac, term.name) in values or getattr(term, "OF_DM", False)
        if not is_whole or not term.name:
            raise InputError(
                f"{raw.name}: the noise key {raw.name}_{term.key(next(iter(term.values)))} fits "
                f"none of its backends ({', '.join(present)}); correct or remove it"
            )
        note(f"no TOA is from backend {term.name}, so its keys are not used")
    for name in {name for name, _ in terms}:
        equads = [terms[name, k] for k in (T2Equad, TnEquad, EitherEquad) if (name, k) in terms]
        if len(equads) > 1:
            keys = " and ".join(next(iter(term.values)) for term in equads)
            raise InputError(f"{raw.name}: backend {name or '(all)'} has {keys}; keep one")
    return [
        _decided(raw, term, efacs, conventions.equad) if isinstance(term, EitherEquad) else term
        for _, term in sorted(terms.items(), key=lambda item: item[0][0])
    ]


def require_efacs(raw: Pulsar, efacs: Sequence[NoiseTerm]) -> None:
    covered = np.zeros(raw.toas.size, dtype=bool)
    for term in efacs:
        covered |= term.mask(raw)
    for backend in raw.measured.backends.present(~covered)[:1]:
        key = "_".join(filter(None, [raw.name, backend, "efac"]))
        cure = f"add {key} to the noise dictionary" + (
            "" if backend else ", or label the TOAs' backends"
        )
        raise InputError(f"{raw.name}: backend {backend or '(unnamed)'} has no EFAC; {cure}")


def _decided(raw: Pulsar, term: EitherEquad, efacs: list[Efac], equad: str | None) -> NoiseTerm:
    """An ambiguous EQUAD as one of the two kinds. With an EFAC of 1 they are the same."""
    mask = term.mask(raw)
    if equad is None and any(e.variance != 1 and (e.mask(raw) & mask).any() for e in efacs):
        raise InputError(
            f"{raw.name}: log10_equad is ambiguous; set equad (--equad) to 'tn' for "
            "efac^2 err^2 + equad^2, or to 't2' for efac^2 (err^2 + equad^2)"
        )
    decided = (T2Equad if equad == "t2" else TnEquad)(term.name, term.selection)
    return decided.at(**{decided.parameter: term.values[term.parameter]})


def _usual_process(
    kind: type[Process], entries: Entries, given: dict[str, Any], red_is_pars: bool, note: Note
) -> Process:
    """Red noise is on the array's span in a dictionary, and on the pulsar's in a par file."""
    process = kind(kind.NAME)
    if kind is not Red and "log10_A" in given and given.get("components", 1) is not None:
        if "components" not in given:
            note(
                f"{kind.LABEL} is taken to have {process.modes} modes; set {process.components_key}"
            )
        if kind is Chromatic and "idx" not in given:
            note(f"{kind.LABEL} is taken to have index {process.index}; set chrom_gp_idx")
    span = (entries.par_spans or {}).get(kind.LABEL)
    return replace(process, span=span or ("array" if kind is Red and not red_is_pars else "own"))


def _process(
    raw: Pulsar,
    process: Process,
    given: dict[str, Any],
    entries: Entries,
    conventions: Conventions,
    note: Note,
) -> list[NoiseTerm]:
    """The process with its values, unless it is absent."""
    if not {"log10_A", "gamma"} & set(given):
        if any(given.values()):
            note(f"{process.title} has modes but no amplitude, so it is absent")
        return []
    if given.get("components", 1) is None:
        note(f"{process.components_key} is null, so its {process.title} is absent")
        return []
    if "components" in given and process.spacing != "linear":
        process = replace(process, modes=int(given["components"]), every=None)
    process = replace(
        process,
        span=given.get("Tspan", process.span),
        index=given.get("idx", process.index),
        sampled=bool(given.get("sampled")),
    )
    if given.get("gamma", 0) < 0 <= process.priors["gamma"][0]:
        if process.is_red_noise:
            given = given | {"gamma": -given["gamma"]}
            note(NEGATIVE_GAMMA)
        else:
            note(f"{process.title} has a negative gamma, which is used as given")
    if isinstance(process, Dm):
        # Only this program writes a span, and only beside enterprise's normalisation.
        is_known = "Tspan" in given or process.every or process.name != Dm.NAME
        assumed = "enterprise" if is_known and not entries.epta_layout else None
        convention = conventions.dm_convention or assumed or _assumed_dm_convention(entries, note)
        process = replace(process, normalisation=convention)
    return [_with_values(raw, process, given, note)]


def _assumed_dm_convention(entries: Entries, note: Note) -> str:
    if DM in entries.from_par:
        text, other = "enterprise's normalisation, as PINT reads a par file", "temponest"
        if entries.epta_layout:
            text, other = "TempoNest's normalisation, as the par file is tempo2's", "enterprise"
        cure = f"if not, give --dm-convention {other}"
    elif entries.epta_layout:
        text = "TempoNest's normalisation, as the dictionary has the EPTA's layout"
        cure = "if they are enterprise's, give --dm-convention enterprise"
    else:
        text = "enterprise's normalisation"
        cure = (
            "the EPTA's would then be 43 times too large, so for those give its whole folder "
            "with dm_dict.json, or --dm-convention temponest"
        )
    if entries.rival_layout not in (None, entries.epta_layout):
        text += ", although the pulsar's own dictionary differs, and has " + (
            "TempoNest's" if entries.rival_layout else "enterprise's"
        )
    note(f"DM amplitudes are assumed to have {text}; {cure}")
    return "temponest" if entries.epta_layout else "enterprise"
