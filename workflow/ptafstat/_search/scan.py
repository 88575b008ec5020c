"""Scan a data set, and follow up its best candidate."""

from collections.abc import Callable
from dataclasses import dataclass

from ptafstat._config.search import SearchSettings
from ptafstat._inference.background_fit import BackgroundFit, refit_background
from ptafstat._inference.multiple_sources import FALSE_ALARM_RATE, SourceFit, fit_sources
from ptafstat._inference.significance import NullDistribution, simulate_null
from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar
from ptafstat._reading.noise_model import fitted_background
from ptafstat._search.grid import frequency_grid
from ptafstat._search.noise_samples import NoiseDraws, highest_f, read_draws
from ptafstat._search.trust import Checks, check
from ptafstat._statistic.fstatistic import FStatistic, SkyMap, peak_of, statistic_of
from ptafstat._statistic.likelihood import Likelihood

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
    fp: Array
    candidate: Source
    candidate_f: float
    checks: Checks
    background_fit: BackgroundFit | None
    null: NullDistribution | None
    source_fit: SourceFit | None
    draws: NoiseDraws | None
    drawn_f: Array | None  # the highest over the sky, shape (draws, frequencies)


def unreported(stage: str, total: int) -> Callable[[int], None]:
    return lambda steps: None


def analyse(
    pulsars: list[Pulsar], settings: SearchSettings, progress: Progress = unreported
) -> SearchResult:
    frequencies, nside = frequency_grid(settings, pulsars), settings.nside
    require_memory(settings.map_bytes(len(pulsars)), f"A map of nside {nside}", "lower nside")

    draws = read_draws(pulsars, settings) if settings.noise_samples else None

    def scanned(likelihood: Likelihood) -> Scan:
        stage = "Informed scan" if likelihood.background else "Standard scan"
        return _scan(
            statistic_of(likelihood), frequencies, nside, progress(stage, len(frequencies))
        )

    # Every other model comes from this one, so that each pulsar is reduced once.
    likelihood = Likelihood(pulsars, settings.background(fitted_background(pulsars)))
    scan, background_fit = scanned(likelihood), None
    # Take turns between the background and the frequency, until the frequency stays.
    for _ in range(_MAX_REFITS if settings.fit_background else 0):
        frequency, advance = scan.best_map.frequency, progress("Fitting the background", 1)
        background_fit = refit_background(likelihood, frequency, nside, settings.fit_slope)
        advance(1)
        likelihood = likelihood.under(background_fit.background)
        scan = scanned(likelihood)
        if scan.best_map.frequency == frequency:
            break
    standard = scanned(likelihood.under(None)) if likelihood.background else scan

    null = source_fit = drawn_f = None
    if draws:
        advance = progress("Noise draws", len(draws.models))
        drawn_f = highest_f(likelihood, draws, frequencies, nside, advance)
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
    return SearchResult(
        scan=scan,
        standard=standard,
        fp=scan.statistic.fp(frequencies),
        candidate=candidate,
        candidate_f=f,
        checks=check(likelihood, candidate, f, source_fit.f if source_fit else f),
        background_fit=background_fit,
        null=null,
        source_fit=source_fit,
        draws=draws,
        drawn_f=drawn_f,
    )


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
