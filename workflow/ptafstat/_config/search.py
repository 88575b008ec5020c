"""The checked settings of a search. Its options are declared in `search_options`."""

from collections.abc import Mapping
from typing import Any, Literal, Self, get_origin

from pydantic import (
    ConfigDict,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from ptafstat._config.base import Alpha, Gamma, Nside, Number, Settings, Strain, listed, validated
from ptafstat._config.search_options import OPTIONS, STEPS, SearchOptions, parts_of
from ptafstat._config.target import directions
from ptafstat._files.tables.galaxies import MOST_POSTERIORS
from ptafstat._physics.spectra import Background, PowerLaw, alpha_from_gamma

_BACKGROUND_KEYS = {
    "amplitude", "log10_amplitude", "alpha", "gamma", "modes", "pulsar_term",
    "fit_background", "fit_slope", "fit_noise", "free_spectrum",
}  # fmt: skip
_SIMULATIONS = 999  # the least false-alarm probability is then 0.001
_SIMULATIONS_FOR_AUTO = 199  # the second highest is then the 1% threshold


class _Numbers(Settings):
    """Numbers are read, and these quantities checked, as everywhere else in the config."""

    number: Number = 0
    amplitude: Strain = 0
    alpha: Alpha = 0
    gamma: Gamma = 0
    nside: Nside = 1


def _number(name: str, given: Any) -> Any:
    key = name if name in _Numbers.model_fields else "number"
    if isinstance(given, int) and not isinstance(given, bool) and key == "number":
        return given  # a seed can have more digits than a float
    if isinstance(given, str) and given.strip().isdecimal():
        return _number(name, int(given))
    return getattr(validated(_Numbers, {key: given}, lambda keys: ""), key)


class SearchSettings(Settings, SearchOptions):
    model_config = ConfigDict(allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, given: Any, info: ValidationInfo) -> Any:
        """Take numbers as text, choices in any case, and one value for a list."""
        name = str(info.field_name)
        if given is None or name not in OPTIONS:
            return given
        kinds = {get_origin(part) or part for part in parts_of(name)}
        if name == "target":
            return directions(given)
        if name == "sources" and str(given).lower().strip() != "auto":
            if not (str(given).isdecimal() and int(given) >= 1):
                raise ValueError(f"give a number from 1 up, or auto, not {given!r}")
            return int(given)
        if Literal in kinds:
            return given.strip().lower() if isinstance(given, str) else given
        values = listed(given) if list in kinds else [given]
        if name == "exclude":
            values = [word for value in values for word in str(value).replace(",", " ").split()]
        if kinds & {int, float}:
            values = [_number(name, value) for value in values]
        return values if list in kinds else values[0]

    @model_validator(mode="after")
    def _choose_the_steps(self) -> Self:
        """Each is taken, unless the search is quick or the user has stated what it would find."""
        usual, states_noise = not self.quick, self.raw_errors or not self.intrinsic_noise
        holds_noise = self.noise_samples or self.fit_background or self.correlation == "none"
        # A pulsar's own fit leaves the background, and any source, in its red noise.
        needs_fit = self.fit_pulsars or self.resolve or self.fit_slope
        chosen = {
            "fit_pulsars": None if usual and not states_noise else False,
            "fit_noise": bool((usual or needs_fit) and self.intrinsic_noise and not holds_noise),
            "simulations": _SIMULATIONS
            if usual
            else _SIMULATIONS_FOR_AUTO * (self.sources == "auto"),
            "limits": usual or bool(self._for_limits()),
            "localise": None if usual else False,
            "resolve": usual,
            "marginalise": bool(self.noise_samples),
        }
        # They stay out of `model_fields_set`, which is what the user gave.
        vars(self).update({key: on for key, on in chosen.items() if getattr(self, key) is None})
        return self

    def _for_limits(self) -> set[str]:
        """The options that were given and that need limits over the sky."""
        return self._given() & {"limit_maps", "compare", *["limit_bins"] * (not self.target)}

    @field_serializer("noise", "target", "target_distance_mpc")
    def _one_without_a_list(self, values: list[Any] | None) -> Any:
        return values[0] if values and len(values) == 1 else values

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        given = self._given()
        unused = given & {"noise", "equad", "dm_convention", "raw_errors"}
        unused |= set() if self.intrinsic_noise else {"intrinsic_noise"}
        if self.fit_pulsars and unused:
            raise ValueError(f"fit_pulsars finds the whole noise; leave out {min(unused)}")
        if self.correlation == "none" and (unused := given & _BACKGROUND_KEYS):
            raise ValueError(
                f"correlation none has no background; leave out {', '.join(sorted(unused))}"
            )
        if not self.noise_samples and (unused := given & {"burn_in", "chain_model", "marginalise"}):
            raise ValueError(f"{min(unused)} is for a chain; give one as noise_samples")
        if "noise_draws" in given and not (self.noise_samples or self.fit_noise):
            raise ValueError("noise_draws is for a chain; give one as noise_samples, or fit_noise")
        if self.noise_samples and (self.fit_background or not self.intrinsic_noise):
            raise ValueError(
                "noise samples vary the red noise and the background, so keep the intrinsic "
                "noise, and leave out fit_background"
            )
        if "marginalise" in given and not (self.simulations or self.needs_posteriors):
            raise ValueError("marginalise is for simulations and posteriors; ask for some")
        if self.fit_noise and (unused := given & {"fit_background", "noise_samples"}):
            raise ValueError(
                f"fit_noise samples the red noise and the amplitude; leave out {min(unused)}"
            )
        if self.fit_noise and self.fit_slope and (unused := given & {"alpha", "gamma"}):
            raise ValueError(f"fit_slope frees the slope; leave out {min(unused)}")
        if self.fit_slope and not (self.fit_background or self.fit_noise):
            raise ValueError(
                "the slope is fitted together with the amplitude; set fit_noise or fit_background"
            )
        if self.red_modes and not (self.intrinsic_noise or self.fit_noise or self.free_spectrum):
            raise ValueError("red_modes is for red noise, which is switched off; leave it out")
        return self

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.frequencies == 1 and self.fmin_nhz != self.fmax_nhz:
            raise ValueError("for one frequency, give it as both the lowest and the highest")
        if self.fmin_nhz is not None and self.fmin_nhz > self.fmax_nhz:
            raise ValueError(
                f"the lowest frequency is above the highest, {self.fmax_nhz:g} nHz; swap them"
            )
        if self.mjd_min is not None and self.mjd_max is not None and self.mjd_min >= self.mjd_max:
            raise ValueError("mjd_min is not before mjd_max; swap them")
        if self.sources == "auto" and self.n_simulations < 99:
            raise ValueError("choosing the number of sources takes at least 99 simulations")
        if problem := self.too_many_posteriors(self.frequencies or 0):
            raise ValueError(problem)
        return self

    @model_validator(mode="after")
    def _check_posteriors(self) -> Self:
        given = self._given()
        if "seed" in given and not (
            self.simulations or self.needs_posteriors or self.free_spectrum
        ):
            raise ValueError(
                "the seed is for noise simulations, the noise fit and posteriors; ask for some, "
                "or leave it out"
            )
        if not self.needs_posteriors and (unused := given & {"h0_max", "evolving", "distances"}):
            raise ValueError(f"{min(unused)} is for limits, localise or a target; ask for one")
        if not self.limits and (unused := self._for_limits()):
            raise ValueError(f"{min(unused)} is for the limits, which are off; leave one out")
        if self.distances and not self.evolving:
            raise ValueError(
                "the pulsars' distances matter only to an evolving binary; leave one out"
            )
        if self.target_distance_mpc and len(self.target_distance_mpc) != len(self.target or []):
            raise ValueError("a distance needs its target, and several targets one distance each")
        return self

    def _given(self) -> set[str]:
        """The options that were given, less switches that were left off."""
        off = {name for name in OPTIONS if getattr(SearchOptions, name, None) is not True}
        values = {name: getattr(self, name) for name in self.model_fields_set}
        return {n for n, v in values.items() if v is not None and (v is not False or n not in off)}

    def without(self, *names: str) -> "SearchSettings":
        """The plain search, with these options as if they had not been given."""
        kept = {name: getattr(self, name) for name in OPTIONS if name not in names}
        return SearchSettings.model_construct(self.model_fields_set & set(kept), **kept)

    def of_stage(self, stage: str) -> dict[str, Any]:
        """The options on which a stage depends, as plain values. That of the checks has them all.

        `model_construct` makes settings of them again.
        """
        names = self._given() | {name for name in OPTIONS if OPTIONS[name].panel == STEPS}
        names |= {"marginalise"}
        return {
            name: getattr(self, name)
            for name, option in OPTIONS.items()
            if name in names and stage in (*option.stages, "checks")
        }

    def too_many_posteriors(self, frequencies: int) -> str | None:
        count = frequencies * max(bool(self.limits), len(self.target or []))
        if count <= MOST_POSTERIORS:
            return None
        return (
            f"{count:,} limits would take days, and at most {MOST_POSTERIORS:,} are computed; "
            "give fewer frequencies"
        )

    @property
    def n_simulations(self) -> int:
        return self.simulations or 0

    @property
    def may_fit_pulsars(self) -> bool:
        """Whether any pulsar's own noise may be fitted. By default, those with no model are."""
        return self.fit_pulsars is not False

    @property
    def measures_binaries(self) -> bool:
        """Whether a candidate may be localised. By default, only a detected binary is."""
        return bool(self.resolve) or self.localise is not False

    @property
    def maps_limits(self) -> bool:
        """Whether any bin's limit is mapped. That takes long, so it must be asked for."""
        return self.limit_maps or "limits" in self._given()

    @property
    def seeks_binaries(self) -> bool:
        """The noise fit and the limits need them too, to keep them out."""
        return bool(self.fit_noise or self.limits or self.measures_binaries)

    @property
    def several_sources(self) -> bool:
        return self.sources != 1

    @property
    def limits_nside(self) -> int:
        """The nside of the map of limits. Evolution, or many draws of the noise, lower it."""
        return min(self.nside, 4 if self.evolving or self.marginalised else 8)

    @property
    def needs_posteriors(self) -> bool:
        return bool(self.seeks_binaries or self.target or self.targets)

    @property
    def marginalised(self) -> bool:
        """Whether simulations and posteriors take many draws of the noise."""
        return bool(self.fit_noise or self.marginalise)

    def map_bytes(self, n_pulsars: int) -> int:
        """An upper estimate. A joint fit keeps the antenna patterns of the whole sky."""
        return 12 * self.nside**2 * (400 + (0 if self.sources == 1 else 128 * n_pulsars))

    def open_background_parameters(self) -> set[str]:
        """The background's parameters that the user has left to a joint fit or a chain."""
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
        """`fitted` is what the noise model says of the background.

        That is values for the `open_background_parameters`, its `span`, or `none` if a common
        process has stayed in the pulsars, on top of which the default must not be added.
        """
        asked = self.fit_noise or self._given() & {"amplitude", "log10_amplitude", "fit_background"}
        if self.correlation == "none" or ("none" in fitted and not (asked or "log10_A" in fitted)):
            return None
        values = {name: fitted[name] for name in self.open_background_parameters() & set(fitted)}
        log10_amplitude = values.get("log10_A", self.log10_amplitude)
        gamma, modes = values.get("gamma", self.gamma), int(values.get("modes", self.modes))
        spectrum = PowerLaw(
            self.amplitude if log10_amplitude is None else 10**log10_amplitude,
            self.alpha if gamma is None else alpha_from_gamma(gamma),
        )
        return Background(spectrum, modes, fitted.get("span"), self.correlation, self.pulsar_term)
