"""Turn stored timing data and the terms of its noise dictionary into a Pulsar."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import Jitter, OwnNoise, Pulsar, RedNoise, with_noise
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma
from ptafstat._physics.units import DAY
from ptafstat._reading.noise_dictionary import PROCESSES, NoiseTerms
from ptafstat._reading.timing import Timing

_REFERENCE_MHZ = 1400.0
_TEMPONEST_DM_FACTOR = math.sqrt(12) * math.pi / (_REFERENCE_MHZ**2 * 2.41e-4)
_DEFAULT_MODES = 30


@dataclass(frozen=True)
class Conventions:
    """What a dictionary cannot say for itself. The fields are `read_pulsars`' arguments."""

    intrinsic_noise: bool
    equad: str | None
    dm_convention: str | None


def build_pulsar(
    timing: Timing, terms: NoiseTerms | None, origin: str, conventions: Conventions
) -> Pulsar:
    """`terms` of None takes the error bars as they are. `origin` says where the terms are from."""
    raw = Pulsar(
        timing.name,
        timing.position,
        timing.toas,
        timing.residuals,
        timing.errors,
        timing.design_matrix,
    )
    columns = 0 if raw.design_matrix is None else raw.design_matrix.shape[1]
    description = [f"{columns} timing columns" if columns else "no timing model"]
    if terms is None:
        return with_noise(raw, OwnNoise(description=(*description, "error bars as given")))

    errors, jitter = _white_noise(raw, timing, terms, conventions.equad, description)
    residuals, red = raw.residuals, []
    if conventions.intrinsic_noise:
        red = _red_processes(timing, terms, conventions.dm_convention, description)
        residuals = residuals - _dips(raw, timing, terms, description)
    elif terms.dips or any("log10_A" in process for process in terms.processes.values()):
        description.append("intrinsic noise left out")
    noise = OwnNoise(jitter, tuple(red), (*description, f"from {origin}"))
    return with_noise(raw, noise, residuals=residuals, errors=errors)


def _white_noise(
    raw: Pulsar, timing: Timing, terms: NoiseTerms, equad: str | None, description: list[str]
) -> tuple[Array, Jitter | None]:
    variances, ecorrs, kinds = raw.errors**2, [], set()
    backends = _match_backends(timing, terms)
    for backend, members, parameters in backends:
        given = [key for key in parameters if key.endswith("equad")]
        if len(given) > 1:
            raise InputError(f"{raw.name}: backend {backend} has {' and '.join(given)}; keep one")
        if given == ["log10_equad"] and equad is None:
            raise InputError(
                f"{raw.name}: log10_equad is ambiguous; set equad (--equad) to 'tn' for "
                "efac^2 err^2 + equad^2, or to 't2' for efac^2 (err^2 + equad^2)"
            )
        variances[members] *= parameters["efac"] ** 2
        for key in given:
            kind = key.removeprefix("log10_").removesuffix("equad") or equad
            variances[members] += (
                10 ** parameters[key] * (parameters["efac"] if kind == "t2" else 1)
            ) ** 2
            kinds.add(f"{kind}equad")
        if "log10_ecorr" in parameters:
            ecorrs.append((members, 10 ** parameters["log10_ecorr"]))
    jitter = Jitter.of_backends(raw.toas, ecorrs)
    description.append(f"{' + '.join(['efac', *sorted(kinds)])} for {len(backends)} backend(s)")
    if ecorrs:
        description.append(f"ECORR in {jitter.deviation.size if jitter else 0} epochs")
    return np.sqrt(variances), jitter


def _match_backends(
    timing: Timing, terms: NoiseTerms
) -> list[tuple[str, NDArray[np.intp], dict[str, float]]]:
    """Each backend's name, TOA indices and parameters."""
    name, unclaimed = timing.name, dict(terms.white)
    flags = np.full(len(timing.toas), "") if timing.backends is None else timing.backends
    if flags.shape != np.shape(timing.toas):
        raise InputError(f"{name}: there must be one backend flag for each TOA")
    present = np.unique(flags).tolist()
    if list(unclaimed) == [""] and "efac" in unclaimed[""]:
        return [("(all)", np.arange(len(flags)), unclaimed[""])]

    matched = []
    for backend in present:
        # Letter case matters only between backends that differ in nothing else.
        spellings = [key for key in unclaimed if key.lower() == backend.lower()]
        parameters: dict[str, float] = {}
        for key in spellings:
            if key == backend or key not in present:
                parameters |= unclaimed.pop(key)
        if "efac" not in parameters:
            key = "_".join(filter(None, [name, backend, "efac"]))
            cure = f"add {key} to the noise dictionary" + (
                "" if backend else ", or label the TOAs' backends"
            )
            raise InputError(f"{name}: backend {backend or '(unnamed)'} has no EFAC; {cure}")
        matched.append((backend, np.flatnonzero(flags == backend), parameters))
    for backend, parameters in unclaimed.items():
        key = "_".join(filter(None, [name, backend, next(iter(parameters))]))
        if "efac" not in parameters or not backend:
            raise InputError(
                f"{name}: the noise key {key} fits none of its backends "
                f"({', '.join(present)}); correct or remove it"
            )
        warnings.warn(
            f"{name}: no TOA is from backend {backend}, so its keys are not used", stacklevel=2
        )
    return matched


def _red_processes(
    timing: Timing, terms: NoiseTerms, dm_convention: str | None, description: list[str]
) -> list[RedNoise]:
    processes = []
    for label, kind in PROCESSES.items():
        given = terms.processes.get(label, {})
        n_modes = given.get("components", _DEFAULT_MODES)
        missing = [key for key in ("log10_A", "gamma") if key not in given]
        if len(missing) == 2:
            if given.get("components"):
                warnings.warn(
                    f"{timing.name}: {label} has modes but no amplitude, so it is absent",
                    stacklevel=2,
                )
            continue
        if n_modes is None:
            warnings.warn(
                f"{timing.name}: {kind.components_key} is null, so its {label} is absent",
                stacklevel=2,
            )
            continue
        if missing:
            raise InputError(f"{timing.name}: its {label} has no {missing[0]}; add that key")
        if given["gamma"] < 0:
            warnings.warn(
                f"{timing.name}: its {label} has a negative gamma, which is used as given",
                stacklevel=2,
            )
        amplitude, remark = 10 ** given["log10_A"], ""
        if label == "DM noise":
            convention = dm_convention or ("temponest" if terms.epta_layout else "enterprise")
            amplitude *= _TEMPONEST_DM_FACTOR if convention == "temponest" else 1
            remark = f", {convention} normalisation"
        scale = (
            _chromatic_scale(timing, kind.chromatic_index, label) if kind.chromatic_index else None
        )
        processes.append(
            RedNoise(PowerLaw(amplitude, alpha_from_gamma(given["gamma"])), int(n_modes), scale)
        )
        description.append(
            f"{label} (log10 A {given['log10_A']:.2f}, gamma {given['gamma']:.2f}, "
            f"{n_modes:.0f} modes{remark})"
        )
    return processes


def _dips(raw: Pulsar, timing: Timing, terms: NoiseTerms, description: list[str]) -> Array:
    """The summed delay of the exponential dips, in s."""
    delay = np.zeros_like(raw.toas)
    for label, dip in terms.dips.items():
        if missing := [key for key in ("log10_amp", "log10_tau", "t0") if key not in dip]:
            raise InputError(f"{raw.name}: its dip {label} has no {missing[0]}; add that key")
        age = raw.toas / DAY - dip["t0"]
        decay = (age >= 0) * np.exp(-np.abs(age) / 10 ** dip["log10_tau"])
        delay -= 10 ** dip["log10_amp"] * decay * _chromatic_scale(timing, dip["index"], "dip")
        description.append(f"dip at MJD {dip['t0']:.1f} subtracted")
    return delay


def _chromatic_scale(timing: Timing, index: float, label: str) -> Array:
    radio = timing.radio_frequencies
    if radio is None or radio.shape != np.shape(timing.toas) or not (radio > 0).all():
        raise InputError(
            f"{timing.name}: its {label} needs a positive radio frequency for every TOA"
        )
    return (_REFERENCE_MHZ / radio) ** index
