"""The one simulator: from an observing plan, its noise and some sources to residuals.

The two kinds of noise are drawn apart, so that a sweep can rescale either and keep the other.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ptafstat._errors import InputError, require_count
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source, sinusoids
from ptafstat._physics.common_process import CommonProcess
from ptafstat._physics.noise import OwnNoise
from ptafstat._physics.plausible import (
    LARGEST_ERROR,
    as_directions,
    as_numbers,
    check_size,
    check_times,
)
from ptafstat._physics.pulsar import Pulsar, array_span, unchecked_pulsar
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.spectra import (
    Background,
    check_background,
    mode_frequencies,
)


class Observation(NamedTuple):
    """How one pulsar is timed: a `Pulsar` without its residuals. A plan is a list of these."""

    name: str
    position: Array
    toas: Array
    errors: Array | float
    design_matrix: Array | None = None
    noise: OwnNoise = OwnNoise()

    @classmethod
    def of(cls, pulsar: Pulsar) -> "Observation":
        timing = pulsar.toas, pulsar.errors, pulsar.design_matrix
        return cls(pulsar.name, pulsar.position, *timing, pulsar.own_noise)

    def pulsar(self, residuals: Array) -> Pulsar:
        fields: dict[str, Any] = self._asdict() | {"errors": np.full(self.toas.shape, self.errors)}
        return unchecked_pulsar(**fields, residuals=residuals)


class BackgroundDraw(NamedTuple):
    """Fourier coefficients in s, shape (pulsars, 2 x modes), at multiples of 1 / `span`."""

    coefficients: Array
    span: float

    def scaled(self, factor: float) -> "BackgroundDraw":
        return BackgroundDraw(factor * self.coefficients, self.span)


def draw_background(
    background: Background,
    positions: Array,
    span: float,
    rng: np.random.Generator,
    n_waves: int | None = None,
) -> BackgroundDraw:
    """Gaussian, or the paper's sum of `n_waves` plane waves. `span` is the array's."""
    span = background.span or span
    process = CommonProcess(background, positions, span)
    if n_waves is None or not process.is_correlated:
        return BackgroundDraw(process.draw(1, rng)[..., 0], span)
    unit = plane_wave_coefficients(positions, background.n_modes, n_waves, rng)
    if background.pulsar_term:
        unit += np.sqrt(0.5) * rng.standard_normal(unit.shape)
    return BackgroundDraw(unit * process.deviations, span)


def draw_own_noise(
    plan: Iterable[Observation], span: float, rng: np.random.Generator
) -> list[Array]:
    """Each pulsar's white noise, ECORR and red noise in s. `span` is the array's."""
    drawn = []
    for one in plan:
        noise = one.errors * rng.standard_normal(one.toas.size)
        if ecorr := one.noise.ecorr:
            by_epoch = ecorr.deviation * rng.standard_normal(ecorr.deviation.size)
            np.add.at(noise, ecorr.toa, by_epoch[ecorr.epoch])
        for process in one.noise.red:
            basis = process.basis(one.toas, span)
            noise += basis @ rng.standard_normal(basis.shape[1])
        drawn.append(noise)
    return drawn


def observe(
    plan: Sequence[Observation],
    own_noise: Sequence[Array],
    background: BackgroundDraw | None,
    sources: Sequence[Source] = (),
    distances: Array | None = None,
) -> list[Array]:
    """Each pulsar's residuals in s. The pulsars' `distances` in m add the sources' pulsar terms."""
    residuals: list[Array] = []
    for _, alike in groupby(plan, lambda one: id(one.toas)):
        positions = np.array([one.position for one in alike])
        rows = slice(len(residuals), len(residuals) + len(positions))
        toas, total = plan[rows.start].toas, np.array(own_noise[rows])
        if background is not None:
            coefficients = background.coefficients[rows]
            total += coefficients @ _modes(toas.tobytes(), coefficients.shape[1], background.span)
        for source in sources:
            total += source.residuals(
                positions, toas, None if distances is None else distances[rows]
            )
        residuals.extend(total)
    return residuals


@lru_cache(maxsize=1)  # a sweep asks for the same ones many times
def _modes(toas: bytes, columns: int, span: float) -> Array:
    return sinusoids(np.frombuffer(toas), mode_frequencies(columns // 2, span)).T


def simulate(
    pulsars: Sequence[Pulsar],
    background: Background | None,
    rng: np.random.Generator,
    sources: Sequence[Source] = (),
    distances: Array | None = None,
) -> list[Array]:
    """New residuals for `pulsars`: their whole noise model drawn at the TOAs, and `sources`."""
    plan, span = [Observation.of(pulsar) for pulsar in pulsars], array_span(pulsars)
    positions = np.array([one.position for one in plan])
    common = draw_background(background, positions, span, rng) if background else None
    return observe(plan, draw_own_noise(plan, span, rng), common, sources, distances)


def simulate_residuals(
    positions: ArrayLike,
    toas: ArrayLike,
    white_noise: ArrayLike,
    sources: Sequence[Source] = (),
    background: Background | None = None,
    *,
    n_waves: int = 10_000,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Residuals in s, shape (pulsars, TOAs), of pulsars that share their TOAs.

    Parameters
    ----------
    positions
        Unit vectors, shape (pulsars, 3).
    toas
        In s.
    white_noise
        Standard deviation in s: one for all pulsars, or one for each.
    sources
        Their Earth terms are added.
    background
        Drawn as `n_waves` plane waves.
    seed
        Of the noise and the background.
    """
    positions, toas = np.atleast_2d(as_directions("positions", positions)), as_numbers("toas", toas)
    levels = as_numbers("white_noise", white_noise).ravel()
    if positions.ndim != 2 or toas.ndim != 1 or not toas.size:
        raise InputError("give positions of shape (pulsars, 3), and then one list of TOAs")
    sources = list(sources) if isinstance(sources, Iterable) else [None]
    if not all(isinstance(source, Source) for source in sources):
        raise InputError("sources must be a list of Source objects, such as [source]")
    check_background(background)
    check_times("TOAs", toas)
    if len(levels) not in (1, len(positions)) or not (levels >= 0).all():
        raise InputError("white_noise must be one level of 0 s or more, or one for each pulsar")
    check_size("white_noise", float(levels.max()), LARGEST_ERROR)
    require_count("n_waves", n_waves)
    rng = np.random.default_rng(seed)
    levels, span = np.broadcast_to(levels, len(positions)), float(np.ptp(toas))
    plan = [
        Observation("", place, toas, level) for place, level in zip(positions, levels, strict=True)
    ]
    own_noise = draw_own_noise(plan, span, rng)
    common = draw_background(background, positions, span, rng, n_waves) if background else None
    return np.array(observe(plan, own_noise, common, sources))


def plane_wave_coefficients(
    positions: Array, n_modes: int, n_waves: int, rng: np.random.Generator
) -> Array:
    """Earth-term Fourier coefficients, shape (pulsars, 2 x modes), with covariance zeta (x) I.

    The waves' frequencies are log-uniform. Each coefficient of each of the n waves in a bin has
    variance 1.5 / n, because zeta is 3/2 of the sky average of F+ F+ + Fx Fx.
    """
    widths = np.diff(np.log(np.arange(n_modes + 1) + 0.5))
    counts = np.maximum(rng.multinomial(n_waves, widths / widths.sum()), 1)
    total = counts.sum()
    waves = Directions.at(np.arccos(rng.uniform(-1, 1, total)), rng.uniform(0, 2 * np.pi, total))
    weights = rng.standard_normal((2, total, 2))

    antenna = Antenna(positions)
    block_size = max(64, 50_000 // len(positions))
    coefficients = np.zeros((len(positions), n_modes, 2))
    for mode, (count, end) in enumerate(zip(counts, np.cumsum(counts), strict=True)):
        for start in range(end - count, end, block_size):
            block = slice(start, min(start + block_size, end))
            plus, cross = antenna.patterns(waves[block]) @ weights[:, block]
            coefficients[:, mode] += plus + cross
    coefficients *= np.sqrt(1.5 / counts)[:, None]
    return coefficients.reshape(len(positions), -1)
