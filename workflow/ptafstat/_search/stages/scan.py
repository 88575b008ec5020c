"""The stages that scan sky and frequency: once, or in turn with the background's fit."""

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ptafstat._files.storing.results import write_rows
from ptafstat._inference.joint.joint_fit import sum_of
from ptafstat._inference.noise.background_fit import refit_background
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.units import YEAR
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_background, describe_releases, describe_source
from ptafstat._search.noise_advice import advice
from ptafstat._search.noise_check import noise_failure
from ptafstat._search.noise_samples import highest_f
from ptafstat._statistic.fstatistic import peak_of, statistic_of
from ptafstat._statistic.likelihood import Likelihood

_MAX_REFITS = 5  # a guard; they end once the best frequency stays
_EDGE_STEP, _EDGE_BINS = 0.02, 256  # in 1/T: how finely and how far absorbed bands are traced
_QUANTILES = {"two_f_q16": 0.16, "two_f_q50": 0.5, "two_f_q84": 0.84}


@dataclass(frozen=True)
class _Scan:
    """The source and F at the peak of each frequency's map."""

    likelihood: Likelihood
    peaks: list[tuple[Source, float]]

    @property
    def best_frequency(self) -> float:
        return max(self.peaks, key=lambda peak: peak[1])[0].frequency


def scan(analysis: Analysis) -> Row:
    """Write frequencies.csv."""
    settings, frequencies = analysis.settings, analysis.frequencies
    likelihood = analysis.scanned
    rows = _frequency_rows(analysis, _scanned(analysis, likelihood))
    write_rows(analysis.folder / "frequencies.csv", rows)
    return {
        "rows": rows,
        "noise_failure": _failure(analysis, likelihood),
        "background": describe_background(likelihood.background),
        "noise_samples": settings.noise_samples and analysis.chain.description,
        "frequencies": {"count": len(rows), "min_hz": frequencies[0], "max_hz": frequencies[-1]},
        "absorbed_hz": _absorbed_bands(likelihood, frequencies),
        "span_yr": likelihood.span / YEAR,
        "noise_terms": dict(
            Counter(term for p in likelihood.pulsars for term in p.own_noise.kinds).most_common()
        ),
        "pulsars": _pulsar_rows(likelihood),
        "pulsar_models": [
            {"position": p.position.tolist(), "noise_model": list(p.own_noise.description)}
            for p in likelihood.pulsars
        ],
        "releases": describe_releases(likelihood.pulsars),
        "in_peaks": _in_peaks(analysis),
        **asdict(likelihood.chi_squared()),
    }


def _in_peaks(analysis: Analysis) -> float | None:
    """The chi-squared that the fitted peaks explain."""
    if not (signal := sum_of(tuple(peak.source for peak in analysis.peaks))):
        return None
    products = ProductsByDraw([analysis.scanned], signal.up_to).in_band(0)
    return 2 * max(map(products.ln_likelihood_ratio, signal.weights))


def _failure(analysis: Analysis, likelihood: Likelihood) -> Row | None:
    if "binaries" in analysis.earlier:
        failure = analysis.result("binaries")["noise_failure"]
    else:
        failure = noise_failure(likelihood, analysis.frequencies[-1])
    if not failure:
        return None
    by_name = {pulsar.name: pulsar for pulsar in likelihood.pulsars}
    failed = [by_name[name] for name in failure["pulsars"]]
    return failure | {"advice": advice(failed, analysis.settings, analysis.data_notes)}


def _scanned(analysis: Analysis, likelihood: Likelihood) -> _Scan:
    stage = "Informed scan" if likelihood.background else "Standard scan"
    advance, peaks = analysis.progress(stage, len(analysis.frequencies)), []
    for skymap in statistic_of(likelihood).skymaps(analysis.frequencies, analysis.settings.nside):
        peaks.append(peak_of(skymap, refine=False))
        advance(1)
    return _Scan(likelihood, peaks)


def fit_background(analysis: Analysis) -> Row:
    """Take turns between the background and the frequency, until the frequency stays."""
    settings, found = analysis.settings, _scanned(analysis, analysis.given)
    for _ in range(_MAX_REFITS):
        frequency, advance = (
            found.best_frequency,
            analysis.progress("Fitting the background", 1),
        )
        fit = refit_background(found.likelihood, frequency, settings.nside, settings.fit_slope)
        advance(1)
        found = _scanned(analysis, found.likelihood.under(fit.background))
        if found.best_frequency == frequency:
            break
    low, high = fit.interval
    return {
        "spectrum": {key: getattr(fit.background.spectrum, key) for key in ("amplitude", "alpha")},
        "amplitude_low": low,
        "amplitude_high": high if math.isfinite(high) else None,
        "log_likelihood": fit.log_likelihood,
    }


def _frequency_rows(analysis: Analysis, informed: _Scan) -> list[Row]:
    likelihood, frequencies = informed.likelihood, analysis.frequencies
    standard = _scanned(analysis, likelihood.under(None)) if likelihood.background else informed
    two_fp = 2 * statistic_of(likelihood).fp(frequencies)
    columns: dict[str, Any] = {
        "two_f": np.array([2 * f for _, f in informed.peaks]),
        "two_f_standard": np.array([2 * f for _, f in standard.peaks]),
        "absorbed": likelihood.absorbed(frequencies),
        "two_fp": two_fp,
        "fp_false_alarm": chdtrc(2 * len(likelihood.pulsars), two_fp),
    }
    if analysis.settings.noise_samples:
        advance = analysis.progress("Noise draws", len(analysis.chain.states))
        drawn = highest_f(likelihood, analysis.chain, frequencies, analysis.settings.nside, advance)
        columns |= {key: 2 * np.quantile(drawn, q, axis=0) for key, q in _QUANTILES.items()}
    return [
        describe_source(source) | {key: values[index].item() for key, values in columns.items()}
        for index, (source, _) in enumerate(informed.peaks)
    ]


def _absorbed_bands(likelihood: Likelihood, frequencies: Array) -> list[list[float]]:
    """The edges in Hz of each band that the timing models absorb, however coarse the grid."""
    step = _EDGE_STEP / likelihood.span
    fine = np.arange(1, min(frequencies[-1] * likelihood.span, _EDGE_BINS) / _EDGE_STEP + 1) * step
    fine = np.minimum(fine, frequencies[-1])
    changes = np.flatnonzero(np.diff(likelihood.absorbed(fine), prepend=False, append=False))
    return ((changes.reshape(-1, 2) + 0.5) * step).tolist()


def _pulsar_rows(likelihood: Likelihood) -> list[Row]:
    return [
        {
            "name": pulsar.name,
            "toas": pulsar.toas.size,
            **asdict(fit),
            "reduced_chi_squared": fit.chi_squared / fit.degrees_of_freedom,
        }
        for pulsar, fit in zip(likelihood.pulsars, likelihood.chi_squared_by_pulsar(), strict=True)
    ]
