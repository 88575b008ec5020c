"""Choose a pulsar's noise terms: those that it always has, and those that its data ask for."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ptafstat._files.noise.conventions import ALL_BACKENDS
from ptafstat._inference.pulsar_noise.maximising import climb, rescanned
from ptafstat._inference.pulsar_noise.restricted import Data, Trial
from ptafstat._inference.pulsar_noise.scans import Sinusoid, best_alone
from ptafstat._physics.measurements import ALL_TOAS, BACKEND
from ptafstat._physics.noise import DEFAULT_MODES
from ptafstat._physics.noise_terms import (
    Chromatic,
    Dip,
    Dm,
    DmEfac,
    DmEquad,
    Efac,
    EpochNoise,
    NoiseTerm,
    OneVariance,
    Red,
    SolarWind,
    SolarWindNoise,
    T2Equad,
    WhiteNoise,
)

FEWEST_TOAS = 10  # of a backend, to measure its white noise
_FEWEST_EPOCHS = 3  # for an ECORR
_ALIKE_ERRORS = 1.05  # the ratio of the largest to the smallest, below which EQUAD is EFAC
_EFAC_SPREAD = 0.3  # nearly all well measured EFACs of the PTAs lie this close to 1
_WORTH_BOTH = 3  # the gain in ln L for which a vague EFAC and its EQUAD both stay free
_ONE_BAND = 1.25  # the ratio of radio frequencies, less the outer 2% at each end
_ABSORBED = 0.02  # the share of slow DM changes that a timing model with free DMX leaves
_DISPERSIVE_MODES = 100  # as in the EPTA's second release
_MOST_DIPS, _MOST_SINUSOIDS = 5, 3  # a source has an Earth term and a pulsar term

# What a term must gain in ln L, and what it must gain with the others held to be fitted at all.
# Noise alone gains 3 in about one pulsar of 50, and 6 in one of 1,000. A dip and a sinusoid need
# more, since they are sought at every date and frequency.
_NEEDED: dict[type[NoiseTerm], tuple[float, float]] = {
    Dm: (3, -np.inf),
    EpochNoise: (3, -np.inf),
    SolarWind: (6, 1),
    Chromatic: (6, 1),
    SolarWindNoise: (6, 1),
    Dip: (15, 9),
    Sinusoid: (20, 8),
}


class Choice(NamedTuple):
    """A row of the table of terms. `evidence` is the gain in ln L, or NaN if not weighed."""

    term: NoiseTerm
    kept: bool
    reason: str
    evidence: float = np.nan
    needed: float = np.nan


Choices = dict[str, Choice]  # by the term's id, in the order tried. Each step below adds to it


def usual_terms(data: Data) -> list[Choice]:
    """White noise and ECORR by backend, and red noise."""
    measured, choices = data.pulsar.measured, []
    kinds: list[type[OneVariance]] = [Efac, T2Equad, EpochNoise]
    for backend in measured.backends.present():
        for kind in kinds + [DmEfac, DmEquad] * bool(measured.wideband):
            term = kind(backend, ALL_TOAS.where(BACKEND, backend))
            errors, fault = data.errors[data.mask(term)], ""
            if isinstance(term, EpochNoise):
                if not data.groups(term):
                    continue
                fault = "too few epochs" * (len(data.groups(term)) < _FEWEST_EPOCHS)
            elif kind in (T2Equad, DmEquad) and errors.max() < _ALIKE_ERRORS * errors.min():
                fault = "its error bars are all alike, so EFAC does the same"
            if errors.size < FEWEST_TOAS and kind not in (Efac, DmEfac):
                fault = "too few TOAs"
            choices.append(Choice(term, not fault, fault or "always"))
    return [*choices, Choice(Red(Red.NAME), True, "always, since the background is in it")]


def started(data: Data, term: NoiseTerm) -> NoiseTerm:
    """The term with first values: EFAC 1, some EQUAD and ECORR, and next to none of the rest."""
    values = {name: (low + high) / 2 for name, (low, high) in term.priors.items()}
    if isinstance(term, WhiteNoise) and term.PART == "factor":
        values[term.parameter] = 1
    elif isinstance(term, OneVariance):
        wideband = data.pulsar.measured.wideband
        errors = wideband.errors if wideband and term.OF_DM else data.errors[data.mask(term)]
        values[term.parameter] = np.log10(0.3 * np.quantile(errors, 0.25))
    else:
        values |= {name: -np.inf for name in values if name.startswith("log10_A")}
        values |= {name: 0 for name in values if name == "n_earth"}
        values |= {name: value for name, value in term.DEFAULTS.items() if name == "sign_param"}
    return term.at(**{n: float(np.clip(v, *term.priors[n])) for n, v in values.items()})


def _candidates(data: Data) -> Iterator[tuple[NoiseTerm, str]]:
    """The terms to try, in order, each with the reason why these data cannot measure it, if any."""
    measured, pulsar = data.pulsar.measured, data.pulsar
    modes = int(np.clip(data.sessions.max() // 2, 10, _DISPERSIVE_MODES))
    dm, of_radio, of_band, of_dm = Dm(Dm.NAME, modes=modes), "", "", ""
    if not measured.has_radio_frequencies:
        of_radio = "no radio frequencies"
    else:
        low, high = np.quantile(measured.radio_for(pulsar.name), [0.02, 0.98])
        of_band = "one radio band, where it looks like red noise" * bool(high < _ONE_BAND * low)
        slow = data.modes(Dm("slow", modes=10))[1][:, 6:]  # the first go with spin and DM1, DM2
        powers = [np.sum((x / data.errors[:, None]) ** 2) for x in (data.less_timing(slow), slow)]
        data.forget(Dm("slow"))
        of_dm = "the timing model's free DMX absorbs it" * bool(powers[0] < _ABSORBED * powers[1])
    for number in range(1, _MOST_SINUSOIDS + 1):
        yield Sinusoid(str(number)), ""
    yield dm, of_radio or of_dm or ("" if measured.wideband else of_band)
    yield SolarWind(""), of_radio or of_dm or of_band
    across = EpochNoise(ALL_BACKENDS)
    mixed = sum(bool(np.ptp(measured.backends.codes[epoch])) for epoch in data.groups(across))
    if mixed:
        yield across, "too few epochs with several backends" * (mixed < _FEWEST_EPOCHS)
    for number in range(1, _MOST_DIPS + 1):
        index = {"idx": (2.0, 2.0)} if of_band else {}
        yield Dip(f"{Dip.NAME}_{number}", own_priors=index), of_radio
    yield Chromatic(Chromatic.NAME, modes=modes), of_radio or of_band
    yield SolarWindNoise(SolarWindNoise.NAME), of_radio or of_dm or of_band


def without_needless_ecorr(trial: Trial, choices: Choices) -> Trial:
    """Leave to the red noise what it explains as well, in data so sparse that it can be white.

    A source looks like ECORR there. ECORR is then held, while red noise is fitted with the source.
    """
    ecorrs = [term for term in trial.terms if isinstance(term, EpochNoise)]
    if not ecorrs or trial.data.sessions.max() >= 2 * DEFAULT_MODES:
        return trial
    smaller, needed = climb(rescanned(trial.without(*ecorrs))), _NEEDED[EpochNoise][0]
    if (gain := trial.ln_likelihood - smaller.ln_likelihood) >= needed:
        return trial
    reason = "in so few epochs, red noise or a source does the same"
    choices |= {term.id: Choice(term, False, reason, max(gain, 0), needed) for term in ecorrs}
    return smaller


def without_trades(trial: Trial, choices: Choices) -> Trial:
    """Where the data cannot part an EFAC from its EQUAD, take the pair with EFAC nearest to 1.

    Only the spread of the error bars parts the two. Where that is small, or EQUAD swamps it, the
    likelihood is a ridge whose highest point is anywhere, such as EFAC 0.1 with a huge EQUAD.
    So EFAC is held at 1; or, if the TOAs scatter less than their error bars, EQUAD at its least.
    """
    data, errors, scaling = trial.data, trial.errors, trial.variances / trial.data.errors**2
    white = {i: term for i, _ in trial.free if isinstance(term := trial.terms[i], WhiteNoise)}
    for (i, efac), (j, equad) in permutations(white.items(), 2):
        is_pair = efac.PART == "factor" != equad.PART and efac.OF_DM == equad.OF_DM
        if not (is_pair and efac.selection == equad.selection):
            continue
        if min(errors[efac.id], abs(efac.values[efac.parameter] - 1)) <= _EFAC_SPREAD:
            continue  # it is measured, or it is near 1 already
        terms = list(trial.terms)
        terms[i], terms[j] = started(data, efac), started(data, equad)
        if np.median(scaling[data.mask(efac)]) > 1:
            held = terms[i] = _held(efac, np.clip(1, *efac.priors[efac.parameter]))
        else:
            held = terms[j] = _held(equad, equad.priors[equad.parameter][0])
        simpler = climb(trial.changed(terms))
        if trial.ln_likelihood - simpler.ln_likelihood < _WORTH_BOTH:
            trial, value = simpler, held.values[held.parameter]
            reason = f"held at {value:g}, since these error bars cannot part EFAC from EQUAD"
            choices[held.id] = Choice(held, True, reason)
    return trial


def _held(term: WhiteNoise, value: float) -> WhiteNoise:
    name, value = term.parameter, float(value)
    return replace(term, values={name: value}, own_priors={name: (value, value)})


def with_further_terms(trial: Trial, choices: Choices) -> Trial:
    """Add each candidate in turn if the maximum of ln L rises enough."""
    tried: list[Choice] = []
    for term, fault in _candidates(trial.data):
        if tried and type(tried[-1].term) is type(term) and not tried[-1].kept:
            continue  # there is no second dip without a first
        trial, choice = (trial, Choice(term, False, fault)) if fault else _weighed(trial, term)
        tried.append(choice)
        if not choice.kept:
            trial.data.forget(term)
    choices |= {choice.term.id: choice for choice in tried}
    # An early term may only have stood in for a later one.
    for term, _, _, _, needed in [choice for choice in tried if choice.kept][:-1]:
        smaller = trial.without(term)
        if (loss := trial.ln_likelihood - smaller.ln_likelihood) < needed:
            reason = "too little gain beside the later terms"
            choices[term.id] = Choice(term, False, reason, max(loss, 0), needed)
            trial = climb(smaller)
    return trial


def _weighed(trial: Trial, term: NoiseTerm) -> tuple[Trial, Choice]:
    needed, promising = _NEEDED[type(term)]
    if isinstance(term, OneVariance):
        term = started(trial.data, term)
    else:
        term, gain, _ = best_alone(trial, term)
        if gain < promising:
            reason = "too little gain, with the other terms held"
            return trial, Choice(term, False, reason, max(gain, 0), needed)
    larger = climb(trial.changed([*trial.terms, term]))
    if (gain := larger.ln_likelihood - trial.ln_likelihood) >= needed:
        return larger, Choice(term, True, "enough gain", gain, needed)
    # To drop DM noise that only the red noise can stand in for would be to call it achromatic.
    if isinstance(term, Dm) and held_gain(larger, term) > needed:
        return larger, Choice(term, True, "it trades with the red noise", max(gain, 0), needed)
    return trial, Choice(term, False, "too little gain", max(gain, 0), needed)


def held_gain(trial: Trial, term: NoiseTerm) -> float:
    """What a process or a delay of the model gains in ln L, with the other terms held."""
    if isinstance(term, OneVariance):
        return np.nan
    return max(trial.ln_likelihood - trial.without(term).ln_likelihood, 0)
