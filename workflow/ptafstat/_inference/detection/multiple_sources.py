"""Several sources at one frequency: maximise the joint F over their positions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ptafstat._errors import InputError, require_count
from ptafstat._inference.detection.significance import simulate_null
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.sky import Directions, healpix_directions, pixel_size
from ptafstat._statistic.elimination import f_values, trace
from ptafstat._statistic.fstatistic import (
    FStatistic,
    checked_frequency,
    likelihood_of,
    require_localisable,
    warn_if_absorbed,
)
from ptafstat._statistic.products import Patterns
from ptafstat._statistic.several_directions import MIN_GAP, JointSolution, refined, solve_jointly

FALSE_ALARM_RATE = 0.01  # the chance that noise adds one more source
MAX_SOURCES = 8  # a cap on the time; a third of the pulsars is the other (Babak & Sesana 2012)
_MAX_ROUNDS = 50  # a guard; they end once no source moves


@dataclass(frozen=True)
class SourceFit:
    """Sources fitted together.

    Attributes
    ----------
    sources
        Loudest first. Empty if the rule finds none.
    f
        Their joint F.
    gains
        What each further source that was tried added to F.
    threshold
        The gain that a source needed. None if their number was given.
    """

    sources: tuple[Source, ...]
    f: float
    gains: tuple[float, ...]
    threshold: float | None


class JointSearch:
    """Adds sources one at a time, and searches the sky for each with the others projected out."""

    def __init__(self, statistic: FStatistic, frequency: float, nside: int) -> None:
        self._frequency, self._pixel = frequency, pixel_size(nside)
        likelihood = likelihood_of(statistic)
        self._antenna, self._products = likelihood.antenna, likelihood.products_at(frequency)
        self._sky = healpix_directions(nside)
        self._patterns = Patterns(self._antenna.patterns(self._sky), self._products.rotation)
        self._correlations = self._patterns.correlate(self._products.data)
        self._matrix = self._products.matrix(self._patterns)
        self._stages: dict[tuple[int, bool], JointSolution] = {}

    def gains(self, limit: int, refine: bool) -> Iterator[float]:
        """The rise of the joint F with the first source, the second, and so on."""
        previous = 0.0
        for count in range(1, limit + 1):
            joint_f = self._stage(count, refine).f
            yield joint_f - previous
            previous = joint_f

    def count_above(self, threshold: float, limit: int) -> int:
        """Add sources while each raises F by more than `threshold`.

        Always off the grid: on it, what a loud source's pixel fails to fit would count as another.
        """
        gains = enumerate(self.gains(limit, refine=True))
        return next((count for count, gain in gains if gain <= threshold), limit)

    def fit(self, count: int, refine: bool) -> tuple[tuple[Source, ...], float]:
        if count == 0:
            return (), 0.0
        solution = self._stage(count, refine)
        sources = sorted(solution.sources(self._frequency), key=lambda source: -source.strain)
        return tuple(sources), solution.f

    def _stage(self, count: int, refine: bool) -> JointSolution:
        if (count, refine) not in self._stages:
            fewer = self._stage(count - 1, refine) if count > 1 else None
            self._stages[count, refine] = self._settle(self._with_one_more(fewer), refine)
        return self._stages[count, refine]

    def _settle(self, solution: JointSolution, refine: bool) -> JointSolution:
        """Offer each source in turn the best pixel of the whole sky, until none gains by it."""
        for _ in range(_MAX_ROUNDS):
            if refine:
                solution = refined(self._products, self._antenna, solution, self._pixel)
            before, count = solution, len(solution.directions)
            # A source that moves goes last, so going backwards offers each one turn.
            for index in reversed(range(count if count > 1 else 0)):
                kept = np.arange(count) != index
                others = self._solve(solution.directions.theta[kept], solution.directions.phi[kept])
                moved = self._with_one_more(others)
                if moved.f > solution.f * (1 + 1e-9):
                    solution = moved
            if solution is before:
                break
        return solution

    def _solve(self, theta: Array, phi: Array) -> JointSolution:
        return solve_jointly(self._products, self._antenna, Directions.at(theta, phi))

    def _with_one_more(self, others: JointSolution | None) -> JointSolution:
        pixel = self._gain_map(others).argmax()
        held = self._sky[:0] if others is None else others.directions
        theta, phi = self._sky.theta[pixel], self._sky.phi[pixel]
        return self._solve(np.append(held.theta, theta), np.append(held.phi, phi))

    def _gain_map(self, others: JointSolution | None) -> Array:
        """What one more source in each pixel would add to the joint F of `others`."""
        if others is None:
            return f_values(self._correlations.copy(), self._matrix)[0]
        overlaps = self._patterns.correlate(others.weighted)
        correlations = self._correlations - (others.coefficients @ overlaps)[:, None]
        matrix = {
            (i, j): entry - np.einsum("kp,kp->p", overlaps[i], overlaps[j])
            for (i, j), entry in self._matrix.items()
        }
        gain = f_values(correlations, matrix, floor=1e-9 * trace(self._matrix))[0]
        cosines = others.directions.propagation[:3].T @ self._sky.propagation[:3]
        gain[cosines.max(axis=0) > np.cos(MIN_GAP * self._pixel)] = -1
        return gain


def fit_sources(
    statistic: FStatistic,
    frequency: float,
    n_sources: int | None = None,
    nside: int = 32,
    *,
    refine: bool = True,
    max_sources: int = MAX_SOURCES,
    threshold: float | None = None,
    seed: int | np.random.Generator | None = 0,
) -> SourceFit:
    """Fit several sources at `frequency` in Hz, with four amplitudes and a position for each.

    Parameters
    ----------
    statistic
        The data and their noise model.
    nside
        Of the HEALPix grid on which positions are first sought.
    n_sources
        None chooses the number: sources are added while each raises the joint F by more than
        `threshold`, up to `max_sources` or a third of the pulsars.
    refine
        Whether the positions may lie off the pixel grid.
    threshold
        By default, the F that the sky maximum passes in 1% of 999 noise simulations from `seed`.
    """
    require_count("max_sources", max_sources)
    if n_sources is not None:
        require_count("n_sources", n_sources)
        if threshold is not None:
            raise InputError("give n_sources or a threshold for choosing it, not both")
    likelihood, frequency = likelihood_of(statistic), checked_frequency(frequency)
    require_localisable(likelihood.pulsars, n_sources or 1)
    search = JointSearch(statistic, frequency, nside)
    if n_sources is None:
        if threshold is None:
            threshold = simulate_null(statistic, frequency, nside, seed=seed).threshold(
                FALSE_ALARM_RATE
            )
        limit = min(max_sources, len(statistic.pulsars) // 3)
        n_sources = search.count_above(threshold, limit)
        gains = search.gains(min(n_sources + 1, limit), refine=True)
    else:
        gains = search.gains(n_sources, refine)
    warn_if_absorbed(likelihood, frequency)
    return SourceFit(*search.fit(n_sources, refine), tuple(gains), threshold)
