"""Resolving binaries: how often their number and regions are right, and what it costs."""

import math
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ptafstat as pf
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.pulsar import array_span, time_range
from ptafstat._physics.sky import angles, isotropic
from ptafstat._physics.units import SOLAR_MASS, YEAR
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._statistic.likelihood import Likelihood
from timing import SEARCH_BACKGROUND, print_table

FIRST_SEED = 2000
SNRS, MASSES_MSUN, FREQUENCIES_HZ = (10, 20), (1e8, 5e9), (6e-9, 6e-8)  # each log-uniform
SEARCHED_BINS = 1, 32  # up to 69 nHz
ARRAY = {"pulsars": 16, "toas": 400, "timing_columns": 9, "span_yr": 15, "amplitude": 2.4e-15}
NO_SOURCE = {"frequency_nhz": 20, "strain": 0, "ra_deg": 0, "dec_deg": 0, "pulsar_terms": True}


def mock(count: int, seed: int) -> tuple[list[pf.Pulsar], list[pf.Source]]:
    """Evolving binaries with pulsar terms, at least two bins apart and one bin from 1/yr."""
    with tempfile.TemporaryDirectory() as folder:
        write_mock(Path(folder), MockSettings.model_validate(ARRAY | NO_SOURCE | {"seed": seed}))
        pulsars = pf.read_pulsars(folder)
    rng, span = np.random.default_rng([seed, count]), array_span(pulsars)
    sources: list[pf.Source] = []
    distances = [abs(rng.normal(*pulsar.distance)) for pulsar in pulsars if pulsar.distance]
    total = [pulsar.residuals for pulsar in pulsars]
    while len(sources) < count:
        ranges = np.log([SNRS, MASSES_MSUN, FREQUENCIES_HZ]).T
        snr, mass, frequency = np.exp(rng.uniform(*ranges)).tolist()
        bins = [abs(frequency - other.frequency) * span for other in sources]
        if min(bins, default=2) < 2 or abs(frequency - 1 / YEAR) * span < 1:
            continue
        theta, phi = map(float, angles(isotropic(rng, 1)[0]))
        evolution = {"evolve": True, "epoch": sum(time_range(pulsars)) / 2}
        orbit: dict[str, Any] = (
            random_orientation(rng) | evolution | {"chirp_mass": mass * SOLAR_MASS}
        )
        source = pf.Source(theta, phi, frequency, 1e-14, **orbit)
        alone = [
            replace(pulsar, residuals=source.residuals(pulsar.position, pulsar.toas, distance))
            for pulsar, distance in zip(pulsars, distances, strict=True)
        ]
        factor = snr / math.sqrt(Likelihood(alone, SEARCH_BACKGROUND).chi_squared().chi_squared)
        total = [x + factor * own.residuals for x, own in zip(total, alone, strict=True)]
        sources.append(replace(source, strain=factor * source.strain))
    return [replace(p, residuals=x) for p, x in zip(pulsars, total, strict=True)], sources


class Trial(NamedTuple):
    """`levels` are those of the smallest regions that hold the sources that were found."""

    resolved: int
    unresolved: int
    ambiguous: int
    levels: list[float]
    cpu_seconds: float
    seconds: float


def trial(count: int, seed: int) -> Trial:
    """From a first, rough fit of the noise to the table."""
    pulsars, truths = mock(count, seed)
    cpu, wall, span = time.process_time(), time.perf_counter(), array_span(pulsars)
    with warnings.catch_warnings(action="ignore"):
        noise = pf.fit_noise(pulsars, SEARCH_BACKGROUND, seed=seed, effective_draws=10)
        found = pf.resolve(noise, (SEARCHED_BINS[0] / span, SEARCHED_BINS[1] / span), seed)
    counts = len(found.sources), len(found.unresolved), int(found.table["ambiguous"].sum())
    times = time.process_time() - cpu, time.perf_counter() - wall
    levels = [
        float(source.credible_level(truth.theta, truth.phi))
        for source in found.sources
        for truth in truths
        if abs(source.frequency - truth.frequency) * span < 1
    ]
    print(count, seed, result := Trial(*counts, levels, *times), file=sys.stderr, flush=True)
    return result


def main(mocks: int) -> None:
    rows = []
    for count in 0, 1, 3:
        trials = [trial(count, FIRST_SEED + 100 * count + number) for number in range(mocks)]
        levels = [level for one in trials for level in one.levels]
        rows.append(
            [
                count,
                f"{sum(one.resolved == len(one.levels) == count for one in trials)} of {mocks}",
                sum(one.resolved - len(one.levels) for one in trials),
                f"{sum(level <= 0.9 for level in levels)} of {len(levels)}",
                f"{np.median([one.cpu_seconds for one in trials]):.0f} s",
                f"{np.median([one.seconds for one in trials]):.0f} s",
            ]
        )
    header = ["Sources", "Right number", "False ones", "In the 90% region", "CPU time", "Time"]
    print_table("Resolving binaries in 16 pulsars", header, rows)
