"""One pulsar's timing data. Its noise model is in `noise`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError
from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import Measurements
from ptafstat._physics.noise import EPOCH_LENGTH, OwnNoise
from ptafstat._physics.plausible import (
    LARGEST_ERROR,
    SHORTEST_TIME,
    as_numbers,
    check_size,
    check_times,
)
from ptafstat._physics.units import KPC

_DISTANCES = 1e-3 * KPC, 1e3 * KPC  # anything else is in another unit
_NAMES = str, int, np.integer
_LARGEST = {"residuals": 0.1, "errors": LARGEST_ERROR}  # s, rms


@dataclass(frozen=True, eq=False, repr=False)
class Pulsar:
    """One pulsar's data. Its arrays are read-only.

    Change values with `dataclasses.replace`, and cut or reorder TOAs with `select`. Both keep the
    noise model that `read_pulsars` gave it.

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
    distance
        (distance, error) in m, or None if unknown, which stands for 1.5 +- 1.5 kpc. It sets the
        frequency of an evolving binary's pulsar term.
    own_noise
        The rest of its noise model, which `read_pulsars` and `fit_pulsar` set. Its form may change.
    """

    name: str
    position: Array
    toas: Array
    residuals: Array
    errors: Array
    design_matrix: Array | None = None
    distance: tuple[float, float] | None = field(default=None, kw_only=True)
    own_noise: OwnNoise = field(default=OwnNoise(), kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, _NAMES):
            raise InputError(
                "a Pulsar takes its name first, then position, toas, residuals, errors"
            )
        toas = self._store("toas", self.toas)
        if toas.ndim != 1 or not toas.size:
            raise InputError(f"{self.name}: toas must be a list of at least one time")
        if (self.own_noise.measured or self.own_noise.has_rows) and self.own_noise.toas is not toas:
            object.__setattr__(self, "own_noise", self._noise_at(toas))
        if self.distance is not None:
            object.__setattr__(self, "distance", checked_distance(self.name, self.distance))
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

    def select(self, rows: ArrayLike | slice) -> "Pulsar":
        """The pulsar with some of its TOAs, or with them in another order.

        The noise model follows: the result is as if only these TOAs had been read.

        Parameters
        ----------
        rows
            A mask with one value for each TOA, indices, or a slice.
        """
        try:
            kept = np.arange(self.toas.size)[rows if isinstance(rows, slice) else np.asarray(rows)]
        except (IndexError, TypeError, ValueError):
            kept = np.empty(0, np.intp)
        if kept.ndim != 1 or not kept.size or np.unique(kept).size < kept.size:
            raise InputError(
                f"{self.name}: select takes a mask of its {self.toas.size} TOAs, or their indices, "
                "each once; at least one TOA must stay"
            )
        toas = self.toas[kept]
        toas.setflags(write=False)
        return replace(
            self,
            toas=toas,
            residuals=self.residuals[kept],
            errors=self.errors[kept],
            design_matrix=None if self.design_matrix is None else self.design_matrix[kept],
            own_noise=self.own_noise.at(kept, toas),
        )

    def _noise_at(self, toas: Array) -> OwnNoise:
        """The noise model for new `toas`, which may have moved but must be the same rows."""
        before = self.own_noise.toas
        if before is None or np.array_equal(before, toas):
            return replace(self.own_noise, toas=toas)
        if before.size == toas.size:
            order = np.argsort(before, kind="stable")
            gaps, old_gaps = np.diff(toas[order]), np.diff(before[order])
            if (gaps >= 0).all() and (gaps[old_gaps > EPOCH_LENGTH] > 0).all():
                return self.own_noise.at(np.arange(toas.size), toas)
        if not self.own_noise.has_rows:  # only the labels are lost, as for a pulsar made by hand
            return replace(self.own_noise, measured=None, toas=toas)
        raise InputError(
            f"{self.name}: its ECORR or chromatic noise belongs to its TOAs as they were; cut or "
            "reorder them with pulsar.select(rows), not with replace"
        )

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

    @property
    def measured(self) -> Measurements:
        """The labels of its TOAs.

        :meta private:
        """
        return self.own_noise.measured or Measurements.unlabelled(self.toas.size)

    def __repr__(self) -> str:
        return f"<Pulsar {self.name}: {self.toas.size} TOAs>"


def checked_distance(name: str, given: object) -> tuple[float, float]:
    """(distance, error) in m."""
    values = as_numbers(f"{name}: distance", given)
    if values.shape == (2,):
        distance, error = values.tolist()
        if _DISTANCES[0] <= distance <= _DISTANCES[1] and 0 <= error < math.inf:
            return distance, error
    raise InputError(
        f"{name}: give its distance as (distance, error) in m, where 1 kpc is {KPC:.4g} m, "
        f"not {given!r}"
    )


def modelled(
    raw: Pulsar, noise: OwnNoise, errors: Array, delay: Array, design: Array | None
) -> Pulsar:
    """The pulsar with this noise, these errors and timing model, and `delay` in s subtracted."""
    assert noise.measured is not None
    measured = replace(
        noise.measured, raw_errors=raw.errors, scaled_errors=errors, subtracted=delay
    )
    changes = {"residuals": raw.residuals - delay, "errors": errors, "design_matrix": design}
    return with_noise(raw, replace(noise, measured=measured), **changes)


def without_noise(pulsar: Pulsar) -> Pulsar:
    """The pulsar as it was measured. Residuals and errors that were changed since stay changed."""
    measured, errors, residuals = pulsar.measured, pulsar.errors, pulsar.residuals
    if measured.raw_errors is not None and np.array_equal(errors, measured.scaled_errors):  # type: ignore[arg-type]
        errors = measured.raw_errors
    if measured.subtracted is not None:
        residuals = residuals + measured.subtracted
    wideband = measured.wideband
    return with_noise(
        pulsar,
        OwnNoise(measured=replace(measured, raw_errors=None, scaled_errors=None, subtracted=None)),
        errors=errors,
        residuals=residuals,
        design_matrix=wideband.toa_design_matrix if wideband else pulsar.design_matrix,
    )


def unchecked_pulsar(noise: OwnNoise, **fields: object) -> Pulsar:
    """A Pulsar of arrays that the library made and will not change. Checks slow a sweep by 10%."""
    pulsar = object.__new__(Pulsar)
    vars(pulsar).update(fields, own_noise=noise)
    return pulsar


def with_noise(pulsar: Pulsar, noise: OwnNoise, **changes: Array | None) -> Pulsar:
    return replace(pulsar, own_noise=noise, **changes)  # type: ignore[arg-type]


def noise_changed(pulsar: Pulsar, **fields: Any) -> Pulsar:
    """The pulsar with other values in these fields of its `OwnNoise`."""
    return replace(pulsar, own_noise=replace(pulsar.own_noise, **fields))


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


def design_of(pulsar: Pulsar) -> Array:
    design = pulsar.design_matrix
    return np.empty((pulsar.toas.size, 0)) if design is None else design


def toa_weights(pulsar: Pulsar) -> Array:
    """In 1/s^2. An epoch's add up to the weight of its mean, under white noise and ECORR."""
    weights = pulsar.errors**-2.0
    if ecorr := pulsar.own_noise.ecorr:
        excess = ecorr.deviation**2 * np.bincount(ecorr.epoch, weights[ecorr.toa])
        weights /= 1 + np.bincount(ecorr.toa, excess[ecorr.epoch], weights.size)
    return weights


def quadratic_design(toas: Array) -> Array:
    """Offset, spin frequency and spin-down."""
    centred = toas - toas.mean()
    return np.vander(centred / (np.abs(centred).max() or 1.0), 3, increasing=True)
