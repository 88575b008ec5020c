"""The best values of one process or delay over its whole prior, with all other terms held.

Steps along the gradient find the nearest peak. These scans find the highest, start a new term
there, and show cheaply which terms are not worth a fit.
"""

import math
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ptafstat._inference.pulsar_noise.restricted import Trial
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.noise_terms import Delay, Dip, NoiseTerm, Process
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.units import DAY, NANO

_AMPLITUDE_STEP, _GAMMA_STEP = 0.05, 1.4  # of a process's grid, in log10 A and gamma
_DECAY_DAYS = 10.0, 30.0, 100.0, 300.0
_DIP_INDICES = 0.0, 2.0, 4.0
_LONGEST_LEAD = 15.0  # days by which a dip may start before the first TOA that it delays
_CYCLES = np.arange(1.5, 100, 0.25)  # of a sinusoid over the span, as far as DM noise reaches
_SHAPES = 200  # tried for any other delay


class Sinusoid(Delay):
    """A loud source's stand-in. It is fitted beside the noise, and then put back.

    Without it, a wave that the red noise cannot take would go into white noise, DM noise and dips,
    all of which a search holds fixed.
    """

    LABEL = NAME = "sinusoid"
    PRIORS = {"log10_Amp": (-10.0, -2.0), "nhz": (0.0, 1e3), "phase": (-2 * np.pi, 2 * np.pi)}

    def delay(self, pulsar: Pulsar) -> Array:
        turns = (pulsar.toas - pulsar.toas.mean()) * self.values["nhz"] * NANO
        return np.asarray(
            10 ** self.values["log10_Amp"] * np.sin(2 * np.pi * turns + self.values["phase"])
        )


class Best(NamedTuple):
    """Gains are in ln L, over the model without the term."""

    term: NoiseTerm
    gain: float
    present: float  # the gain at the term's present values, or 0 if the trial lacks it


def best_alone(trial: Trial, term: NoiseTerm) -> Best:
    is_present = term in trial.terms
    if isinstance(term, Process):
        return _best_process(trial, term, is_present)
    assert isinstance(term, Delay)
    weighted, present = trial.covariance.weighted, 0.0
    if is_present:
        delay = trial.data.delay(term)
        weighted_delay = trial.covariance.times(delay)
        weighted = weighted + weighted_delay
        present = float(delay @ weighted - delay @ weighted_delay / 2)
    scan: Any = {Dip: _best_dip, Sinusoid: _best_sinusoid}.get(type(term), _best_delay)
    best, gain = scan(trial, term, weighted)
    return Best(best, gain, present)


def _best_process(trial: Trial, term: Process, is_present: bool) -> Best:
    """A process's best values. For each slope, one eigendecomposition serves all amplitudes."""
    frequencies, basis = trial.data.modes(term)
    if is_present:
        gram, overlaps = trial.covariance.without(trial.place_of(term))
    else:
        gram, overlaps = trial.covariance.products(basis), trial.covariance.weighted @ basis

    def gains(gamma: float, log10_amplitudes: Array) -> Array:
        deviations = np.sqrt(term.at(log10_A=0, gamma=gamma).variances(frequencies))
        values, vectors = np.linalg.eigh(gram * deviations * deviations[:, None])
        values = values.clip(1e-14 * abs(values[-1]))  # below that they are rounding
        powers = 100.0 ** log10_amplitudes[:, None]
        explained = powers * (overlaps * deviations @ vectors) ** 2 / (1 + powers * values)
        return np.asarray(np.sum(explained - np.log1p(powers * values), axis=1) / 2)

    amplitudes = _grid(*term.priors["log10_A"], _AMPLITUDE_STEP)
    gammas = _grid(*term.priors["gamma"], _GAMMA_STEP)
    table = np.array([gains(gamma, amplitudes) for gamma in gammas])
    row, column = divmod(int(table.argmax()), amplitudes.size)
    if table.max() <= 0:  # none is best, so its slope is arbitrary
        row, column = len(gammas) // 2, 0
    best = term.at(log10_A=float(amplitudes[column]), gamma=float(gammas[row]))
    values = term.values
    present = gains(values["gamma"], np.array([values["log10_A"]]))[0] if is_present else 0
    return Best(best, float(table[row, column]), float(present))


def _grid(low: float, high: float, step: float) -> Array:
    return np.linspace(low, high, math.ceil((high - low) / step) + 1)


def _within(term: NoiseTerm, parameter: str, value: float) -> float:
    return float(np.clip(value, *term.priors[parameter]))


def _best_delay(trial: Trial, term: Delay, weighted: Array) -> tuple[NoiseTerm, float]:
    """The best of some shapes that are drawn from the prior, each at its best amplitude."""
    is_log = term.AMPLITUDE.startswith("log10")
    days = trial.data.pulsar.toas / DAY
    shapes = {name: ends for name, ends in term.priors.items() if name != term.AMPLITUDE}
    for name, (low, high) in shapes.items():
        if low < days.max() and high > days.min() and high > 1e4:  # a date
            shapes[name] = max(low, days.min()), min(high, days.max())
    rng = np.random.default_rng(0)
    unit = term.at(**{term.AMPLITUDE: 0 if is_log else 1})
    tried = [
        unit.at(**{name: rng.uniform(*ends) for name, ends in shapes.items()})
        for _ in range(_SHAPES if shapes else 1)
    ]
    delays = np.column_stack([trial.data.delay(each) for each in tried])
    overlaps, powers = weighted @ delays, trial.covariance.products(delays).diagonal().clip(1e-300)
    ends = np.array(term.priors[term.AMPLITUDE])
    sizes = np.clip(overlaps / powers, *(10**ends if is_log else ends))
    gains = sizes * overlaps - sizes**2 * powers / 2
    best = int(gains.argmax())
    size = float(np.log10(sizes[best]) if is_log else sizes[best])
    return tried[best].at(**{term.AMPLITUDE: size}), float(gains[best])


def _best_sinusoid(trial: Trial, term: Sinusoid, weighted: Array) -> tuple[NoiseTerm, float]:
    """A periodogram of the sessions, within each of which the wave hardly changes."""
    toas, sessions = trial.data.pulsar.toas, trial.data.sessions
    rows = _by_session(trial, np.ones(toas.size))
    white, in_columns = trial.covariance.in_parts(rows)
    times, span = np.bincount(sessions, toas - toas.mean()) / np.bincount(sessions), np.ptp(toas)
    cycles = _CYCLES[_CYCLES < max(times.size / 2, 2)]
    waves = sinusoids(times, cycles / span)
    parts = waves * white.clip(0)[:, None] ** 0.5, in_columns.T @ waves
    pairs = (part.reshape(len(part), -1, 2) for part in parts)
    whole, taken = (np.einsum("tfi,tfj->fij", pair, pair) for pair in pairs)
    overlaps = (rows @ weighted @ waves).reshape(-1, 2)
    # The timing model absorbs a wave of one year, and leaves only rounding.
    gram = whole - taken + 1e-9 * white.sum() * np.eye(2)
    sizes = np.linalg.solve(gram, overlaps[..., None])[..., 0]
    gains = np.sum(sizes * overlaps, axis=1) / 2
    best = int(gains.argmax())
    (sine, cosine), nhz = sizes[best], (cycles[best] + np.array([-1, 0, 1])) / span / NANO
    found = replace(term, own_priors={"nhz": (nhz[0], nhz[2])})
    size = _within(term, "log10_Amp", np.log10(max(np.hypot(sine, cosine), 1e-300)))
    return found.at(log10_Amp=size, nhz=nhz[1], phase=np.arctan2(cosine, sine)), float(gains[best])


def _by_session(trial: Trial, delay: Array) -> csr_array:
    """A row for each session, with the delay at its TOAs."""
    sessions = trial.data.sessions
    entries = delay[: sessions.size], (sessions, np.arange(sessions.size))
    return csr_array(entries, shape=(sessions.max() + 1, trial.data.errors.size))


def _best_dip(trial: Trial, term: Dip, weighted: Array) -> tuple[NoiseTerm, float]:
    """A matched filter for a start before each session, run backwards through them."""
    data = trial.data
    days, sessions = data.pulsar.toas / DAY, data.sessions
    firsts, lasts = np.full(sessions.max() + 1, np.inf), np.zeros(sessions.max() + 1)
    np.minimum.at(firsts, sessions, days)
    np.maximum.at(lasts, sessions, days)
    before = np.concatenate([[firsts[0] - 2 * _LONGEST_LEAD], lasts[:-1]])
    earliest, latest = term.priors["t0"]
    starts = np.clip(np.maximum((before + firsts) / 2, firsts - _LONGEST_LEAD), earliest, latest)
    is_allowed = (before < starts) & (starts <= firsts)

    def choices(parameter: str, usual: tuple[float, ...]) -> list[float]:
        own = [term.values[parameter]] if parameter in term.values else []
        return sorted({_within(term, parameter, value) for value in (*usual, *own)})

    log10_taus = choices("log10_tau", tuple(np.log10(_DECAY_DAYS)))
    taus = 10 ** np.array(log10_taus)
    signs = {np.sign(end) or -1 for end in term.priors["sign_param"]}
    decays = np.exp(-np.diff(firsts, append=np.inf)[:, None] / taus)
    nothing = {"log10_Amp": term.priors["log10_Amp"][0], "sign_param": float(min(signs))}
    middle = {name: sum(ends) / 2 for name, ends in term.priors.items()}
    best, best_gain = term.at(**middle | nothing), 0.0
    for index in choices("idx", _DIP_INDICES):
        shape = term.at(log10_Amp=0, log10_tau=99, t0=days.min(), idx=index, sign_param=1)
        rows = _by_session(trial, data.delay(shape))
        white, in_columns = trial.covariance.in_parts(rows)
        # The last two columns become the overlap with the data, and the power under white noise.
        each = np.column_stack([in_columns, rows @ weighted, white])
        summed = np.zeros((taus.size, each.shape[1]))
        overlaps, powers = np.zeros((2, *decays.shape))
        for session in range(firsts.size - 1, -1, -1):
            summed *= decays[session, :, None]
            summed[:, -1] *= decays[session]
            summed += each[session]
            overlaps[session] = summed[:, -2]
            powers[session] = summed[:, -1] - np.einsum("ik,ik->i", summed[:, :-2], summed[:, :-2])
        is_seen = is_allowed[:, None] & (powers > 1e-8 * white.max())
        fitted = np.divide(overlaps, powers, np.zeros_like(powers), where=is_seen)
        for sign, column in product(signs, range(taus.size)):
            sizes = sign * fitted[:, column]
            gains = sizes.clip(0) ** 2 * powers[:, column] / 2
            if gains[session := int(gains.argmax())] > best_gain:
                first = _with_outliers_before(trial, session, sign, is_allowed)
                lead = (firsts[session] - starts[first]) / taus[column] / np.log(10)
                size = _within(term, "log10_Amp", np.log10(sizes[session]) + lead)
                best = term.at(log10_Amp=size, log10_tau=log10_taus[column])
                best = best.at(t0=float(starts[first]), idx=index, sign_param=float(sign))
                best_gain = float(gains[session])
    return best, best_gain


def _with_outliers_before(trial: Trial, session: int, sign: float, is_allowed: Array) -> int:
    """A dip's first TOAs pass for outliers until it is in the model. Start before those."""
    while session and is_allowed[session - 1]:
        own = np.flatnonzero(trial.data.sessions == session - 1)
        lost = own[~trial.kept[own]]
        if 3 * lost.size < own.size or sign * trial.unexplained[lost].sum() < 0:
            break
        session -= 1
    return session
