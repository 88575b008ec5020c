"""The noise that belongs to one pulsar alone, beyond its error bars.

This is the form that the core and the simulator take, whether it came from the terms of
`noise_terms` or from an enterprise model. Each part becomes a matrix only when the pulsar is
reduced. What it knows of single TOAs (their backend or radio frequency) follows them through `at`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import Measurements, Rows
from ptafstat._physics.spectra import PowerLaw, mode_deviations, mode_frequencies
from ptafstat._physics.units import DAY

# The defaults of enterprise, with which published noise values were fitted.
EPOCH_LENGTH = 1.0  # s
DEFAULT_MODES = 30
_VISIT_GAP = 0.25 * DAY  # TOAs that are closer belong to one visit to the pulsar


@dataclass(frozen=True, eq=False)
class Ecorr:
    """ECORR: noise that is the same for all TOAs of an epoch. A TOA may be in several epochs."""

    toa: Rows  # the TOAs that have it
    epoch: Rows  # the epoch of each of those
    deviation: Array  # s, for each epoch
    # Each backend's TOAs and ECORR in s, from which the epochs follow. Empty if they were given.
    backends: Sequence[tuple[Rows, float]] = ()
    times: Array | None = None  # s: of each TOA, by which those are grouped

    @classmethod
    def of_epochs(cls, epochs: Sequence[tuple[Rows, float]]) -> Self | None:
        """ECORR from each epoch's TOA indices and ECORR in s."""
        if not epochs:
            return None
        members, deviations = zip(*epochs, strict=True)
        labels = np.repeat(np.arange(len(members)), [len(epoch) for epoch in members])
        return cls(np.concatenate(members), labels, np.array(deviations))

    @classmethod
    def of_backends(cls, toas: Array, backends: Sequence[tuple[Rows, float]]) -> Self | None:
        """ECORR from each backend's TOA indices and size in s. None if no epoch has two TOAs."""
        found = cls.of_epochs(
            [(epoch, ecorr) for members, ecorr in backends for epoch in epochs_among(toas, members)]
        )
        return found and replace(found, backends=tuple(backends), times=toas)

    @classmethod
    def in_turn(cls, each: Sequence[tuple[Self | None, int]]) -> Self | None:
        """The ECORR of several runs of TOAs together, from each one's own and its length."""
        toas, epochs, pieces = 0, 0, []
        for ecorr, length in each:
            if ecorr:
                pieces.append((ecorr.toa + toas, ecorr.epoch + epochs, ecorr.deviation))
                epochs += ecorr.deviation.size
            toas += length
        if not pieces:
            return None
        toa, epoch, deviation = map(np.concatenate, zip(*pieces, strict=True))
        return cls(toa, epoch, deviation)

    def at(self, rows: Rows) -> Self | None:
        """The same ECORR for the TOAs `rows`."""
        if self.times is not None:
            kept = [(np.flatnonzero(np.isin(rows, own)), ecorr) for own, ecorr in self.backends]
            return self.of_backends(self.times[rows], kept)
        new_row = np.full(max(rows.max(), self.toa.max()) + 1, -1)
        new_row[rows] = np.arange(rows.size)
        stays = new_row[self.toa] >= 0
        used, labels = np.unique(self.epoch[stays], return_inverse=True)
        if not used.size:
            return None
        return replace(
            self, toa=new_row[self.toa[stays]], epoch=labels, deviation=self.deviation[used]
        )


def epochs_among(toas: Array, members: Rows) -> list[Rows]:
    """Groups of two or more TOAs that lie within `EPOCH_LENGTH` of the group's first."""
    ordered = members[np.argsort(toas[members], kind="stable")]
    ends = np.searchsorted(toas[ordered], toas[ordered] + EPOCH_LENGTH).tolist()
    epochs, start = [], 0
    while start < len(ordered):
        if ends[start] - start > 1:
            epochs.append(ordered[start : ends[start]])
        start = ends[start]
    return epochs


def visits(toas: Array) -> Rows:
    """The number of each TOA's visit to the pulsar, counted from 0 in time."""
    order, numbers = np.argsort(toas, kind="stable"), np.zeros(toas.size, np.intp)
    numbers[order[1:]] = np.cumsum(np.diff(toas[order]) > _VISIT_GAP)
    return numbers


def splits_epochs(toas: Array, site_times: Array) -> bool:
    """Whether barycentric `toas` fall into more epochs than their times at the telescope do.

    They are free of dispersion, which at low frequencies spreads one observation over seconds.
    """
    every = np.arange(toas.size)
    joined = [sum(len(e) - 1 for e in epochs_among(times, every)) for times in (toas, site_times)]
    return joined[0] < joined[1]


@dataclass(frozen=True, eq=False)
class RedNoise:
    """A Gaussian process on Fourier modes at 1/span, 2/span, ...: red, DM or chromatic noise."""

    spectrum: PowerLaw
    n_modes: int
    scale: Array | None = None  # for each TOA; None is achromatic
    span: float | None = None  # s; None is the array's
    own_span: bool = False  # `span` is the pulsar's, and changes with its TOAs
    sampled_as: str = ""  # the name of a chromatic process that an array's fit varies too
    part: str = ""  # in a joined pulsar, the PULSAR@RELEASE whose TOAs alone have it
    # Of a draw of red noise: the spectra that were drawn with it for those chromatic processes.
    chromatic: tuple[PowerLaw, ...] = ()

    @property
    def is_chromatic(self) -> bool:
        """A scale of zeros and ones only selects TOAs, as for band noise or a second process."""
        return self.scale is not None and not np.allclose(self.scale, self.scale > 0.5)

    def basis(self, toas: Array, span: float) -> Array:
        """B in s, such that the covariance is B B'. `span` is the array's."""
        span = self.span or span
        basis = sinusoids(toas, mode_frequencies(self.n_modes, span))
        basis *= mode_deviations(self.spectrum, self.n_modes, span)
        return basis if self.scale is None else basis * self.scale[:, None]

    def at(self, rows: Rows, toas: Array) -> Self:
        scale = None if self.scale is None else self.scale[rows]
        return replace(self, scale=scale, span=float(np.ptp(toas)) if self.own_span else self.span)


@dataclass(frozen=True, eq=False)
class FixedProcess:
    """Any Gaussian process, given by its basis alone."""

    columns: Array  # s, shape (TOAs, any); the covariance is columns @ columns.T

    def basis(self, toas: Array, span: float) -> Array:
        return self.columns

    def at(self, rows: Rows, toas: Array) -> Self:
        return replace(self, columns=self.columns[rows])


@dataclass(frozen=True)
class OwnNoise:
    """A pulsar's noise beyond its error bars, and a description of its whole model.

    Attributes
    ----------
    description, kinds
        Each term in words: with its values, and without them for a summary of the array.
    red_modes, red_modes_from
        The number of modes of its red noise, also of one that only a fit or a chain gives it,
        and who chose that number. A pulsar's own fit chose it for the pulsar's span.
    lacks_white_noise
        Whether its files had no white-noise model, so that a search fits one.
    no_red_fit
        Why it has no red noise to fit, or "" if it has.
    background
        log10_A, gamma, modes and span of the background that came with the model; or `none`, if
        a common process has stayed in the pulsars.
    standard_keys
        An enterprise model's parameters by their standard keys, or "" for those that cannot vary.
    notes
        On the array that it was read with.
    measured
        The TOAs' labels and raw errors, from which the noise can be fitted afresh.
    toas
        The TOAs in s to which the terms' rows belong. `Pulsar` sets them.
    """

    ecorr: Ecorr | None = None
    red: tuple[RedNoise | FixedProcess, ...] = ()
    description: tuple[str, ...] = ()
    red_modes: int = DEFAULT_MODES
    red_modes_from: Literal["default", "caller", "file", "fit"] = "default"
    lacks_white_noise: bool = False
    no_red_fit: str = ""
    kinds: tuple[str, ...] = ()
    background: Mapping[str, float] = field(default_factory=dict, compare=False)
    standard_keys: Mapping[str, str] = field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = ()
    measured: Measurements | None = field(default=None, compare=False, repr=False)
    toas: Array | None = field(default=None, compare=False, repr=False)

    @property
    def red_noise(self) -> RedNoise | None:
        """The achromatic power law, which a fit or a chain varies."""
        return next((p for p in self.red if isinstance(p, RedNoise) and p.scale is None), None)

    @property
    def sampled(self) -> list[RedNoise]:
        """The chromatic processes that trade with the red noise, and are fitted with it."""
        marked = [p for p in self.red if isinstance(p, RedNoise) and p.sampled_as]
        return [] if self.no_red_fit else marked

    @property
    def has_rows(self) -> bool:
        """Whether a term treats single TOAs differently."""
        return self.ecorr is not None or any(
            isinstance(process, FixedProcess) or process.scale is not None for process in self.red
        )

    def at(self, rows: Rows, toas: Array) -> Self:
        """The same parameters for the TOAs `rows`, whose times in s are `toas`."""
        ecorr = self.ecorr and self.ecorr.at(rows)
        red = tuple(process.at(rows, toas) for process in self.red)
        measured = self.measured and self.measured.at(rows)
        return replace(self, ecorr=ecorr, red=red, measured=measured, toas=toas)
