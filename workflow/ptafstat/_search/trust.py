"""Reasons to doubt a candidate: a lone pulsar, or red noise cut short."""

import warnings

import numpy as np

from ptafstat._physics.binary import Source
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar, noise_of
from ptafstat._physics.units import NANO
from ptafstat._reading.array_notes import some_of
from ptafstat._statistic.likelihood import Likelihood

_REMARKABLE = 23.5 / 2  # the F that noise passes once in 10,000 directions
_MATTERS = 0.1  # red over white power; it raises 2F by that share


def weigh_pulsars(
    likelihood: Likelihood, candidate: Source, f: float
) -> tuple[list[float], list[bool]]:
    """The candidate's F without each pulsar, and whether that carries it. Doubts are warnings."""
    f_without = likelihood.f_without_each(candidate.frequency, candidate.theta, candidate.phi)
    carries = (f > _REMARKABLE) & (f_without < min(f / 2, max(_REMARKABLE, f / 10)))
    for index in np.flatnonzero(carries):
        warnings.warn(
            f"{likelihood.pulsars[index].name} {'alone ' * int(carries.sum() == 1)}carries the "
            f"candidate: without it, 2F falls from {2 * f:.1f} to {2 * f_without[index]:.1f}; "
            "check its noise model",
            stacklevel=2,
        )
    by_weight = [likelihood.pulsars[index] for index in np.argsort(f_without, kind="stable")]
    _warn_if_above_modes(by_weight, candidate.frequency, likelihood)
    return f_without.tolist(), carries.tolist()


def _warn_if_above_modes(pulsars: list[Pulsar], frequency: float, likelihood: Likelihood) -> None:
    def last_mode(process: RedNoise) -> float:
        return process.n_modes / (process.span or likelihood.span)

    def cut_short(process: object, pulsar: Pulsar) -> bool:
        if not isinstance(process, RedNoise) or frequency <= last_mode(process):
            return False
        return _red_over_white(process, pulsar, frequency) > _MATTERS

    culprits = [
        f"{'red' if process.scale is None else 'chromatic'} noise of {pulsar.name} "
        f"({last_mode(process) / NANO:.3g} nHz)"
        for pulsar in pulsars
        for process in noise_of(pulsar).red
        if isinstance(process, RedNoise) and cut_short(process, pulsar)
    ]
    if model := likelihood.background:
        common = RedNoise(model.spectrum, model.n_modes, span=model.span)
        if any(cut_short(common, pulsar) for pulsar in pulsars):
            culprits.append(f"background ({last_mode(common) / NANO:.3g} nHz)")
    if culprits:
        warnings.warn(
            f"the candidate, at {frequency / NANO:.3g} nHz, lies above the last mode of noise that "
            f"still matters there, so its 2F may be too high: the {some_of(culprits)}; give that "
            "more modes (--red-modes, PULSAR_red_components, or --modes for the background)",
            stacklevel=2,
        )


def _red_over_white(process: RedNoise, pulsar: Pulsar, frequency: float) -> float:
    """The power that `process` would have at `frequency`, over that of white noise and ECORR."""
    weights = pulsar.errors**-2.0
    if ecorr := noise_of(pulsar).ecorr:
        excess = np.bincount(ecorr.epoch, weights[ecorr.toa]) * ecorr.deviation**2
        weights = weights / (1 + np.bincount(ecorr.toa, excess[ecorr.epoch], weights.size))
    scale = 1.0 if process.scale is None else process.scale
    red = process.spectrum.characteristic_strain(frequency) ** 2 / (12 * np.pi**2 * frequency**3)
    return float(red * np.sum(weights * scale**2) / (2 * np.ptp(pulsar.toas)))
