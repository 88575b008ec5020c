"""The data under one noise model or many draws of it, in the form that the sampler needs."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from threading import RLock
from typing import Any

import numpy as np

from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.wave_basis import Chirps, Sinusoid
from ptafstat._machine import for_each
from ptafstat._physics.arrays import Array
from ptafstat._physics.distance import UNKNOWN
from ptafstat._physics.pulsar import time_range
from ptafstat._physics.units import LIGHT_SPEED
from ptafstat._statistic.band import Band
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.waveforms import WaveformProducts

ISLANDS = 8  # parts of a posterior, each with noise draws of its own, whose scatter is its error
DISTANCE_CUT = 5  # standard deviations

# Not the machine's memory, so that results do not depend on it. 67 pulsars get 32 draws.
_BYTES_OF_DRAWS = 7.5e8
# A run reads each of its draws many times, which beyond this costs more than its trials do.
_BYTES_OF_A_RUN, _MOST_ISLANDS = 1e8, 64
MOST_DRAWS = 512  # of the noise, in a full run


class ProductsByDraw:
    """d and K under each draw, for any number of priors and from several threads.

    Parameters
    ----------
    likelihoods
        One, or draws of the noise. Each is fetched once, so the sequence may make them on demand.
    up_to
        The highest `SourcePrior.up_to` that will be asked for, in Hz.
    ln_weights
        Of the draws, if they are not equal. The Bayes factor is the mean of weight times B.
    distances
        Each pulsar's distance and its error in m, if not those that the pulsars hold.
    rows
        Where each draw stands in its chain, if they are not in order.

    Attributes
    ----------
    first
        The likelihood under the first draw.
    subtracted
        If its data are not those of the likelihoods, the signal that each draw's lack.
    """

    def __init__(
        self,
        likelihoods: Sequence[Likelihood],
        up_to: float,
        ln_weights: Array | None = None,
        distances: Array | None = None,
        rows: Sequence[int] | None = None,
    ) -> None:
        self._likelihoods, self.first, self._up_to = likelihoods, likelihoods[0], up_to
        self.rows = range(len(likelihoods)) if rows is None else rows
        self.pulsars, self.positions = self.first.pulsars, self.first.positions
        start, end = time_range(self.pulsars)
        self.span, self.epoch = end - start, (start + end) / 2
        if distances is None:
            distances = np.array([p.distance or UNKNOWN for p in self.pulsars])
        self.distances, errors = np.transpose(distances)
        self.distance_errors = np.maximum(errors, 1e-9 * self.distances)  # they are divided by
        self.ln_weights = np.zeros(len(likelihoods)) if ln_weights is None else ln_weights
        self.ln_weights_error = 0.0  # of a constant in them, which adds to the error of ln B
        self._lock = RLock()
        self._band: Band | None = None
        self._whole: dict[int, WaveformProducts] = {}  # with nothing subtracted
        self._left: dict[int, WaveformProducts] = {}
        # Not a `ProductsInBasis`, since a cycle would keep all draws after their last use.
        self._latest: dict[object, tuple[Sinusoid | Chirps, dict[int, WaveformProducts]]] = {}
        self.subtracted: Array | None = None

    def __len__(self) -> int:
        """How many draws are used: those that fit in memory, and as many for each island."""
        if len(self._likelihoods) < ISLANDS:
            return len(self._likelihoods)
        return self._fitting(_BYTES_OF_DRAWS, MOST_DRAWS)

    @property
    def islands(self) -> int:
        """How many islands a run has. Small arrays can afford a draw for each of many."""
        if len(self._likelihoods) < ISLANDS:
            return ISLANDS
        return self._fitting(_BYTES_OF_A_RUN, _MOST_ISLANDS)

    def _fitting(self, room: float, most: int) -> int:
        first = self.in_band(0)
        fitting = max(room // (first.root.nbytes + first.coupling.nbytes), ISLANDS)
        return int(min(len(self._likelihoods), fitting, most)) // ISLANDS * ISLANDS

    @property
    def band(self) -> Band:
        with self._lock:
            if self._band is None:
                whitened = self.first.whitened(self._up_to)
                self._whole[0], self._band = WaveformProducts.of_band(whitened), whitened.band
            return self._band

    def prepare(self) -> None:
        """Make the products of all draws now, on every core, and not one by one when needed."""
        if len(self) > 1:
            for_each(self.in_band, range(len(self)))

    def in_band(self, draw: int) -> WaveformProducts:
        if self.subtracted is None:
            return self._of_whole(draw)
        if draw not in self._left:
            self._left[draw] = self._of_whole(draw).less(self.subtracted[draw])
        return self._left[draw]

    def _of_whole(self, draw: int) -> WaveformProducts:
        band = self.band
        if draw not in self._whole:
            whitened = self._likelihoods[draw].whitened(self._up_to)
            assert whitened.band == band, "draws of the noise must have the same modes"
            self._whole[draw] = WaveformProducts.of_band(whitened)
        return self._whole[draw]

    def in_basis(self, draw: int, basis: Sinusoid | Chirps) -> WaveformProducts:
        # One sinusoid under one model needs no band, which keeps the quick route of shared TOAs.
        if isinstance(basis, Sinusoid) and (
            (len(self) == 1 and self.subtracted is None)
            or not self.band.covers(np.array([basis.frequency]))
        ):
            products = self._likelihoods[draw].products_at(basis.frequency)
            return WaveformProducts.of_sinusoid(products).in_basis(basis.from_zero)
        return self.in_band(draw).in_basis(basis.weights(self.band))

    def ln_likelihood_ratios(self, signal: Array) -> Array:
        """ln Lambda under each draw, of a signal given by each pulsar's weights in the `band`."""
        return np.array([self.in_band(j).ln_likelihood_ratio(signal) for j in range(len(self))])

    def repeated(self, count: int) -> "ProductsByDraw":
        """Its draws in turn up to this `count`, which share their products."""
        draws = [index % len(self) for index in range(count)]
        other = self.weighted(self.ln_weights[draws])
        other._whole = {index: self._of_whole(draw) for index, draw in enumerate(draws)}
        other._left = {}
        other._likelihoods = [self._likelihoods[draw] for draw in draws]
        other.rows = [self.rows[draw] for draw in draws]
        other.subtracted = None if self.subtracted is None else self.subtracted[draws]
        return other

    def weighted(self, ln_weights: Array) -> "ProductsByDraw":
        """The same draws, whose products it shares, with other weights."""
        other = copy.copy(self)
        other.ln_weights, other._latest = ln_weights, {}
        return other

    def less(self, signals: Array) -> "ProductsByDraw":
        """A copy with the `signals`, weights in the `band`, taken from each draw in turn."""
        other, signals = (
            self.weighted(self.ln_weights),
            np.resize(signals, (len(self.rows), *signals.shape[1:])),
        )
        other._left = {}
        other.subtracted = signals if self.subtracted is None else self.subtracted + signals
        return other

    def for_prior(self, prior: SourcePrior) -> "ProductsInBasis":
        """The latest is kept, since a map or a list of targets asks for one basis many times."""
        key = prior.frequency, prior.chirp_mass, prior.pulsar_terms
        with self._lock:
            if key not in self._latest:
                self._latest = {key: (self._basis(prior), {})}
            return ProductsInBasis(self, *self._latest[key])

    def _basis(self, prior: SourcePrior) -> Sinusoid | Chirps:
        if prior.frequency[0] == prior.frequency[1] and not prior.chirp_mass:
            return Sinusoid(prior.frequency[0], self.epoch)
        return self.chirps(prior)

    def chirps(self, prior: SourcePrior) -> Chirps:
        """Functions that span the waveforms of this prior in these pulsars."""
        farthest = np.max(self.distances + DISTANCE_CUT * self.distance_errors)
        return Chirps(prior, self.band, 2 * farthest / LIGHT_SPEED)

    def reduced(self, draw: int) -> tuple[Likelihood, Array, Array]:
        """A draw's noise model, and each pulsar's R and y in the `band`. Nothing is solved yet."""
        likelihood = self._likelihoods[draw]
        _, response, data = likelihood.reduced(np.array([self._up_to]))
        if self.subtracted is not None:
            data = data - np.einsum("ark,ak->ar", response, self.subtracted[draw])
        return likelihood, response, data


@dataclass(frozen=True, eq=False)
class ProductsInBasis:
    """The draws' products in the functions that span one prior, each made when first needed."""

    by_draw: ProductsByDraw
    basis: Sinusoid | Chirps
    _made: dict[int, WaveformProducts]

    def __getitem__(self, draw: int) -> WaveformProducts:
        if draw not in self._made:
            self._made[draw] = self.by_draw.in_basis(draw, self.basis)
        return self._made[draw]


class _Spread(Sequence[Likelihood]):
    """Draws that are made on demand, in an order in which any first few span the whole chain."""

    def __init__(self, draws: NoiseDraws, count: int) -> None:
        self._draws = draws
        golden = np.arange(len(draws)) * (math.sqrt(5) - 1) / 2 % 1
        self.rows = np.argsort(golden)[:count].tolist()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self._draws.likelihood_under(self.rows[index])


def products_under(
    draws: NoiseDraws, up_to: float, most: float = MOST_DRAWS, prepare: bool = True
) -> ProductsByDraw:
    """At `most` so many draws as the source's sampler takes them, for priors to `up_to` Hz."""
    spread = _Spread(draws, max(round(most), ISLANDS))
    by_draw = ProductsByDraw(spread, up_to, draws.ln_weights[spread.rows], rows=spread.rows)
    if prepare:
        by_draw.prepare()
    return by_draw
