"""Scan a data set, and follow up its best candidate."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

from ptafstat._config.search import SearchSettings
from ptafstat._inference.background_fit import BackgroundFit, fit_background
from ptafstat._inference.multiple_sources import FALSE_ALARM_RATE, SourceFit, fit_sources
from ptafstat._inference.significance import NullDistribution, simulate_null
from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.spectra import Background
from ptafstat._reading.noise_model import fitted_background
from ptafstat._search.grid import frequency_grid
from ptafstat._statistic.fstatistic import FStatistic, SkyMap, likelihood_of, peak_of

# Given a stage's name and length, returns the function that advances it by some steps.
Progress = Callable[[str, int], Callable[[int], object]]

_MAX_REFITS = 5


@dataclass(frozen=True)
class Scan:
    """The source and F at the peak of each frequency's map, and the best map."""

    statistic: FStatistic
    peaks: list[tuple[Source, float]]
    best_map: SkyMap


@dataclass(frozen=True)
class SearchResult:
    scan: Scan
    standard: Scan
    reduced_chi_squared: float
    candidate: Source
    candidate_f: float
    background_fit: BackgroundFit | None
    null: NullDistribution | None
    source_fit: SourceFit | None


def unreported(stage: str, total: int) -> Callable[[int], None]:
    return lambda steps: None


def analyse(
    pulsars: list[Pulsar], settings: SearchSettings, progress: Progress = unreported
) -> SearchResult:
    frequencies, nside = frequency_grid(settings, pulsars), settings.nside
    require_memory(settings.map_bytes(len(pulsars)), f"A map of nside {nside}", "lower nside")

    def scanned(model: Background | None) -> Scan:
        advance = progress("Standard scan" if model is None else "Informed scan", len(frequencies))
        return _scan(FStatistic(pulsars, model), frequencies, nside, advance)

    background, background_fit = settings.background(fitted_background(pulsars)), None
    scan = scanned(background)
    # Take turns between the background and the frequency, until the frequency stays.
    for _ in range(_MAX_REFITS if settings.fit_background else 0):
        frequency, advance = scan.best_map.frequency, progress("Fitting the background", 1)
        assert background is not None
        background_fit = fit_background(
            pulsars, background, frequency, nside, fit_slope=settings.fit_slope
        )
        advance(1)
        scan = scanned(background_fit.background)
        if scan.best_map.frequency == frequency:
            break
    standard = scan if background is None else scanned(None)

    null = source_fit = None
    if count := settings.n_simulations:
        advance = progress("Noise simulations", count)
        null = simulate_null(
            scan.statistic, frequencies, nside, count, seed=settings.seed, progress=advance
        )
    if settings.sources != 1:
        source_fit = fit_sources(
            scan.statistic,
            scan.best_map.frequency,
            None if settings.sources == "auto" else settings.sources,
            nside,
            refine=settings.refine,
            threshold=null.threshold(FALSE_ALARM_RATE)
            if null and settings.sources == "auto"
            else None,
        )
    candidate, f = peak_of(scan.best_map, settings.refine)
    misfit = _reduced_chi_squared(scan.statistic, source_fit.f if source_fit else f)
    return SearchResult(scan, standard, misfit, candidate, f, background_fit, null, source_fit)


def _reduced_chi_squared(statistic: FStatistic, f: float) -> float:
    """Of what is left once sources with this F are taken out."""
    fit = likelihood_of(statistic).noise_fit()
    reduced = (fit.chi_squared - 2 * f) / fit.degrees_of_freedom
    if not 0.3 < reduced < 3:
        warnings.warn(
            f"the noise model does not fit (reduced chi-squared {reduced:.3g}), so 2F is not "
            "calibrated; check the units and the noise dictionary",
            stacklevel=2,
        )
    return reduced


def _scan(
    statistic: FStatistic, frequencies: Array, nside: int, advance: Callable[[int], object]
) -> Scan:
    peaks, best_map = [], None
    for skymap in statistic.skymaps(frequencies, nside):
        peaks.append(peak_of(skymap, refine=False))
        if best_map is None or skymap.values.max() > best_map.values.max():
            best_map = skymap
        advance(1)
    assert best_map is not None
    return Scan(statistic, peaks, best_map)
