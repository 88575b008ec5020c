"""Decide which of an enterprise model's common processes is the background."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.noise.files import NO_BACKGROUND, names_a_background
from ptafstat._notes import ArrayNotes
from ptafstat._physics.noise import FixedProcess, RedNoise
from ptafstat._physics.sky import hellings_downs
from ptafstat._physics.spectra import gamma_from_alpha

HD, UNCORRELATED, OTHER = "Hellings-Downs", "uncorrelated", "other"


class Common(NamedTuple):
    name: str
    processes: Sequence[RedNoise | FixedProcess]  # of each pulsar that has it
    correlation: str
    everywhere: bool  # whether all of the model's pulsars have it
    shared: bool  # whether no pulsar has a free amplitude of its own


def correlation_of(signals: Sequence[Any], values: Mapping[str, Any]) -> str:
    """A process's correlation, from that of the first pulsar with each other one."""
    first, *others = signals
    if first.signal_type != "common basis" or not others:
        return UNCORRELATED
    power = np.max(first.get_phi(values))
    cross = [np.ravel(first.get_phicross(first, other, values)) for other in others]
    found = np.array([each[np.abs(each).argmax()] for each in cross]) / (power or 1)
    expected = hellings_downs(np.array([signal._psrpos for signal in signals]), True)[0, 1:]
    return HD if np.allclose(found, expected, atol=1e-6) else OTHER if found.any() else UNCORRELATED


def choose_background(
    commons: Sequence[Common], notes: ArrayNotes
) -> tuple[str | None, dict[str, float]]:
    """Its name and values. Hellings-Downs comes first, then a name such as gw, then any other."""
    obstacles = {common.name: _obstacle(common) for common in commons}
    able = [common for common in commons if not obstacles[common.name]]
    best = (
        [common for common in able if common.correlation == HD]
        or [common for common in able if names_a_background(common.name)]
        or able
    )
    if len(best) > 1:
        raise InputError(
            f"any of the model's {', '.join(common.name for common in best)} could be the "
            "background; keep one, or give only that one Hellings-Downs correlations or the name gw"
        )
    name = best[0].name if best else None
    for other in (common.name for common in commons if common.name != name):
        notes.add(
            f"the model's common process {other} is kept as each pulsar's own noise, with no "
            f"correlations, since {obstacles[other] or f'{name} is the background'}"
        )
    if not best:
        if commons:
            notes.add(
                "a search adds a background to that only if it fits one or is given an amplitude"
            )
        return None, {"none": 1.0} if commons else {}
    process = best[0].processes[0]
    assert isinstance(process, RedNoise)
    notes.add(
        f"the model's common process {name} ({best[0].correlation}) is left out of the pulsars' "
        "own noise, so that the background does not count it twice"
    )
    amplitude, alpha, modes, span = _parameters(process)
    return name, {
        "log10_A": round(float(np.log10(amplitude)), 12),
        "gamma": round(gamma_from_alpha(alpha), 12),
        "modes": modes,
        "span": span,
    }


def _parameters(process: RedNoise) -> tuple[float, float, int, float]:
    return process.spectrum.amplitude, process.spectrum.alpha, process.n_modes, process.span or 0.0


def _obstacle(common: Common) -> str:
    """Why it cannot be the background, or "" if it can."""
    laws = [p for p in common.processes if isinstance(p, RedNoise) and p.scale is None]
    if len(laws) < len(common.processes):
        return "it is no achromatic power law"
    if common.correlation == OTHER:
        return "its correlations are not those of Hellings and Downs"
    if common.correlation != HD and NO_BACKGROUND.search(common.name):
        return "it is named as something else"
    if not common.everywhere:
        return "only some pulsars have it"
    values = np.array([_parameters(law) for law in laws])
    same = np.isclose(values, values[0], rtol=1e-9, atol=[0, 1e-9, 0, 0]).all(axis=0)
    if not (common.shared and same[:2].all()):
        return "each pulsar has its own amplitude or slope"
    return "" if same.all() else "its frequencies differ between pulsars"
