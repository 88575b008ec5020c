"""The stage that samples the background's power in each bin."""

import warnings

import numpy as np

from ptafstat._files.storing.results import write_rows
from ptafstat._inference.noise.free_spectrum import spectrum_of
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.progress import by_share
from ptafstat._search.stage_table import CEFFYL_FOLDER, SPECTRUM_CHAIN


def free_spectrum(analysis: Analysis) -> Row:
    """Write free_spectrum.csv, and the folder that ceffyl loads."""
    progress, signal = by_share(analysis.progress, "Free spectrum"), analysis.fitted_signal
    rng = np.random.default_rng(analysis.settings.seed)
    found = spectrum_of(analysis.given, rng, signal, progress=progress)
    progress(1)
    for doubt in found.doubts():
        warnings.warn(doubt, stacklevel=2)
    if signal:
        warnings.warn(
            "the free spectrum is that of the data less the binaries that were found; "
            "in their own bins it is rough, and leans towards the power law",
            stacklevel=2,
        )
    write_rows(analysis.folder / SPECTRUM_CHAIN, found.samples.to_dict("records"))
    found.to_ceffyl(analysis.folder / CEFFYL_FOLDER)
    columns = "frequency_hz", "log10_rho_q05", "log10_rho_q50", "log10_rho_q95"
    rows = np.column_stack([found.frequencies, found.quantiles()]).tolist()
    return {
        "bins": [
            dict(zip(columns, row, strict=True)) | {"ln_bayes_factor": ln_b}
            for row, ln_b in zip(rows, found.ln_bayes_factors.tolist(), strict=True)
        ],
        "converged": found.converged,
        "effective_draws": found.effective_draws,
        "sources_subtracted": signal is not None,
    }
