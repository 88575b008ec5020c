"""A rough ln Lambda from tables, to choose which trials are worth an exact one.

Its errors cost time, and never bias a result. See docs/theory.md#the-screen.
"""

import math
from typing import NamedTuple

import numpy as np

from ptafstat._inference.source.importance_sampling import with_fitting_phases
from ptafstat._inference.source.many_draws import Indices, ManyDraws
from ptafstat._inference.source.screen_kernel import STEPS_PER_BIN, Batch, Tables, add_pulsars
from ptafstat._inference.source.source_likelihood import TIME_UNIT, earth_terms, split_by_draw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.source_space import SourceSpace, Trials, uniforms
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.sky import Directions, unit_vectors
from ptafstat._physics.units import KPC, LIGHT_SPEED
from ptafstat._statistic.waveforms import Real

_FLOOR = 1e-5  # keeps a block of K invertible in single precision
# Of the table of the Earth term's block of K. Where a timing model absorbs one phase, as at 2/yr,
# that phase turns by about 0.2 rad from one entry to the next.
_RATES, _ENTRIES_PER_BIN, _MOST_ENTRIES = 32, 12, 64
_POOL = 256  # distances of each pulsar, from which a run takes its candidates; a byte counts them


class Spectra:
    """Tables of sinusoids under each of `many` draws. They serve any prior within its cover."""

    def __init__(self, many: ManyDraws) -> None:
        self.many, span, top = many, many.by_draw.span, many.cover.frequency[1]
        steps = np.arange(math.ceil(top * span * STEPS_PER_BIN) + 2)
        waves = _waves(many, np.minimum(steps / (STEPS_PER_BIN * span), top))
        count, pulsars, _ = many.data.shape
        self.values = np.empty((count, pulsars, len(steps), 5), np.float32)

        def fill(draw: int) -> None:
            self.values[draw, ..., :2] = (many.data[draw] @ waves[0].T).reshape(pulsars, -1, 2)
            self.values[draw, ..., 2:] = _roots(_whitened(many, draw, waves))

        for_each(fill, range(count))
        first, last = np.transpose([(p.toas.min(), p.toas.max()) for p in many.by_draw.pulsars])
        windows = np.column_stack([(first + last) / 2 - many.by_draw.epoch, (last - first) / 2])
        self.windows = (windows / span).astype("f")


def _waves(many: ManyDraws, frequency: Array, rate: Array | float = 0.0) -> Real:
    """Each sine and its cosine in turn; shape (1, 2 x waveforms, N)."""
    frequency, rate = np.broadcast_arrays(np.atleast_2d(frequency), rate)
    waves = many.basis.waves(frequency, rate, np.float32)[:, 0]
    return waves.transpose(2, 0, 1).reshape(1, -1, many.basis.size)


def _whitened(many: ManyDraws, draw: int, waves: Real) -> Real:
    """The whitened waves, shape (pulsars, waveforms, sine and cosine, numbers)."""
    seen = many.whiten(draw, waves)
    return seen.reshape(len(seen), -1, 2, seen.shape[-1])


def _roots(seen: Real) -> Real:
    """(a, b, c) of the root [[a + b, c], [c, a - b]] of each sine's and cosine's block of K."""
    sine, cosine = seen[:, :, 0], seen[:, :, 1]
    first, second, both = np.vecdot(sine, sine), np.vecdot(cosine, cosine), np.vecdot(sine, cosine)
    mean = (first + second) / 2 * (1 + _FLOOR) + 1e-15
    uneven = np.stack([(first - second) / 2, both], axis=-1)
    even = np.sqrt((mean + np.sqrt(mean**2 - np.sum(uneven**2, axis=-1))) / 2)[..., None]
    return np.concatenate([even, uneven / (2 * even)], axis=-1)


def _overlaps(seen: Real) -> Real:
    """Each pair of waves' overlap with the first, once each is orthonormal; a flat 2 x 2."""
    a, b, c = np.moveaxis(_roots(seen), -1, 0)
    inverses = np.array([[a - b, -c], [-c, a + b]]) / (a * a - b * b - c * c)
    inverses = np.moveaxis(inverses, (0, 1), (2, 3))
    overlaps = (seen.reshape(len(seen), -1, seen.shape[-1]) @ seen[:, 0].mT).reshape(inverses.shape)
    overlaps = np.einsum("afij,afjk,akl->afil", inverses, overlaps, inverses[:, 0], optimize=True)
    return overlaps.reshape(len(seen), -1, 4)


def draw_pool(space: SourceSpace, rng: np.random.Generator) -> Array:
    """Distances of each pulsar in standard deviations, in order, that spread over its prior."""
    levels = (np.arange(_POOL) + rng.random((len(space.by_draw.positions), _POOL))) / _POOL
    return space.distance_quantiles(levels)


class Weighed(NamedTuple):
    """`trials` have their phases now, and `places` are their distances' indices in the pool.

    `ln_weights` are for both. `ln_rough` is about what they and the exact ln Lambda will add up to.
    """

    trials: Trials
    places: Real
    ln_weights: Array
    ln_rough: Array


class Screen:
    """A quick, rough ln Lambda for sources of one prior, whose frequency is known to a few bins."""

    def __init__(self, spectra: Spectra, prior: SourcePrior) -> None:
        self._many = many = spectra.many
        self._span = many.by_draw.span
        band = prior.frequencies(self._span)
        frequency = np.mean(band, keepdims=True)
        self._bins = np.float32(frequency[0] * self._span)
        # Both tables are under the first draw, and finest where the two terms nearly cancel.
        sizes = (_RATES, 64 + math.ceil(4 * self._bins)) if prior.chirp_mass else (1, 1)
        rates, shifts = (np.linspace(0, 1, size) ** 2 for size in sizes)
        self._ends = np.multiply(band, self._span)
        count = min(math.ceil(np.ptp(self._ends) * _ENTRIES_PER_BIN) + 1, _MOST_ENTRIES)
        chirps = [
            _roots(_whitened(many, 0, _waves(many, one, rates / self._span)))
            for one in np.linspace(*band, count)
        ]
        self._chirps = np.stack(chirps, axis=1).transpose(3, 0, 1, 2).copy()
        overlaps = _overlaps(_whitened(many, 0, _waves(many, frequency * (1 - shifts))))
        self._tables = Tables(spectra.values, overlaps, spectra.windows, self._bins)
        first, last = np.rint(self._ends * STEPS_PER_BIN).astype(int)
        norms = np.sum(spectra.values[:, :, first : last + 1, 2:] ** 2, axis=-1).mean(axis=-1)
        self._usual_norms, self._over_first_draw = norms.mean(axis=0), (norms / norms[0]).T

    def patterns(self, space: SourceSpace, trials: Trials) -> Real:
        binaries = space.binaries(trials)
        directions = Directions.at(binaries.theta, binaries.phi)
        return self._many.antenna.patterns(directions).astype(np.float32)

    def snrs(self, space: SourceSpace, trials: Trials, patterns: Real) -> Array:
        """Each trial's SNR, were it steady, averaged over its phases and over the draws."""
        power = (self._usual_norms @ (patterns[0] ** 2 + patterns[1] ** 2)).astype(float)
        circular = np.sum(space.circular_sizes(trials) ** 2, axis=0)
        return np.sqrt(2 * power * circular) / TIME_UNIT + 1e-15

    def weigh(
        self,
        space: SourceSpace,
        trials: Trials,
        patterns: Real,
        draws: Indices,
        pool: Array,
        rng: np.random.Generator,
    ) -> Weighed:
        """An equal share of the `trials` under each of the `draws`, in turn.

        Each pulsar tries a few distances, evenly spread over the `pool`, and keeps one by its share
        of the likelihood.
        """
        many, count, pulsars = self._many, len(trials["right"]), len(patterns[0])
        binaries = space.binaries(trials)
        frequency, rate = (np.broadcast_to(x, count) for x in (binaries.frequency, binaries.rate))
        waves = many.basis.waves(frequency[None], rate[None], np.float32)[:, 0]
        waves, data = split_by_draw(waves, len(draws)), np.empty((2, pulsars, count), np.float32)
        np.matmul(many.data[draws], waves, out=split_by_draw(data, len(draws)))
        trials, ln_weights = with_fitting_phases(space, trials, patterns, data, 1.0)

        earth = earth_terms(patterns, space.amplitudes(trials))
        bins, rates = ((each * self._span).astype("f") for each in (frequency, rate))
        towards = unit_vectors(binaries.theta, binaries.phi).astype("f")
        lookbacks = abs(1 - many.antenna.positions.astype("f") @ towards.T)
        draws = draws.repeat(count // len(draws))
        batch = Batch(
            draws.astype(np.uint32),
            bins,
            rates,
            self._steady(earth, bins, rates),
            np.einsum("sat,sat->at", earth, earth),
            self._powers(earth, bins, rates) * self._over_first_draw.take(draws, axis=1),
            np.einsum("sat,sat->at", earth, data),
            lookbacks * (rate * (KPC / LIGHT_SPEED)).astype("f"),
            uniforms(rng, 2, pulsars, count),
        )
        ln_ratios, factors = np.zeros(count), np.ones((3, count))
        chosen = np.empty((pulsars, count), np.uint8)
        distances = (space.distances(pool) / KPC).astype("f")
        add_pulsars(self._tables, batch, distances, ln_ratios, factors, chosen)
        ln_means, ln_choices, ln_widths = np.log(np.maximum(factors, 1e-300))
        ln_weights += ln_means
        return Weighed(trials, chosen, ln_weights + ln_choices, ln_weights + ln_ratios + ln_widths)

    def _powers(self, earth: Real, bins: Real, rates: Real) -> Real:
        """Each Earth term's squared SNR under the first draw."""
        _, pulsars, n_frequencies, n_rates = self._chirps.shape
        cells = n_rates * np.rint(np.interp(bins, self._ends, [0, n_frequencies - 1]))
        cells += np.rint(np.sqrt(rates.clip(0, 1)) * (n_rates - 1))
        a, b, c = self._chirps.reshape(3, pulsars, -1).take(cells.astype(np.intp), axis=2)
        sine, cosine = earth
        return ((a + b) * sine + c * cosine) ** 2 + ((a - b) * cosine + c * sine) ** 2

    def _steady(self, earth: Real, bins: Real, rates: Real) -> Real:
        """The sinusoid that each Earth term follows at its pulsar's middle time."""
        middles = self._tables.windows[:, :1]
        lag = np.float32(3 / 8 * np.pi) * middles**2 * (bins * rates)
        sine, cosine = np.sin(lag), np.cos(lag)
        steady = earth * cosine
        steady[0] += earth[1] * sine
        steady[1] -= earth[0] * sine
        return steady
