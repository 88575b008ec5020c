"""Fit one pulsar's own noise."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.noise.building import with_terms
from ptafstat._files.noise.dictionary import ABSENT, AT_TELESCOPE
from ptafstat._files.noise.model_file import StatedModel, read_model
from ptafstat._inference.pulsar_noise.choosing import (
    FEWEST_TOAS,
    Choice,
    Choices,
    held_gain,
    started,
    usual_terms,
    with_further_terms,
    without_needless_ecorr,
    without_trades,
)
from ptafstat._inference.pulsar_noise.maximising import climb, maximise, rescanned
from ptafstat._inference.pulsar_noise.outliers import OutlierSearch, sigmas
from ptafstat._inference.pulsar_noise.restricted import Data, Trial
from ptafstat._inference.pulsar_noise.scans import Sinusoid
from ptafstat._machine import one_blas_thread, require_memory
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.measurements import BACKEND, Rows
from ptafstat._physics.noise_terms import (
    KINDS,
    Chromatic,
    Delay,
    Dip,
    Dm,
    Efac,
    EpochNoise,
    NoiseTerm,
    OneVariance,
    Process,
    T2Equad,
    TnEquad,
    WhiteNoise,
    backends_without_efac,
)
from ptafstat._physics.pulsar import Pulsar, design_of, noise_changed, without_noise
from ptafstat._physics.units import DAY

if TYPE_CHECKING:
    import pandas as pd

_MATTERS = 3  # the gain in ln L above which a term's parameters mean something
_AT_BOUND = 1e-4  # of the prior's width
_MANY_OUTLIERS = 0.03  # of the TOAs
# DM or chromatic noise trades with the red noise if their parameters are correlated, or if so
# little is lost without it that the red noise could take its place.
_TRADES, _BEYOND_DOUBT = 0.3, 15
FITTED = "fitted to this pulsar"


@dataclass(frozen=True, repr=False, eq=False)
class PulsarFit:
    """A pulsar's noise at the maximum of its likelihood.

    Attributes
    ----------
    pulsar
        With that noise, less the outliers.
    noise
        A dictionary with enterprise's keys and normalisation, for `read_pulsars(noise=...)`.
    errors
        One sigma of each fitted value, from the curvature of the likelihood.
    terms
        Each term that was tried: its `evidence`, the gain in ln L; the gain that it `needed`;
        whether it was `kept`; and the `reason`.
    outliers
        The indices of the TOAs that were left out.
    residuals
        For each TOA: its residual, its `sigmas` from what the other TOAs predict, and the fitted
        delay of each process and event. Times are in s.
    converged
        Whether the fit reached a maximum.
    notes
        What the fit warned of.
    """

    pulsar: Pulsar
    noise: dict[str, float]
    errors: dict[str, float]
    terms: "pd.DataFrame"
    outliers: Rows
    residuals: "pd.DataFrame"
    converged: bool
    reduced_chi_squared: float
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<PulsarFit of {self.pulsar.name}: {self.outliers.size} outliers>"


def fit_pulsar(
    pulsar: Pulsar, model: str | os.PathLike[str] | Mapping[str, Any] | None = None
) -> PulsarFit:
    """Fit a pulsar's white, red and chromatic noise, and find its outliers.

    None of the pulsar's present noise values is used: the fit starts from its raw error bars.

    Parameters
    ----------
    model
        A YAML file of terms, what such a file holds, or a shipped one's name such as "ppta_dr3".
        None gives each backend EFAC, EQUAD and ECORR and the pulsar red noise, and adds the terms
        that the data ask for.
    """
    if not isinstance(pulsar, Pulsar):
        raise InputError(f"fit_pulsar takes one Pulsar, not a {type(pulsar).__name__}")
    stated = None if model is None else read_model(model)
    if stated and (fault := stated.unmatched({pulsar.name: pulsar.measured}, whole=False)):
        warnings.warn(f"{fault}, unless it is for other pulsars", stacklevel=2)
    with one_blas_thread():
        fit = fit_quietly(pulsar, stated)
    for note in fit.notes:
        warnings.warn(f"{pulsar.name}: {note}", stacklevel=2)
    return fit


def fit_quietly(pulsar: Pulsar, model: StatedModel | None) -> PulsarFit:
    """Fit with no warnings, so that threads can share it. The result holds the notes."""
    size = pulsar.toas.size * (design_of(pulsar).shape[1] + 300)
    require_memory(
        32 * size, f"Fitting the noise of {pulsar.name}", "average its TOAs in frequency"
    )
    try:
        return _fit(pulsar, model)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{pulsar.name}: its residuals are too large beside their errors for a noise fit; "
            "check its timing model and the unit of its errors"
        ) from None


def _fit(pulsar: Pulsar, model: StatedModel | None) -> PulsarFit:
    raw = without_noise(pulsar)
    data = Data(raw)
    choices = {c.term.id: c for c in (_stated_terms(data, model) if model else usual_terms(data))}
    terms, notes = _guarded(data, [choice.term for choice in choices.values() if choice.kept])
    outliers = OutlierSearch(data, is_wanted=not (model and model.keeps_outliers))
    trial = outliers.cleaned(climb(rescanned(Trial(data, [started(data, t) for t in terms]))))
    if model is None:
        trial = without_needless_ecorr(trial, choices)
        trial = with_further_terms(trial, choices)
    trial = outliers.reviewed(without_trades(maximise(trial), choices))
    kept, whole = trial.kept[: raw.toas.size], _residual_columns(trial)
    if not kept.all():
        # Spans and epochs are then those of the TOAs that stay, as for a reader of the result.
        terms, raw = list(trial.terms), raw.select(kept)
        del trial, data, outliers
        trial = climb(Trial(Data(raw), [term for term in terms if term.mask(raw).any()]))
    return _result(pulsar, trial, choices, whole, notes)


def _stated_terms(data: Data, model: StatedModel) -> list[Choice]:
    pulsar, choices = data.pulsar, []
    for term in model.terms_for(pulsar):
        fault = ""
        if isinstance(term, EpochNoise) and not data.groups(term):
            fault = "no epoch has two of its TOAs"
        elif isinstance(term, Dip) and term.priors["t0"][0] > pulsar.toas.max() / DAY:
            fault = "it starts after the last TOA"
        choices.append(Choice(term, not fault, fault or "stated"))
    if missed := backends_without_efac(pulsar, (choice.term for choice in choices)):
        raise InputError(
            f"{model.name} gives {pulsar.name} no EFAC for backend {missed[0] or '(unnamed)'}; add "
            "{kind: efac, by: backend}, with priors: {efac: 1} to hold it"
        )
    return choices


def _guarded(data: Data, terms: list[NoiseTerm]) -> tuple[list[NoiseTerm], list[str]]:
    """A few TOAs can agree by chance, and an EFAC near 0 would let them outweigh all others."""
    guarded, notes = [], []
    for term in terms:
        count = np.count_nonzero(data.mask(term))
        if isinstance(term, WhiteNoise) and term.PART == "factor" and count < FEWEST_TOAS:
            low, high = term.priors[term.parameter]
            term = replace(term, own_priors={term.parameter: (min(max(low, 1.0), high), high)})
            if not term.OF_DM:
                notes.append(
                    f"backend {term.name or '(unnamed)'} has only {count} TOA(s), too few to "
                    "measure its noise, so its EFAC is kept at 1 or more"
                )
        guarded.append(term)
    return guarded, notes


def _residual_columns(trial: Trial) -> dict[str, Any]:
    """The table of all TOAs. An outlier's sigmas leave out the error of the prediction."""
    data, pulsar = trial.data, trial.data.pulsar
    measured, size = pulsar.measured, pulsar.toas.size
    errors = np.sqrt(trial.variances)
    parts = {
        term.title: trial.realisation(term) if isinstance(term, Process) else data.delay(term)
        for term in trial.terms
        if isinstance(term, Process | Delay)
    }
    # The timing model takes a share of each part, as it does of the residuals.
    parts = {title: data.less_timing(delay) for title, delay in parts.items()}
    radio = measured.radio_frequencies
    columns = {
        "mjd": pulsar.toas / DAY,
        "freq_mhz": np.full(size, np.nan) if radio is None else radio,
        "backend": np.array(measured.backends.labels, dtype=object)[measured.backends.codes],
        "raw_residual": pulsar.residuals,
        "residual": trial.unexplained + sum(parts.values()),
        "error": errors,
        "sigmas": np.where(trial.kept, sigmas(trial.covariance), trial.unexplained / errors),
        "outlier": ~trial.kept,
    }
    return {name: values[:size] for name, values in (columns | parts).items()}


def _result(
    given: Pulsar, trial: Trial, choices: Choices, columns: dict[str, Any], notes: list[str]
) -> PulsarFit:
    import pandas as pd

    raw, table = trial.data.pulsar, _table_of_terms(trial, choices)
    gains = dict(zip(table["term"], table["evidence"], strict=True))
    waves = [term for term in trial.terms if isinstance(term, Sinusoid)]
    if waves:
        at = " and ".join(f"{wave.values['nhz']:.1f}" for wave in waves)
        notes.append(
            f"a sinusoid at {at} nHz is no part of its fitted noise, and stays in its residuals"
        )
    outliers = np.flatnonzero(columns["outlier"])
    if bounded := list(_at_bounds(trial, gains)):
        notes.append(f"the fit ran to a bound of its prior in {some_of(bounded)}")
    if not trial.converged:
        notes.append("the fit of its noise did not converge; look at its residuals")
    if outliers.size > _MANY_OUTLIERS * given.toas.size:
        notes.append(
            f"{outliers.size} of its {given.toas.size} TOAs are outliers, so many that its "
            "timing or noise model may lack a term"
        )
    trading = _correlated_with_red_noise(trial)
    trading += [term for term in trial.terms if gains[term.title] < _BEYOND_DOUBT]
    terms = [
        replace(term, sampled=True) if term in trading and _can_be_sampled(term, trial) else term
        for kind in KINDS.values()
        for term in trial.terms
        if type(term) is kind
    ]
    on_building = ArrayNotes()
    at_telescope = trial.data.at_telescope and any(isinstance(t, EpochNoise) for t in terms)
    pulsar = with_terms(raw, terms, on_building, at_telescope)
    notes += [line.removeprefix(f"{raw.name}: ") for line in on_building.lines()]
    pulsar = noise_changed(
        pulsar,
        description=(*pulsar.own_noise.description, FITTED),
        notes=given.own_noise.notes,
        red_modes_from="file" if pulsar.own_noise.red_modes_from == "file" else "fit",
    )
    entries = {key: value for term in terms for key, value in term.entries(raw).items()}
    entries |= _absent_keys(terms) | ({AT_TELESCOPE: 1} if at_telescope else {})
    return PulsarFit(
        pulsar,
        {f"{raw.name}_{key}": value for key, value in entries.items()},
        {f"{raw.name}_{key}": error for key, error in _errors(trial).items() if key in entries},
        table,
        outliers,
        pd.DataFrame(columns),
        trial.converged,
        trial.covariance.chi_squared / trial.data.degrees_of_freedom,
        tuple(notes),
    )


def _absent_keys(terms: list[NoiseTerm]) -> dict[str, float]:
    """The keys of the EQUAD and ECORR that a backend lacks."""
    equad = TnEquad if any(isinstance(term, TnEquad) for term in terms) else T2Equad
    backends = [t.name for t in terms if type(t) is Efac and t.selection.flags.keys() == {BACKEND}]
    every = (kind(name).id for name in backends for kind in (equad, EpochNoise))
    return {key: ABSENT for key in every if key not in (term.id for term in terms)}


def _table_of_terms(trial: Trial, choices: Choices) -> "pd.DataFrame":
    import pandas as pd

    rows, names = [], {kind: name for name, kind in KINDS.items()}
    for term, _, reason, gain, needed in choices.values():
        kept = any(each.id == term.id for each in trial.terms)
        if kept and np.isnan(gain):
            gain = held_gain(trial, term)
        if kept and isinstance(term, Sinusoid):
            kept, reason = False, "it may be a source, so it stays in the residuals"
        rows.append((term.title, names.get(type(term), term.LABEL), gain, needed, kept, reason))
    return pd.DataFrame(rows, columns=["term", "kind", "evidence", "needed", "kept", "reason"])


def _errors(trial: Trial) -> dict[str, float]:
    """One sigma of each free parameter, and of a dip's start."""
    errors, days = trial.errors, trial.data.pulsar.toas / DAY
    for dip in (term for term in trial.terms if isinstance(term, Dip)):
        # Any start between two TOAs fits as well, with the amplitude that decays to the same.
        start, (earliest, latest) = dip.values["t0"], dip.priors["t0"]
        first = days[days >= start].min(initial=latest)
        last = days[days < start].max(initial=earliest) if start > days.min() else 2 * start - first
        spread = float(np.hypot((first - last) / 12**0.5, (first + last) / 2 - start))
        if earliest < latest:
            errors[dip.key("t0")] = spread
        if (key := dip.key("log10_Amp")) in errors:
            decayed = spread / 10 ** dip.values["log10_tau"] / np.log(10)
            errors[key] = float(np.hypot(errors[key], decayed))
    return errors


def _correlated_with_red_noise(trial: Trial) -> list[NoiseTerm]:
    covariance, owners = trial.parameter_covariance, [trial.terms[i] for i, _ in trial.free]
    deviations = np.sqrt(covariance.diagonal())
    is_red = [isinstance(term, Process) and term.is_red_noise for term in owners]
    correlations = np.abs(covariance / deviations / deviations[:, None])[:, is_red]
    return [term for term, own in zip(owners, correlations, strict=True) if (own > _TRADES).any()]


def _can_be_sampled(term: NoiseTerm, trial: Trial) -> TypeGuard[Process]:
    """Wideband DMs measure the DM noise, which then trades with nothing."""
    if not isinstance(term, Dm | Chromatic) or term.spacing != "harmonic" or not term.index:
        return False
    is_measured = term.is_dm_noise and trial.data.pulsar.measured.wideband
    return not is_measured and term.priors == Process.PRIORS


def _at_bounds(trial: Trial, gains: dict[str, float]) -> Iterator[str]:
    """The parameters at an end of their prior, but for absent noise and terms that gain nothing."""
    for index, name in trial.free:
        term = trial.terms[index]
        (low, high), value = term.priors[name], term.values[name]
        if isinstance(term, Sinusoid) or gains[term.title] < _MATTERS:
            continue
        is_none = name.startswith("log10") if isinstance(term, OneVariance) else "log10_A" in name
        is_guard = name.endswith("efac") and low == 1
        margin = _AT_BOUND * (high - low)
        if value > high - margin or (value < low + margin and not is_none and not is_guard):
            yield f"{term.key(name)} = {value:.3g}"
