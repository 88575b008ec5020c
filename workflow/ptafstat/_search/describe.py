"""Sources, backgrounds and residuals as they stand in records and tables."""

import math
from typing import Any

from ptafstat._physics.binary import Source
from ptafstat._physics.spectra import Background, gamma_from_alpha

_EPOCH_GAP = 0.25  # days; TOAs that are closer belong to one visit to the pulsar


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


def by_epoch(toas: Any) -> Any:
    """Each epoch's weighted mean of a fit's residuals and delays in s, without the outliers."""
    kept = toas[~toas["outlier"]].sort_values("mjd")
    weights, epoch = kept["error"] ** -2, (kept["mjd"].diff() > _EPOCH_GAP).cumsum()
    delays = kept.columns[kept.columns.get_loc("outlier") + 1 :]
    sums = kept[["mjd", "residual", *delays]].mul(weights, axis=0).groupby(epoch).sum()
    return sums.div(weights.groupby(epoch).sum(), axis=0)
