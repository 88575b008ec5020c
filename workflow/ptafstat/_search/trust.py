"""Reasons to doubt a candidate: a poor fit, a lone pulsar, or red noise that stops too soon."""

import warnings
from dataclasses import dataclass

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar, RedNoise, noise_of
from ptafstat._physics.units import NANO
from ptafstat._reading.array_notes import some_of
from ptafstat._statistic.likelihood import Likelihood, NoiseFit

_REMARKABLE = 23.5 / 2  # the F that noise passes once in 10,000 directions
_MATTERS = 0.1  # red over white power; it raises 2F by that share


@dataclass(frozen=True)
class Checks:
    """`fits`, `f_without` and `carries` have one entry for each pulsar."""

    reduced_chi_squared: float
    fits: list[NoiseFit]
    f_without: Array
    carries: list[bool]


def check(likelihood: Likelihood, candidate: Source, f: float, explained_f: float) -> Checks:
    """`f` is the candidate's, and `explained_f` that of all sources found. Doubts are warnings."""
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
    reduced = _reduced_chi_squared(likelihood.noise_fit(), explained_f)
    return Checks(reduced, likelihood.pulsar_fits(), f_without, carries.tolist())


def _reduced_chi_squared(fit: NoiseFit, f: float) -> float:
    """Of what is left once sources with this F are taken out."""
    reduced = (fit.chi_squared - 2 * f) / fit.degrees_of_freedom
    if not 0.3 < reduced < 3:
        warnings.warn(
            f"the noise model does not fit (reduced chi-squared {reduced:.3g}), so 2F is not "
            "calibrated; check the units and the noise dictionary",
            stacklevel=2,
        )
    return reduced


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
            "more modes (PULSAR_red_components, or --modes for the background)",
            stacklevel=2,
        )


def _red_over_white(process: RedNoise, pulsar: Pulsar, frequency: float) -> float:
    """The power that `process` would have at `frequency`, over that of white noise and ECORR."""
    weights = pulsar.errors**-2.0
    if jitter := noise_of(pulsar).jitter:
        excess = np.bincount(jitter.epoch, weights[jitter.toa]) * jitter.deviation**2
        weights = weights / (1 + np.bincount(jitter.toa, excess[jitter.epoch], weights.size))
    scale = 1.0 if process.scale is None else process.scale
    red = process.spectrum.characteristic_strain(frequency) ** 2 / (12 * np.pi**2 * frequency**3)
    return float(red * np.sum(weights * scale**2) / (2 * np.ptp(pulsar.toas)))
