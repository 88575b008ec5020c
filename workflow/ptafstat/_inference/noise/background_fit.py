"""Estimate the background together with the source, by maximising ln L_F."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.spectra import Background, with_spectrum
from ptafstat._statistic.fstatistic import (
    FStatistic,
    checked_frequency,
    likelihood_of,
    statistic_of,
)
from ptafstat._statistic.likelihood import Likelihood

# Trial log10 amplitudes, from which the best is refined.
_GRID = np.arange(-18.0, -11.9, 1.0)
_ALPHA_RANGE = (-2.0, 1.5)  # gamma from 7 to 0
_TOLERANCE = 1e-3  # in log10 A and in alpha, far below their errors


@dataclass(frozen=True)
class BackgroundFit:
    """The background and source of highest ln L_F.

    Attributes
    ----------
    background
        The fitted model, ready for `FStatistic`.
    interval
        The amplitudes at which the profile of ln L_F is 1/2 below its peak, a 68% interval.
        The lower end is 0 if the data do not need a background.
    source
        In the best pixel under that background.
    log_likelihood
        ln L_F at the peak.
    """

    background: Background
    interval: tuple[float, float]
    source: Source
    log_likelihood: float

    @property
    def amplitude(self) -> float:
        return self.background.spectrum.amplitude


def fit_background(
    pulsars: Iterable[Pulsar],
    background: Background,
    frequency: float,
    nside: int = 32,
    *,
    fit_slope: bool = False,
) -> BackgroundFit:
    """Maximise ln L_F at `frequency` in Hz over the sky and the background's amplitude.

    The sky of `pulsars` is searched on the HEALPix grid of `nside`.
    `background` gives the model; its amplitude is free from 1e-18 to 1e-12. With `fit_slope`,
    alpha is free too, from -2 to 1.5, and the interval is profiled over it.
    """
    if not isinstance(background, Background):
        raise InputError("fit_background needs a Background, whose amplitude it then replaces")
    faintest = with_spectrum(background, amplitude=10 ** _GRID[0])
    return refit_background(Likelihood(pulsars, faintest), frequency, nside, fit_slope)


def refit_background(
    likelihood: Likelihood, frequency: float, nside: int, fit_slope: bool
) -> BackgroundFit:
    """`fit_background` for the data and the background's model of `likelihood`."""
    background, frequency = likelihood.background, checked_frequency(frequency)
    assert background is not None
    likelihood = likelihood.reaching(frequency)

    def trial(log_amplitude: float, alpha: float) -> FStatistic:
        model = with_spectrum(background, amplitude=10 ** float(log_amplitude), alpha=float(alpha))
        return statistic_of(likelihood.under(model))

    def over_sky(statistic: FStatistic) -> float:
        highest_f = statistic.skymap(frequency, nside).values.max()
        return float(highest_f + likelihood_of(statistic).noise_log_likelihood())

    @cache
    def over_slope(log_amplitude: float) -> tuple[float, float]:
        if fit_slope:
            return _maximise(lambda alpha: over_sky(trial(log_amplitude, alpha)), *_ALPHA_RANGE)
        alpha = background.spectrum.alpha
        return alpha, over_sky(trial(log_amplitude, alpha))

    def profile(log_amplitude: float) -> float:
        return over_slope(float(log_amplitude))[1]

    coarse = max(_GRID, key=profile)
    fine, _ = _maximise(profile, max(coarse - 1, _GRID[0]), min(coarse + 1, _GRID[-1]))
    peak = float(max(coarse, fine, key=profile))
    alpha, log_likelihood = over_slope(peak)
    low = _crossing(profile, peak, _GRID[_GRID < peak][::-1])
    high = _crossing(profile, peak, _GRID[_GRID > peak])
    if high is None:
        warnings.warn("the data do not bound the background's amplitude below 1e-12", stacklevel=2)
    if fit_slope and min(abs(alpha - bound) for bound in _ALPHA_RANGE) < 10 * _TOLERANCE:
        warnings.warn("the fitted slope is at its bound, so it is not measured", stacklevel=2)
    statistic = trial(peak, alpha)
    return BackgroundFit(
        background=with_spectrum(background, amplitude=10**peak, alpha=alpha),
        interval=(0.0 if low is None else 10**low, np.inf if high is None else 10**high),
        source=statistic.skymap(frequency, nside).best(),
        log_likelihood=log_likelihood,
    )


def _maximise(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    from scipy.optimize import minimize_scalar  # slow to import

    result = minimize_scalar(
        lambda x: -function(x), bounds=(low, high), method="bounded", options={"xatol": _TOLERANCE}
    )
    return float(result.x), float(-result.fun)


def _crossing(
    profile: Callable[[float], float], peak: float, outwards: Iterable[float]
) -> float | None:
    """Where the profile first falls by 1/2 on the way `outwards`, if it does."""
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        # The root of the drop is nearly linear in x, so few steps are needed.
        return float(np.sqrt(2 * max(profile(peak) - profile(x), 0)) - 1)

    inner = peak
    for outer in outwards:
        if excess(outer) > 0:
            return float(brentq(excess, inner, outer, xtol=_TOLERANCE / 10))
        inner = outer
    return None
