"""The posterior of one source: the public function, and the checks of its arguments."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from ptafstat._errors import InputError
from ptafstat._inference.joint.joint_fit import posteriors_of
from ptafstat._inference.joint.source_loop import SourceLoop
from ptafstat._inference.joint.threshold import is_detected
from ptafstat._inference.noise.noise_draws import NoiseDraws, as_draws
from ptafstat._inference.noise.noise_fit import FittedNoise
from ptafstat._inference.sampling.weights import effective_number
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import DETECTION, FULL, MEASUREMENT, Aim
from ptafstat._inference.source.posterior import Posterior, doubts, mass_is_measured
from ptafstat._inference.source.products_by_draw import MOST_DRAWS, products_under
from ptafstat._inference.source.sampler_run import SamplerRun
from ptafstat._inference.source.source_prior import (
    H0_MIN,
    Direction,
    Range,
    SourcePrior,
    note_on_distances,
    usual_masses,
)
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.binary import H0_MAX
from ptafstat._physics.plausible import as_number, as_numbers
from ptafstat._physics.units import KPC, NANO, SOLAR_MASS
from ptafstat._statistic.fstatistic import (
    FStatistic,
    checked_frequencies,
    warn_if_above_red_noise,
)

_FEW_DRAWS, _FEW_SHARE = 10, 0.25  # effective draws below either of these make a source loud
_NOISE_DRAWS = 200  # effective ones of the joint fit, in a full run


def posterior(
    statistic: FStatistic | NoiseDraws,
    frequency: float | Range,
    pulsar_terms: bool = True,
    direction: Direction | None = None,
    prior: str = "uniform",
    h0_max: float = H0_MAX,
    seed: int | np.random.Generator | None = None,
    *,
    chirp_mass: Range | Literal["auto"] | None = "auto",
    distance: float | None = None,
) -> Posterior:
    """The posterior of one circular binary, under the whole noise matrix.

    Directions and orientations are isotropic a priori. It warns if the sampler has not
    converged, if the prior bounds the limit, or if no such source fits the data.

    Parameters
    ----------
    statistic
        An `FStatistic`, whose noise is held fixed, or the result of `fit_noise`, whose noise is
        marginalised.
    frequency
        Of the wave in Hz, at the middle of the span. Or (low, high), in which it is log-uniform.
    pulsar_terms
        Marginalise the phase of each pulsar's term. False takes the Earth term alone.
    direction
        The source's colatitude and longitude in radians, if they are known.
    prior
        On h0: "uniform" from 0, for limits, or "log-uniform" from 1e-18, for detection. With a
        `distance` it is on the chirp mass.
    h0_max
        The upper end of the prior on h0.
    seed
        For the sampler.
    chirp_mass
        (low, high), redshifted and in kg, in which it is log-uniform. The binary then evolves,
        and each pulsar's distance is marginalised. Binaries that merge within half a span of the
        last TOA are left out. With None, every term keeps the one frequency. "auto" is 1e7 to 1e10
        solar masses, or to 1e12 with a `distance`; for the Earth term alone it is None.
    distance
        The source's luminosity distance in m, if it is known. h0 then follows from the chirp mass.
    """
    if prior not in ("uniform", "log-uniform"):
        raise InputError(f'prior must be "uniform" or "log-uniform", not {prior!r}')
    if not (isinstance(h0_max, Real) and H0_MIN < float(h0_max) <= 1e-6):
        raise InputError(f"h0_max must be a strain above 1e-18, such as 1e-11, not {h0_max!r}")
    if not isinstance(pulsar_terms, bool | np.bool_):
        raise InputError(f"pulsar_terms must be True or False, not {pulsar_terms!r}")
    if isinstance(chirp_mass, str) and chirp_mass == "auto":
        masses = usual_masses(distance) if pulsar_terms or distance else None
    else:
        masses = None if chirp_mass is None else _checked_masses(chirp_mass)
    assumed = SourcePrior(
        _checked_range("frequency", checked_frequencies(frequency)),
        bool(pulsar_terms),
        None if direction is None else _checked_direction(direction),
        masses,
        None if distance is None else _checked_distance(distance, masses, h0_max),
        h0_max,
        prior,
    )
    rng = np.random.default_rng(seed)
    with pulsars_in_parallel():
        noise = as_draws(statistic)
        found, likelihood = marginal_posterior(noise, assumed, rng)[0], noise.likelihood
    warn_if_above_red_noise(likelihood, assumed.frequency[1])
    if pulsar_terms and mass_is_measured(found) and (note := note_on_distances(likelihood.pulsars)):
        warnings.warn(note, stacklevel=2)
    for doubt in doubts(found):
        warnings.warn(f"at {found.frequency / NANO:.4g} nHz {doubt}", stacklevel=2)
    return found


def _checked_range(name: str, given: Any) -> Range:
    ends = as_numbers(name, given).ravel().tolist()
    if len(ends) not in (1, 2) or not 0 < ends[0] <= ends[-1] < math.inf:
        raise InputError(f"{name} must be a positive number, or (low, high) in order, not {ends}")
    return ends[0], ends[-1]


def _checked_masses(given: Any) -> Range:
    low, high = _checked_range("chirp_mass", given)
    if low < SOLAR_MASS:
        raise InputError(f"chirp_mass must be in kg, and {low:g} is not; the Sun has 1.99e30")
    return low, high


def _checked_distance(given: Any, masses: Range | None, h0_max: float) -> float:
    if not KPC <= (distance := as_number("distance", given)) < math.inf:
        raise InputError(f"distance must be in m, and {distance:g} is not; 1 Mpc is 3.09e22")
    if not masses or masses[0] == masses[1]:
        raise InputError("distance must be given with a range, chirp_mass=(low, high), in kg")
    if h0_max != H0_MAX:
        raise InputError("h0_max must be left out with a distance, since the chirp mass sets h0")
    return distance


def _checked_direction(direction: Any) -> Direction:
    try:
        theta, phi = (as_number("direction", angle) for angle in direction)
        if 0 <= theta <= math.pi and abs(phi) <= 2 * math.pi:
            return theta, phi
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"direction must be (theta, phi) in radians, with theta from 0 to pi, not {direction!r}"
    )


def marginal_posterior(
    noise: NoiseDraws,
    prior: SourcePrior,
    rng: np.random.Generator,
    aim: Aim = FULL,
) -> tuple[Posterior, FittedNoise | None]:
    """The source's posterior, and the noise's if the source is so loud that it was drawn again.

    Fixed noise and a user's chain cannot be sampled further, so they are only ever reweighted.
    """
    by_draw = products_under(noise, prior.up_to, MOST_DRAWS * aim.work)
    pilot = noise.model and stopping_rule.pilot(by_draw, prior, rng)
    if not (pilot and pilot.chains and (_is_loud(pilot) or noise.signal)):
        return stopping_rule.sample(by_draw, prior, rng, aim), None
    del by_draw  # it can take much memory
    loop = SourceLoop(noise, prior.up_to, rng, replace(DETECTION, work=aim.work))
    loop.add(pilot.chains, [prior])
    ((source, _),) = loop.weigh(is_admitted=lambda run: True)
    fit = loop.fit_noise(source.signals, _NOISE_DRAWS * aim.work)
    measuring = replace(aim, ln_b_error=MEASUREMENT.ln_b_error)
    return posteriors_of(fit, (source,), rng, measuring)[0], fit


def _is_loud(run: SamplerRun) -> bool:
    """Whether reweighting is not enough for this source: it is detected, or rests on few draws."""
    if is_detected(run.under_prior("log-uniform").ln_bayes_factor):
        return True
    noise_draws = run.samples.sources["noise_draw"].ravel().astype(int)
    tried = len(np.unique(noise_draws))
    fewest = max(_FEW_SHARE * tried, min(_FEW_DRAWS, tried / 2))
    weights = np.bincount(noise_draws, run.weights.ravel()).astype(float)
    return bool(effective_number(weights) < fewest)
