"""Take a pulsar's noise from the signals of an enterprise PTA. enterprise is never imported."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import Ecorr, FixedProcess, RedNoise
from ptafstat._physics.pulsar import Pulsar, with_noise
from ptafstat._physics.spectra import PowerLaw, gamma_from_alpha, mode_deviations
from ptafstat._reading.array_notes import ArrayNotes, some_of
from ptafstat._reading.noise_model import ReadNoise, raw_pulsar
from ptafstat._reading.timing import Timing

_UNCONSTRAINED = 1e39  # enterprise gives timing parameters a variance of 1e40
_COMMON_NAME = re.compile(r"(^|_)(gwb?|cu?rn|hd|common|background)(_|$)", re.IGNORECASE)


@dataclass
class _Parts:
    """What the signals of one pulsar add up to."""

    variances: Array
    delay: Array
    design: list[Array] = field(default_factory=list)
    epochs: list[tuple[NDArray[np.intp], float]] = field(default_factory=list)  # TOAs, variance
    processes: list[RedNoise | FixedProcess] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


class EnterpriseModel:
    """A PTA at given parameter values.

    Attributes
    ----------
    background
        log10_A, gamma and modes of the model's common power law, which the pulsars do not get.
    """

    def __init__(
        self, pta: Any, values: Mapping[str, Any], names: list[str], notes: ArrayNotes
    ) -> None:
        if not hasattr(pta, "pulsarmodels"):
            raise InputError(f"model must be an enterprise PTA, not a {type(pta).__name__}")
        self._signals = {each.psrname: each.signals for each in pta.pulsarmodels}
        self._values, self._notes = dict(values), notes
        self.background: dict[str, float] = {}
        self._background_name: str | None = None
        if absent := [name for name in names if name not in self._signals]:
            raise InputError(f"the model has no pulsar {some_of(absent)}; build it from these")
        parameters = {
            name: [each for signal in signals for each in signal._params.values()]
            for name, signals in self._signals.items()
        }
        # enterprise would take a function's default for these, without a word.
        if unset := [
            each.name
            for name in names
            for each in parameters[name]
            if each.name not in values and getattr(each, "value", None) is None
        ]:
            raise InputError(f"the model's {some_of(unset, 20)} need values; add them to noise")
        known = {each.name for found in parameters.values() for each in found}
        searched = tuple(f"{name}_" for name in names)
        if unused := [key for key in values if key not in known and key.startswith(searched)]:
            notes.add(f"keys that the model lacks are not used: {some_of(unused)}")

    def pulsar(self, timing: Timing) -> Pulsar:
        raw = raw_pulsar(replace(timing, design_matrix=None))
        parts = _Parts(np.zeros_like(raw.toas), np.zeros_like(raw.toas))
        for signal in map(_uncached, self._signals[raw.name]):
            if signal.signal_type == "white noise":
                self._add_white(signal, parts, raw)
            elif (basis := signal.get_basis(self._values)) is not None:
                self._add_process(signal, _of_each_toa(basis, raw), parts, raw)
            if np.any(delay := signal.get_delay(self._values)):
                parts.delay += _of_each_toa(delay, raw)
                parts.names.append(f"{signal.signal_id} subtracted")
                if re.match(r"cg?w(\d|_|$)", signal.signal_id):
                    self._notes.add(
                        f"the model's {signal.signal_id} is subtracted from the residuals, so a "
                        "search will not find that wave; leave it out of the model to find it"
                    )
        if not parts.variances.all():
            raise InputError(f"{raw.name}: the model gives some TOAs no white noise; add an EFAC")
        design = np.hstack(parts.design) if parts.design else None
        if design is None:
            self._notes.add("the model has no timing model, so none is marginalised", raw.name)
        names = tuple(dict.fromkeys(parts.names))
        noise = ReadNoise(
            Ecorr.of_epochs([(rows, variance**0.5) for rows, variance in parts.epochs]),
            tuple(parts.processes),
            (*names, "from an enterprise model"),
            terms=names,
            red_modes_from="file" if "red_noise" in names else "default",
        )
        changes: dict[str, Any] = {"errors": np.sqrt(parts.variances), "design_matrix": design}
        return with_noise(raw, noise, residuals=raw.residuals - parts.delay, **changes)

    def _add_white(self, signal: Any, parts: _Parts, raw: Pulsar) -> None:
        parts.names.append(signal.signal_id)
        if hasattr(signal, "_get_jvecs"):
            parts.epochs += zip(*signal._get_jvecs(self._values), strict=True)
        elif hasattr(matrix := signal.get_ndiag(self._values), "Mmat"):
            parts.design.append(_of_each_toa(matrix.Mmat, raw))
        elif np.ndim(matrix) == 1:
            parts.variances += _of_each_toa(matrix, raw)
        else:
            raise InputError(
                f"{raw.name}: the model's {signal.signal_id} is white noise of an unknown kind; "
                "write it as a BasisGP"
            )

    def _add_process(self, signal: Any, basis: Array, parts: _Parts, raw: Pulsar) -> None:
        name, prior = signal.signal_id, np.asarray(signal.get_phi(self._values), dtype=float)
        if prior.ndim == 2:
            prior, rotation = np.linalg.eigh(prior)
            basis, prior = basis @ rotation, prior.clip(0)
        free = prior >= _UNCONSTRAINED
        if free.any():
            parts.design.append(basis[:, free])
            basis, prior = basis[:, ~free], prior[~free]
        if signal.signal_name == "basis ecorr":
            parts.epochs += zip(map(np.flatnonzero, basis.T), prior, strict=True)
        elif prior.size:
            process = _as_process(signal, basis, prior, raw.toas)
            achromatic = isinstance(process, RedNoise) and process.scale is None
            if _is_common(signal, raw.name, basis) and self._lifted(name, process, achromatic):
                return
            if isinstance(process, RedNoise) and achromatic and name != "red_noise":
                # Noise samples replace the one achromatic process, which must be the red noise.
                process = replace(process, scale=np.ones_like(raw.toas))
            parts.processes.append(process)
        parts.names.append(name)

    def _lifted(self, name: str, process: Any, achromatic_power_law: bool) -> bool:
        """Whether a common process becomes the background, instead of each pulsar's own noise."""
        if not achromatic_power_law or self._background_name not in (None, name):
            self._notes.add(
                f"the model's common process {name} is kept as each pulsar's own noise, with no "
                "correlations; a background that describes it too counts it twice"
            )
            return False
        self._background_name, spectrum = name, process.spectrum
        self.background = {
            "log10_A": round(float(np.log10(spectrum.amplitude)), 12),
            "gamma": round(gamma_from_alpha(spectrum.alpha), 12),
            "modes": process.n_modes,
        }
        self._notes.add(
            f"the model's common process {name} is left out of the pulsars' own noise, so that "
            "the background does not count it twice"
        )
        return True


def _uncached(signal: Any) -> Any:
    """A copy. enterprise's caches ignore a change of constants, and the user's stay untouched."""
    fresh = copy.copy(signal)
    for key in [key for key in vars(fresh) if key.startswith("_cache_")]:
        delattr(fresh, key)
    return fresh


def _of_each_toa(values: Any, raw: Pulsar) -> Array:
    if len(values) != raw.toas.size:
        raise InputError(
            f"{raw.name}: the model has {len(values)} TOAs, and the pulsar {raw.toas.size}; "
            "build the model from these pulsars"
        )
    return np.asarray(values, dtype=float)


def _is_common(signal: Any, pulsar: str, basis: Array) -> bool:
    """Correlated, named as a background, or achromatic with an amplitude that pulsars share."""
    if signal.signal_type == "common basis" or _COMMON_NAME.search(signal.signal_id):
        return True
    keys = [each.name for each in signal._params.values()]
    shared = any("log10" in key and not key.startswith(pulsar) for key in keys)
    return shared and np.allclose(np.linalg.norm(basis[:, :2], axis=1), 1)


def _as_process(signal: Any, basis: Array, prior: Array, toas: Array) -> RedNoise | FixedProcess:
    """A RedNoise if that is exactly what it is, since a search can vary and check those."""
    columns, labels = basis * np.sqrt(prior), signal._labels
    labels = np.ravel(next(iter(labels.values())) if isinstance(labels, dict) else labels)
    modes = len(prior) // 2
    if modes < 2 or len(labels) != 2 * modes or labels.dtype != float or prior.min() <= 0:
        return FixedProcess(columns)
    with np.errstate(all="ignore"):
        span, alpha = 1 / labels[0], (3 + np.log(prior[-1] / prior[0]) / np.log(modes)) / 2
        amplitude = np.sqrt(prior[0]) / mode_deviations(PowerLaw(1, alpha), 1, span)[0]
    if np.isfinite(amplitude):
        scale = np.hypot(basis[:, 0], basis[:, 1])
        flat = np.allclose(scale, 1, rtol=0, atol=1e-12)
        spectrum = PowerLaw(float(amplitude), float(alpha))
        process = RedNoise(spectrum, modes, None if flat else scale, float(span))
        error = np.abs(process.basis(toas, span) - columns).max(axis=0)
        if (error <= 1e-10 * np.abs(columns).max(axis=0)).all():
            return process
    return FixedProcess(columns)
