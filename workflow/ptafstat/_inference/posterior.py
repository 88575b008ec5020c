"""The posterior of one source at one frequency, sampled until its errors are small."""

import math
import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._inference.posterior_summary import Posterior, doubts
from ptafstat._inference.sampler import BATCH, ISLANDS, Draws, Sampler, weighed
from ptafstat._inference.wave_model import Direction, WaveModel, amplitude
from ptafstat._physics.binary import H0_MAX
from ptafstat._physics.plausible import as_number
from ptafstat._physics.units import NANO
from ptafstat._statistic.fstatistic import FStatistic, checked_frequency, likelihood_of

H0_MIN = 1e-18  # of the log-uniform prior

_LIMIT_ERROR = 0.015  # the aim for the 95% limit, as a share of it
_BUDGET = 1e8  # trial sources times pulsars, beyond which no further run starts
_FAINT = 2.0  # the SNR below which draws from a log-uniform prior serve as they are


def posterior(
    statistic: FStatistic,
    frequency: float,
    pulsar_terms: bool = True,
    direction: Direction | None = None,
    prior: str = "uniform",
    h0_max: float = H0_MAX,
    seed: int | np.random.Generator | None = None,
) -> Posterior:
    """The posterior of one source at `frequency` in Hz, under the statistic's noise matrix.

    Directions and orientations are isotropic a priori. It warns if the sampler has not
    converged, if `h0_max` bounds the limit, or if no such source fits the data.

    Parameters
    ----------
    pulsar_terms
        Marginalise the phase of each pulsar's term, which has the source's frequency. False
        takes the Earth term alone.
    direction
        The source's colatitude and longitude in radians, if they are known.
    prior
        On h0: "uniform" from 0, for limits, or "log-uniform" from 1e-18, for detection.
    h0_max
        The prior's upper end.
    """
    likelihood, frequency = likelihood_of(statistic), checked_frequency(frequency)
    if prior not in ("uniform", "log-uniform"):
        raise InputError(f'prior must be "uniform" or "log-uniform", not {prior!r}')
    if not (isinstance(h0_max, Real) and H0_MIN < float(h0_max) <= 1e-6):
        raise InputError(f"h0_max must be a strain above 1e-18, such as 1e-11, not {h0_max!r}")
    if not isinstance(pulsar_terms, bool | np.bool_):
        raise InputError(f"pulsar_terms must be True or False, not {pulsar_terms!r}")
    model = WaveModel(
        likelihood.products_at(frequency),
        likelihood.positions,
        frequency,
        pulsar_terms,
        None if direction is None else _checked_direction(direction),
    )
    found = sample(model, np.random.default_rng(seed), prior, h0_max)
    for doubt in doubts(found):
        warnings.warn(f"at {frequency / NANO:.4g} nHz {doubt}", stacklevel=2)
    return found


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


def sample(
    model: WaveModel,
    rng: np.random.Generator,
    prior: str = "uniform",
    h0_max: float = H0_MAX,
    effort: float = 1.0,
    evidence_error: float = 0.03,
) -> Posterior:
    """Add runs until the errors are small or the budget is spent. It gives no warnings.

    `effort` scales the particles, the budget and the inverse square of the errors aimed at.
    `evidence_error` is the aim for a small ln B.
    """
    sampler, runs, sizes = Sampler(model, h0_max / model.unit, rng), [], []
    first = size = ISLANDS * math.ceil(effort * BATCH / ISLANDS)
    while True:
        runs.append(sampler.run(size))
        sizes.append(size)
        draws = Draws.joined(runs, np.log(sizes) - math.log(sum(sizes)))
        found = Posterior(model.frequency, "uniform", h0_max, model, draws, sampler.misfit())
        if prior != "uniform":
            found = log_uniform(found, rng)
        # A large Bayes factor need not be known as well as one that decides a detection.
        excess = max(
            found.upper_limit_error() / found.upper_limit() / _LIMIT_ERROR,
            found.ln_bayes_factor_error
            / np.clip(0.04 * found.ln_bayes_factor, evidence_error, 0.4),
        )
        affordable = effort * _BUDGET / (sampler.work * (model.n_pulsars + 10)) - 1
        if effort * excess**2 <= 1 or affordable * sum(sizes) < first:
            return found
        growth = min(effort * excess**2 - 1, affordable)
        size = first * min(math.ceil(growth * sum(sizes) / first), 4)


def log_uniform(uniform: Posterior, rng: np.random.Generator) -> Posterior:
    """The posterior under the log-uniform prior. Its faint sources are drawn afresh."""
    model, draws = uniform._model, uniform._draws
    low, high = H0_MIN / model.unit, uniform.h0_max / model.unit
    split, amplitudes = min(max(_FAINT, low * 1.01), high), amplitude(draws.sources)
    ratios = np.where(amplitudes > split, np.log(high / amplitudes.clip(split)), -np.inf)
    batches = [
        weighed(model, rng, low * (split / low) ** rng.random(BATCH), 1.0)
        for _ in range(amplitudes.size // (4 * BATCH) + 1)
    ]
    sources, _, scores = (np.hstack(each) for each in zip(*batches, strict=True))
    shares = scores.reshape(ISLANDS, -1) + math.log(math.log(split / low) * ISLANDS / len(scores))
    parts = [
        Draws(draws.sources, draws.ln_weights + ratios),
        Draws(sources.reshape(6, ISLANDS, -1), shares + model.fp),
    ]
    joined = Draws.joined(parts, np.full(2, -math.log(math.log(high / low))))
    return replace(uniform, prior="log-uniform", _draws=joined)
