"""Draw pulsars' distances where the data favour them. See docs/theory.md#the-pulsar-distances.

A heavy binary's pulsar terms lie far below its frequency, at places that the distances set. Each
finds other noise there, so under distances from the prior a few trials would take all the weight.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ptafstat._inference.source.products_by_draw import ProductsInBasis
from ptafstat._inference.source.source_likelihood import TIME_UNIT
from ptafstat._inference.source.source_space import SourceSpace, Trials
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.distance import DM_ERROR
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.sky import Antenna, Directions
from ptafstat._physics.units import LIGHT_SPEED

_CANDIDATES = 6  # for each pulsar; an error of 20% spans about half as many bins
_STEPS_PER_BIN = 8  # of the table; z changes over about 1/T
_SNR = 5.0  # that of a source at an upper limit, where the weights matter most


def note_on_distances(pulsars: Sequence[Pulsar]) -> str | None:
    """For a measured chirp mass, which distances that only the user knows would sharpen."""
    names = [
        p.name for p in pulsars if not p.distance or p.distance[1] > 0.99 * DM_ERROR * p.distance[0]
    ]
    if not names:
        return None
    return (
        f"{len(names)} of {len(pulsars)} pulsars have no measured distance ({some_of(names)}), "
        "which widens a chirp mass's interval; give any that you know with --distances"
    )


class DistanceProposal:
    """Proposes pulsars' distances. It scores plain sinusoids under the first draw of the noise."""

    def __init__(self, space: SourceSpace, in_basis: ProductsInBasis) -> None:
        self._space, self._antenna = space, Antenna(space.by_draw.positions)
        self._step = 1 / (_STEPS_PER_BIN * space.by_draw.span)
        grid = self._step * (np.arange(math.ceil(space.prior.frequency[1] / self._step) + 1) + 0.5)
        waves = in_basis.basis.waves(grid[None], np.zeros((1, len(grid))), np.float32)[:, 0]
        overlaps, whitened = in_basis[0].data @ waves, in_basis[0].root @ waves[:, None] * TIME_UNIT
        # For each pulsar and frequency: a wave's squared norm, and z^2 of the data along it.
        self._powers = np.sum(whitened**2, axis=(0, 2)) / 2 + 1e-12
        self._z_squared = (np.sum((overlaps * TIME_UNIT) ** 2, axis=0) / self._powers).astype("f")

    def draw(self, trials: Trials, beta: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """`distances` for the `trials`, and ln of their weights, for the likelihood to `beta`."""
        space, count = self._space, len(trials["right"])
        # Neighbouring trials share candidates, which saves drawing most of them.
        deviates = space.draw_distances(rng, count + _CANDIDATES - 1)
        candidates = sliding_window_view(space.distances(deviates).astype("f"), count, axis=1)
        binaries = space.binaries(trials)
        lookbacks = np.exp(space.ln_lookback(trials)).astype("f") / np.float32(LIGHT_SPEED)
        # The eighth root of `coalescence_ratios`, which is the pulsar term's size.
        sizes = np.sqrt(np.sqrt(np.sqrt(1 + candidates.swapaxes(0, 1) * lookbacks)))
        rows = np.arange(len(self._powers))[:, None]
        bins, squares = (binaries.frequency / self._step).astype("f"), sizes * sizes
        cells = (bins / (squares * sizes)).astype(np.intp) + rows * self._powers.shape[1]

        patterns = self._antenna.patterns(Directions.at(binaries.theta, binaries.phi))
        gains = np.sum(patterns**2, axis=0, dtype=np.float32)
        own = gains * squares * self._powers.take(cells)
        earth = gains * self._powers[rows, bins.astype(np.int32)]
        snr_squared = own * (_SNR**2 / np.sum(earth + own.mean(axis=0), axis=0))
        # sqrt(4 + x^2) - 2 follows ln I0(x), which is what integrating over the phase leaves.
        scores = np.sqrt(4 + beta * snr_squared * self._z_squared.take(cells)) - snr_squared / 2
        scores = np.exp(scores - scores.max(axis=0))

        *partial_sums, total = accumulate(scores)  # NumPy's is slow along the first axis
        level = rng.random(total.shape, np.float32) * total
        chosen, trial = sum(each < level for each in partial_sums), np.arange(count)
        weights = total / (_CANDIDATES * scores[chosen, rows, trial])
        return deviates[rows, trial + chosen], np.log(weights).sum(axis=0, dtype=float)
