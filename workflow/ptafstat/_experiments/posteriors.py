"""A realisation's posterior: with steady or evolving binaries, and known or fitted noise."""

import warnings
from typing import Any

import numpy as np

from ptafstat._experiments.design import Setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.ensemble import Ensemble
from ptafstat._inference.posterior_summary import Posterior, doubts
from ptafstat._inference.sampling import sample, under_prior
from ptafstat._inference.source_prior import SourcePrior
from ptafstat._physics.binary import H0_MAX, H0_PER_STRAIN, Source
from ptafstat._physics.units import SOLAR_MASS
from ptafstat._statistic.likelihood import Likelihood

_CREDIBLE = 0.9
_EFFORT = 0.25  # realisations differ by far more than a posterior's Monte Carlo error


def posterior_columns(
    realisation: Realisation, setup: Setup, likelihood: Likelihood
) -> tuple[Source, dict[str, Any]]:
    """The best source, and the row's columns that only a posterior has."""
    (truth,), prior = realisation.targets(setup), _source_prior(setup)
    rng = realisation.stream("posterior")
    distances = realisation.measured_distances(setup) if prior.chirp_mass else None
    found = sample(Ensemble([likelihood], prior.up_to, distances=distances), prior, rng, _EFFORT)
    # A prior that the source was drawn from is meant to bound it.
    is_drawn = setup.point.source.max_strain is not None
    reasons = [text for text in doubts(found) if not (is_drawn and text.startswith("the prior"))]
    for reason in reasons:
        warnings.warn(f"in the rows marked `doubted`, {reason}", stacklevel=2)
    return found.best, _levels(found, truth) | {
        "ln_bayes_factor": under_prior(found, "uniform").ln_bayes_factor,
        "doubted": int(bool(reasons)),
        "converged": int(found.converged),
        "ln_bayes_factor_log_uniform": under_prior(found, "log-uniform").ln_bayes_factor,
    }


def _source_prior(setup: Setup) -> SourcePrior:
    """It has pulsar terms if the source does, and the source's prior if that has one."""
    source, series = setup.point.source, setup.series
    lightest, heaviest = np.multiply(series.chirp_mass_range(source), SOLAR_MASS).tolist()
    return SourcePrior(
        (setup.point.frequency, setup.point.frequency),
        source.pulsar_terms,
        chirp_mass=(lightest, heaviest) if series.statistic == "evolving" else None,
        h0_max=source.max_strain * H0_PER_STRAIN if source.max_strain else H0_MAX,
    )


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
