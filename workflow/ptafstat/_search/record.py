"""Write a search's results: a table by frequency, the best map and a record of the run."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ptafstat._config.search import SearchSettings
from ptafstat._physics.binary import Source
from ptafstat._physics.pulsar import array_span, noise_of
from ptafstat._physics.spectra import Background, gamma_from_alpha
from ptafstat._physics.units import YEAR
from ptafstat._search.scan import SearchResult
from ptafstat._software import software
from ptafstat._storing.atomic import read_record, write_record
from ptafstat._storing.maps import write_map
from ptafstat._storing.results import write_rows

_QUANTILES = {"two_f_q16": 0.16, "two_f_q50": 0.5, "two_f_q84": 0.84}


def describe_source(source: Source) -> dict[str, float]:
    return {
        "frequency_hz": source.frequency,
        "ra_deg": math.degrees(source.phi),
        "dec_deg": 90 - math.degrees(source.theta),
        "strain": source.strain,
        "h0": source.h0,
        "inclination_deg": math.degrees(source.inclination),
        "polarisation_deg": math.degrees(source.polarisation),
        "phase_deg": math.degrees(source.phase),
        "enterprise_phase0_rad": (2 * source.phase + math.pi) % math.tau,
    }


def describe_background(background: Background | None) -> dict[str, Any] | None:
    if background is None:
        return None
    return {
        "correlation": background.correlation,
        "amplitude": background.spectrum.amplitude,
        "alpha": background.spectrum.alpha,
        "gamma": gamma_from_alpha(background.spectrum.alpha),
        "modes": background.n_modes,
        "pulsar_term": background.pulsar_term,
    }


def write_results(
    folder: Path,
    result: SearchResult,
    settings: SearchSettings,
    notes: list[str],
    extra: dict[str, Any],
) -> dict[str, Any]:
    """Write the `files.result_files`, and return the record, which ends with `extra`."""
    statistic, best_map = result.scan.statistic, result.scan.best_map
    frequencies = [source.frequency for source, _ in result.scan.peaks]
    rows, pulsars = _frequency_rows(result), _pulsar_rows(result)
    best = rows[frequencies.index(best_map.frequency)]
    record = {
        "candidate": {
            **describe_source(result.candidate),
            "two_f": 2 * result.candidate_f,
            "absorbed": best["absorbed"],
            "carried_by": [row["name"] for row in pulsars if row["carries_candidate"]],
            **{key: best[key] for key in ("two_fp", "fp_false_alarm", *_QUANTILES) if key in best},
        },
        "background": describe_background(statistic.background),
        **_follow_up(result),
        "frequencies": {"count": len(rows), "min_hz": frequencies[0], "max_hz": frequencies[-1]},
        "reduced_chi_squared": result.checks.reduced_chi_squared,
        "span_yr": array_span(statistic.pulsars) / YEAR,
        "pulsars": [
            row
            | {
                "position": pulsar.position.tolist(),
                "noise_model": list(noise_of(pulsar).description),
            }
            for row, pulsar in zip(pulsars, statistic.pulsars, strict=True)
        ],
        "notes": list(notes),
        "settings": settings.model_dump(exclude_unset=True)
        | {"nside": settings.nside, "seed": settings.seed},
        "software": software(),
        **extra,
    }
    write_rows(folder / "frequencies.csv", rows)
    write_rows(folder / "pulsars.csv", [row | {"name": _as_text(row["name"])} for row in pulsars])
    write_map(folder / "skymap.fits", best_map.frequency, {"TWO_F": 2 * best_map.values})
    write_record(folder / "search.json", record)
    return read_record(folder / "search.json")


def _frequency_rows(result: SearchResult) -> list[dict[str, Any]]:
    statistic, (sources, f) = result.scan.statistic, zip(*result.scan.peaks, strict=True)
    columns = {
        "two_f": 2 * np.array(f),
        "two_f_standard": np.array([2 * f for _, f in result.standard.peaks]),
        "absorbed": statistic.absorbed([source.frequency for source in sources]),
        "two_fp": 2 * result.fp,
        "fp_false_alarm": chdtrc(2 * len(statistic.pulsars), 2 * result.fp),
    }
    if result.drawn_f is not None:
        columns |= {
            key: 2 * np.quantile(result.drawn_f, q, axis=0) for key, q in _QUANTILES.items()
        }
    return [
        describe_source(source) | {key: values[index].item() for key, values in columns.items()}
        for index, source in enumerate(sources)
    ]


def _pulsar_rows(result: SearchResult) -> list[dict[str, Any]]:
    checks = result.checks
    return [
        {
            "name": pulsar.name,
            "toas": pulsar.toas.size,
            "chi_squared": fit.chi_squared,
            "degrees_of_freedom": fit.degrees_of_freedom,
            "reduced_chi_squared": fit.chi_squared / fit.degrees_of_freedom,
            "two_f_without": 2 * float(f),
            "carries_candidate": carries,
        }
        for pulsar, fit, f, carries in zip(
            result.scan.statistic.pulsars,
            checks.fits,
            checks.f_without,
            checks.carries,
            strict=True,
        )
    ]


def _as_text(name: str) -> str:
    """Such that a spreadsheet does not take it for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _follow_up(result: SearchResult) -> dict[str, Any]:
    found: dict[str, Any] = dict.fromkeys(["background_fit", "false_alarm", "sources"])
    found["noise_samples"] = result.draws and result.draws.description
    if fit := result.background_fit:
        low, high = fit.interval
        found["background_fit"] = {
            "amplitude_low": low,
            "amplitude_high": high if math.isfinite(high) else None,
            "log_likelihood": fit.log_likelihood,
        }
    if null := result.null:
        count = len(null.maxima)
        found["false_alarm"] = {
            # The simulations were searched on the grid, so the data's grid maximum is compared.
            **null.false_alarm(result.scan.best_map.values.max())._asdict(),
            "simulations": count,
            "two_f_at_1_percent": 2 * null.threshold(0.01) if count >= 99 else None,
        }
    if sources := result.source_fit:
        found["sources"] = {
            "found": [describe_source(source) for source in sources.sources],
            "two_f": 2 * sources.f,
            "two_f_gains": [2 * gain for gain in sources.gains],
        }
    return found
