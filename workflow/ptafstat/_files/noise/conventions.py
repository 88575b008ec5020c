"""Turn a dictionary's entries into noise terms, by the conventions that its keys leave unsaid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.noise.dictionary import EitherEquad, Entries, TermId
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
    OneVariance,
    Process,
    Red,
    T2Equad,
    TnEquad,
    backends_without_efac,
)
from ptafstat._physics.pulsar import Pulsar

NEGATIVE_GAMMA = (
    "a negative red-noise gamma is read as tempo's index RNIDX = -gamma, which is what "
    "NANOGrav's 15-year files hold"
)
ALL_BACKENDS = "basis_ecorr_all"  # the name of an ECORR across the backends of an observation
# What is assumed and its cure, by whether the amplitude is a par file's and is TempoNest's.
_DM_ASSUMPTIONS = {
    (True, True): (
        "TempoNest's normalisation, as the par file is tempo2's",
        "if not, give --dm-convention enterprise",
    ),
    (True, False): (
        "enterprise's normalisation, as PINT reads a par file",
        "if not, give --dm-convention temponest",
    ),
    (False, True): (
        "TempoNest's normalisation, as the dictionary has the EPTA's layout",
        "if they are enterprise's, give --dm-convention enterprise",
    ),
    (False, False): (
        "enterprise's normalisation",
        "the EPTA's would then be 43 times too large, so for those give its whole folder with "
        "dm_dict.json, or --dm-convention temponest",
    ),
}


@dataclass(frozen=True)
class Conventions:
    """What a dictionary cannot say for itself, and the notes on what had to be assumed."""

    intrinsic_noise: bool = True
    equad: str | None = None
    dm_convention: str | None = None
    notes: ArrayNotes = field(default_factory=ArrayNotes)


def terms_of(
    raw: Pulsar, entries: Entries, stated: Sequence[NoiseTerm], conventions: Conventions
) -> list[NoiseTerm]:
    """A pulsar's terms, in the order of `KINDS`. `stated` are a model's, as yet without values."""
    reader = _Reader(raw, entries, conventions)
    templates = {(type(term), term.name): term for term in stated}
    terms: list[NoiseTerm] = []
    by_backend: dict[TermId, dict[str, Any]] = {}
    for (kind, name), given in entries.values.items():
        template = templates.get((kind, name))
        if issubclass(kind, OneVariance) and template is None:
            by_backend[kind, name] = given
        elif issubclass(kind, OneVariance) or conventions.intrinsic_noise:
            term = template or kind(name)
            if isinstance(term, Process):
                terms += reader.process(term if template else reader.usual(term, given), given)
            else:
                terms.append(reader.with_values(term, given))
    terms += reader.of_backends(by_backend, terms)
    titles = {term.title for term in terms}
    if conventions.intrinsic_noise and (lost := [t.title for t in stated if t.title not in titles]):
        reader.note(
            f"the dictionary has no values for the noise model's {some_of(lost)}, so none is used"
        )
    return sorted(terms, key=lambda term: list(KINDS.values()).index(type(term)))


def require_efacs(raw: Pulsar, terms: Sequence[NoiseTerm]) -> None:
    if missed := backends_without_efac(raw, terms):
        key = "_".join(filter(None, [raw.name, missed[0], "efac"]))
        raise InputError(
            f"{raw.name}: backend {missed[0] or '(unnamed)'} has no EFAC; add {key} to the noise "
            "dictionary" + ("" if missed[0] else ", or label the TOAs' backends")
        )


@dataclass(frozen=True)
class _Reader:
    """Reads one pulsar's entries. `given` is always the values of one term, by parameter."""

    raw: Pulsar
    entries: Entries
    conventions: Conventions

    def note(self, text: str) -> None:
        self.conventions.notes.add(text, self.raw.name)

    def with_values(self, term: NoiseTerm, given: dict[str, Any]) -> NoiseTerm:
        held = {key: low for key, (low, high) in term.priors.items() if low == high}
        values = {**term.DEFAULTS, **held, **given}
        if missing := [key for key in term.PRIORS if key not in values]:
            raise InputError(f"{self.raw.name}: its {term.title} has no {missing[0]}; add that key")
        if isinstance(term, Dip) and "idx" not in given | held:
            self.note(f"a dip with no idx is taken to have index {values['idx']}")
        return term.at(**{key: values[key] for key in term.PRIORS})

    def of_backends(
        self, values: dict[TermId, dict[str, Any]], others: list[NoiseTerm]
    ) -> list[NoiseTerm]:
        """The white noise and ECORR that are named after backends. The name "" means every TOA."""
        raw, present = self.raw, self.raw.measured.backends.present()
        has_lone_efac = [name for kind, name in values if kind is Efac] == [""]
        terms: dict[tuple[str, type[NoiseTerm]], NoiseTerm] = {}
        strays = []
        for (kind, name), given in values.items():
            # Letter case matters only between backends that differ in nothing else.
            same = [name] if name in present else [b for b in present if b.lower() == name.lower()]
            if not name and (has_lone_efac or (kind is not Efac and not same)):
                terms[name, kind] = kind(name, ALL_TOAS, given)
            elif same:
                terms[same[0], kind] = kind(same[0], ALL_TOAS.where(BACKEND, same[0]), given)
            elif kind is EpochNoise and name.lower() == "all":
                terms[ALL_BACKENDS, kind] = kind(ALL_BACKENDS, ALL_TOAS, given)
            else:
                strays.append(kind(name, values=given))

        efacs = [term for term in (*others, *terms.values()) if isinstance(term, Efac)]
        if efacs or any(not kind.OF_DM for kind, _ in values):
            require_efacs(raw, efacs)
        for term in strays:
            if not (term.name and ((Efac, term.name) in values or term.OF_DM)):
                raise InputError(
                    f"{raw.name}: the noise key {raw.name}_{term.id} fits none of its backends "
                    f"({', '.join(present)}); correct or remove it"
                )
            self.note(f"no TOA is from backend {term.name}, so its keys are not used")
        for name in {name for name, _ in terms}:
            if (
                len(equads := [k for k in (T2Equad, TnEquad, EitherEquad) if (name, k) in terms])
                > 1
            ):
                keys = " and ".join(kind(name).parameter for kind in equads)
                raise InputError(f"{raw.name}: backend {name or '(all)'} has {keys}; keep one")
        return [
            self._decided(term, efacs) if isinstance(term, EitherEquad) else term
            for term in sorted(terms.values(), key=lambda term: term.name)
        ]

    def _decided(self, term: EitherEquad, efacs: list[Efac]) -> NoiseTerm:
        """An ambiguous EQUAD as one of the two kinds. With an EFAC of 1 they are the same."""
        raw, equad, mask = self.raw, self.conventions.equad, term.mask(self.raw)
        if equad is None and any(e.variance != 1 and (e.mask(raw) & mask).any() for e in efacs):
            raise InputError(
                f"{raw.name}: log10_equad is ambiguous; set equad (--equad) to 'tn' for "
                "efac^2 err^2 + equad^2, or to 't2' for efac^2 (err^2 + equad^2)"
            )
        decided = (T2Equad if equad == "t2" else TnEquad)(term.name, term.selection)
        return decided.at(**{decided.parameter: term.values[term.parameter]})

    def usual(self, process: Process, given: dict[str, Any]) -> Process:
        """A process that no model states. A dictionary's red noise is on the array's span."""
        label, is_red, par = process.LABEL, isinstance(process, Red), self.entries.par
        if not is_red and "log10_A" in given and given.get("components", 1) is not None:
            if "components" not in given:
                key = process.components_key
                self.note(f"{label} is taken to have {process.modes} modes; set {key}")
            if isinstance(process, Chromatic) and "idx" not in given:
                self.note(f"{label} is taken to have index {process.index}; set chrom_gp_idx")
        if par and label in par.spans:
            return replace(process, span=par.spans[label])
        return replace(process, span="array" if is_red and not self.entries.red_is_pars else "own")

    def process(self, process: Process, given: dict[str, Any]) -> list[NoiseTerm]:
        """The process with its values, unless it is absent."""
        if not {"log10_A", "gamma"} & set(given):
            if any(given.values()):
                self.note(f"{process.title} has modes but no amplitude, so it is absent")
            return []
        if given.get("components", 1) is None:
            self.note(f"{process.components_key} is null, so its {process.title} is absent")
            return []
        if "components" in given and process.spacing != "linear":
            process = replace(process, modes=int(given["components"]), every=None)
        span, index = given.get("Tspan", process.span), given.get("idx", process.index)
        process = replace(process, span=span, index=index, sampled=bool(given.get("sampled")))
        if given.get("gamma", 0) < 0 <= process.priors["gamma"][0]:
            if process.is_red_noise:
                given = given | {"gamma": -given["gamma"]}
                self.note(NEGATIVE_GAMMA)
            else:
                self.note(f"{process.title} has a negative gamma, which is used as given")
        if isinstance(process, Dm):
            # Only this program writes a span, and only beside enterprise's normalisation.
            is_known = "Tspan" in given or bool(process.every) or process.name != Dm.NAME
            process = replace(process, normalisation=self._dm_convention(is_known))
        return [self.with_values(process, given)]

    def _dm_convention(self, is_known: bool) -> str:
        """The normalisation of the DM amplitude, with a note if it has to be assumed."""
        entries, is_temponest = self.entries, self.entries.epta_layout
        if self.conventions.dm_convention or (is_known and not is_temponest):
            return self.conventions.dm_convention or "enterprise"
        text, cure = _DM_ASSUMPTIONS[entries.dm_is_pars, is_temponest]
        if entries.rival_layout not in (None, is_temponest):
            own = "TempoNest's" if entries.rival_layout else "enterprise's"
            text += f", although the pulsar's own dictionary differs, and has {own}"
        self.note(f"DM amplitudes are assumed to have {text}; {cure}")
        return "temponest" if is_temponest else "enterprise"
