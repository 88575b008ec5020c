"""Upper estimates of an experiment's memory and time, for the memory check and for SLURM."""

import math
from collections.abc import Iterable

import numpy as np

from ptafstat._config.workflow import SpectrumSettings
from ptafstat._experiments.design import Design, Setup
from ptafstat._machine import PYTHON_BYTES, START_UP_MINUTES
from ptafstat._statistic import coupling
from ptafstat._statistic.kronecker import peak_bytes
from ptafstat._statistic.woodbury import coupled_width

FLOPS = 5e9  # a tenth of one current core, to leave room for old nodes


def experiment_bytes(design: Design) -> float:
    setups, pixels = list(design.setups.values()), 12 * design.nside**2
    pulsars, toas, columns = np.max([_sizes(setup) for setup in setups], axis=0).tolist()
    sources, maps = max(setup.point.source.count or 0 for setup in setups), len(setups)
    at_toas = 0 if all(setup.is_reused for setup in setups) else 3 * maps + 4
    values = (
        pixels * (40 + maps + (8 * pulsars + 400 if sources else 0))
        + pulsars * (toas + columns) * at_toas
        + 5 * toas * columns
        + 40 * max(setup.point.background.plane_waves for setup in setups)
        + 7000 * pulsars  # one block of antenna patterns
    )
    if sources or any(setup.series.null_background for setup in setups):
        values += 40_000_000 + 3 * pulsars**2
    curve = max(map(_factor_bytes, design.curves.values()), default=0)
    if any(setup.series.statistic == "resolve" for setup in setups):
        values += 8 * (pulsars * columns) ** 2  # the background's coupling, and its inverse
    # Further years bring more TOAs, and more timing columns too.
    pools = {setup.pool for setup in setups}
    data = sum(one.data_bytes * (one.span / (one.span - one.extension)) ** 2 for one in pools)
    factors = peak_bytes(pulsars) + _factorised_bytes(setups) + curve
    return PYTHON_BYTES + 8 * values + factors + 2 * data


def kept_bytes(design: Design) -> float:
    """What a worker still holds of this experiment while it does other jobs."""
    return _factorised_bytes(setup for setup in design.setups.values() if setup.is_reused)


def _factorised_bytes(setups: Iterable[Setup]) -> float:
    return sum({(one.pool, one.assumed): _factor_bytes(one) for one in setups}.values())


def experiment_minutes(design: Design, count: int) -> int:
    """The time to allow for a job of `count` realisations, or for the sensitivity."""
    pixels, flops = 12 * design.nside**2, 0.0
    for setup in design.setups.values():
        (pulsars, toas, _), point, series = _sizes(setup), setup.point, setup.series
        one_map = pixels * (4 * pulsars**2 + 100 * pulsars + 1000) + 1e3 * pulsars * toas
        fits = (500 if series.fit_slope else 40) if series.statistic == "fitted" else 0
        each = 10.0 * pulsars**3 + 50 * pulsars * point.background.plane_waves
        each += (1 + 50 * (point.source.count or 0) + fits) * one_map
        if series.null_background or point.source.count:
            each += point.null_simulations * pulsars * (20 * pixels + 200 * toas)
        if series.is_posterior:  # an evolving one, or one with fitted noise, takes some ten times
            slow = series.statistic == "evolving" or series.fit_noise
            each += 2e8 * (8 * pulsars + 1000) * (10 if slow else 1)
        if series.statistic == "resolve":  # some ten evolving posteriors
            each += 2e10 * (8 * pulsars + 1000)
        size = pulsars * _width(setup)
        each += 2 * pulsars * size**2 + fits * size**3 / 3
        flops += count * each + (1 if setup.is_reused else count) * size**3 / 3
    for setup in design.curves.values():
        flops += 2 * (setup.pool.count * _width(setup)) ** 3 + 1e11
    return START_UP_MINUTES + math.ceil(flops / FLOPS / 60)


def _sizes(setup: Setup) -> tuple[int, int, int]:
    """The pulsars, the most TOAs of one, and the background's Fourier coefficients."""
    return setup.pool.count, setup.pool.toas_range()[1], 2 * setup.grid[0]


def _width(setup: Setup) -> int:
    """Each pulsar's coefficients in the matrix that couples pulsars with their own TOAs."""
    return 0 if setup.pool.is_regular else coupled_width(setup.model(1.0), setup.point.span)


def _factor_bytes(setup: Setup) -> int:
    count, width = setup.pool.count, _width(setup)
    return coupling.peak_bytes(count, width) + 100 * count * width**2


def table_bytes(designs: Iterable[Design]) -> float:
    """The memory to hold the estimates of all of these at once."""
    rows = (d.realisations * len(d.points) * len(d.experiment.series) for d in designs)
    return PYTHON_BYTES + 400 * sum(rows)


def spectrum_bytes(settings: SpectrumSettings) -> float:
    return PYTHON_BYTES + settings.bins * (500 * settings.realisations + 100_000)
