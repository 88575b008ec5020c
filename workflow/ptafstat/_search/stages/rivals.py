"""The stage that asks what else could have made the candidate."""

import warnings

import numpy as np

from ptafstat._errors import InputError
from ptafstat._inference.detection.artefacts import likeliest_artefact
from ptafstat._inference.detection.coherence import (
    ln_dropout_factors,
    sky_scrambles,
    snr_against_time,
)
from ptafstat._inference.detection.rivals import MARGIN, RIVALS, Rivalry, weigh_rivals
from ptafstat._inference.detection.significance import NullDistribution
from ptafstat._inference.joint.threshold import is_detected
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import DAY
from ptafstat._search.analysis import Analysis, Row
from ptafstat._statistic.likelihood import Likelihood

_SCRAMBLES = 199  # enough to reach a probability of 0.005
_TIME_STEPS = 6  # each reads the TOAs again


def rivals(analysis: Analysis) -> Row:
    """Nothing, where the data are too loud to sample."""
    settings, likelihood = analysis.settings, analysis.scanned
    rng, advance = np.random.default_rng([settings.seed, 1]), analysis.progress("Rivals", 1)
    try:
        found = _weighed(analysis, rng)
    except InputError as error:
        warnings.warn(f"the candidate's rivals were not weighed: {error}", stacklevel=2)
        return {}
    record = {
        "frequency_hz": found.frequency,
        "ln_bayes_factors": {"source": found.source, **found.rivals},
        "source_kind": found.source_kind,
        "strongest": found.strongest,
        "cause": _in_words(found.strongest, found.pulsar),
        "pulsar": found.pulsar,
        "lead": found.lead,
        "margin": MARGIN,
        "source_wins": found.source_wins,
        "artefact": _artefact(likelihood, analysis.frequencies),
    }
    if is_detected(max(found.source, *found.rivals.values())):
        record |= _coherence(likelihood, found.frequency, rng)
    advance(1)
    return record


def _weighed(analysis: Analysis, rng: np.random.Generator) -> Rivalry:
    """A peak with evidence has been weighed already, with the other sources subtracted."""
    if peaks := analysis.peaks:
        return peaks[0].rivalry
    peak = analysis.result("candidate")["candidate"]["frequency_hz"]
    return weigh_rivals(analysis.scanned, peak, rng, analysis.settings.h0_max)


def _in_words(kind: str, pulsar: str) -> str:
    return RIVALS[kind].cause.replace("one pulsar", f"{pulsar} alone")


def _artefact(likelihood: Likelihood, frequencies: Array) -> Row | None:
    found = likeliest_artefact(likelihood, frequencies)
    if not is_detected(found.ln_bayes_factor):
        return None
    return {
        "kind": found.kind,
        "cause": _in_words(found.kind, found.pulsar),
        "pulsar": found.pulsar,
        "frequency_hz": found.frequency,
        "ln_bayes_factor_band": found.ln_bayes_factor,
    }


def _coherence(likelihood: Likelihood, frequency: float, rng: np.random.Generator) -> Row:
    products = likelihood.products_at(frequency)
    true, scrambled = sky_scrambles(products, likelihood.positions, _SCRAMBLES, rng)
    dropouts = ln_dropout_factors(products, likelihood.antenna).tolist()
    return {
        "sky_scrambles": {
            "two_f": 2 * true,
            "probability": NullDistribution(scrambled).false_alarm(true).probability,
            "scrambled_two_f": np.round(2 * scrambled, 2).tolist(),
        },
        "ln_dropout_factors": {
            pulsar.name: factor for pulsar, factor in zip(likelihood.pulsars, dropouts, strict=True)
        },
        "snr_against_time": [
            {"mjd": until / DAY, "snr": snr, "snr_if_steady": steady}
            for until, snr, steady in snr_against_time(likelihood, frequency, _TIME_STEPS).tolist()
        ],
    }
