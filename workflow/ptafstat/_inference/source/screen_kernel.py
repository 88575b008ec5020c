"""The compiled inner loop of `screen`: a rough ln Lambda for each pulsar and trial, from tables.

Times are in units of the array's span, and frequencies in bins of its inverse. Loops either look
up or compute, since only the latter vectorise. For that too, constants are in single precision, and
indices are unsigned, which spares Numba its test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ptafstat._compiling import compiled, kernel
from ptafstat._statistic.waveforms import Real

STEPS_PER_BIN = 6  # of the spectra; d changes over about one bin
# Distances that a pulsar tries: one, and this many for each bin by which their error moves its term
# and each unit of its SNR up to 2.
_CANDIDATES, _MOST_CANDIDATES = 3.0, 8
_TRIALS_IN_CACHE = 256
_ZERO, _TINY, _HALF, _ONE, _TWO, _FOUR = np.array([0, 1e-20, 0.5, 1, 2, 4], np.float32)
_CHIRP = np.float32(3 / 8)  # df/dt over f r
_STEADY = np.float32(0.03**-2)  # a chirp's phase below 0.03 is within the table's own error


class Tables(NamedTuple):
    """What the kernel looks up, for Earth terms within a few bins of one `frequency`.

    A root (a, b, c) is the matrix [[a + b, c], [c, a - b]], whose square is the block of K of a
    sine and its cosine.
    """

    spectra: Real  # (draws, pulsars, frequencies, 5): d of a sine and a cosine, and their root
    overlaps: Real  # (pulsars, sqrt(1 - f_p / f), 4): of two sinusoids, each orthonormal
    windows: Real  # (pulsars, 2): the middle and the half-length of each one's TOAs
    frequency: np.float32


class Batch(NamedTuple):
    """The last axis of each array counts trials, and the one before it pulsars."""

    draws: Real
    frequencies: Real
    rates: Real
    steady: Real  # (2, ...): the sinusoid that the Earth term follows at the pulsar's middle time
    squares: Real  # of the Earth term's amplitude
    powers: Real  # its squared SNR
    overlaps: Real  # of the Earth term with the data
    lookbacks: Real  # q - 1 for each unit of distance
    chances: Real  # (2, ...): uniform numbers


@compiled
def _look_up(spectra: Real, draws: Real, a: int, frequencies: Real, found: Real) -> None:
    """The five rows `found`, by linear interpolation."""
    top = np.float32(spectra.shape[2] - 1.001)
    for n in range(len(frequencies)):
        step = min(frequencies[n] * np.float32(STEPS_PER_BIN), top)
        cell = np.uint32(step)
        above, draw, after = step - np.float32(cell), draws[n], np.uint32(cell + 1)
        for k in range(5):
            low = spectra[draw, a, cell, k]
            found[k, n] = low + above * (spectra[draw, a, after, k] - low)


@compiled
def _whiten_earth_terms(
    tables: Tables, batch: Batch, a: int, some: slice, found: Real, out: Real
) -> None:
    """`out` gets the `steady` sinusoids times their roots, their squared SNR, and ln Lambda."""
    rates, powers = batch.rates[some], batch.powers[a, some]
    sines, cosines = batch.steady[0, a, some], batch.steady[1, a, some]
    overlaps, (middle, half) = batch.overlaps[a, some], tables.windows[a]
    _look_up(tables.spectra, batch.draws[some], a, batch.frequencies[some], found)
    lag = np.float32(2 * np.pi * _CHIRP * tables.frequency * (middle**2 + half**2 / 3))
    for t in range(len(rates)):
        even, b, c = found[2, t], found[3, t], found[4, t]
        u, v = (even + b) * sines[t] + c * cosines[t], (even - b) * cosines[t] + c * sines[t]
        # A steady one takes d and K from the table, as its pulsar term does. The two can cancel,
        # and would otherwise leave the table's error times any SNR.
        steadiness = _ONE / (_ONE + _STEADY * (lag * rates[t]) ** 2)
        tabled = found[0, t] * sines[t] + found[1, t] * cosines[t]
        overlap = overlaps[t] + steadiness * (tabled - overlaps[t])
        steady = u * u + v * v + _TINY
        power = powers[t] + steadiness * (steady - powers[t])
        u, v = u * np.sqrt(power / steady), v * np.sqrt(power / steady)
        out[0, t], out[1, t], out[2, t], out[3, t] = u, v, power, overlap - _HALF * power


@compiled
def _score_pulsar_terms(
    tables: Tables, a: int, count: int, given: Real, draws: Real, found: Real
) -> tuple[Real, Real]:
    """Their part of ln Lambda with the phase integrated out, and a further factor of Lambda.

    `given` has q, r, and the Earth term's square, whitened weights and frequency. Its rows are
    overwritten.
    """
    ratios, rates, squares, u, v = given[0], given[1], given[2], given[3], given[4]
    frequencies, coherences, shared, shifts = given[5], given[6], given[7], given[8]
    overlaps, (middle, half) = tables.overlaps[a], tables.windows[a]
    lag, last = np.float32(np.pi * tables.frequency * half**2), np.float32(len(overlaps) - 1)
    for n in range(count):
        size = np.sqrt(np.sqrt(np.sqrt(ratios[n])))
        shrinking = _ONE / size
        slowing = shrinking**3  # f_p / f
        drift = _CHIRP * rates[n] * slowing**3 * shrinking**2  # of that, in one span
        apart = _CHIRP * rates[n] - drift
        # The sinusoids of this pulsar's middle time stand in for both terms. They count for less
        # as a chirp takes them out of phase.
        coherences[n] = _ONE / (_ONE + (lag * drift) ** 2)
        shared[n] = _ONE / (_ONE + (lag * apart) ** 2)
        shifts[n] = np.sqrt(min(max(_ONE - slowing + apart * middle, _ZERO), _ONE)) * last + _HALF
        frequencies[n] *= slowing + drift * middle
        squares[n] *= size * size
    _look_up(tables.spectra, draws, a, frequencies[:count], found)
    for n in range(count):
        at = np.uint32(shifts[n])
        u[n], v[n] = (
            overlaps[at, 0] * u[n] + overlaps[at, 1] * v[n],
            overlaps[at, 2] * u[n] + overlaps[at, 3] * v[n],
        )
    scores, widths = ratios, rates
    for n in range(count):
        even, b, c = found[2, n], found[3, n], found[4, n]
        x = coherences[n] * found[0, n] - shared[n] * ((even + b) * u[n] + c * v[n])
        y = coherences[n] * found[1, n] - shared[n] * ((even - b) * v[n] + c * u[n])
        norm = even * even + b * b + c * c
        # Noise of the usual size makes up for the coherence that is lost.
        kappa_squared = squares[n] * (x * x + y * y + _TWO * (_ONE - coherences[n] ** 2) * norm)
        # A loud term keeps to the phase of the data, where its norm need not be the mean.
        uneven = _TWO * even * (b * (x * x - y * y) + _TWO * c * x * y)
        norm += uneven * squares[n] / (kappa_squared + np.float32(10))
        # Together these follow I0(kappa), which integrating over the phase leaves, to 10%.
        scores[n] = np.sqrt(_FOUR + kappa_squared) - _TWO - _HALF * squares[n] * norm
        widths[n] = _ONE / np.sqrt(np.sqrt(_ONE + kappa_squared * np.float32(1 / 76)))
    return scores, widths


@compiled
def _choose(scores: Real, owners: Real, chances: Real, out: Real) -> None:
    """For each trial, `out` gets the best score, the sum of the odds against it, and a pick."""
    best, totals, left, picks = out[0], out[1], out[2], out[3]
    best[:], totals[:], picks[:] = -np.inf, 0, 0
    for n, t in enumerate(owners):
        best[t] = max(best[t], scores[n])
    for n, t in enumerate(owners):
        # This stands in for an exponential, and its floor bounds the weight of a pick.
        scores[n] = (_ONE + max(scores[n] - best[t], np.float32(-3)) * np.float32(1 / 8)) ** 8
        totals[t] += scores[n]
    for t in range(len(chances)):
        left[t] = chances[t] * totals[t]
    for n, t in enumerate(owners):
        left[t] -= scores[n]
        picks[t] += np.float32(left[t] > 0)


@kernel
def add_pulsars(
    tables: Tables, batch: Batch, distances: Real, ln_ratios: Real, factors: Real, chosen: Real
) -> None:
    """Add to `ln_ratios`, with each pulsar at the best of the sorted `distances` that it tries.

    The index of one of those is `chosen`. The rows of `factors` gain the mean likelihood over the
    best, the best over the chosen one, and the width of the phase.
    """
    pool, room = distances.shape[1], _TRIALS_IN_CACHE * _MOST_CANDIDATES + 16
    earth, choices = np.empty((2, 4, _TRIALS_IN_CACHE), np.float32)
    given, found = np.empty((9, room), np.float32), np.empty((5, room), np.float32)
    owners, places, own_draws = np.empty((3, room), np.uint32)
    starts = np.zeros(_TRIALS_IN_CACHE + 1, np.uint32)
    counts = np.empty(_TRIALS_IN_CACHE, np.float32)
    for a in range(len(distances)):
        median = distances[a, pool // 2]
        error = distances[a, pool * 5 // 6] / median - 1
        reach = np.float32(_CANDIDATES * _CHIRP * tables.frequency * error)
        for first in range(0, len(ln_ratios), _TRIALS_IN_CACHE):
            some = slice(first, first + _TRIALS_IN_CACHE)
            squares, lookbacks = batch.squares[a, some], batch.lookbacks[a, some]
            draws, rates, offsets = batch.draws[some], batch.rates[some], batch.chances[0, a, some]
            frequencies, count = batch.frequencies[some], len(rates)
            _whiten_earth_terms(tables, batch, a, some, found, earth)
            for t in range(count):
                ratio = _ONE + lookbacks[t] * median
                strength = np.sqrt(min(earth[2, t], _FOUR) / np.sqrt(ratio))
                wanted = _ONE + reach * (_ONE - _ONE / ratio) * strength
                counts[t] = np.floor(min(wanted, np.float32(_MOST_CANDIDATES)))
            for t in range(count):
                start = np.uintp(starts[t])
                for k in range(_MOST_CANDIDATES):  # the next trial overwrites those not needed
                    owners[start + np.uintp(k)] = t
                starts[t + 1] = start + np.uint32(counts[t])
            tried = np.intp(starts[count])
            for n in range(tried):
                own = owners[n]
                share = (np.float32(n - starts[own]) + offsets[own]) / counts[own]
                places[n] = place = np.uint32(share * np.float32(pool))
                given[0, n] = _ONE + lookbacks[own] * distances[a, place]
                given[1, n], given[2, n], own_draws[n] = rates[own], squares[own], draws[own]
                given[3, n], given[4, n] = earth[0, own], earth[1, own]
                given[5, n] = frequencies[own]
            scores, widths = _score_pulsar_terms(tables, a, tried, given, own_draws, found)
            _choose(scores, owners[:tried], batch.chances[1, a, some], choices)
            sums, own_chosen = ln_ratios[some], chosen[a, some]
            means, odds, narrowing = factors[0, some], factors[1, some], factors[2, some]
            for t in range(count):
                pick = np.uint32(starts[t] + np.uint32(min(choices[3, t], counts[t] - _ONE)))
                sums[t] += earth[3, t] + choices[0, t]
                means[t] *= choices[1, t] / counts[t]
                odds[t] /= scores[pick]
                narrowing[t] *= widths[pick]
                own_chosen[t] = places[pick]
