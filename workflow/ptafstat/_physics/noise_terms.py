"""The terms of a pulsar's noise model: each a kind, a selection of TOAs and named parameters.

A new kind is a subclass of one of the four roles (`WhiteNoise`, `EpochNoise`, `Process`, `Delay`)
and an entry of `KINDS`. Dictionaries, model files and the fit then all know it. The `pulsar` of
every method has no noise applied: see `without_noise`.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self
from weakref import WeakKeyDictionary

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import (
    ALL_TOAS,
    BACKEND,
    DM_A_SECOND,
    REFERENCE_MHZ,
    Mask,
    Measurements,
    Selection,
)
from ptafstat._physics.noise import DEFAULT_MODES, FixedProcess, RedNoise
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.solar_wind import solar_wind_dm
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma, mode_frequencies
from ptafstat._physics.units import DAY, YEAR

Prior = tuple[float, float]  # the ends of a uniform one. Equal ends hold the parameter
# TempoNest's amplitude is one of DM, and its spectrum lacks the 12 pi^2 (Lentati et al. 2014).
TEMPONEST_DM_FACTOR = math.sqrt(12) * math.pi / DM_A_SECOND
_ANY_MJD = 0.0, 1e5
_SOLAR_WIND: WeakKeyDictionary[Pulsar, Array] = WeakKeyDictionary()  # a fit asks for it often


@dataclass(frozen=True)
class NoiseTerm:
    """Its keys in a dictionary are PULSAR_name_parameter, with enterprise's names and units."""

    LABEL: ClassVar[str]  # in messages
    NAME: ClassVar[str] = ""  # its usual one
    PRIORS: ClassVar[Mapping[str, Prior]]
    DEFAULTS: ClassVar[Mapping[str, float]] = {}  # of parameters that a dictionary may leave out
    OF_DM: ClassVar[bool] = False  # it weighs wideband DM measurements, not TOAs

    name: str
    selection: Selection = ALL_TOAS
    values: Mapping[str, float] = field(default_factory=dict)
    own_priors: Mapping[str, Prior] = field(default_factory=dict)

    @property
    def priors(self) -> dict[str, Prior]:
        return {**self.PRIORS, **self.own_priors}

    @property
    def title(self) -> str:
        """Its kind, and its name unless that is the usual one."""
        return self.LABEL if self.name in (self.NAME, "") else f"{self.LABEL} {self.name}"

    @property
    def id(self) -> str:
        """The key of its first parameter, which no other term of the pulsar has."""
        return self.key(next(iter(self.PRIORS)))

    def key(self, parameter: str) -> str:
        """A parameter's key, without the pulsar's name."""
        return f"{self.name}_{parameter}" if self.name else parameter

    def at(self, **values: float) -> Self:
        return replace(self, values={**self.values, **values})

    def mask(self, pulsar: Pulsar) -> Mask:
        return self.selection.mask(pulsar.measured)

    def entries(self, pulsar: Pulsar) -> dict[str, float]:
        """What a dictionary needs to give this term again."""
        return {self.key(parameter): value for parameter, value in self.values.items()}

    def _chromatic(self, pulsar: Pulsar, index: float) -> Array:
        radio = pulsar.measured.radio_for(f"{pulsar.name}: its {self.LABEL}")
        return (REFERENCE_MHZ / radio) ** index


class OneVariance(NoiseTerm):
    """A term whose one parameter sets a variance, which the covariance is linear in."""

    @property
    def parameter(self) -> str:
        return next(iter(self.PRIORS))

    @property
    def variance(self) -> float:
        return self.variance_at(self.values[self.parameter])

    def variance_at(self, value: float) -> float:
        return float(100**value if self.parameter.startswith("log10") else value**2)

    def value_at(self, variance: float) -> float:
        return math.log10(variance) / 2 if self.parameter.startswith("log10") else variance**0.5


class WhiteNoise(OneVariance):
    """Part of each TOA's variance, which is factor x (error^2 + inner) + outer."""

    PART: ClassVar[Literal["factor", "inner", "outer"]]


class Efac(WhiteNoise):
    LABEL, PART, PRIORS = "EFAC", "factor", {"efac": (0.1, 10.0)}


class T2Equad(WhiteNoise):
    LABEL, PART, PRIORS = "EQUAD", "inner", {"log10_t2equad": (-10.0, -3.0)}


class TnEquad(WhiteNoise):
    LABEL, PART, PRIORS = "EQUAD", "outer", {"log10_tnequad": (-10.0, -3.0)}


class DmEfac(WhiteNoise):
    LABEL, PART, OF_DM, PRIORS = "DMEFAC", "factor", True, {"dmefac": (0.1, 10.0)}


class DmEquad(WhiteNoise):
    LABEL, PART, OF_DM, PRIORS = "DMEQUAD", "inner", True, {"log10_dmequad": (-8.0, 0.0)}


def backends_without_efac(pulsar: Pulsar, terms: Iterable[NoiseTerm]) -> list[str]:
    covered = np.zeros(pulsar.toas.size, dtype=bool)
    for term in terms:
        covered |= isinstance(term, Efac) and term.mask(pulsar)
    return pulsar.measured.backends.present(~covered)


def white_parts(terms: Iterable[WhiteNoise], masks: Iterable[Mask], size: int) -> dict[str, Array]:
    """Each `WhiteNoise.PART` for `size` measurements, of which each term has those of its mask."""
    parts = {"factor": np.ones(size), "inner": np.zeros(size), "outer": np.zeros(size)}
    for term, mask in zip(terms, masks, strict=True):
        if term.PART == "factor":
            parts["factor"][mask] *= term.variance
        else:
            parts[term.PART][mask] += term.variance
    return parts


def white_variances(errors: Array, parts: Mapping[str, Array]) -> Array:
    return parts["factor"] * (errors**2 + parts["inner"]) + parts["outer"]


def dm_mask(term: NoiseTerm, pulsar: Pulsar) -> Mask:
    """The wideband DM measurements that a term weighs. They are selected by backend alone."""
    wideband = pulsar.measured.wideband
    assert wideband is not None
    return term.selection.mask(Measurements({BACKEND: wideband.backends}))


class EpochNoise(OneVariance):
    """The same for the selected TOAs of an epoch, and independent between epochs."""

    LABEL, PRIORS = "ECORR", {"log10_ecorr": (-10.0, -3.0)}


@dataclass(frozen=True)
class Process(NoiseTerm):
    """A power law on Fourier modes, times each TOA's `scale`.

    Attributes
    ----------
    modes, every
        The number of modes, or else the time in s for which there is one.
    span
        In s; or that of its own TOAs, or the array's.
    spacing
        "harmonic" is 1/span, 2/span, ... "log" has the same ends, and "linear" ends at 1/`every`.
    index
        The power of 1400 MHz / frequency.
    sampled
        Whether an array's noise fit varies it beside the red noise.
    """

    PRIORS = {"log10_A": (-20.0, -11.0), "gamma": (0.0, 7.0)}
    COMPONENTS_KEY: ClassVar[str] = ""  # of its modes, where that is not NAME_components

    modes: int = DEFAULT_MODES
    every: float | None = None
    span: float | Literal["own", "array"] = "own"
    spacing: Literal["harmonic", "log", "linear"] = "harmonic"
    index: float = 0
    sampled: bool = False

    @property
    def components_key(self) -> str:
        return (self.name == self.NAME and self.COMPONENTS_KEY) or self.key("components")

    @property
    def log10_amplitude(self) -> float:
        """log10 A in enterprise's normalisation."""
        return self.values["log10_A"]

    def scale(self, pulsar: Pulsar) -> Array:
        mask = self.mask(pulsar)
        return np.where(mask, self._chromatic(pulsar, self.index) if self.index else 1.0, 0.0)

    def span_in(self, pulsar: Pulsar) -> float:
        if isinstance(self.span, str):
            return float(np.ptp(pulsar.toas[self.mask(pulsar)]))
        return self.span

    def frequencies(self, pulsar: Pulsar) -> Array:
        """Its modes in Hz. The count that follows from `every` is the PPTA's."""
        span, count = self.span_in(pulsar), self.modes
        if not span:
            raise InputError(f"{pulsar.name}: all TOAs of its {self.title} are at one time")
        if self.every and self.spacing == "linear":
            return np.linspace(1 / span, 1 / self.every, max(int(span / self.every), 1))
        if self.every:
            count = max(int(np.ptp(pulsar.toas) / self.every), 1)
        if self.spacing == "log":
            return np.geomspace(1 / span, count / span, count)
        return mode_frequencies(count, span)

    def variances(self, frequencies: Array) -> Array:
        """Each sine's and cosine's variance: the power, times the step up to that frequency."""
        power = 100**self.log10_amplitude * (frequencies * YEAR) ** -self.values["gamma"]
        return np.repeat(power * YEAR**3 / (12 * np.pi**2) * np.diff(frequencies, prepend=0), 2)

    def basis(self, pulsar: Pulsar) -> Array:
        basis = sinusoids(pulsar.toas, self.frequencies(pulsar))
        basis *= self.scale(pulsar)[:, None]
        return basis

    def built(self, pulsar: Pulsar) -> RedNoise | FixedProcess:
        """The process for the core. Fits and chains vary the one with no scale: the red noise."""
        if self.spacing != "harmonic":
            return self._as_columns(pulsar)
        spectrum = PowerLaw(10**self.log10_amplitude, alpha_from_gamma(self.values["gamma"]))
        return RedNoise(
            spectrum,
            self.frequencies(pulsar).size if self.every else self.modes,
            None if self.is_red_noise else self.scale(pulsar),
            None if self.span == "array" else self.span_in(pulsar),
            own_span=self.span == "own" and self.selection == ALL_TOAS,
            sampled_as=self.name * self.sampled,
        )

    def _as_columns(self, pulsar: Pulsar) -> FixedProcess:
        return FixedProcess(self.basis(pulsar) * np.sqrt(self.variances(self.frequencies(pulsar))))

    @property
    def is_red_noise(self) -> bool:
        return self.name == Red.NAME and not self.index and self.selection == ALL_TOAS

    @property
    def is_dm_noise(self) -> bool:
        """Whether wideband DM measurements see it."""
        return isinstance(self, Dm | Chromatic) and self.index == 2 and self.selection == ALL_TOAS

    def entries(self, pulsar: Pulsar) -> dict[str, float]:
        entries = super().entries(pulsar) | {self.key("Tspan"): self.span_in(pulsar)}
        # A search continues red noise past its band unless a file states the count.
        if not (self.is_red_noise and self.modes == DEFAULT_MODES and not self.every):
            entries[self.components_key] = self.frequencies(pulsar).size
        entries |= {self.key("sampled"): 1} if self.sampled else {}
        return entries | ({self.key("idx"): self.index} if isinstance(self, Chromatic) else {})

    def describe(self, pulsar: Pulsar) -> tuple[str, str]:
        """Its kind, and its details."""
        count = self.frequencies(pulsar).size if self.every else self.modes
        values = f"log10 A {self.values['log10_A']:.2f}, gamma {self.values['gamma']:.2f}"
        remark = self._remark()
        return (
            self.title + f" with {remark}" * bool(remark),
            f"{self.title} ({values}, {count} modes{f', {remark}' * bool(remark)})",
        )

    def _remark(self) -> str:
        return ""


class Red(Process):
    LABEL, NAME, COMPONENTS_KEY = "red noise", "red_noise", "red_components"


@dataclass(frozen=True)
class Dm(Process):
    LABEL, NAME = "DM noise", "dm_gp"

    index: float = 2
    normalisation: str = "enterprise"  # or "temponest"

    @property
    def log10_amplitude(self) -> float:
        factor = TEMPONEST_DM_FACTOR if self.normalisation == "temponest" else 1
        return self.values["log10_A"] + math.log10(factor)

    def _remark(self) -> str:
        return f"{self.normalisation} normalisation"


@dataclass(frozen=True)
class Chromatic(Process):
    LABEL, NAME = "chromatic noise", "chrom_gp"

    index: float = 4

    def _remark(self) -> str:
        return f"index {self.index:g}"


def _solar_wind_delay(term: NoiseTerm, pulsar: Pulsar) -> Array:
    """The delay in s, for one electron in a cm^3 at 1 AU."""
    if pulsar not in _SOLAR_WIND:
        _SOLAR_WIND[pulsar] = solar_wind_dm(pulsar.toas, pulsar.position) / DM_A_SECOND
    return _SOLAR_WIND[pulsar] * term._chromatic(pulsar, 2)


class SolarWindNoise(Process):
    """Changes of the wind's density at 1 AU, in cm^-3 (Hazboun et al. 2022)."""

    LABEL, NAME = "solar-wind noise", "gp_sw"
    PRIORS = {"log10_A": (-12.0, 1.0), "gamma": (-4.0, 4.0)}

    def scale(self, pulsar: Pulsar) -> Array:
        return self.mask(pulsar) * _solar_wind_delay(self, pulsar)

    def built(self, pulsar: Pulsar) -> FixedProcess:
        return self._as_columns(pulsar)


class Delay(NoiseTerm):
    """A deterministic delay, which is subtracted."""

    AMPLITUDE: ClassVar[str] = "log10_Amp"  # the parameter that only scales it
    STEPS: ClassVar[tuple[str, ...]] = ()  # parameters in which it is not smooth

    def delay(self, pulsar: Pulsar) -> Array:
        """The delay in s, at every TOA whether selected or not."""
        raise NotImplementedError

    def describe(self, pulsar: Pulsar) -> tuple[str, str]:
        return self.LABEL, f"{self.LABEL} subtracted"


class SolarWind(Delay):
    """Its mean density at 1 AU in cm^-3, beyond that of the timing model, so possibly negative."""

    LABEL, PRIORS = "solar wind", {"n_earth": (-30.0, 30.0)}
    AMPLITUDE = "n_earth"

    def delay(self, pulsar: Pulsar) -> Array:
        return self.values["n_earth"] * _solar_wind_delay(self, pulsar)


class Dip(Delay):
    """A step at the MJD t0 that decays in tau days."""

    LABEL, NAME = "dip", "dmexp"
    PRIORS = {
        "log10_Amp": (-10.0, -2.0),
        "log10_tau": (0.0, 3.5),
        "t0": _ANY_MJD,
        "idx": (-2.0, 7.0),
        "sign_param": (-1.0, 1.0),
    }
    DEFAULTS = {"idx": 2, "sign_param": -1}
    STEPS = "t0", "sign_param"

    def delay(self, pulsar: Pulsar) -> Array:
        values = self.values
        age = pulsar.toas / DAY - values["t0"]
        decay = (age >= 0) * np.exp(-np.abs(age) / 10 ** values["log10_tau"])
        height = np.sign(values["sign_param"]) * 10 ** values["log10_Amp"]
        return np.asarray(height * decay * self._chromatic(pulsar, values["idx"]))

    def describe(self, pulsar: Pulsar) -> tuple[str, str]:
        return "dips", f"dip at MJD {self.values['t0']:.1f} subtracted"


class AnnualDm(Delay):
    LABEL, NAME = "annual DM", "dm1yr"
    PRIORS = {"log10_Amp": (-10.0, -2.0), "phase": (-2 * math.pi, 4 * math.pi)}

    def delay(self, pulsar: Pulsar) -> Array:
        wave = np.sin(2 * np.pi * pulsar.toas / YEAR + self.values["phase"])
        return np.asarray(10 ** self.values["log10_Amp"] * wave * self._chromatic(pulsar, 2))

    def entries(self, pulsar: Pulsar) -> dict[str, float]:
        """A fit may cross a whole turn, which its prior leaves room for."""
        return super().entries(pulsar) | {self.key("phase"): self.values["phase"] % math.tau}


class DmEvent(Delay):
    """A Gaussian about the MJD `epoch`, sigma days wide."""

    LABEL, NAME = "DM event", "dmgauss"
    PRIORS = {"log10_Amp": (-10.0, -2.0), "epoch": _ANY_MJD, "log10_sigma": (0.0, 3.0)}

    def delay(self, pulsar: Pulsar) -> Array:
        offset = (pulsar.toas / DAY - self.values["epoch"]) / 10 ** self.values["log10_sigma"]
        height = 10 ** self.values["log10_Amp"]
        return np.asarray(height * np.exp(-(offset**2) / 2) * self._chromatic(pulsar, 2))


# By their names in a model file, and in the order in which a pulsar holds them.
KINDS: dict[str, type[NoiseTerm]] = {
    "efac": Efac,
    "t2equad": T2Equad,
    "tnequad": TnEquad,
    "dmefac": DmEfac,
    "dmequad": DmEquad,
    "ecorr": EpochNoise,
    "red": Red,
    "dm": Dm,
    "chromatic": Chromatic,
    "solar_wind_noise": SolarWindNoise,
    "solar_wind": SolarWind,
    "dip": Dip,
    "annual_dm": AnnualDm,
    "dm_event": DmEvent,
}
