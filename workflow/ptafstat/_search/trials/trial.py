"""One mock with a known truth, and the verdict of a search of it with fitted noise."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._config.verdicts import TrialCounts
from ptafstat._files.pulsars import read_pulsars
from ptafstat._physics.spectra import Background, PowerLaw
from ptafstat._physics.units import NANO, YEAR
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.mock import MockSettings, write_mock
from ptafstat._search.record import search_record
from ptafstat._search.stage_table import stages_of
from ptafstat._search.work import run_stage
from ptafstat._statistic.likelihood import Likelihood

_AMPLITUDE, _SPAN_YR = 2.4e-15, 15
_ARRAY = {"toas": 400, "timing_columns": 9, "span_yr": _SPAN_YR, "amplitude": _AMPLITUDE}
# The limits are left out, since they only refine the ln B of a band that holds no source.
_SEARCH = {"limits": False, "simulations": 199, "nside": 8, "fmax_nhz": 45}
_FREQUENCIES_NHZ = 8, 28  # above the loudest red noise, and below 1/yr
_LOUD_BINS = 5, 6, 7  # above these, even a loud bin lies under the white noise
_SNRS = 10, 20  # log-uniform
_CHIRP_MASSES_MSUN = 1e8, 3e9  # log-uniform, for every second source


def run_trial(truth: str, index: int, pulsars: int, seed: int) -> Row:
    """A row of trials.csv. `truth` is a key of `TrialCounts`."""
    rng = np.random.default_rng([seed, list(TrialCounts.model_fields).index(truth), index])
    mock = _mock(truth, pulsars, rng, evolves=truth == "source" and index % 2 == 1)
    with TemporaryDirectory() as scratch:
        data, snr = Path(scratch, "mock"), None
        if truth == "source":
            snr = float(np.exp(rng.uniform(*np.log(_SNRS))))
            mock = _with_snr(mock, snr, data)
        injected = write_mock(data, mock)
        settings = SearchSettings.model_validate({"files": [str(data)], "seed": index} | _SEARCH)
        analysis = Analysis(settings, Path(scratch, "found"))
        for stage in stages_of(settings):
            run_stage(analysis, stage.task(settings), lambda note: None)
        record = search_record(analysis)
    frequency = None if truth == "noise" else mock.frequency_nhz
    row = {"truth": truth, "trial": index, "true_frequency_nhz": frequency, "true_snr": snr}
    return row | _findings(record, injected)


def _mock(truth: str, pulsars: int, rng: np.random.Generator, evolves: bool) -> MockSettings:
    options: dict[str, Any] = {
        "pulsars": pulsars,
        "seed": int(rng.integers(2**31)),
        "frequency_nhz": rng.uniform(*_FREQUENCIES_NHZ),
        "strain": 0,
        "ra_deg": rng.uniform(0, 360),
        "dec_deg": math.degrees(math.asin(rng.uniform(-1, 1))),
        "pulsar_terms": True,
        "false_source": None if truth in ("noise", "source") else truth,
    }
    if truth in ("loud_bin", "uncorrelated"):
        options["frequency_nhz"] = rng.choice(_LOUD_BINS) / (_SPAN_YR * YEAR * NANO)
    if evolves:
        mass = math.exp(rng.uniform(*np.log(_CHIRP_MASSES_MSUN)))
        options |= {"evolve": True, "chirp_mass_msun": mass}
    return MockSettings.model_validate(_ARRAY | options)


def _with_snr(mock: MockSettings, snr: float, folder: Path) -> MockSettings:
    """The mock at the strain of this optimal S/N, with pulsar terms and under the true noise."""
    strain, data = 1e-14, []
    for trial_strain in 0, strain:
        write_mock(folder, mock.model_copy(update={"strain": trial_strain}))
        data.append(read_pulsars(folder))
    signal = [replace(p, residuals=q.residuals - p.residuals) for p, q in zip(*data, strict=True)]
    power = Likelihood(signal, Background(PowerLaw(_AMPLITUDE), 14)).chi_squared().chi_squared
    return mock.model_copy(update={"strain": strain * snr / math.sqrt(power)})


def _findings(record: Row, injected: Row) -> Row:
    finding, rivals = record["verdict"]["finding"], record["rivals"] or {}
    # What the sentence names: the candidate's rival, or with no candidate any artefact.
    named = rivals.get("artefact") or {}
    if finding != "none":
        named = {} if rivals.get("source_wins", True) else rivals | {"kind": rivals["strongest"]}
    cause = named.get("kind")
    false_source = injected.get("false_source", {})
    is_right = bool(cause) and cause == false_source.get("kind")
    if is_right and cause == "one_pulsar":
        is_right = false_source["amplitudes_s"][named["pulsar"]] > 0
    return {
        "finding": finding,
        "named_cause": cause,
        "cause_is_right": is_right,
        "frequency_nhz": record["candidate"]["frequency_hz"] / NANO,
        "two_f": record["candidate"]["two_f"],
        "false_alarm": record["false_alarm"]["probability"],
        "two_f_at_1_percent": record["false_alarm"]["two_f_at_1_percent"],
        "ln_bayes_factor_band": record["ln_bayes_factor_band"],
        "lead": rivals.get("lead"),
        "sentence": record["verdict"]["sentence"],
    }
