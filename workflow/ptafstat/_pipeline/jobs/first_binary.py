"""Work out how likely an array is to have resolved a binary of the population, at each date."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._experiments.design import Design, Setup
from ptafstat._experiments.pulsar_pool import PulsarPool
from ptafstat._experiments.realisation import Realisation
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.detection.census import detection_chances
from ptafstat._inference.detection.significance import blind_threshold
from ptafstat._inference.joint.threshold import FALSE_ALARM
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.arrays import Array
from ptafstat._physics.population import AgnosticModel
from ptafstat._physics.spectra import Background, PowerLaw, mode_frequencies
from ptafstat._physics.units import DAY, NANO, YEAR
from ptafstat._statistic.likelihood import Likelihood

_START_OF_2000 = 51544 * DAY


def run(table: Path, design: Design, model: AgnosticModel, notes: list[str]) -> list[str]:
    with pulsars_in_parallel():
        write_rows(table, chances_by_date(design, model))
    return notes


def chances_by_date(design: Design, model: AgnosticModel) -> list[dict[str, Any]]:
    """A row for each span and series. Of series that have the same arrays, only the first."""
    settings, found = design.experiment.sensitivity, dict[PulsarPool, dict[str, Any]]()
    assert settings

    @cache
    def universes(span: float) -> tuple[Array, Array]:
        bins = mode_frequencies(math.ceil(settings.fmax_nhz * NANO * span), span)
        rng = Realisation(design, 0).stream("population")
        drawn = np.array([model.draw(bins, span, rng) for _ in range(settings.universes)])
        return drawn[:, 0], drawn[:, 1]

    def at(setup: Setup) -> dict[str, Any]:
        pool, realisation = setup.pool, Realisation(design, 0)
        setup = setup.continuous_up_to(settings.fmax_nhz * NANO)
        background = Background(PowerLaw(model.amplitude()), *setup.grid, "uncorrelated")
        likelihood = Likelihood(realisation.noiseless(setup), background)
        likelihood = likelihood.reaching(setup.grid[0] / setup.grid[1])
        low, high = (end * NANO for end in settings.band(pool.span))
        threshold = blind_threshold(
            likelihood, (low, high), FALSE_ALARM, realisation.stream("null")
        )
        drawn, rng = universes(pool.span), realisation.stream("sources")
        chances = detection_chances(likelihood, drawn, pool.span, (low, high), threshold, rng)
        any_found = 1 - np.prod(1 - chances, axis=1)
        year = 2000 + (pool.start + pool.span - _START_OF_2000) / YEAR
        return {
            "year": year if pool.settings.data else None,
            "pulsars": pool.count,
            "probability": any_found.mean(),
            "probability_error": any_found.std() / math.sqrt(len(any_found)),
            "mean_resolved": chances.sum(axis=1).mean(),
            "blind_two_f": threshold,
        }

    rows, seen = [], set()
    for series in design.experiment.series:
        own = {value: setup for (value, name), setup in design.setups.items() if name == series}
        if (pools := tuple(setup.pool for setup in own.values())) not in seen:
            seen.add(pools)
            for value, setup in own.items():
                found[setup.pool] = found.get(setup.pool) or at(setup)
                rows.append({"sweep_value": value, "series": series} | found[setup.pool])
    return rows
