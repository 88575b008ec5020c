"""Sort the keys of one pulsar's noise dictionary by term. No key is dropped in silence."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.text import as_float
from ptafstat._files.timing.record import ParNoise
from ptafstat._physics.noise_terms import (
    KINDS,
    Chromatic,
    Delay,
    Dip,
    Dm,
    DmEfac,
    DmEquad,
    Efac,
    EpochNoise,
    NoiseTerm,
    Process,
    Red,
    SolarWindNoise,
    T2Equad,
    TnEquad,
    WhiteNoise,
)

TermId = tuple[type[NoiseTerm], str]  # its kind and its name

MOST_MODES = 5000  # far beyond any published model, so more is a mistake
RED, DM, CHROMATIC = ((kind, kind.NAME) for kind in (Red, Dm, Chromatic))  # the usual processes
# Keys of a fit's dictionary that are no parameters.
OUTLIERS, MODEL, AT_TELESCOPE = "outliers", "noise_model", "ecorr_at_telescope"
# The log10 of an EQUAD or ECORR that a backend lacks. enterprise and discovery need every key.
ABSENT = -20.0


class EitherEquad(WhiteNoise):
    """`log10_equad`, which is T2Equad or TnEquad according to the file's age."""

    LABEL, PRIORS = "EQUAD", {"log10_equad": T2Equad.PRIORS["log10_t2equad"]}


_EQUADS = T2Equad, TnEquad, EitherEquad
_BY_BACKEND = {
    next(iter(kind.PRIORS)).removeprefix("log10_"): kind
    for kind in (*KINDS.values(), EitherEquad)
    if issubclass(kind, WhiteNoise | EpochNoise)
}
_BACKEND_KEY = re.compile(
    rf"(?:basis_ecorr_)?(?:(.*?)_)??(?:log10_(?!(?:dm)?efac))?({'|'.join(_BY_BACKEND)})", re.I
)
_DIP_KEY = re.compile(
    r"(expd-(-?\d+\.?\d*)_[\d.]+_[\d.]+|dmexp(?:_\d+)?)_(log10_amp|log10_tau|t0|idx|sign_param)"
)
_WIDEBAND_KEY = re.compile(r"dm(efac|equad|jump)$", re.IGNORECASE)


def _keys_of(terms: Sequence[NoiseTerm]) -> dict[str, tuple[TermId, str]]:
    """The term and the parameter of each key, in lower case."""
    keys: dict[str, tuple[TermId, str]] = {}
    for term in terms:
        own = {term.key(parameter): parameter for parameter in term.PRIORS}
        if isinstance(term, Process):
            own |= {term.components_key: "components", term.key("Tspan"): "Tspan"}
            own |= {term.key("sampled"): "sampled"} if term.index else {}
            own |= {term.key("idx"): "idx"} if isinstance(term, Chromatic) else {}
        keys |= {key.lower(): ((type(term), term.name), name) for key, name in own.items()}
    return keys


_USUAL_KEYS = (
    _keys_of([kind(kind.NAME) for kind in KINDS.values() if issubclass(kind, Process | Delay)])
    | {
        start + parameter.lower(): (term, parameter)
        for start, term in {"rednoise_": RED, "rn_": RED, "": RED, "cn_4.0_gp_": CHROMATIC}.items()
        for parameter in Process.PRIORS
    }
    | {
        "": (RED, "components"),  # the EPTA's feather files repeat it under the pulsar's bare name
        "rn_spec_ind": (RED, "gamma"),
        "chrom_components": (CHROMATIC, "components"),
    }
)

# For a pattern of parameters: the test of a finite value, and what to give instead.
_VALID: dict[str, tuple[Callable[[float], bool], str]] = {
    "components": (
        lambda x: x % 1 == 0 and 0 < x <= MOST_MODES,
        f"1 to {MOST_MODES} modes, or null",
    ),
    "efac|dmefac": (lambda x: x > 0, "a number above zero"),
    "Tspan": (lambda x: x > 1e5, "a span in s"),
    "t0|epoch": (lambda x: 1e4 < x < 1e5, "an MJD"),
    "gamma|idx": (lambda x: abs(x) <= 20, "a slope from -20 to 20"),
    "log10_dmequad": (lambda x: x < 3, "the log10 of a DM in pc / cm^3"),
    "log10_tau|log10_sigma": (lambda x: abs(x) <= 10, "the log10 of a time in days"),
    "log10_(A|Amp|.*equad|ecorr)": (lambda x: x < 0, "a negative log10"),
    ".*": (lambda x: True, "a finite number"),
}


@dataclass
class Entries:
    """One pulsar's values, by term and parameter. White noise is named after its backend."""

    values: dict[TermId, dict[str, Any]] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)  # keys, without the pulsar's name
    outliers: list[list[float]] = field(default_factory=list)
    at_telescope: bool = False  # whether epochs go by the time there, and not at the barycentre
    epta_layout: bool = False
    rival_layout: bool | None = None  # that of the pulsar's own DM amplitude, if this overrides one
    par: ParNoise | None = None  # if a par file's noise lies beneath
    red_is_pars: bool = False  # whether that has red noise, even if other values lie over it
    dm_is_pars: bool = False  # whether the DM amplitude is that file's

    @property
    def has_white(self) -> bool:
        return any(issubclass(kind, (Efac, *_EQUADS, EpochNoise)) for kind, _ in self.values)

    def of(self, term: TermId) -> dict[str, Any]:
        return self.values.get(term, {})

    def has(self, process: TermId) -> bool:
        return "log10_A" in self.of(process)

    def names(self) -> list[str]:
        """The names of the terms that a user would miss."""
        names = [
            kind.LABEL if issubclass(kind, WhiteNoise | EpochNoise) else kind(name).title
            for (kind, name), values in self.values.items()
            if kind not in (Efac, DmEfac) and (not issubclass(kind, Process) or "log10_A" in values)
        ]
        names = [*dict.fromkeys(names), *self.unknown]
        if self.par:
            names += ["ECORR"] * (self.par.ecorrs is not None)
            names += ["solar-wind noise"] * (self.par.basis is not None)
        return names


def is_red_noise_key(key: str) -> bool:
    """Whether a key, less its pulsar's name, is the red noise's amplitude or slope."""
    return _USUAL_KEYS.get(key.lower()) in [(RED, parameter) for parameter in Process.PRIORS]


def parse_terms(
    name: str, dictionary: Mapping[str, Any], stated: Sequence[NoiseTerm] | None = None
) -> Entries:
    """`stated` are the terms that a noise model gives this pulsar. Their keys come first."""
    entries, known = Entries(), _USUAL_KEYS | _keys_of(stated or ())
    for key, value in dictionary.items():
        rest = key[len(name) + 1 :]
        lower, implied = rest.lower(), {}
        if lower == OUTLIERS:
            entries.outliers = _checked_outliers(name, key, value)
            continue
        if lower == AT_TELESCOPE:
            entries.at_telescope = bool(checked(name, key, lower, value))
            continue
        if lower == MODEL:
            if stated is None:
                raise InputError(f"{name} was fitted under {value}; give that as --noise-model")
            continue
        if lower in known:
            term, parameter = known[lower]
            entries.epta_layout |= lower in ("", "chrom_components")
            implied = {"idx": 4.0} if lower.startswith("cn_4.0") else {}
        elif white := _BACKEND_KEY.fullmatch(rest):
            if value == ABSENT and "efac" not in white[2].lower():
                continue
            kind = _BY_BACKEND[white[2].lower()]
            term, parameter = (kind, white[1] or ""), next(iter(kind.PRIORS))
        elif dip := _DIP_KEY.fullmatch(lower):
            term, parameter = (Dip, dip[1]), dip[3].replace("_amp", "_Amp")
            implied = {"idx": float(dip[2])} if dip[2] else {}
        else:
            entries.unknown.append(rest)
            continue
        values = entries.values[term] = implied | entries.values.get(term, {})
        number = checked(name, key, parameter, value)
        if values.setdefault(parameter, number) != number:
            raise InputError(
                f"{name}: {key} disagrees with another key for the same thing; keep one"
            )
    # Collaborations give this process different modes, so its amplitude alone does not define it.
    wind = SolarWindNoise(SolarWindNoise.NAME)
    found = entries.values.get((SolarWindNoise, wind.name), {})
    if "components" not in found and not any(term.name == wind.name for term in stated or ()):
        entries.unknown += map(wind.key, entries.values.pop((SolarWindNoise, wind.name), {}))
    return entries


def laid_over(below: Entries, above: Entries) -> Entries:
    """The values of both. Where they give the same parameter, in any spelling, `above` wins."""
    values = {term: dict(own) for term, own in below.values.items()}
    older, newer = ({name for _, name in each.values} for each in (below, above))
    renamed = {}
    for (kind, name), own in above.values.items():
        same = [known for known in older if known.lower() == name.lower()]
        name = same[0] if len(same) == 1 and same[0] not in newer else name
        renamed[kind, name] = own
        for other in _EQUADS if kind in _EQUADS else ():
            values.pop((other, name), None)
    values |= {term: values.get(term, {}) | own for term, own in renamed.items()}
    if above.has(RED) and "components" not in values[RED] and "Tspan" not in above.of(RED):
        values[RED].pop("Tspan", None)  # a fit of the whole array has the array's span
    # The layout tells the normalisation of the DM amplitude that came with it, and of no other.
    layouts = [below, above] if above.of(DM) or not below.has(DM) else [below]
    layouts = [above] if below.has(DM) and above.has(DM) else layouts
    return replace(
        below,
        values=values,
        unknown=below.unknown + above.unknown,
        outliers=above.outliers or below.outliers,
        at_telescope=below.at_telescope or above.at_telescope,
        epta_layout=any(each.epta_layout for each in layouts),
        rival_layout=above.rival_layout,
        dm_is_pars=below.dm_is_pars and not above.has(DM),
    )


def unknown_keys(entries: Entries, is_wideband: bool) -> list[str]:
    of_dms = [
        kind(name).key(parameter)
        for (kind, name), values in entries.values.items()
        for parameter in values
        if kind in (DmEfac, DmEquad) and not is_wideband
    ]
    return [*entries.unknown, *of_dms]


def require_understood(unknown: Mapping[str, list[str]]) -> None:
    """One error for the unknown keys of all pulsars, which `unknown` holds by where they are."""
    keys = list(dict.fromkeys(key for found in unknown.values() for key in found))
    if not keys:
        return
    places = [place for place, found in unknown.items() if found]
    others = f" and {len(places) - 1} more pulsar(s)" if places[1:] else ""
    wideband = (
        "Keys with dmefac or dmequad are wideband noise, which weighs the DM measurements of "
        "wideband tim files, and a dmjump belongs in their par file. "
    ) * any(map(_WIDEBAND_KEY.search, keys))
    raise InputError(
        f"{places[0]}{others}: these noise keys are not understood: {', '.join(keys)}. {wideband}"
        "Correct them, remove them to search without those terms, or give the model that defines "
        "them: --noise-model with ppta_dr3 or a file of terms, or enterprise's as "
        "pf.search(psrs, out, model=pta, noise=params)"
    )


def _checked_outliers(name: str, key: str, value: Any) -> list[list[float]]:
    try:
        return [[float(mjd), float(radio or 0), float(residual)] for mjd, radio, residual in value]
    except (TypeError, ValueError):
        raise InputError(f"{name}: {key} must list [MJD, MHz, residual in s] of TOAs") from None


def checked(name: str, key: str, parameter: str, value: Any) -> Any:
    """The value of a parameter as a number, if it is one that could be meant."""
    if parameter == "components" and value is None:
        return None
    number = math.nan if isinstance(value, bool) else as_float(value)
    if expected := expected_instead(parameter, number):
        raise InputError(f"{name}: {key} is {value!r}; give {expected}")
    return number


def expected_instead(parameter: str, number: float) -> str:
    """What the parameter takes, or "" if this number is such."""
    is_valid, expected = next(_VALID[names] for names in _VALID if re.fullmatch(names, parameter))
    return "" if math.isfinite(number) and is_valid(number) else expected
