"""The stage that fits red noise and background, and asks whether the background is correlated."""

import json
import math
import warnings

import numpy as np

from ptafstat._files.storing.atomic import write_text
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.detection.peaks_found import binaries_in
from ptafstat._inference.joint.gibbs import fit_given
from ptafstat._inference.noise.noise_fit import FittedNoise
from ptafstat._inference.noise.optimal_statistic import (
    OptimalStatistic,
    can_tell_apart,
    fit_patterns,
)
from ptafstat._inference.noise.quiet_draws import with_quiet_pulsars
from ptafstat._inference.source.screened_rule import FEWEST_PULSARS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.progress import by_share
from ptafstat._search.stage_table import BEST_NOISE, NOISE_CHAIN

_PHASE_SHIFTS = 1999  # the least p-value is then 5e-4
_TOGETHER = ["hd", "monopole", "dipole"]


def noise_fit(analysis: Analysis) -> Row:
    """Write noise_chain.csv, noise_best.json and correlations.csv."""
    progress, folder = by_share(analysis.progress, "Fitting the noise"), analysis.folder
    rng, prior = np.random.default_rng(analysis.settings.seed), analysis.noise_prior
    fit = fit_given(analysis.given, rng, prior, analysis.fitted_signal, progress)
    # Only the screen takes so many draws that they can spare some for this.
    is_screened = len(fit.likelihood.pulsars) >= FEWEST_PULSARS
    quiet = with_quiet_pulsars(fit, rng) if is_screened and not fit.signal else fit
    progress(1)
    for doubt in fit.doubts():
        warnings.warn(doubt, stacklevel=2)
    sources = [
        {
            "frequency_hz": one.frequency,
            "band_hz": one.prior.frequency,
            "epoch_mjd": analysis.epoch_mjd,
        }
        | {key: getattr(one, key) for key in ("ln_bayes_factor", "ln_bayes_factor_error")}
        for one in binaries_in(analysis.peaks)
    ]
    samples, optimal, together = fit.samples, *_optimal(fit, analysis.settings.seed)
    write_rows(folder / NOISE_CHAIN, samples.to_dict("records"))
    # A plain dictionary, without the format's version, which --noise would not understand.
    write_text(folder / BEST_NOISE, json.dumps(fit.best | _red_spans(fit), indent=2) + "\n")
    pairs = optimal.pairs.assign(angle=np.degrees(optimal.pairs["angle"]))
    write_rows(
        folder / "correlations.csv", pairs.rename(columns={"angle": "angle_deg"}).to_dict("records")
    )
    quantiles = samples.quantile([0.05, 0.5, 0.95]).set_axis(["q05", "q50", "q95"]).to_dict()
    compared = math.isfinite(fit.ln_bayes_factor)
    return {
        **{name: quantiles.pop(f"gw_{name}") for name in ("log10_A", "gamma")},
        "ln_bayes_factor": fit.ln_bayes_factor if compared else None,
        "ln_bayes_factor_error": fit.ln_bayes_factor_error if compared else None,
        "optimal_statistic": _estimate(optimal)
        | {
            "phase_shifts": _PHASE_SHIFTS,
            "together": {name: _estimate(one) for name, one in together.items()} or None,
        },
        "converged": bool(fit.converged),
        "effective_draws": fit.effective_draws,
        "fixed": fit.fixed,
        "at_bound": fit.at_bound,
        "pulsar_parameters": quantiles,
        "signal_draws": fit.signal_draws,
        "quiet_draws": None
        if quiet is fit
        else [np.asarray(quiet.parameters).tolist(), quiet.ln_weights.tolist()],
        "best_row": fit.best_row,
        "source": next(iter(sources), None),
        "further_sources": sources[1:],
        "omitted": [] if np.ptp(fit.parameters[:, -1], axis=0).any() else ["background"],
    }


def _red_spans(fit: FittedNoise) -> dict[str, float]:
    """Each red noise's span in s. Another dictionary beneath the best draw may state others."""
    each = zip(fit.likelihood.pulsars, fit.model.red, strict=True)
    return {f"{p.name}_red_noise_Tspan": red.span or fit.likelihood.span for p, red in each if red}


def _optimal(fit: FittedNoise, seed: int) -> tuple[OptimalStatistic, dict[str, OptimalStatistic]]:
    """Hellings-Downs alone, and the patterns together if the array can tell them apart."""
    groups = (
        [["hd"], _TOGETHER] if can_tell_apart(_TOGETHER, fit.likelihood.positions) else [["hd"]]
    )
    alone, *together = fit_patterns(fit, groups, _PHASE_SHIFTS, seed)
    return alone["hd"], together[0] if together else {}


def _estimate(found: OptimalStatistic) -> Row:
    return {key: getattr(found, key) for key in ("amplitude_squared", "error", "snr", "p_value")}
