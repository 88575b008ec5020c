"""Upper estimates of a search's memory and time, for the workflow's rules."""

import math
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._experiments.resources import FLOPS, PYTHON_BYTES, START_UP_MINUTES
from ptafstat._machine import MAX_THREADS, usable_cores
from ptafstat._physics.units import NANO, YEAR
from ptafstat._search.stages import chunks_of, pieces_of
from ptafstat._statistic import coupling
from ptafstat._statistic.band import functions_needed

_DRAWS_BYTES = 1_500_000_000  # the draws of the noise that a posterior holds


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
    models = 2 + min(usable_cores(), MAX_THREADS) * bool(
        settings.noise_samples or settings.fit_noise
    )
    core = 64 * pulsars * band**2 + models * coupling.peak_bytes(pulsars, width)
    core += _DRAWS_BYTES * (settings.marginalised and settings.needs_posteriors)
    return 2 * PYTHON_BYTES + _data_bytes(files) + core + settings.map_bytes(pulsars)


def search_minutes(settings: SearchSettings, files: list[Path], stage: str) -> int:
    """For one job of `stage`."""
    pulsars, width, band = _search_sizes(settings, files)
    frequencies, size = settings.frequencies or 3 * settings.fmax_nhz, pulsars * width
    one_map = 12 * settings.nside**2 * (20 * pulsars + 200)
    factorise = size**3 / 3 + pulsars * band**3
    scan = factorise + frequencies * pulsars * (4 * size**2 + one_map)
    # A posterior takes a few seconds at most, until the array is large or the binary evolves.
    posterior = FLOPS * max(3, (pulsars / 70) ** 2) * (1 if settings.evolving is False else 5)
    draws = 500 * factorise * settings.marginalised
    if stage == "noise_fit":
        flops = 20_000 * pulsars * band**3 / 3 + 5000 * factorise + 20 * posterior
    elif stage.endswith("_chunk"):
        each = frequencies * (one_map + 4 * size * pulsars) if "simulations" in stage else posterior
        flops = scan + draws + 1.5 * each * pieces_of(stage, settings) / chunks_of(stage, settings)
    elif stage == "localisation":
        flops = draws + 40 * posterior
    else:
        scans = (
            3 + 5 * settings.fit_background + settings.noise_draws * bool(settings.noise_samples)
        )
        fits = 5 * settings.fit_background * (500 if settings.fit_slope else 40)
        flops = scans * scan + fits * (factorise + pulsars * one_map)
    return START_UP_MINUTES + math.ceil((flops + 2 * band * _data_bytes(files)) / FLOPS / 60)
