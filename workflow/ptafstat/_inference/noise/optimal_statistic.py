"""The optimal statistic: the background's power, from the correlations between pulsars alone.

It follows Anholm et al. (2009) and Chamberlin et al. (2015), its mean over draws of the noise
Vigeland et al. (2018), its fit of several patterns Sardesai et al. (2023), and its phase shifts
Taylor et al. (2017). See docs/theory.md#the-optimal-statistic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np

from ptafstat._errors import InputError, require_count
from ptafstat._inference.noise.noise_draws import NoiseDraws, Signal, as_draws
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import without_correlations
from ptafstat._physics.correlations import PATTERNS
from ptafstat._physics.sky import hellings_downs, separation
from ptafstat._physics.spectra import with_spectrum
from ptafstat._statistic.fstatistic import FStatistic
from ptafstat._statistic.likelihood import Likelihood, NoiseState

if TYPE_CHECKING:
    import pandas as pd

_DRAWS = 100  # the S/N scatters by about 0.5 between draws, so its mean is then good to 0.05
Seed = int | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class OptimalStatistic:
    """An estimate of the background's power. Made by `optimal_statistic`.

    Attributes
    ----------
    amplitude_squared, error
        A^2, which noise can make negative, and its standard deviation if pulsars are uncorrelated.
    snr
        Their ratio. Of a fit, each of the three is its own mean over the draws.
    pairs
        A row for each pair of pulsars: `pulsar_a`, `pulsar_b`, their `angle` in radians, the
        `hellings_downs` value there, their `correlation`, whose expectation is A^2 times that
        value, and its `error`.
    p_value
        How often uncorrelated pulsars reach that S/N, from phase shifts, or None without any.
        It is never below 1 / (shifts + 1).
    """

    amplitude_squared: float
    error: float
    snr: float
    pairs: "pd.DataFrame"
    p_value: float | None = None


@overload
def optimal_statistic(
    statistic: FStatistic | NoiseDraws,
    patterns: None = None,
    *,
    phase_shifts: int | None = None,
    seed: Seed = None,
) -> OptimalStatistic: ...
@overload
def optimal_statistic(
    statistic: FStatistic | NoiseDraws,
    patterns: Sequence[str],
    *,
    phase_shifts: int | None = None,
    seed: Seed = None,
) -> dict[str, OptimalStatistic]: ...
def optimal_statistic(
    statistic: FStatistic | NoiseDraws,
    patterns: Sequence[str] | None = None,
    *,
    phase_shifts: int | None = None,
    seed: Seed = None,
) -> OptimalStatistic | dict[str, OptimalStatistic]:
    """Estimate A^2 of a Hellings-Downs background from the pairs of distinct pulsars.

    Parameters
    ----------
    statistic
        Its background gives the spectrum's shape, and is part of each pulsar's own noise.
        A fit from `fit_noise` gives the mean over its draws.
    patterns
        A list of "hd", "monopole" and "dipole", to fit together. The result then maps each name
        to its estimate.
    phase_shifts
        How many to make for the `p_value`.
    seed
        Of the phase shifts.
    """
    if phase_shifts is not None:
        require_count("phase_shifts", phase_shifts)
    names = ["hd"] if patterns is None else _checked(patterns)
    (found,) = fit_patterns(as_draws(statistic), [names], phase_shifts or 0, seed)
    return found["hd"] if patterns is None else found


def _checked(patterns: Sequence[str]) -> list[str]:
    # Pairs of distinct pulsars say nothing of an uncorrelated process.
    known = [name for name in PATTERNS if name != "uncorrelated"]
    names = list(patterns) if np.iterable(patterns) and not isinstance(patterns, str) else []
    if not names or any(name not in known or names.count(name) > 1 for name in names):
        raise InputError(f"patterns must be a list of some of {known}, each once, not {patterns!r}")
    return names


def fit_patterns(
    draws: NoiseDraws, groups: Sequence[Sequence[str]], shifts: int, seed: Seed
) -> list[dict[str, OptimalStatistic]]:
    """The patterns of each group, fitted together. The `shifts` are shared out over the draws."""
    likelihood, states = draws.likelihood, draws.states(_DRAWS)
    if len(likelihood.positions) < 2:
        raise InputError("the optimal statistic correlates pulsars, so give at least two")
    orfs = [_orfs(names, likelihood.positions) for names in groups]
    counts = [len(some) for some in np.array_split(np.arange(shifts), len(states))]
    streams = np.random.default_rng(seed).spawn(len(states))

    def under(index: int) -> tuple[Array, Array, Array]:
        """The pairs, each pattern's estimate, and how many shifts reach its S/N."""

        def estimates(modes: _Modes) -> Array:
            pairs = modes.pairs()
            return np.hstack([_least_squares(orf, *pairs) for orf in orfs])

        modes = _modes(likelihood, states[index], draws.signal, index)
        found = estimates(modes)
        reached = np.zeros(found.shape[1])
        for _ in range(counts[index]):
            reached += estimates(modes.shifted(streams[index]))[2] >= found[2]
        return modes.pairs(), found, reached

    pairs, found, reached = map(np.array, zip(*for_each(under, range(len(states))), strict=True))
    table, p_values = _table(likelihood, pairs), (reached.sum(axis=0) + 1) / (shifts + 1)
    results = (
        OptimalStatistic(power, error, snr, table, float(p_value) if shifts else None)
        for (power, error, snr), p_value in zip(
            found.mean(axis=0).T.tolist(), p_values, strict=True
        )
    )
    return [{name: next(results) for name in names} for names in groups]


def _orfs(names: Sequence[str], positions: Array) -> Array:
    """The overlap reduction functions, shape (patterns, pairs)."""
    a, b = np.triu_indices(len(positions), 1)
    orfs = np.array([PATTERNS[name].orf(positions)[a, b] for name in names])
    if np.linalg.matrix_rank(orfs, tol=1e-9) < len(names):
        raise InputError(
            f"the angles between these {len(positions)} pulsars cannot measure "
            f"{' and '.join(names)} correlations; give more pulsars or fewer patterns"
        )
    return orfs


def can_tell_apart(names: Sequence[str], positions: Array) -> bool:
    try:
        _orfs(names, positions)
    except InputError:
        return False
    return True


def _least_squares(orfs: Array, overlaps: Array, norms: Array) -> Array:
    """A^2, its error and their ratio, shape (3, patterns)."""
    covariance = np.linalg.inv((orfs * norms) @ orfs.T)
    powers, errors = covariance @ (orfs @ overlaps), np.sqrt(covariance.diagonal())
    return np.array([powers, errors, powers / errors])


def _table(likelihood: Likelihood, pairs: Array) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    positions, (overlaps, norms) = likelihood.positions, pairs.swapaxes(0, 1)
    names = np.array([pulsar.name for pulsar in likelihood.pulsars])
    a, b = np.triu_indices(len(positions), 1)
    columns = {
        "pulsar_a": names[a],
        "pulsar_b": names[b],
        "angle": separation(positions[a], positions[b]),
        "hellings_downs": hellings_downs(positions)[a, b],
        "correlation": np.mean(overlaps / norms, axis=0),
        "error": np.mean(norms**-0.5, axis=0),
    }
    return pd.DataFrame(columns)


class _Modes(NamedTuple):
    """Each pulsar's B' C^-1 x and B' C^-1 B, for the background's modes B at unit amplitude."""

    overlaps: Array
    grams: Array

    def pairs(self) -> Array:
        """x_a' C_a^-1 Q_ab C_b^-1 x_b and tr(C_a^-1 Q_ab C_b^-1 Q_ba), for each a < b."""
        grams = self.grams.reshape(len(self.grams), -1)
        a, b = np.triu_indices(len(grams), 1)
        return np.array([(self.overlaps @ self.overlaps.T)[a, b], (grams @ grams.T)[a, b]])

    def shifted(self, rng: np.random.Generator) -> "_Modes":
        """A copy with a random phase in each pulsar's every mode. Their own covariance stays."""
        count, width = self.overlaps.shape
        turns = np.exp(2j * np.pi * rng.random((count, 1, width // 2)))

        def turned(rows: Array) -> Array:
            """A mode's sine and cosine are adjacent, so they turn as one complex number."""
            return np.asarray((np.ascontiguousarray(rows).view(complex) * turns).view(float))

        grams = turned(turned(self.grams).swapaxes(1, 2))
        return _Modes(turned(self.overlaps[:, None])[:, 0], grams)


def _modes(
    likelihood: Likelihood, state: NoiseState, signal: Signal | None, turn: int = 0
) -> _Modes:
    """The draws of the `signal` take turns to be subtracted."""
    background, red = state
    if background is None:
        raise InputError(
            "the optimal statistic needs the background's spectrum: FStatistic(pulsars, background)"
        )
    unit = likelihood.common(with_spectrum(background, amplitude=1.0))
    array = likelihood.under(without_correlations(background), red).whitened(
        signal.up_to if signal else 0
    )
    each = signal.taken_from(array.data, array.response) if signal else array.data[None]
    data = each[turn % len(each)]
    # The background lies wholly in each pulsar's first rows.
    modes = array.response[:, : array.width] @ array.band.sinusoids(unit.frequencies)
    modes *= unit.deviations
    weighted = array.coupling.solve(modes)
    overlaps = np.einsum("akm,ak->am", weighted, data[:, : array.width])
    return _Modes(overlaps, modes.swapaxes(1, 2) @ weighted)
