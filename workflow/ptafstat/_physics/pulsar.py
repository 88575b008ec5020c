"""One pulsar's timing data and the noise that belongs to it alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.plausible import (
    LARGEST_ERROR,
    SHORTEST_TIME,
    as_numbers,
    check_size,
    check_times,
)
from ptafstat._physics.spectra import PowerLaw, mode_deviations, mode_frequencies

EPOCH_LENGTH = 1.0  # s
_NAMES = str, int, np.integer
_LARGEST = {"residuals": 0.1, "errors": LARGEST_ERROR}  # s, rms


@dataclass(frozen=True, eq=False)
class Jitter:
    """ECORR: noise that is the same for all TOAs of an epoch. A TOA may be in several epochs."""

    toa: NDArray[np.intp]  # the TOAs that have it
    epoch: NDArray[np.intp]  # the epoch of each of those
    deviation: Array  # s, for each epoch

    @classmethod
    def of_backends(
        cls, toas: Array, backends: Sequence[tuple[NDArray[np.intp], float]]
    ) -> "Jitter | None":
        """From each backend's TOA indices and ECORR in s. None if no epoch has two TOAs."""
        found = [(epoch, ecorr) for members, ecorr in backends for epoch in _epochs(toas, members)]
        if not found:
            return None
        epochs, deviations = zip(*found, strict=True)
        labels = np.repeat(np.arange(len(epochs)), [len(epoch) for epoch in epochs])
        return cls(np.concatenate(epochs), labels, np.array(deviations))


def _epochs(toas: Array, members: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    ordered = members[np.argsort(toas[members], kind="stable")]
    ends = np.searchsorted(toas[ordered], toas[ordered] + EPOCH_LENGTH).tolist()
    epochs, start = [], 0
    while start < len(ordered):
        if ends[start] - start > 1:
            epochs.append(ordered[start : ends[start]])
        start = ends[start]
    return epochs


@dataclass(frozen=True, eq=False)
class RedNoise:
    """A Gaussian process on Fourier modes: red, DM or chromatic noise."""

    spectrum: PowerLaw
    n_modes: int
    scale: Array | None = None  # for each TOA; None is achromatic
    span: float | None = None  # s; None is the array's

    def basis(self, toas: Array, span: float) -> Array:
        """B in s, such that the covariance is B B'. `span` is the array's."""
        span = self.span or span
        basis = sinusoids(toas, mode_frequencies(self.n_modes, span))
        basis *= mode_deviations(self.spectrum, self.n_modes, span)
        return basis if self.scale is None else basis * self.scale[:, None]


@dataclass(frozen=True, eq=False)
class FixedProcess:
    """Any Gaussian process, given by its basis alone."""

    columns: Array  # s, shape (TOAs, any); the covariance is columns @ columns.T

    def basis(self, toas: Array, span: float) -> Array:
        return self.columns


@dataclass(frozen=True)
class OwnNoise:
    """A pulsar's noise beyond its error bars, and a description of its whole model."""

    jitter: Jitter | None = None
    red: tuple[RedNoise | FixedProcess, ...] = ()
    description: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Pulsar:
    """One pulsar's data. Its arrays are read-only: change it with `dataclasses.replace`.

    Attributes
    ----------
    name
        Unique within an array.
    position
        Unit vector towards the pulsar.
    toas, residuals
        In s, in any order.
    errors
        White noise in s, for each TOA or one for all, with EFAC and EQUAD already applied.
    design_matrix
        Shape (TOAs, parameters): the timing model, which is marginalised. None for no model.
    """

    name: str
    position: Array
    toas: Array
    residuals: Array
    errors: Array
    design_matrix: Array | None = None
    _noise: OwnNoise = field(default=OwnNoise(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, _NAMES):
            raise InputError(
                "a Pulsar takes its name first, then position, toas, residuals, errors"
            )
        toas = self._store("toas", self.toas)
        if toas.ndim != 1 or not toas.size:
            raise InputError(f"{self.name}: toas must be a list of at least one time")
        errors = as_numbers(f"{self.name}: errors", self.errors)
        errors = errors if errors.ndim else np.full(toas.shape, errors)
        for key, values in ("residuals", self.residuals), ("errors", errors):
            if self._store(key, values).shape != toas.shape:
                raise InputError(
                    f"{self.name}: {key} must have one value for each of {toas.size} TOAs"
                )
        if self.errors[self.errors.argmin()] <= 0:
            row = np.argmax(self.errors <= 0) + 1
            raise InputError(
                f"{self.name}: the error of TOA {row} is not positive; fix or remove it, "
                "or check that residuals come before errors"
            )
        if self.design_matrix is not None:
            design = self._store("design_matrix", self.design_matrix)
            if design.ndim != 2 or len(design) != toas.size:
                raise InputError(f"{self.name}: design_matrix must have one row for each TOA")
        position = self._store("position", self.position)
        length = math.hypot(*position.tolist()) if position.shape == (3,) else 0.0
        if abs(length - 1) > 1e-3:
            raise InputError(f"{self.name}: position must be a unit vector (x, y, z)")
        if abs(length - 1) > 1e-15:
            self._store("position", position / length)

    def _store(self, key: str, values: ArrayLike) -> Array:
        """Keep a checked array that nobody can change, since statistics cache what they derive."""
        array = as_numbers(f"{self.name}: {key}", values)
        if array.base is not None or array.flags.writeable:
            array = array.copy()
            array.setflags(write=False)
        # A dot product is the quickest way to learn that all is well.
        flat = array if array.ndim == 1 else array.ravel("K")
        power = float(flat.dot(flat))
        if not math.isfinite(power) and not np.isfinite(array).all():
            row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0] + 1
            raise InputError(
                f"{self.name}: row {row} of {key} is NaN or infinite; fix or remove it"
            )
        if key == "toas" and power < array.size * SHORTEST_TIME**2:
            check_times("TOAs", array)
        elif key in _LARGEST and power > array.size * _LARGEST[key] ** 2:
            check_size(key, math.sqrt(power / array.size), _LARGEST[key])
        object.__setattr__(self, key, array)
        return array

    def __repr__(self) -> str:
        return f"<Pulsar {self.name}: {self.toas.size} TOAs>"


def noise_of(pulsar: Pulsar) -> OwnNoise:
    """For other parts of the library. The noise model is not in the public interface."""
    return pulsar._noise


def unchecked_pulsar(noise: OwnNoise, **fields: object) -> Pulsar:
    """For arrays that the library made and will not change. Checks would slow a sweep by 10%."""
    pulsar = object.__new__(Pulsar)
    vars(pulsar).update(fields, _noise=noise)
    return pulsar


def with_noise(pulsar: Pulsar, noise: OwnNoise, **changes: Array) -> Pulsar:
    return replace(pulsar, _noise=noise, **changes)  # type: ignore[arg-type]


def time_range(pulsars: Sequence[Pulsar]) -> tuple[float, float]:
    """The first and the last TOA, in s."""
    toas = np.concatenate([pulsar.toas for pulsar in pulsars])
    first, last = float(toas.min()), float(toas.max())
    if first == last:
        raise InputError("all TOAs are at the same time, so there is no wave to find")
    return first, last


def array_span(pulsars: Sequence[Pulsar]) -> float:
    """The last TOA minus the first, in s."""
    first, last = time_range(pulsars)
    return last - first


def quadratic_design(toas: Array) -> Array:
    """Offset, spin frequency and spin-down."""
    centred = toas - toas.mean()
    return np.vander(centred / (np.abs(centred).max() or 1.0), 3, increasing=True)
