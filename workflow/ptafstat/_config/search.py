"""A search of real data. The command line and the workflow share these settings."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, field_validator, model_validator

from ptafstat._config.base import (
    LOWER_CASE,
    Alpha,
    Count,
    Gamma,
    Nside,
    Number,
    Positive,
    Seed,
    Settings,
    Strain,
    Whole,
    listed,
)
from ptafstat._config.target import Target
from ptafstat._physics.binary import H0_MAX
from ptafstat._physics.spectra import Background, PowerLaw, alpha_from_gamma

_BACKGROUND_KEYS = {
    "amplitude", "log10_amplitude", "alpha", "gamma", "modes", "pulsar_term",
    "fit_background", "fit_slope",
}  # fmt: skip
_SIMULATIONS_FOR_AUTO = 199
_OneOrMany = Annotated[
    list[str],
    BeforeValidator(listed),
    PlainSerializer(lambda paths: paths if paths[1:] else paths[0]),
    Field(min_length=1),
]


class SearchSettings(Settings):
    files: Annotated[list[str], BeforeValidator(listed), Field(min_length=1)]
    noise: _OneOrMany | None = None
    equad: Annotated[Literal["t2", "tn"] | None, LOWER_CASE] = None
    dm_convention: Annotated[Literal["enterprise", "temponest"] | None, LOWER_CASE] = None
    intrinsic_noise: bool = True
    timing_model: Annotated[Literal["quadratic", "none"], LOWER_CASE] = "quadratic"
    raw_errors: bool = False

    fmin_nhz: Annotated[Number, Field(ge=1e-3)] | None = None
    fmax_nhz: Annotated[Positive, Field(le=1e6)] = 100.0
    frequencies: Annotated[Count, Field(le=1_000_000)] | None = None
    nside: Nside = 32

    correlation: Annotated[Literal["hd", "uncorrelated", "none"], LOWER_CASE] = "hd"
    amplitude: Strain = 2.4e-15
    log10_amplitude: Annotated[Number, Field(ge=-30, le=-9)] | None = None
    alpha: Alpha = -2 / 3
    gamma: Gamma | None = None
    modes: Annotated[Count, Field(le=5000)] = 14
    pulsar_term: bool = True

    fit_background: bool = False
    fit_slope: bool = False
    sources: Annotated[Count | Literal["auto"], LOWER_CASE] = 1
    refine: bool = False
    simulations: Annotated[Whole, Field(ge=0)] = 0
    seed: Seed = 0
    limits: bool = False
    localise: bool = False
    target: Target | None = None
    target_distance_mpc: Annotated[Number, Field(ge=1e-3, le=1e6)] | None = None
    h0_max: Annotated[Number, Field(ge=1e-17, le=1e-6)] = H0_MAX
    noise_samples: Annotated[str, Field(min_length=1)] | None = None
    burn_in: Annotated[Number, Field(ge=0, lt=1)] = 0.25
    noise_draws: Annotated[Count, Field(le=100_000)] = 100

    @field_validator("sources", mode="before")
    @classmethod
    def _number_or_auto(cls, given: Any) -> Any:
        if str(given).lower() != "auto" and not (str(given).isdecimal() and int(given) >= 1):
            raise ValueError(f"give a number from 1 up, or auto, not {given!r}")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.correlation == "none" and (unused := self.model_fields_set & _BACKGROUND_KEYS):
            raise ValueError(
                f"correlation none has no background; leave out {', '.join(sorted(unused))}"
            )
        if "seed" in self.model_fields_set and not (self.n_simulations or self.needs_posteriors):
            raise ValueError(
                "the seed is for noise simulations and posteriors; ask for some, or leave it out"
            )
        if "h0_max" in self.model_fields_set and not self.needs_posteriors:
            raise ValueError("h0_max is for limits, localise or a target; ask for one of them")
        if self.target_distance_mpc and not self.target:
            raise ValueError("a distance needs its target; give RA,DEC")
        if not self.noise_samples and (
            unused := self.model_fields_set & {"burn_in", "noise_draws"}
        ):
            raise ValueError(f"{min(unused)} is for a chain; give one as noise_samples")
        if self.noise_samples and (self.fit_background or not self.intrinsic_noise):
            raise ValueError(
                "noise samples vary the red noise and the background, so keep the intrinsic "
                "noise, and leave out fit_background"
            )
        if self.frequencies == 1 and self.fmin_nhz != self.fmax_nhz:
            raise ValueError("for one frequency, give it as both the lowest and the highest")
        if self.fit_slope and not self.fit_background:
            raise ValueError(
                "the slope is fitted together with the amplitude; set fit_background too"
            )
        if self.sources == "auto" and 0 < self.simulations < 99:
            raise ValueError("choosing the number of sources takes at least 99 simulations")
        if self.fmin_nhz is not None and self.fmin_nhz > self.fmax_nhz:
            raise ValueError(
                f"the lowest frequency is above the highest, {self.fmax_nhz:g} nHz; swap them"
            )
        return self

    @property
    def n_simulations(self) -> int:
        return self.simulations or (_SIMULATIONS_FOR_AUTO if self.sources == "auto" else 0)

    @property
    def needs_posteriors(self) -> bool:
        return bool(self.limits or self.localise or self.target)

    def map_bytes(self, n_pulsars: int) -> int:
        """An upper estimate. A joint fit keeps the antenna patterns of the whole sky."""
        return 12 * self.nside**2 * (400 + (0 if self.sources == 1 else 128 * n_pulsars))

    def open_background_parameters(self) -> set[str]:
        """Those that the user has not given, and that a joint fit or a chain may therefore give."""
        keys = {
            "log10_A": ("amplitude", "log10_amplitude"),
            "gamma": ("alpha", "gamma"),
            "modes": ("modes",),
        }
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        return {
            name for name in keys if self.correlation != "none" and given.isdisjoint(keys[name])
        }

    def background(self, fitted: Mapping[str, float] = {}) -> Background | None:
        """`fitted` may hold values for the `open_background_parameters`."""
        if self.correlation == "none":
            return None
        values = {name: fitted[name] for name in self.open_background_parameters() & set(fitted)}
        log10_amplitude = values.get("log10_A", self.log10_amplitude)
        gamma, modes = values.get("gamma", self.gamma), int(values.get("modes", self.modes))
        spectrum = PowerLaw(
            self.amplitude if log10_amplitude is None else 10**log10_amplitude,
            self.alpha if gamma is None else alpha_from_gamma(gamma),
        )
        return Background(spectrum, modes, None, self.correlation, self.pulsar_term)
