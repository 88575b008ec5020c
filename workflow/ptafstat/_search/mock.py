"""A mock data set that looks like a real one, with a known source."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ptafstat._config.base import Count, Number, Positive, Seed, Settings, Strain
from ptafstat._config.point import ChirpMass
from ptafstat._errors import InputError
from ptafstat._files.noise.building import build_pulsar
from ptafstat._files.noise.conventions import Conventions
from ptafstat._files.noise.dictionary import parse_terms
from ptafstat._files.storing.atomic import write_record
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.timing.record import Timing
from ptafstat._inference.source.source_prior import Range
from ptafstat._machine import require_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, h0_of, sinusoids
from ptafstat._physics.pulsar import time_range
from ptafstat._physics.simulation.false_sources import FALSE_SOURCES
from ptafstat._physics.simulation.observing import astrometric_design
from ptafstat._physics.simulation.simulator import simulate
from ptafstat._physics.sky import from_equatorial, isotropic
from ptafstat._physics.spectra import Background, PowerLaw
from ptafstat._physics.units import DAY, KPC, MPC, NANO, SOLAR_MASS, YEAR
from ptafstat._search.describe import describe_background, describe_source

_FIRST_MJD = 54000
_BANDS_MHZ = np.array([800.0, 1100.0, 1400.0, 1700.0])
_BASIC_COLUMNS = 9  # spin and astrometry, and one window of dispersion
_DISTANCES_KPC = 0.5, 2.0  # as for most pulsars of real arrays
_DISTANCE_ERROR = 0.2  # of the distance, as is usual for one from a dispersion measure


class RedNoiseRanges(NamedTuple):
    """Each pulsar's parameters are uniform within these. None leaves the modes to the reader."""

    log10_amplitude: Range
    gamma: Range
    modes: int | None = None


_USUAL_RED_NOISE = RedNoiseRanges((-15.5, -14), (1, 4))


class MockSettings(Settings):
    pulsars: Annotated[Count, Field(ge=3)]
    toas: Annotated[Count, Field(ge=40)]
    timing_columns: Annotated[Count, Field(ge=_BASIC_COLUMNS)]
    span_yr: Annotated[Number, Field(ge=1, le=200)]
    frequency_nhz: Positive
    strain: Strain
    ra_deg: Annotated[Number, Field(ge=0, le=360)]
    dec_deg: Annotated[Number, Field(ge=-90, le=90)]
    amplitude: Strain
    seed: Seed
    pulsar_terms: bool = False
    chirp_mass_msun: ChirpMass | None = None
    evolve: bool = False
    eccentricity: Annotated[Number, Field(ge=0, le=0.99)] = 0.0
    false_source: str | None = None
    false_scale: Positive = 1.0

    @field_validator("false_source")
    @classmethod
    def _is_known(cls, given: str | None) -> str | None:
        kind = given and given.strip().lower().replace("-", "_")
        if kind is not None and kind not in FALSE_SOURCES:
            raise ValueError(f"give one of {', '.join(FALSE_SOURCES)}, not {given!r}")
        return kind

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.timing_columns > self.toas // len(_BANDS_MHZ):
            raise ValueError(f"give at least {len(_BANDS_MHZ)} TOAs for each timing column")
        if self.chirp_mass_msun and not (self.pulsar_terms or self.evolve):
            raise ValueError("a chirp mass alone changes nothing; add --pulsar-terms or --evolve")
        if self.evolve and not self.chirp_mass_msun:
            raise ValueError("a source that evolves needs --chirp-mass-msun")
        if self.false_scale != 1 and not self.false_source:
            raise ValueError("--false-scale is for a --false-source; give one")
        if self.false_source in ("loud_bin", "uncorrelated") and not self.amplitude:
            raise ValueError("that false source is a multiple of the background; give --amplitude")
        return self


def write_mock(
    folder: Path,
    settings: MockSettings,
    red_noise: RedNoiseRanges = _USUAL_RED_NOISE,
) -> dict[str, Any]:
    """Write a feather file for each pulsar and truth.json, and return the truth."""
    names = [f"MOCK{number:03d}" for number in range(1, settings.pulsars + 1)]
    if strays := sorted(path.name for path in folder.glob("*.feather") if path.stem not in names):
        raise InputError(
            f"{folder}: it already holds {strays[0]}, which a search would read too; "
            "choose another folder"
        )
    size = settings.pulsars * (
        settings.toas * (settings.timing_columns + 20) + 4 * settings.pulsars
    )
    require_memory(16 * size, "This mock data set", "use fewer pulsars or TOAs")

    rng = np.random.default_rng(settings.seed)
    theta, phi = from_equatorial(settings.ra_deg, settings.dec_deg)
    mass = settings.chirp_mass_msun and settings.chirp_mass_msun * SOLAR_MASS
    source = Source(theta, phi, settings.frequency_nhz * NANO, settings.strain, 0.9, 0.4, 0.7, mass)
    source = replace(source, eccentricity=settings.eccentricity)
    background = Background(PowerLaw(settings.amplitude), n_modes=14)
    timings = [_observations(name, settings, rng, red_noise) for name in names]
    pulsars = [
        build_pulsar(
            timing,
            parse_terms(timing.name, timing.noise_dictionary or {}),
            "",
            Conventions(),
        )
        for timing in timings
    ]
    if settings.evolve:  # the posterior also takes the frequency at the middle of the span
        source = replace(source, evolve=True, epoch=sum(time_range(pulsars)) / 2)
    distances = None
    if settings.pulsar_terms:  # from a stream of their own, so that the noise stays the same
        distances = rng.spawn(1)[0].uniform(*_DISTANCES_KPC, len(names)) * KPC
        timings = [
            replace(timing, distance=(distance, _DISTANCE_ERROR * distance))
            for timing, distance in zip(timings, distances.tolist(), strict=True)
        ]
    drawn = simulate(pulsars, background, rng, [source], distances)
    if settings.false_source:  # drawn last, so that the noise stays the same
        weights = FALSE_SOURCES[settings.false_source](pulsars, background, source.frequency, rng)
        drawn = [
            residuals + settings.false_scale * sinusoids(p.toas, np.array([source.frequency])) @ own
            for p, residuals, own in zip(pulsars, drawn, weights, strict=True)
        ]
    for timing, residuals in zip(timings, drawn, strict=True):
        write_feather(folder / f"{timing.name}.feather", replace(timing, residuals=residuals))
    truth: dict[str, Any] = {"source": describe_source(source)}
    truth["background"] = describe_background(background)
    if source.eccentricity:
        truth["source"] |= {"eccentricity": source.eccentricity, "periastron_deg": 0.0}
    if mass:
        truth["source"]["chirp_mass_msun"] = mass / SOLAR_MASS
    if mass and source.h0:
        truth["source"]["distance_mpc"] = float(h0_of(mass, MPC, source.frequency)) / source.h0
    if settings.evolve:
        truth["source"]["epoch_mjd"] = source.epoch / DAY
    if settings.false_source:
        sizes = settings.false_scale * np.hypot(*weights.T)
        amplitudes = dict(zip(names, sizes.tolist(), strict=True))
        truth["false_source"] = {"kind": settings.false_source, "amplitudes_s": amplitudes}
    if distances is not None:
        truth["distances_kpc"] = dict(zip(names, (distances / KPC).tolist(), strict=True))
    write_record(folder / "truth.json", truth | {"settings": settings.model_dump()})
    return truth


def _observations(
    name: str, settings: MockSettings, rng: np.random.Generator, red: RedNoiseRanges
) -> Timing:
    """Irregular epochs in four radio bands, with a change of backend halfway."""
    epoch, band = np.divmod(np.arange(settings.toas), len(_BANDS_MHZ))
    start = rng.uniform(0, 0.2)
    progress = np.sort(rng.uniform(start, 1, epoch[-1] + 1))[epoch]
    toas = _FIRST_MJD * DAY + progress * settings.span_yr * YEAR + 0.01 * band
    noise = {
        f"{name}_red_noise_log10_A": rng.uniform(*red.log10_amplitude),
        f"{name}_red_noise_gamma": rng.uniform(*red.gamma),
    }
    if red.modes:
        noise[f"{name}_red_components"] = red.modes
    for backend in "old", "new":
        noise[f"{name}_{backend}_efac"] = rng.uniform(0.9, 1.2)
        noise[f"{name}_{backend}_log10_t2equad"] = rng.uniform(-7.5, -6.8)
        noise[f"{name}_{backend}_log10_ecorr"] = rng.uniform(-7.5, -6.8)
    return Timing(
        origin=name,
        name=name,
        position=isotropic(rng, 1)[0],
        toas=toas,
        residuals=np.zeros_like(toas),
        errors=10 ** rng.uniform(-6.8, -6.2) * rng.lognormal(0, 0.3, toas.size),
        design_matrix=_design_matrix(toas, epoch, _BANDS_MHZ[band], settings.timing_columns),
        backends=np.where(epoch < epoch[-1] / 2, "old", "new"),
        radio_frequencies=_BANDS_MHZ[band],
        noise_dictionary=noise,
    )


def _design_matrix(toas: Array, epoch: Any, radio: Array, columns: int) -> Array:
    """Spin, astrometry, and dispersion in windows of time."""
    windows = columns - _BASIC_COLUMNS + 1
    dispersion = (epoch * windows // (epoch[-1] + 1))[:, None] == np.arange(windows)
    return np.hstack([astrometric_design(toas), dispersion / radio[:, None] ** 2])
