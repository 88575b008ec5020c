"""Find the maximum of the restricted likelihood by average-information steps within the priors."""

import numpy as np

from ptafstat._inference.pulsar_noise.restricted import Trial
from ptafstat._inference.pulsar_noise.scans import best_alone
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise_terms import NoiseTerm, OneVariance, WhiteNoise

_MOST_STEPS = 100
_ENOUGH = 0.003  # in ln L: a parameter is then within a tenth of its error of the maximum
_WORTH_A_JUMP = 0.2  # in ln L, for a term to move to another peak
_MOST_JUMPS = 4
_HALVINGS = 8
# One step leaves a variance at least this share. EFAC also scales EQUAD, so it goes more slowly.
_LEAST_SHARE, _LEAST_EFAC_SHARE = 0.01, 0.3
_FIRST_REACH = 0.1  # of the prior's width, for the parameters of processes and delays
_DAMPING = 1e-7  # of the information's diagonal, for parameters that are degenerate
_PATIENCE, _MOST_PIVOTS = 4, 20  # pivots that may gain nothing; and a cap, for each parameter


def maximise(trial: Trial) -> Trial:
    """Climb to a peak, and again whenever a scan finds a higher one for a process or a delay."""
    for _ in range(_MOST_JUMPS):
        found = climb(trial)
        trial = rescanned(found)
        if trial is found:
            return found
    return climb(trial)


def rescanned(trial: Trial) -> Trial:
    """The trial with each process and delay in turn at its best values, given the other terms."""
    for index, term in enumerate(trial.terms):
        if not isinstance(term, OneVariance):
            best = best_alone(trial, term)
            if best.gain > best.present + _WORTH_A_JUMP:
                moved = _tried(trial, [*trial.terms[:index], best.term, *trial.terms[index + 1 :]])
                trial = moved or trial
    return trial


def climb(trial: Trial) -> Trial:
    """Newton's steps, in the variance of white noise and ECORR, which makes them nearly exact."""
    free = [(trial.terms[index], name) for index, name in trial.free]
    if not free:
        return _ended(trial, True)
    low, high = np.array([[_coordinate(t, end) for end in t.priors[name]] for t, name in free]).T
    is_variance = np.array([isinstance(term, OneVariance) for term, _ in free])
    is_efac = [isinstance(term, WhiteNoise) and term.PART == "factor" for term, _ in free]
    least = np.where(is_efac, _LEAST_EFAC_SHARE, _LEAST_SHARE)
    furthest = _FIRST_REACH * (high - low)
    reach, last = furthest, np.zeros(len(free))
    for _ in range(_MOST_STEPS):
        terms = trial.terms
        now = np.array([_coordinate(terms[i], terms[i].values[name]) for i, name in trial.free])
        lowest = np.maximum(low, np.where(is_variance, least * now, now - reach))
        highest = np.minimum(high, np.where(is_variance, np.inf, now + reach))
        step, promised = _newton_step(*trial.derivatives, lowest - now, highest - now)
        if promised < _ENOUGH:
            return _ended(trial, True)
        for halved in range(_HALVINGS):
            if moved := _tried(trial, _terms_at(trial, np.clip(now + step / 2**halved, low, high))):
                break
        else:  # only rounding is left, unless much was promised
            return _ended(trial, promised < _WORTH_A_JUMP)
        # The information of a faint process is poorly known, so one that overshoots is reined in.
        overshot = (step * last < 0) | bool(halved)
        reach = np.where(
            overshot, np.maximum(np.abs(step), reach / 4) / 2, np.minimum(1.5 * reach, furthest)
        )
        trial, last = moved, step
    return _ended(trial, False)


def _ended(trial: Trial, converged: bool) -> Trial:
    trial.converged = converged
    return trial


def _coordinate(term: NoiseTerm, value: float) -> float:
    return term.variance_at(value) if isinstance(term, OneVariance) else value


def _terms_at(trial: Trial, coordinates: Array) -> list[NoiseTerm]:
    terms = list(trial.terms)
    for (index, name), value in zip(trial.free, coordinates.tolist(), strict=True):
        term = terms[index]
        value = term.value_at(value) if isinstance(term, OneVariance) else value
        terms[index] = term.at(**{name: value})
    return terms


def _tried(trial: Trial, terms: list[NoiseTerm]) -> Trial | None:
    """The trial of these terms, if it is better."""
    try:
        moved = trial.changed(terms)
    except np.linalg.LinAlgError:  # a process so loud that rounding swamps the white noise
        return None
    return moved if moved.ln_likelihood > trial.ln_likelihood else None


def _newton_step(
    gradient: Array, information: Array, low: Array, high: Array
) -> tuple[Array, float]:
    """The maximum of the quadratic model within a box, and what it promises in ln L."""
    scales = np.sqrt(information.diagonal().clip(0))
    moves = (scales * (high - low) > 1e-12) & (high > low)
    step, scales = np.zeros_like(gradient), scales[moves]
    if moves.any():
        values, vectors = np.linalg.eigh(information[moves][:, moves] / scales / scales[:, None])
        curvature = vectors * (values.clip(0) + _DAMPING) @ vectors.T
        box = low[moves] * scales, high[moves] * scales
        step[moves] = _maximum_in_box(gradient[moves] / scales, curvature, *box) / scales
    return step, float(gradient @ step - step @ information @ step / 2)


def _maximum_in_box(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Maximise a quadratic within bounds, by block principal pivoting (Judice & Pires 1994).

    SciPy's solvers settle one at a time, which is slow for hundreds of backends.
    """
    side = np.zeros(gradient.size)  # -1 at the lower bound, 1 at the upper, and 0 between
    fewest, patience = gradient.size + 1, _PATIENCE
    for _ in range(_MOST_PIVOTS * gradient.size):
        step, free = np.select([side < 0, side > 0], [low, high], 0.0), side == 0
        pull = gradient - curvature @ step
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull[free])
        is_held_back = side * (gradient - curvature @ step) < -1e-9
        wrong = np.flatnonzero(is_held_back | (step < low) | (step > high))
        if not wrong.size:
            break
        patience = _PATIENCE if wrong.size < fewest else patience - 1
        fewest = min(fewest, wrong.size)
        wrong = wrong if patience > 0 else wrong[-1:]  # one at a time cannot cycle
        side[wrong] = np.where(free, np.where(step < low, -1, 1), 0)[wrong]
    return step.clip(low, high)
