"""The stages that search simulated noise, and that fit several sources."""

import math

import numpy as np

from ptafstat._inference.detection.multiple_sources import FALSE_ALARM_RATE, fit_sources
from ptafstat._inference.detection.significance import (
    NullDistribution,
    highest_on_sky,
    simulate_null,
)
from ptafstat._physics.sky import healpix_directions
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_source
from ptafstat._search.stage_table import SIMULATIONS_PER_SEED, Task
from ptafstat._statistic.fstatistic import statistic_of

_NSIDE = 8  # F is so smooth that a finer sky raises a peak by only a few percent


def simulations(analysis: Analysis, task: Task) -> Row:
    """The highest F over sky and frequencies in each simulation of noise alone."""
    settings, maxima = analysis.settings, []
    nside = min(settings.nside, _NSIDE)
    total, batch = settings.n_simulations, SIMULATIONS_PER_SEED
    sizes = {n: min(batch, total - n * batch) for n in task.share(math.ceil(total / batch))}
    advance = analysis.progress("Noise simulations", sum(sizes.values()))
    for number, size in sizes.items():
        rng = np.random.default_rng([settings.seed, number])
        null = simulate_null(
            analysis.marginalised,
            analysis.frequencies,
            nside,
            size,
            seed=rng,
            progress=advance,
        )
        maxima += null.maxima.tolist()
    # Scaled as the data are from this sky to the scan's, they pass the data's peak just as often.
    coarse = highest_on_sky(analysis.scanned, analysis.frequencies, healpix_directions(nside)).max()
    fine = analysis.highest_row["two_f"] / 2
    return {"maxima": np.multiply(maxima, fine / coarse if coarse else 1).tolist()}


def null_distribution(analysis: Analysis) -> NullDistribution:
    return NullDistribution(np.array(analysis.gathered("simulations_chunk", "maxima")))


def sources(analysis: Analysis) -> Row:
    """The joint fit of several sources at the frequency of the highest F."""
    settings, count = analysis.settings, analysis.settings.sources
    fit = fit_sources(
        statistic_of(analysis.scanned),
        analysis.highest_row["frequency_hz"],
        None if count == "auto" else count,
        settings.nside,
        refine=settings.refine,
        threshold=null_distribution(analysis).threshold(FALSE_ALARM_RATE)
        if count == "auto"
        else None,
    )
    return {
        "found": [describe_source(source) for source in fit.sources],
        "two_f": 2 * fit.f,
        "two_f_gains": [2 * gain for gain in fit.gains],
    }
