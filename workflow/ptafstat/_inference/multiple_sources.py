"""Several sources at one frequency: maximise the joint F over their positions."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ptafstat._errors import InputError, require_count
from ptafstat._inference.significance import simulate_null
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.sky import Directions, healpix_directions, pixel_size
from ptafstat._statistic.fstatistic import FStatistic, require_localisable, warn_if_absorbed
from ptafstat._statistic.joint import JointSolution, refined, solve_jointly
from ptafstat._statistic.products import Patterns, f_values, trace

FALSE_ALARM_RATE = 0.01
MAX_SOURCES = 8
_MAX_ROUNDS = 50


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
        What each further source that was tried added to F on the pixel grid.
    threshold
        The gain that a source needed. None if their number was given.
    """

    sources: tuple[Source, ...]
    f: float
    gains: tuple[float, ...]
    threshold: float | None


class JointSearch:
    """Places sources on the pixel grid one at a time, each with the others projected out."""

    def __init__(self, statistic: FStatistic, frequency: float, nside: int) -> None:
        self._frequency, self._pixel_size = frequency, pixel_size(nside)
        self._antenna, self._products = statistic._antenna, statistic._products(frequency)
        self._sky = healpix_directions(nside)
        self._patterns = Patterns(self._antenna.patterns(self._sky), self._products.rotation)
        self._correlations = self._patterns.correlate(self._products.data)
        self._matrix = self._products.matrix(self._patterns)
        self._stages: list[tuple[list[int], float]] = [([], 0.0)]

    def gains(self) -> Iterator[float]:
        """The rise of the joint F with the first source, the second, and so on."""
        count = 0
        while True:
            count += 1
            yield self._stage(count)[1] - self._stage(count - 1)[1]

    def count_above(self, threshold: float, limit: int) -> int:
        """Add sources while each raises F by more than `threshold`."""
        return next(
            (n for n, gain in enumerate(islice(self.gains(), limit)) if gain <= threshold), limit
        )

    def fit(self, count: int, refine: bool) -> tuple[tuple[Source, ...], float]:
        if count == 0:
            return (), 0.0
        solution = self._solve(self._stage(count)[0])
        if refine:
            solution = refined(self._products, self._antenna, solution, self._pixel_size)
        sources = sorted(solution.sources(self._frequency), key=lambda source: -source.strain)
        return tuple(sources), solution.f

    def _stage(self, count: int) -> tuple[list[int], float]:
        while len(self._stages) <= count:
            pixels = self._stages[-1][0]
            pixels = self._settle([*pixels, self._best_beside(pixels)])
            self._stages.append((pixels, self._solve(pixels).f))
        return self._stages[count]

    def _settle(self, pixels: list[int]) -> list[int]:
        """Move each source in turn to its best pixel on the whole sky, until none moves."""
        for _ in range(_MAX_ROUNDS):
            before = list(pixels)
            for index in range(len(pixels)):
                pixels[index] = self._best_beside(pixels[:index] + pixels[index + 1 :])
            if pixels == before:
                break
        return pixels

    def _solve(self, pixels: list[int]) -> JointSolution:
        directions = Directions.at(self._sky.theta[pixels], self._sky.phi[pixels])
        return solve_jointly(self._products, self._antenna, directions)

    def _best_beside(self, others: list[int]) -> int:
        return int(self._gain_map(others).argmax())

    def _gain_map(self, others: list[int]) -> Array:
        """What one more source in each pixel would add to the joint F of `others`."""
        if not others:
            return f_values(self._correlations.copy(), self._matrix)[0]
        fixed = self._solve(others)
        overlaps = self._patterns.correlate(fixed.weighted)
        correlations = self._correlations - (fixed.coefficients @ overlaps)[:, None]
        matrix = {
            (i, j): entry - np.einsum("kp,kp->p", overlaps[i], overlaps[j])
            for (i, j), entry in self._matrix.items()
        }
        gain = f_values(correlations, matrix, floor=1e-9 * trace(self._matrix))[0]
        gain[others] = -1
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
    n_sources
        None chooses the number: sources are added while each raises the joint F by more than
        `threshold`, up to `max_sources` or a third of the pulsars.
    refine
        Whether to move the positions off the pixel grid at the end.
    threshold
        By default, the F that the sky maximum passes in 1% of 999 noise simulations from `seed`.
    """
    require_count("max_sources", max_sources)
    if n_sources is not None:
        require_count("n_sources", n_sources)
        if threshold is not None:
            raise InputError("give n_sources or a threshold for choosing it, not both")
    require_localisable(statistic.pulsars, n_sources or 1)
    search = JointSearch(statistic, frequency, nside)
    if n_sources is None:
        if threshold is None:
            threshold = simulate_null(statistic, frequency, nside, seed=seed).threshold(
                FALSE_ALARM_RATE
            )
        limit = min(max_sources, len(statistic.pulsars) // 3)
        n_sources = search.count_above(threshold, limit)
        tried = min(n_sources + 1, limit)
    else:
        tried = n_sources
    warn_if_absorbed(statistic, frequency)
    return SourceFit(
        *search.fit(n_sources, refine), tuple(islice(search.gains(), tried)), threshold
    )
