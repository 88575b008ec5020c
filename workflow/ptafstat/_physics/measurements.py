"""What is known of a pulsar's TOAs before any noise model, and how a noise term selects TOAs."""

import glob
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array

Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]

BACKEND = "backend"  # the flag that holds each TOA's backend, as enterprise names it
RELEASE = "of release"  # the flag of a joined pulsar, whose codes count its releases
OF_RELEASE = "@"  # as in J1022+1001@epta, one release's part of a pulsar that several time
REFERENCE_MHZ = 1400.0  # at which enterprise quotes a chromatic amplitude
# The DM in pc / cm^3 that delays 1400 MHz by 1 s, with tempo's dispersion constant.
DM_A_SECOND = REFERENCE_MHZ**2 * 2.41e-4


def whole_name(name: str) -> str:
    """The name of a pulsar, from that or from the name of a release's part of it."""
    return str(name).partition(OF_RELEASE)[0]


@dataclass(frozen=True, eq=False)
class Flag:
    """A label of each TOA. As text, the flags of a large array would take a gigabyte."""

    labels: tuple[str, ...]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, texts: NDArray[np.str_]) -> Self:
        # Neighbours mostly share a label, so only the first of each run is sorted.
        starts = np.concatenate([[True], texts[1:] != texts[:-1]])
        labels, codes = np.unique(texts[starts], return_inverse=True)
        return cls(tuple(labels.tolist()), codes.astype(np.int32)[np.cumsum(starts) - 1])

    def present(self, among: Mask | slice = slice(None)) -> list[str]:
        """The labels that occur, in alphabetical order."""
        return [self.labels[code] for code in np.unique(self.codes[among])]

    def matching(self, patterns: tuple[str, ...]) -> Mask:
        fits = [any(fnmatchcase(label, each) for each in patterns) for label in self.labels]
        return np.array(fits)[self.codes]

    def at(self, rows: Rows) -> Self:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class Wideband:
    """The DMs that wideband timing measures, in pc / cm^3. They all stay if TOAs are cut."""

    toas: Array  # s
    backends: Flag
    residuals: Array
    errors: Array
    design_matrix: Array
    toa_design_matrix: Array  # the TOAs' own, before these measurements constrain it


@dataclass(frozen=True)
class Release:
    """Where some of a pulsar's TOAs are from.

    Attributes
    ----------
    origin
        Their file.
    folder
        The end of the path to the release's files. It tells releases apart.
    time_scale
        The ephemeris and the clock, or "" if the file does not state them.
    shared
        How many TOAs were left out, since another release has the same observations.
    """

    origin: str = "an object"
    folder: tuple[str, ...] = ()
    time_scale: str = ""
    shared: int = 0


@dataclass(frozen=True, eq=False)
class Measurements:
    """The labels of a pulsar's TOAs, and what it takes to undo its noise model.

    Attributes
    ----------
    flags
        By name. `BACKEND` is always among them.
    radio_frequencies
        In MHz.
    site_times
        The TOAs at the telescope, in s.
    raw_errors, scaled_errors
        In s, before and after EFAC and EQUAD.
    subtracted
        The delay in s that the noise model took from the residuals.
    releases
        One, unless several were joined.
    """

    flags: Mapping[str, Flag]
    radio_frequencies: Array | None = None
    wideband: Wideband | None = None
    site_times: Array | None = None
    raw_errors: Array | None = None
    scaled_errors: Array | None = None
    subtracted: Array | None = None
    releases: tuple[Release, ...] = (Release(),)

    @classmethod
    def unlabelled(cls, size: int) -> Self:
        return cls({BACKEND: Flag(("",), np.zeros(size, np.int32))})

    @property
    def backends(self) -> Flag:
        return self.flags[BACKEND]

    @property
    def release_codes(self) -> NDArray[np.int32]:
        """Each TOA's index in `releases`."""
        return self.flags[RELEASE].codes if RELEASE in self.flags else 0 * self.backends.codes

    @property
    def has_radio_frequencies(self) -> bool:
        radio = self.radio_frequencies
        return radio is not None and bool((radio > 0).all())

    @property
    def finite_radio(self) -> Array:
        """The radio frequencies in MHz, with a very high one for TOAs that are dedispersed."""
        assert self.radio_frequencies is not None
        return self.radio_frequencies.clip(max=1e6)

    def radio_for(self, subject: str) -> Array:
        if self.radio_frequencies is None or not self.has_radio_frequencies:
            raise InputError(f"{subject} needs a positive radio frequency for every TOA")
        return self.radio_frequencies

    def at(self, rows: Rows) -> Self:
        arrays: dict[str, Any] = {
            key: own[rows] for key, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        wideband = self.wideband and replace(
            self.wideband, toa_design_matrix=self.wideband.toa_design_matrix[rows]
        )
        flags = {name: flag.at(rows) for name, flag in self.flags.items()}
        return replace(self, flags=flags, wideband=wideband, **arrays)


@dataclass(frozen=True)
class Selection:
    """The TOAs that meet every condition. With none, that is all of them.

    Attributes
    ----------
    flags
        For each flag, the values that it may have. * and ? are wildcards.
    band
        Radio frequencies in MHz: above the first, and up to the second.
    without
        TOAs that are left out although they meet the rest.
    """

    flags: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    band: tuple[float, float] | None = None
    without: "Selection | None" = None

    def where(self, flag: str, value: str) -> Self:
        """The same, for only one value of a flag."""
        return replace(self, flags={**self.flags, flag: (glob.escape(value),)})

    def mask(self, measured: Measurements) -> Mask:
        mask = np.ones(measured.backends.codes.size, dtype=bool)
        for name, patterns in self.flags.items():
            mask &= name in measured.flags and measured.flags[name].matching(patterns)
        if self.band:
            radio = measured.radio_for("a noise term of one radio band")
            mask &= (self.band[0] < radio) & (radio <= self.band[1])
        return mask & ~self.without.mask(measured) if self.without else mask


ALL_TOAS = Selection()
