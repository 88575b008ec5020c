"""Sources, backgrounds and names as they stand in records and tables."""

import math
from typing import Any

from ptafstat._physics.binary import Source
from ptafstat._physics.spectra import Background, gamma_from_alpha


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
