"""A realisation's posterior: with steady or evolving binaries, and known or fitted noise."""

import warnings
from typing import Any

import numpy as np

from ptafstat._config.point import ends
from ptafstat._experiments.design import Setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.joint.source_posterior import marginal_posterior
from ptafstat._inference.joint.threshold import is_detected
from ptafstat._inference.noise.noise_fit import fit_likelihood
from ptafstat._inference.noise.noise_model import NoisePrior
from ptafstat._inference.source.aims import FITTED_REALISATION, REALISATION
from ptafstat._inference.source.posterior import Posterior, doubts, under_prior
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.stopping_rule import sample
from ptafstat._physics.binary import H0_MAX, H0_PER_STRAIN, Source
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood

_CREDIBLE = 0.9  # the level at which sky regions are customarily quoted
_NOISE_DRAWS = 100  # effective ones, which give a credible level to 0.05


def posterior_columns(
    realisation: Realisation, setup: Setup, likelihood: Likelihood
) -> tuple[Source, dict[str, Any]]:
    """The best source, and the row's columns that only a posterior has."""
    (truth,), prior = realisation.searched(setup), _source_prior(setup)
    rng = realisation.stream("posterior")
    noise_columns: dict[str, Any]
    if setup.series.fit_noise:
        found, noise_columns, reasons = _under_fitted_noise(setup, likelihood, prior, rng)
    else:
        distances = realisation.measured_distances(setup) if prior.chirp_mass else None
        by_draw = ProductsByDraw([likelihood], prior.up_to, distances=distances)
        found = sample(by_draw, prior, rng, REALISATION)
        noise_columns, reasons = {}, []
    converged = found.converged and not reasons
    # A prior that the source was drawn from is meant to bound it.
    is_drawn = setup.point.source.max_strain is not None
    reasons += doubts(found, of_bounds=not is_drawn)
    for reason in reasons:
        warnings.warn(f"in the rows marked `doubted`, {reason}", stacklevel=2)
    return found.best, _levels(found, truth) | noise_columns | {
        "ln_bayes_factor": under_prior(found, "uniform").ln_bayes_factor,
        "doubted": int(bool(reasons)),
        "converged": int(converged),
        "ln_bayes_factor_log_uniform": under_prior(found, "log-uniform").ln_bayes_factor,
    }


def _source_prior(setup: Setup) -> SourcePrior:
    """The prior of the fit. It has pulsar terms, and a range, if the source does."""
    source, series = setup.point.source, setup.series
    lightest, heaviest = np.multiply(series.chirp_mass_range(source), SOLAR_MASS).tolist()
    return SourcePrior(
        (setup.point.frequency, setup.point.frequency),
        source.pulsar_terms,
        chirp_mass=(lightest, heaviest) if series.statistic == "evolving" else None,
        h0_max=source.max_strain * H0_PER_STRAIN if source.max_strain else H0_MAX,
        kind="log-uniform" if series.fit_noise and not source.max_strain else "uniform",
    )


def _under_fitted_noise(
    setup: Setup, likelihood: Likelihood, prior: SourcePrior, rng: np.random.Generator
) -> tuple[Posterior, dict[str, Any], list[str]]:
    """The source's posterior, the columns of the background's amplitude, and doubts on the fit."""
    # The fit's amplitude is at 1/yr, and the config's at its reference frequency.
    settings = setup.point.background
    to_one_per_year = settings.reference_frequency_per_yr**-settings.alpha
    noise_prior = _noise_prior(setup, to_one_per_year)
    fit = fit_likelihood(likelihood, rng, effective_draws=_NOISE_DRAWS, prior=noise_prior)
    found, with_source = marginal_posterior(fit, prior, rng, FITTED_REALISATION)
    # As in a search, the noise is that fitted with the source only if that is detected.
    if with_source and is_detected(found.ln_bayes_factor):
        fit = with_source
    amplitudes = 10 ** fit.samples["gw_log10_A"].to_numpy() / to_one_per_year
    low, median, high = np.quantile(amplitudes, [0.16, 0.5, 0.84]).tolist()
    columns = {
        "amplitude": median,
        "amplitude_low": low,
        "amplitude_high": high,
        "amplitude_true": setup.amplitude,
        "amplitude_level": float(np.mean(amplitudes < setup.amplitude)),
    }
    return found, columns, [] if fit.converged else ["the noise fit has not converged"]


def _noise_prior(setup: Setup, to_one_per_year: float) -> NoisePrior:
    """The ranges that the config draws from, and the usual prior for what it does not draw."""
    ranges = {}
    if drawn := setup.point.background.amplitude_range:
        ranges["amplitude"] = np.log10(np.multiply(drawn, to_one_per_year))
    array = setup.pool.settings
    if not (setup.pool.listed or array.changes):
        if len(set(ends(array.red_amplitude))) > 1:
            ranges["red_amplitude"] = np.log10(array.red_amplitude)
        if len(set(ends(array.red_gamma))) > 1:
            ranges["red_gamma"] = np.array(array.red_gamma)
    return NoisePrior(**{key: (float(low), float(high)) for key, (low, high) in ranges.items()})


def _levels(found: Posterior, truth: Source) -> dict[str, Any]:
    """The credible levels at which the truth lies. They are uniform if the posterior is right."""
    if not truth.strain:
        return {}
    level, samples = float(found.credible_level(truth.theta, truth.phi)), found.samples
    columns = {
        "region_holds_source": int(level <= _CREDIBLE),
        "region_deg2": found.area_deg2(_CREDIBLE),
        "sky_level": level,
        "h0_level": float(np.mean(samples["h0"] < truth.h0)),
    }
    if truth.chirp_mass and "chirp_mass" in samples:
        columns |= {
            "chirp_mass_msun": samples["chirp_mass"].median() / SOLAR_MASS,
            "chirp_mass_true_msun": truth.chirp_mass / SOLAR_MASS,
            "chirp_mass_level": float(np.mean(samples["chirp_mass"] < truth.chirp_mass)),
        }
    return columns
