"""Upper estimates of a job's memory and time, for the memory check and for SLURM."""

import math
from collections.abc import Iterable
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._config.workflow import SpectrumSettings
from ptafstat._experiments.design import Design
from ptafstat._statistic.kronecker import peak_bytes

_PYTHON_BYTES = 6e8
_START_UP_MINUTES = 10
_FLOPS = 5e9  # a tenth of one current core, to leave room for old nodes


def realisation_bytes(design: Design) -> float:
    experiment, pulsars, pixels = design.experiment, design.most_pulsars, 12 * design.nside**2
    maps = len(design.points) * len(experiment.series)
    toas, columns = experiment.array.n_toas, 2 * experiment.background.modes
    sources = max(point.source.count or 0 for point in design.points.values())
    values = (
        pixels * (40 + maps + (8 * pulsars + 400 if sources else 0))
        + pulsars * (toas + columns) * (3 * maps + 4)
        + 5 * toas * columns
        + 40 * experiment.background.plane_waves
        + 7000 * pulsars  # one block of antenna patterns
    )
    if sources or any(series.null_background for series in experiment.series.values()):
        values += 40_000_000 + 3 * pulsars**2
    return _PYTHON_BYTES + 8 * values + peak_bytes(pulsars)


def realisation_minutes(design: Design, count: int) -> int:
    pixels, flops = 12 * design.nside**2, 0.0
    for point in design.points.values():
        pulsars = design.n_pulsars(point)
        one_map = (
            pixels * (4 * pulsars**2 + 100 * pulsars + 1000) + 1e3 * pulsars * point.array.n_toas
        )
        flops += 10 * pulsars**3 + 50 * pulsars * point.background.plane_waves
        for series in point.series.values():
            maps = 1 + 50 * (point.source.count or 0)
            if series.statistic == "fitted":
                maps += 500 if series.fit_slope else 40
            flops += maps * one_map
            if series.null_background or point.source.count:
                flops += point.null_simulations * pulsars * (20 * pixels + 200 * point.array.n_toas)
    return _START_UP_MINUTES + math.ceil(count * flops / _FLOPS / 60)


def table_bytes(designs: Iterable[Design]) -> float:
    """To hold the estimates of all of these at once."""
    rows = (d.realisations * len(d.points) * len(d.experiment.series) for d in designs)
    return _PYTHON_BYTES + 400 * sum(rows)


def spectrum_bytes(settings: SpectrumSettings) -> float:
    return _PYTHON_BYTES + settings.bins * (500 * settings.realisations + 100_000)


def _data_bytes(files: list[Path]) -> int:
    # Sparse design matrices compress well, so files can be far smaller than their content.
    return 25 * sum(path.stat().st_size for path in files)


def search_bytes(settings: SearchSettings, files: list[Path]) -> float:
    coupling = 30 * (2 * settings.modes * len(files)) ** 2
    return 2 * _PYTHON_BYTES + _data_bytes(files) + coupling + settings.map_bytes(len(files))


def search_minutes(settings: SearchSettings, files: list[Path]) -> int:
    frequencies = settings.frequencies or 3 * settings.fmax_nhz
    one_map = 12 * settings.nside**2 * (20 * len(files) + 200) + 5 * _data_bytes(files)
    fit = (
        settings.fit_background
        * (500 if settings.fit_slope else 40)
        * (2 * settings.modes * len(files)) ** 3
    )
    flops = frequencies * one_map * (3 * len(files) + settings.n_simulations / 10) + fit
    return _START_UP_MINUTES + math.ceil(flops / _FLOPS / 60)
