"""Carry a real pulsar forward: its last years of observations are made again, in shuffled order.

That keeps their cadence, radio bands, errors and ECORR. See docs/forecast.md#how-data-go-on.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import REFERENCE_MHZ, Mask, Rows
from ptafstat._physics.noise import EPOCH_LENGTH, Ecorr, FixedProcess, RedNoise, visits
from ptafstat._physics.pulsar import Pulsar, design_of, toa_weights
from ptafstat._physics.simulation.observing import Era
from ptafstat._physics.units import DAY

_SIDEREAL_YEAR = 365.25636 * DAY  # after which the Earth, and so the astrometry, repeats
_LAST_YEARS = 3  # enough to average over an outage, and few enough to be of today's receivers
_LONGEST_WINDOW = 100 * DAY  # of a timing parameter that belongs to one date, as a DMX does
_EXPLAINED = 0.05  # of a column's length; the planets' pull on the Earth leaves up to 0.035


def recent_timing(pulsar: Pulsar) -> Era:
    """Its last years, as one TOA at each visit, with the white noise of their mean weight."""
    period, rows = _period(pulsar), _is_recent(pulsar)
    count = visits(pulsar.toas[rows]).max() + 1
    white_noise = math.sqrt(count / toa_weights(pulsar)[rows].sum())
    return Era(pulsar.toas.max() - period, white_noise, period / count)


def _period(pulsar: Pulsar) -> float:
    return float(np.clip(np.ptp(pulsar.toas) // _SIDEREAL_YEAR, 1, _LAST_YEARS) * _SIDEREAL_YEAR)


def _is_recent(pulsar: Pulsar) -> Mask:
    """A TOA one period before the last would repeat that one, so it is left out."""
    return np.asarray(pulsar.toas > pulsar.toas.max() - _period(pulsar) + EPOCH_LENGTH)


def carried_forward(
    pulsar: Pulsar,
    since: float,
    changes: Sequence[tuple[float, float]],
    span: tuple[float, float],
    top: float,
) -> Pulsar:
    """The pulsar with further TOAs after `since`, and with no residuals.

    Parameters
    ----------
    since
        The array's last real TOA, in s.
    changes
        Dates in s, in order, each with the factor on the white noise and ECORR from then on.
    span
        The array's first and last TOA, in s, once it is carried forward.
    top
        Up to this frequency in Hz, red noise keeps the modes that it had.
    """
    runs, times = [np.arange(pulsar.toas.size)], [pulsar.toas]
    (counts, seasons), recent = np.divmod(pulsar.toas, _SIDEREAL_YEAR), _is_recent(pulsar)
    choices = round(_period(pulsar) / _SIDEREAL_YEAR)
    for year in range(int(since // _SIDEREAL_YEAR), int(span[1] // _SIDEREAL_YEAR) + 1):
        # In one order, the years would beat with the astrometry and absorb waves at the sidebands.
        order = np.random.default_rng(year // choices).permutation(choices)
        is_copied = counts % choices == order[year % choices]
        later = year * _SIDEREAL_YEAR + seasons
        if (is_new := recent & is_copied & (since < later) & (later <= span[1])).any():
            runs.append(np.flatnonzero(is_new))
            times.append(later[is_new])
    rows, toas = np.concatenate(runs), np.concatenate(times)
    factors = np.ones(toas.size)
    for start, factor in changes:
        factors[toas > max(start, since)] = factor

    noise = pulsar.own_noise
    if ecorr := noise.ecorr and Ecorr.in_turn([(noise.ecorr.at(run), run.size) for run in runs]):
        by_epoch = np.ones(ecorr.deviation.size)
        by_epoch[ecorr.epoch] = factors[ecorr.toa]
        ecorr = replace(ecorr, deviation=ecorr.deviation * by_epoch)

    def continued(process: RedNoise | FixedProcess) -> RedNoise | FixedProcess:
        if isinstance(process, FixedProcess):  # its form in time is not known
            return FixedProcess(block_diag(*(process.columns[run] for run in runs)))
        before = process.span or since - span[0]
        after = before + span[1] - (pulsar.toas.max() if process.span else since)
        modes = math.ceil(min(process.n_modes / before, top) * after)
        scale = None if process.scale is None else process.scale[rows]
        return replace(process, n_modes=modes, scale=scale, span=after, own_span=False)

    red, measured = tuple(map(continued, noise.red)), pulsar.measured.at(rows)
    return replace(
        pulsar,
        toas=toas,
        residuals=np.zeros(toas.size),
        errors=pulsar.errors[rows] * factors,
        design_matrix=None if pulsar.design_matrix is None else _design(pulsar, runs, toas),
        own_noise=replace(noise, ecorr=ecorr, red=red, measured=measured, toas=None),
    )


def _design(pulsar: Pulsar, runs: Sequence[Rows], toas: Array) -> Array:
    """The timing model at all `toas`. Files do not name its columns, so each goes by its shape.

    Spin, astrometry, DM and FD go on smoothly. A window such as DMX is a new parameter in each run.
    A jump repeats its values, and so does the orbit, but with a random sign at each visit.
    """
    old, rows, size = design_of(pulsar), np.concatenate(runs), pulsar.toas.size
    acts, dates = old != 0, pulsar.toas[:, None]
    last, first = np.where(acts, dates, -np.inf).max(axis=0), np.where(acts, dates, np.inf).min(0)
    is_window = last - first < _LONGEST_WINDOW
    lasting = old[:, ~is_window] / np.linalg.norm(old[:, ~is_window], axis=0)
    design, least = lasting[rows], np.full(lasting.shape[1], _EXPLAINED)
    for shapes in _smooth_shapes(pulsar, rows, toas):
        weights = np.linalg.lstsq(shapes[:size], lasting, rcond=1e-9)[0]
        misfits = lasting - shapes[:size] @ weights
        is_best = np.linalg.norm(misfits, axis=0) < least
        least[is_best] = np.linalg.norm(misfits[:, is_best], axis=0)
        design[:, is_best] = shapes @ weights[:, is_best] + misfits[:, is_best][rows]
    # An orbit that repeated with the observations would absorb waves at their harmonics.
    is_orbit = (least == _EXPLAINED) & (lasting.min(axis=0) < 0) & (lasting.max(axis=0) > 0)
    numbers = visits(toas)
    signs = np.random.default_rng(0).choice([-1, 1], numbers.max() + 1)
    design[size:, is_orbit] *= signs[numbers[size:], None]
    windows = (old[:, is_window][run] for run in runs)
    return np.hstack([design, block_diag(*(own[:, own.any(axis=0)] for own in windows))])


def _smooth_shapes(pulsar: Pulsar, rows: Rows, toas: Array) -> list[Array]:
    """Functions at the `toas` that make up the columns of spin, astrometry, DM and FD."""
    powers = np.vander((toas - pulsar.toas.mean()) / np.ptp(pulsar.toas), 4, increasing=True)
    # The Earth's orbit is not quite a circle, so it has harmonics.
    yearly = sinusoids(toas, np.array([1, 2, 3]) / _SIDEREAL_YEAR)
    shapes = [powers, np.hstack([powers[:, :1], yearly, yearly[:, :4] * powers[:, 1:2]])]
    if pulsar.measured.has_radio_frequencies:
        radio = pulsar.measured.finite_radio[rows]
        shapes.append(powers[:, :3] * (radio.min() / radio[:, None]) ** 2)
        shapes.append(np.vander(np.log(radio / REFERENCE_MHZ), 6))
    return shapes
