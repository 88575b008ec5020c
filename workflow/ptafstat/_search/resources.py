"""Upper estimates of a search's memory and time, for the workflow's rules."""

import math
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._experiments.resources import FLOPS, PYTHON_BYTES, START_UP_MINUTES
from ptafstat._machine import MAX_THREADS, usable_cores
from ptafstat._physics.units import NANO, YEAR
from ptafstat._statistic import coupling
from ptafstat._statistic.band import functions_needed


def _data_bytes(files: list[Path]) -> int:
    # Sparse design matrices compress well, so files can be far smaller than their content.
    return 25 * sum(path.stat().st_size for path in files)


def _search_sizes(settings: SearchSettings, files: list[Path]) -> tuple[int, int, int]:
    """The pulsars, and each one's coefficients in the background and in the band.

    They are guessed generously, since reading the data would hold up every run.
    """
    in_tables = sum(path.stat().st_size for path in files if path.suffix.lower() != ".feather")
    pulsars = len(files) + min(in_tables // 5000, 200)
    modes = settings.modes if "modes" in settings.model_fields_set else 30  # a joint fit may say
    cycles = min(1.3 * settings.fmax_nhz * NANO * 25 * YEAR, 400)
    return pulsars, 2 * modes, max(functions_needed(cycles), 2 * modes)


def search_bytes(settings: SearchSettings, files: list[Path]) -> float:
    pulsars, width, band = _search_sizes(settings, files)
    # A fit holds two factorisations, and noise draws one on each core.
    models = 2 + min(usable_cores(), MAX_THREADS) * bool(settings.noise_samples)
    core = 64 * pulsars * band**2 + models * coupling.peak_bytes(pulsars, width)
    return 2 * PYTHON_BYTES + _data_bytes(files) + core + settings.map_bytes(pulsars)


def search_minutes(settings: SearchSettings, files: list[Path]) -> int:
    pulsars, width, band = _search_sizes(settings, files)
    frequencies, size = settings.frequencies or 3 * settings.fmax_nhz, pulsars * width
    one_map = 12 * settings.nside**2 * (20 * pulsars + 200)
    factorise = size**3 / 3 + pulsars * band**3
    scan = factorise + frequencies * pulsars * (4 * size**2 + one_map)
    scans = 3 + 5 * settings.fit_background + settings.noise_draws * bool(settings.noise_samples)
    fits = 5 * settings.fit_background * (500 if settings.fit_slope else 40)
    flops = scans * scan + fits * (factorise + pulsars * one_map) + 2 * band * _data_bytes(files)
    flops += settings.n_simulations * frequencies * (one_map + 4 * size * pulsars)
    # A posterior takes a few seconds at most, until the array is large.
    posteriors = (frequencies + 200) * settings.limits + frequencies * bool(settings.target)
    flops += (posteriors + 4 * settings.localise) * FLOPS * max(3, (pulsars / 70) ** 2)
    return START_UP_MINUTES + math.ceil(flops / FLOPS / 60)
