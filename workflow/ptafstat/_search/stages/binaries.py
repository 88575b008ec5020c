"""The stage that finds the peaks with evidence, by the loop that adds sources."""

import numpy as np

from ptafstat._inference.detection.peaks_found import find_peaks
from ptafstat._inference.joint.peaks import MOST_SOURCES, Sought
from ptafstat._inference.noise.noise_fit import rough_draws, warm_chains
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.noise_check import noise_failure
from ptafstat._search.progress import by_share


def find_binaries(analysis: Analysis) -> Row:
    """Run the loop that adds sources, unless the noise model has failed: every peak would pass."""
    settings, likelihood = analysis.settings, analysis.given
    rng = np.random.default_rng([settings.seed, 2])
    progress = by_share(analysis.progress, "Seeking binaries")
    if settings.fit_noise:
        noise = rough_draws(likelihood, warm_chains(likelihood, rng, True, analysis.noise_prior))
    else:
        noise = analysis.marginalised
    if failure := noise_failure(noise.likelihood, analysis.band[1]):
        return {"peaks": [], "noise_failure": failure}
    most = MOST_SOURCES if settings.resolve else 1
    sought = Sought(analysis.band, likelihood.span, settings.evolving, settings.h0_max, most)
    found = find_peaks(noise, sought, rng, progress)
    progress(1)
    return {
        "peaks": [peak.as_record() for peak in found.peaks],
        "noise_failure": None,
        "ln_bayes_factor_band": found.ln_bayes_factor,
        "likeliest_hz": found.likeliest_bin,
        "second_peak_hz": found.left_over,
    }
