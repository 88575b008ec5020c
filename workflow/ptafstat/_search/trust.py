"""Reasons to doubt a candidate: a lone pulsar, or red noise cut short."""

import warnings
from collections.abc import Iterable

import numpy as np

from ptafstat._joint.peaks import REMARKABLE_TWO_F
from ptafstat._notes import some_of
from ptafstat._physics.binary import Source
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.units import NANO
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.whitening import is_cut_short


def weigh_pulsars(
    likelihood: Likelihood, candidate: Source, f: float
) -> tuple[list[float], list[bool]]:
    """The candidate's F without each pulsar, and whether that carries it. Doubts are warnings."""
    f_without = likelihood.f_without_each(candidate.frequency, candidate.theta, candidate.phi)
    remarkable = REMARKABLE_TWO_F / 2
    carries = (f > remarkable) & (f_without < min(f / 2, max(remarkable, f / 10)))
    for index in np.flatnonzero(carries):
        warnings.warn(
            f"{likelihood.pulsars[index].name} {'alone ' * int(carries.sum() == 1)}carries the "
            f"scan's peak: without it, 2F falls from {2 * f:.1f} to {2 * f_without[index]:.1f}",
            stacklevel=2,
        )
    _warn_if_above_modes(likelihood, candidate.frequency, np.argsort(f_without, kind="stable"))
    return f_without.tolist(), carries.tolist()


def _warn_if_above_modes(likelihood: Likelihood, frequency: float, order: Iterable[int]) -> None:
    """`order` has the pulsars' indices, the weightiest first."""
    span, culprits = likelihood.span, []

    def ends_at(process: RedNoise) -> str:
        return f"({process.n_modes / (process.span or span) / NANO:.3g} nHz)"

    for index in order:
        pulsar = likelihood.pulsars[index]
        own = [process for process in pulsar.own_noise.red if isinstance(process, RedNoise)]
        # The red noise is the likelihood's, since a fit replaces the pulsar's own.
        for process in *likelihood.red[index], *(p for p in own if p.scale is not None):
            if is_cut_short(process, pulsar, frequency, span):
                other = "chromatic" if process.is_chromatic else "other achromatic"
                kind = "red" if process.scale is None else other
                culprits.append(f"{kind} noise of {pulsar.name} {ends_at(process)}")
    if model := likelihood.background:
        common = RedNoise(model.spectrum, model.n_modes, span=model.span)
        if any(is_cut_short(common, pulsar, frequency, span) for pulsar in likelihood.pulsars):
            culprits.append(f"background {ends_at(common)}")
    if culprits:
        warnings.warn(
            f"the peak, at {frequency / NANO:.3g} nHz, lies above the last mode of noise "
            f"that still matters there, so its 2F may be too high: the {some_of(culprits)}; give "
            "that more modes (--red-modes, PULSAR_red_components, or --modes for the background)",
            stacklevel=2,
        )
