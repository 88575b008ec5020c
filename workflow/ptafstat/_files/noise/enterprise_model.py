"""Take a pulsar's noise from the signals of an enterprise PTA. enterprise is never imported."""

import copy
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.noise.building import raw_pulsar
from ptafstat._files.noise.files import COMMON_NAME, NO_BACKGROUND, names_a_background
from ptafstat._files.timing.record import Timing
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import Ecorr, FixedProcess, OwnNoise, RedNoise
from ptafstat._physics.pulsar import Pulsar, modelled
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import PowerLaw, gamma_from_alpha, mode_deviations

_UNCONSTRAINED = 1e39  # enterprise gives timing parameters a variance of 1e40
_RED_NAMES = "red_noise", "rednoise", "rn", ""
_SAME_TIMES = 1e-3  # of the span. The column of F0 follows the TOAs to minutes
_HD, _UNCORRELATED, _OTHER = "Hellings-Downs", "uncorrelated", "other"

Process = RedNoise | FixedProcess


class _Signal(NamedTuple):
    """One of a pulsar's Gaussian processes."""

    source: Any  # enterprise's
    pulsar: str
    process: Process
    is_achromatic: bool
    is_common: bool

    @property
    def name(self) -> str:
        return str(self.source.signal_id)


@dataclass
class _Parts:
    """What the signals of one pulsar add up to."""

    variances: Array
    delay: Array
    design: list[Array] = field(default_factory=list)
    epochs: list[tuple[NDArray[np.intp], float]] = field(default_factory=list)  # TOAs, variance
    processes: list[_Signal] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


class EnterpriseModel:
    """A PTA at given parameter values."""

    def __init__(
        self, pta: Any, values: Mapping[str, Any], names: list[str], notes: ArrayNotes
    ) -> None:
        if not hasattr(pta, "pulsarmodels"):
            raise InputError(f"model must be an enterprise PTA, not a {type(pta).__name__}")
        self._signals = {each.psrname: each.signals for each in pta.pulsarmodels}
        self._values, self._notes = dict(values), notes
        self._residuals = {each.psrname: each._residuals for each in pta.pulsarmodels}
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

    def pulsars(self, timings: list[Timing]) -> tuple[list[Pulsar], dict[str, float]]:
        """The pulsars without the background, and what `OwnNoise.background` holds of that."""
        orders = [self._order_of(timing) for timing in timings]
        raws = [
            raw_pulsar(replace(timing, design_matrix=None)).select(order)
            for timing, order in zip(timings, orders, strict=True)
        ]
        parts = [self._parts(raw) for raw in raws]
        name, background = self._background(parts)
        pulsars = [_built(raw, own, name) for raw, own in zip(raws, parts, strict=True)]
        return [p.select(np.argsort(o)) for p, o in zip(pulsars, orders, strict=True)], background

    def _order_of(self, timing: Timing) -> NDArray[np.intp]:
        """The TOA in each of the model's rows. enterprise sorts TOAs, and keeps no times."""
        raw = raw_pulsar(timing)
        theirs = _of_each_toa(self._residuals[raw.name], raw)
        if np.array_equal(np.sort(theirs), np.unique(raw.residuals)):
            return np.argsort(raw.residuals)[np.argsort(np.argsort(theirs))]
        # The residuals have changed, as by an injection, so only the timing model can tell.
        same, design = np.arange(raw.toas.size), self._timing_columns(raw.name)
        if design is None or design.shape[1] < 3:
            if not np.array_equal(theirs, raw.residuals):
                self._notes.add(
                    "the model was built from other residuals, and has no timing model to show "
                    "that its TOAs are these, in this order",
                    raw.name,
                )
            return same
        axes = np.linalg.qr(design)[0]
        columns = () if raw.design_matrix is None else raw.design_matrix.T
        own = np.column_stack([raw.toas - raw.toas.mean(), *columns])
        own /= np.linalg.norm(own, axis=0).clip(1e-300)

        def misfits(order: NDArray[np.intp]) -> Array:
            """The share of the times, and of each timing column, that the model's do not span."""
            return np.linalg.norm(own[order] - axes @ (axes.T @ own[order]), axis=0)

        orders = same, np.argsort(raw.toas, kind="stable")
        order = min(orders, key=lambda order: round(misfits(order).sum(), 6))
        if misfits(order)[0] > _SAME_TIMES:
            raise InputError(
                f"{raw.name}: the model has other TOAs than the pulsar, or another order; "
                "build the model from these pulsars"
            )
        return order

    def _timing_columns(self, name: str) -> Array | None:
        for signal in map(_uncached, self._signals[name]):
            if "timing" in signal.signal_name:
                matrix = getattr(signal.get_ndiag(self._values), "Mmat", None)
                return signal.get_basis(self._values) if matrix is None else matrix
        return None

    def _background(self, parts: list[_Parts]) -> tuple[str | None, dict[str, float]]:
        """Its name and values. Hellings-Downs comes first, then a name such as gw, then any."""
        commons = defaultdict(list)
        for signal in (signal for own in parts for signal in own.processes if signal.is_common):
            commons[signal.name].append(signal)
        patterns = {name: self._correlation(signals) for name, signals in commons.items()}
        obstacles = {name: self._obstacle(commons[name], patterns[name]) for name in commons}
        able = [name for name in commons if not obstacles[name]]
        best = [name for name in able if patterns[name] == _HD]
        best = best or list(filter(names_a_background, able)) or able
        if len(best) > 1:
            raise InputError(
                f"any of the model's {', '.join(best)} could be the background; keep one, or give "
                "only that one Hellings-Downs correlations or the name gw"
            )
        for other in (name for name in commons if name not in best):
            self._notes.add(
                f"the model's common process {other} is kept as each pulsar's own noise, with no "
                f"correlations, since {obstacles[other] or f'{best[0]} is the background'}"
            )
        if not best:
            if commons:
                self._notes.add(
                    "a search adds a background to that only if it fits one or is given an "
                    "amplitude"
                )
            return None, {"none": 1.0} if commons else {}
        self._notes.add(
            f"the model's common process {best[0]} ({patterns[best[0]]}) is left out of the "
            "pulsars' own noise, so that the background does not count it twice"
        )
        amplitude, alpha, modes, span = _power_laws(commons[best[0]])[0]
        log10_a, gamma = round(float(np.log10(amplitude)), 12), round(gamma_from_alpha(alpha), 12)
        return best[0], {"log10_A": log10_a, "gamma": gamma, "modes": modes, "span": span}

    def _correlation(self, signals: list[_Signal]) -> str:
        """A common process's, from that of the first pulsar with each other one."""
        first, *others = sources = [signal.source for signal in signals]
        if first.signal_type != "common basis" or not others:
            return _UNCORRELATED
        power = np.max(first.get_phi(self._values))
        cross = [np.ravel(first.get_phicross(first, other, self._values)) for other in others]
        found = np.array([each[np.abs(each).argmax()] for each in cross]) / (power or 1)
        expected = hellings_downs(np.array([source._psrpos for source in sources]))[0, 1:]
        if np.allclose(found, expected, atol=1e-6):
            return _HD
        return _OTHER if found.any() else _UNCORRELATED

    def _obstacle(self, signals: list[_Signal], correlation: str) -> str:
        """Why a common process cannot be the background, or "" if it can."""
        name, laws = signals[0].name, _power_laws(signals)
        if len(laws) < len(signals):
            return "it is no achromatic power law"
        if correlation == _OTHER:
            return "its correlations are not those of Hellings and Downs"
        if correlation != _HD and NO_BACKGROUND.search(name):
            return "it is named as something else"
        if not all(any(each.signal_id == name for each in own) for own in self._signals.values()):
            return "only some pulsars have it"
        same = np.isclose(laws, laws[0], rtol=1e-9, atol=[0, 1e-9, 0, 0])
        keys = [(each.name, signal.pulsar) for signal in signals for each in signal.source.params]
        if not same[:, :2].all() or any(
            "log10" in key and key.startswith(psr) for key, psr in keys
        ):
            return "each pulsar has its own amplitude or slope"
        return "" if same.all() else "its frequencies differ between pulsars"

    def _parts(self, raw: Pulsar) -> _Parts:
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
        if not parts.design:
            self._notes.add("the model has no timing model, so none is marginalised", raw.name)
        return parts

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
        if not np.isfinite(basis).all() or np.isnan(prior).any():
            raise InputError(
                f"{raw.name}: the model's {name} is NaN or infinite; check its parameters, and the "
                "radio frequencies if it is chromatic"
            )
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
            achromatic = np.allclose(np.linalg.norm(basis[:, :2], axis=1), 1) and prior.size > 1
            common = _is_common(signal, raw.name, achromatic)
            parts.processes.append(_Signal(signal, raw.name, process, achromatic, common))
            return
        parts.names.append(name)


def _power_laws(signals: list[_Signal]) -> list[tuple[float, float, int, float]]:
    """The amplitude, alpha, modes and span of each that is an achromatic power law."""
    laws = (
        s.process for s in signals if isinstance(s.process, RedNoise) and s.process.scale is None
    )
    return [(p.spectrum.amplitude, p.spectrum.alpha, p.n_modes, p.span or 0.0) for p in laws]


def _built(raw: Pulsar, parts: _Parts, background: str | None) -> Pulsar:
    """`background` names the process that the pulsar does not get."""
    own = [s for s in parts.processes if s.is_achromatic and not s.is_common]
    own = [signal for signal in own if signal.name.lower() in _RED_NAMES] or own
    red = own[0] if len(own) == 1 and isinstance(own[0].process, RedNoise) else None
    processes, names = [], list(parts.names)
    keys: dict[str, str] = {}
    for signal in parts.processes:
        lifted = signal.is_common and signal.name == background
        owner = "gw" if lifted else f"{raw.name}_red_noise" if signal is red else ""
        for key in (each.name for each in signal.source._params.values()):
            end = next((end for end in ("log10_A", "gamma") if end in key), "")
            keys[key] = keys.get(key) or (owner and end and f"{owner}_{end}")
        if lifted:
            continue
        process = signal.process
        if isinstance(process, RedNoise) and process.scale is None and signal is not red:
            # Fits and chains vary the one process with no scale, which must be the red noise.
            process = replace(process, scale=np.ones_like(raw.toas))
        processes.append(process)
        names.append(signal.name or "red_noise")
    terms = tuple(dict.fromkeys(filter(None, names)))
    errors, design = np.sqrt(parts.variances), np.hstack(parts.design) if parts.design else None
    noise = OwnNoise(
        Ecorr.of_epochs([(rows, variance**0.5) for rows, variance in parts.epochs]),
        tuple(processes),
        (*terms, "from an enterprise model"),
        red_modes_from="file" if own else "default",
        no_red_fit="its model's red noise is no power law" if own and not red else "",
        kinds=terms,
        standard_keys=keys,
        # The model has its own timing model, so wideband DMs do not constrain it.
        measured=replace(raw.measured, wideband=None),
    )
    return modelled(raw, noise, errors, parts.delay, design)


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


def _is_common(signal: Any, pulsar: str, is_achromatic: bool) -> bool:
    """Correlated, named as a background, or achromatic with an amplitude that pulsars share."""
    if signal.signal_type == "common basis" or COMMON_NAME.search(signal.signal_id):
        return True
    keys = [each.name for each in signal._params.values()]
    shared = any("log10" in key and not key.startswith(pulsar) for key in keys)
    return shared and is_achromatic


def _as_process(signal: Any, basis: Array, prior: Array, toas: Array) -> Process:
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
