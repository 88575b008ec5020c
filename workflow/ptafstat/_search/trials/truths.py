"""The data of each kind of trial: mocks for the verdict and the P-P test, and injections."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._config.search_options import NOT_FOR_INJECTIONS
from ptafstat._config.verdicts import TrialCounts
from ptafstat._errors import InputError
from ptafstat._files.pulsars import read_pulsars
from ptafstat._inference.joint.peaks import CANDIDATE_MASSES
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.source.source_prior import Range
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import Pulsar, array_span
from ptafstat._physics.simulation.injecting import draw_distances, with_sources
from ptafstat._physics.spectra import Background, PowerLaw
from ptafstat._physics.units import DAY, NANO, SOLAR_MASS, YEAR
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_source
from ptafstat._search.mock import MockSettings, RedNoiseRanges, write_mock
from ptafstat._search.progress import unreported
from ptafstat._search.trials.prior import InjectionPrior, prior_for
from ptafstat._statistic.likelihood import Likelihood

_AMPLITUDE, _MODES, _SPAN_YR = 2.4e-15, 14, 15
_ARRAY = {"toas": 400, "timing_columns": 9, "span_yr": _SPAN_YR, "amplitude": _AMPLITUDE}
# The limits are left out, since they only refine the ln B of a band that holds no source.
_SEARCH = {"limits": False, "simulations": 199, "nside": 8, "fmax_nhz": 45}
_FREQUENCIES_NHZ = 8, 28  # above the loudest red noise, and below 1/yr
_LOUD_BINS = 5, 6, 7  # above these, even a loud bin lies under the white noise
_SNRS = 10, 20  # log-uniform
_CHIRP_MASSES_MSUN = 1e8, 3e9  # log-uniform, for every second source

# The P-P test needs many searches, so each is small.
_PP_ARRAY = {"pulsars": 10, "toas": 240, "span_yr": 12, "strain": 0}
_PP_SEARCH = {
    "limits": False,
    "simulations": 0,
    "nside": 4,
    "fmin_nhz": 10,
    "fmax_nhz": 20,
    "resolve": False,
}
_PP_H0 = 1.5e-14, 6e-14  # most are found, and only those have a posterior
# Of both the mocks and their fit, so that the levels must be uniform. Much of the usual prior is
# noise so loud that it hides any source.
_PP_NOISE = NoisePrior((-17, -13), (0, 7), (-15.5, -14.3), (13 / 3, 13 / 3))


class AnalysisOf(Analysis):
    """An analysis of pulsars that have been read and selected already."""

    def __init__(
        self,
        pulsars: list[Pulsar],
        settings: SearchSettings,
        folder: Path,
        noise_prior: NoisePrior | None = None,
    ) -> None:
        super().__init__(settings, folder)
        self._pulsars, self._noise_prior = pulsars, noise_prior
        self.progress = unreported  # one trial's forecast of its time would pass for that of all

    @property
    def parts(self) -> list[Pulsar]:
        return self._pulsars

    @property
    def data_notes(self) -> list[str]:
        return []

    @property
    def noise_prior(self) -> NoisePrior:
        return self._noise_prior or super().noise_prior


@dataclass(frozen=True)
class Trial:
    """A search to be run, and what its data hold.

    Attributes
    ----------
    truth
        That, as the first columns of its row.
    false_source
        As in a mock's truth.json.
    drawn
        A binary, and the prior that it came from.
    has_limit
        Whether a limit is wanted in that binary's bin.
    """

    analysis: Analysis
    truth: Row
    false_source: Row = field(default_factory=dict)
    drawn: tuple[Source, InjectionPrior] | None = None
    has_limit: bool = False


def check_data(data: Analysis) -> None:
    """Refuse or warn, if the search of the `data` as they are has found anything but noise."""
    if data.result("scan")["noise_failure"]:
        raise InputError(
            "the noise model fails on these data, so no injection would be sought; "
            "`ptafstat search` says what it lacks"
        )
    if data.settings.seeks_binaries and data.result("binaries")["peaks"]:
        warnings.warn(
            "the data hold a significant peak of their own; an injection counts as detected only "
            "if it takes that one's place as the candidate",
            stacklevel=2,
        )


def injection(
    scratch: Path, number: int, data: Analysis, ranges: Mapping[str, Range | None]
) -> Trial:
    """A binary in a user's `data`, whose own search has come as far as the scan."""
    rng = np.random.default_rng([data.settings.seed, number])
    return _with_binary(scratch, data, prior_for(data, ranges), rng, data.settings)


def pp_mock(scratch: Path, number: int, seed: int) -> Trial:
    """A mock whose array, noise, background and binary are all drawn from their priors."""
    rng = np.random.default_rng([seed, len(TrialCounts.model_fields), number])
    amplitude = 10 ** rng.uniform(*_PP_NOISE.amplitude)
    mock = _mock("noise", 3, rng, False).model_copy(update=_PP_ARRAY | {"amplitude": amplitude})
    red_noise = RedNoiseRanges(_PP_NOISE.red_amplitude, _PP_NOISE.red_gamma, _MODES)
    write_mock(folder := scratch / "mock", mock, red_noise)
    options = {"files": [str(folder)]} | _PP_SEARCH
    known = {"fit_noise": False, "amplitude": amplitude}
    data = Analysis(SearchSettings.model_validate(options | known | {"fit_pulsars": False}), folder)
    prior = InjectionPrior(_PP_H0, data.band, CANDIDATE_MASSES, array_span(data.as_read))
    settings = SearchSettings.model_validate(options)
    return _with_binary(scratch, data, prior, rng, settings, _PP_NOISE)


def _with_binary(
    scratch: Path,
    data: Analysis,
    prior: InjectionPrior,
    rng: np.random.Generator,
    settings: SearchSettings,
    noise_prior: NoisePrior | None = None,
) -> Trial:
    """Its optimal S/N is under the noise of the `data` without it, so no finding changes that."""
    source, distances = prior.draw(rng, data.epoch_mjd * DAY), draw_distances(data.as_read, rng)
    silent = [replace(pulsar, residuals=0 * pulsar.residuals) for pulsar in data.pulsars]
    alone = AnalysisOf(data.parts, data.settings, data.folder)
    alone.pulsars = with_sources(silent, [source], distances)
    described = describe_source(source)
    truth = {
        "true_frequency_nhz": source.frequency / NANO,
        "true_snr": math.sqrt(alone.scanned.chi_squared().chi_squared),
        "true_h0": source.h0,
        "true_chirp_mass_msun": source.chirp_mass and source.chirp_mass / SOLAR_MASS,
        **{f"true_{key}": value for key, value in described.items() if key.endswith("_deg")},
    }
    # With a seed of its own, no two searches share their Monte Carlo errors.
    changes = {"limits": False, "seed": int(rng.integers(2**31))}
    searched = settings.without(*NOT_FOR_INJECTIONS).model_copy(update=changes)
    pulsars = with_sources(data.parts, [source], distances)
    analysis = AnalysisOf(pulsars, searched, scratch / "found", noise_prior)
    return Trial(analysis, truth, drawn=(source, prior), has_limit=bool(settings.limits))


def verdict_mock(scratch: Path, truth: str, number: int, pulsars: int, seed: int) -> Trial:
    """A mock with noise alone, a false source or a real one. `truth` is a key of `TrialCounts`."""
    rng = np.random.default_rng([seed, list(TrialCounts.model_fields).index(truth), number])
    mock = _mock(truth, pulsars, rng, evolves=truth == "source" and number % 2 == 1)
    folder, snr = scratch / "mock", None
    if truth == "source":
        snr = float(np.exp(rng.uniform(*np.log(_SNRS))))
        mock = _with_snr(mock, snr, folder)
    false_source = write_mock(folder, mock).get("false_source", {})
    settings = SearchSettings.model_validate({"files": [str(folder)], "seed": number} | _SEARCH)
    frequency = None if truth == "noise" else mock.frequency_nhz
    known = {"true_frequency_nhz": frequency, "true_snr": snr}
    return Trial(Analysis(settings, scratch / "found"), known, false_source)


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
    power = Likelihood(signal, Background(PowerLaw(_AMPLITUDE), _MODES)).chi_squared().chi_squared
    return mock.model_copy(update={"strain": strain * snr / math.sqrt(power)})
