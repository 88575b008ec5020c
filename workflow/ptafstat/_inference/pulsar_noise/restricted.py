"""The restricted likelihood of a pulsar's noise terms, with its gradient and its information.

With a = P r and C_i the covariance's derivative in parameter i, the gradient is
[a' C_i a - tr(P C_i)] / 2 and the average information is (C_i a)' P (C_j a) / 2 (Gilmour,
Thompson & Cullis 1995). Wideband DMs are further rows, as the delays that they make at 1400 MHz.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from ptafstat._errors import InputError
from ptafstat._inference.pulsar_noise.covariance import Covariance, Epochs, indicators
from ptafstat._physics.arrays import Array, qr_triangle
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import DM_A_SECOND, Mask, Rows
from ptafstat._physics.noise import epochs_among, splits_epochs
from ptafstat._physics.noise_terms import (
    Delay,
    EpochNoise,
    NoiseTerm,
    OneVariance,
    Process,
    WhiteNoise,
    dm_mask,
    white_parts,
    white_variances,
)
from ptafstat._physics.pulsar import Pulsar, design_of
from ptafstat._physics.units import DAY
from ptafstat._statistic.whitening import RANK_TOLERANCE

T = TypeVar("T", bound=NoiseTerm)

_SESSION_GAP = 0.25 * DAY  # TOAs that are closer belong to one visit to the pulsar
_NUDGE = 1e-5  # of a parameter, for the slope of a spectrum or a delay
_FEWEST_FREE = 10  # TOAs beyond the timing model's parameters


class Data:
    """A pulsar with no noise model, and what its terms need again at every step of a fit.

    Attributes
    ----------
    residuals, errors, timing
        With a row for each TOA, and then for each wideband DM. `timing` spans the timing model,
        and is orthonormal once divided by the errors.
    sessions
        The number of each TOA's visit to the pulsar, in order of time.
    epoch_times, at_telescope
        What ECORR's epochs go by, in s; and whether those differ from the barycentric TOAs.
    """

    def __init__(self, pulsar: Pulsar) -> None:
        self.pulsar, self._dms = pulsar, pulsar.measured.wideband
        residuals, self.errors, design = pulsar.residuals, pulsar.errors, design_of(pulsar)
        if dms := self._dms:
            residuals = np.concatenate([residuals, dms.residuals / DM_A_SECOND])
            self.errors = np.concatenate([self.errors, dms.errors / DM_A_SECOND])
            design = np.vstack([design, dms.design_matrix / DM_A_SECOND])
        self.timing = design @ _orthonormalising(design / self.errors[:, None])
        self.residuals = self.less_timing(residuals)
        self.degrees_of_freedom = residuals.size - self.timing.shape[1]
        if self.degrees_of_freedom < _FEWEST_FREE or not np.ptp(pulsar.toas):
            raise InputError(
                f"{pulsar.name}: {pulsar.toas.size} TOAs with {self.timing.shape[1]} timing "
                "parameters are too few to measure its noise; leave the pulsar out"
            )
        order = np.argsort(pulsar.toas, kind="stable")
        is_first = np.diff(pulsar.toas[order], prepend=-np.inf) > _SESSION_GAP
        self.sessions = (np.cumsum(is_first) - 1)[np.argsort(order)]
        self.epoch_times, site_times = pulsar.toas, pulsar.measured.site_times
        if site_times is not None and splits_epochs(pulsar.toas, site_times):
            self.epoch_times = site_times
        self.at_telescope = self.epoch_times is site_times
        self._masks: dict[str, Mask] = {}
        self._groups: dict[str, list[Rows]] = {}
        self._epochs: dict[tuple[str, ...], Epochs] = {}
        self._modes: dict[str, tuple[Array, Array]] = {}

    def less_timing(self, columns: Array) -> Array:
        return np.asarray(columns - self.timing @ (self.timing.T @ (columns.T / self.errors**2).T))

    def mask(self, term: NoiseTerm) -> Mask:
        if term.id not in self._masks:
            mask = self._masks[term.id] = np.zeros(self.errors.size, dtype=bool)
            if term.OF_DM:
                mask[self.pulsar.toas.size :] = dm_mask(term, self.pulsar)
            else:
                mask[: self.pulsar.toas.size] = term.mask(self.pulsar)
        return self._masks[term.id]

    def groups(self, term: EpochNoise) -> list[Rows]:
        """The TOAs of each of its epochs."""
        if term.id not in self._groups:
            self._groups[term.id] = epochs_among(self.epoch_times, np.flatnonzero(self.mask(term)))
        return self._groups[term.id]

    def epochs(self, terms: Sequence[EpochNoise]) -> Epochs:
        if (key := tuple(term.id for term in terms)) not in self._epochs:
            groups = [group for term in terms for group in self.groups(term)]
            self._epochs[key] = Epochs(groups, self.errors.size)
        return self._epochs[key]

    def modes(self, term: Process) -> tuple[Array, Array]:
        """Its frequencies and its basis."""
        if term.id not in self._modes:
            frequencies, basis = term.frequencies(self.pulsar), term.basis(self.pulsar)
            if self._dms:
                in_dms = term.is_dm_noise * sinusoids(self._dms.toas, frequencies)
                basis = np.vstack([basis, in_dms])
            self._modes[term.id] = frequencies, basis
        return self._modes[term.id]

    def forget(self, term: NoiseTerm) -> None:
        """Free the basis of a process that was tried and left out."""
        self._modes.pop(term.id, None)

    def delay(self, term: Delay) -> Array:
        """Its delay at each row, which is zero for the DM measurements."""
        delay = term.delay(self.pulsar)
        return np.pad(delay, (0, self.errors.size - delay.size)) * self.mask(term)


def _orthonormalising(whitened: Array) -> Array:
    if not whitened.size:
        return np.empty((0, 0))
    triangle = qr_triangle(whitened)
    lengths = np.linalg.norm(triangle, axis=0)
    lengths[lengths == 0] = 1
    _, values, right = np.linalg.svd(triangle / lengths, full_matrices=False)
    rank = np.count_nonzero(values > RANK_TOLERANCE * values[0])
    return np.asarray(right[:rank].T / values[:rank] / lengths[:, None])


def _nudged(term: T, name: str) -> tuple[T, T]:
    value = term.values[name]
    return term.at(**{name: value + _NUDGE}), term.at(**{name: value - _NUDGE})


def _free_parameters(term: NoiseTerm) -> list[str]:
    """The parameters that steps along the gradient can move."""
    steps = term.STEPS if isinstance(term, Delay) else ()
    return [name for name, (low, high) in term.priors.items() if low < high and name not in steps]


class Trial:
    """The likelihood at one set of terms with values. `kept` masks the TOAs that count.

    Attributes
    ----------
    free
        The term's index and the parameter, for each entry of `derivatives`.
    converged
        Whether `climb` has found it to be a maximum.
    """

    converged = False

    def __init__(self, data: Data, terms: Sequence[NoiseTerm], kept: Mask | None = None) -> None:
        self.data, self.terms = data, tuple(terms)
        self.kept = np.ones(data.errors.size, dtype=bool) if kept is None else kept
        self.free = [(i, name) for i, term in enumerate(terms) for name in _free_parameters(term)]
        self._processes = [term for term in terms if isinstance(term, Process)]
        self._ecorrs = [term for term in terms if isinstance(term, EpochNoise)]
        white = [term for term in terms if isinstance(term, WhiteNoise)]
        self._parts = white_parts(white, map(data.mask, white), data.errors.size)
        # DMEQUAD is a DM, and the rows of the DMs are in s.
        self._inner_unit = np.where(
            np.arange(data.errors.size) < data.pulsar.toas.size, 1, DM_A_SECOND**-2
        )
        self._parts["inner"] *= self._inner_unit
        self.variances = white_variances(data.errors, self._parts)
        counts = [len(data.groups(term)) for term in self._ecorrs]
        self._epoch_terms = np.repeat(np.arange(len(counts)), counts)
        modes = [data.modes(term) for term in self._processes]
        self.residuals = data.residuals - sum(data.delay(t) for t in terms if isinstance(t, Delay))
        self.covariance = Covariance(
            self.residuals,
            self.kept / np.sqrt(self.variances),
            data.epochs(self._ecorrs),
            np.sqrt([term.variance for term in self._ecorrs])[self._epoch_terms],
            data.timing,
            [basis for _, basis in modes],
            [term.variances(own) for term, (own, _) in zip(self._processes, modes, strict=True)],
        )
        self.ln_likelihood = self.covariance.ln_likelihood

    def changed(
        self, terms: Sequence[NoiseTerm] | None = None, kept: Mask | None = None
    ) -> "Trial":
        self.covariance.release()
        return Trial(
            self.data, self.terms if terms is None else terms, self.kept if kept is None else kept
        )

    def without(self, *terms: NoiseTerm) -> "Trial":
        """The trial that lacks these terms, with the others held."""
        gone = {term.id for term in terms}
        return self.changed([term for term in self.terms if term.id not in gone])

    def place_of(self, process: Process) -> slice:
        """Its columns in the covariance."""
        return self.covariance.places[self._processes.index(process)]

    def realisation(self, process: Process) -> Array:
        """Its posterior mean at each row, in s."""
        return self.data.modes(process)[1] @ self.covariance.coefficients[self.place_of(process)]

    @cached_property
    def unexplained(self) -> Array:
        """The residuals less the timing model, the processes and the delays. Outliers have one."""
        timing = self.data.timing @ self.covariance.coefficients[: self.data.timing.shape[1]]
        return np.asarray(self.residuals - timing - sum(map(self.realisation, self._processes)))

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of ln L and the information. A `OneVariance`'s are in that variance."""
        if not self.free:
            return np.empty(0), np.empty((0, 0))
        gradient, changes = zip(*self._slopes(), strict=True)
        # Each backend's white noise touches only its own TOAs, so the changes are sparse.
        rows = indicators([np.flatnonzero(change) for change in changes], self.kept.size)
        rows.data = np.concatenate([change[change != 0] for change in changes])
        information = self.covariance.sparse_products(rows)
        # A delay changes the mean, whose information is apart from the covariance's.
        of_mean = np.array([isinstance(self.terms[index], Delay) for index, _ in self.free])
        share = np.where(of_mean == of_mean[:, None], np.where(of_mean, 1, 0.5), 0)
        return np.array(gradient), information * share

    def _slopes(self) -> Iterator[tuple[float, Array]]:
        """For each free parameter: the gradient, and C_i a or the change of the delay."""
        covariance, data = self.covariance, self.data
        a, epochs = covariance.weighted, data.epochs(self._ecorrs).members
        in_toas = (a**2 - covariance.diagonal) / 2
        sums = epochs @ a
        in_epochs = (sums**2 - covariance.powers(epochs)) / 2
        numbers = {term.id: number for number, term in enumerate(self._ecorrs)}
        of_toas = epochs.T
        for index, name in self.free:
            term = self.terms[index]
            if isinstance(term, WhiteNoise):
                slope = data.mask(term) * self._white_slope(term)
                yield float(slope @ in_toas), slope * a
            elif isinstance(term, EpochNoise):
                own = self._epoch_terms == numbers[term.id]
                yield in_epochs[own].sum(), of_toas @ (sums * own)
            elif isinstance(term, Delay):
                up, down = map(data.delay, _nudged(term, name))
                change = (up - down) / (2 * _NUDGE)
                yield float(change @ a), change
            else:
                assert isinstance(term, Process)
                (frequencies, basis), place = data.modes(term), self.place_of(term)
                up, down = (each.variances(frequencies) for each in _nudged(term, name))
                slope, fitted = np.log(up / down) / (2 * _NUDGE), covariance.coefficients[place]
                excess = fitted**2 / term.variances(frequencies) - covariance.measured_shares[place]
                yield slope @ excess / 2, basis @ (slope * fitted)

    def _white_slope(self, term: WhiteNoise) -> Array | float:
        if term.PART == "factor":
            return (
                self._parts["factor"] * (self.data.errors**2 + self._parts["inner"]) / term.variance
            )
        return self._parts["factor"] * self._inner_unit if term.PART == "inner" else 1.0

    @cached_property
    def parameter_covariance(self) -> Array:
        """The free parameters' covariance, in their units. None is wider than its prior."""
        free = [(self.terms[index], name) for index, name in self.free]
        widths = np.array([np.ptp(term.priors[name]) / 12**0.5 for term, name in free])
        scales = widths * [_variance_slope(t) if isinstance(t, OneVariance) else 1 for t, _ in free]
        values, vectors = np.linalg.eigh(self.derivatives[1] * scales * scales[:, None])
        return np.asarray(vectors / (values.clip(0) + 1) @ vectors.T * np.outer(widths, widths))

    @property
    def errors(self) -> dict[str, float]:
        """One sigma of each free parameter, by its key."""
        keys = (self.terms[index].key(name) for index, name in self.free)
        return dict(zip(keys, np.sqrt(self.parameter_covariance.diagonal()).tolist(), strict=True))


def _variance_slope(term: OneVariance) -> float:
    up, down = _nudged(term, term.parameter)
    return (up.variance - down.variance) / (2 * _NUDGE)
