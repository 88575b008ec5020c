"""Draw the binary population, and fit a broken power law to what is not resolved."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._config.workflow import SpectrumSettings
from ptafstat._experiments.design import random_stream
from ptafstat._files.storing.atomic import write_record
from ptafstat._files.storing.results import write_rows
from ptafstat._physics.population import AgnosticModel, fit_broken_power_law
from ptafstat._physics.spectra import BrokenPowerLaw, PowerLaw, mode_frequencies
from ptafstat._physics.units import NANO, YEAR


def run(
    table: Path, record: Path, model: AgnosticModel, settings: SpectrumSettings, seed: int
) -> None:
    """Write a row for each realisation and bin, and a record of the mean spectrum and its fits."""
    span = settings.span_yr * YEAR
    frequencies = mode_frequencies(settings.bins, span)
    indices = range(settings.realisations)
    streams = (random_stream(seed, "spectrum", index, "population") for index in indices)
    draws = np.array([model.draw(frequencies, span, rng) for rng in streams])
    loudest, unresolved = draws[:, 0] * np.sqrt(frequencies * span), draws[:, 1]
    rows = [
        {"realisation": index, "frequency_hz": frequency, "loudest_hc": one, "unresolved_hc": rest}
        for index in indices
        for frequency, one, rest in zip(frequencies, loudest[index], unresolved[index], strict=True)
    ]
    write_rows(table, rows)
    mean = np.sqrt(np.mean(unresolved**2, axis=0))  # power is what adds
    paper = BrokenPowerLaw(
        settings.amplitude,
        break_frequency=settings.break_frequency_nhz * NANO,
        break_index=settings.break_index,
    )
    refit = partial(fit_broken_power_law, frequencies, mean, settings.amplitude)
    curves = {"paper": paper, "fit": refit(), "fit_index_held": refit(settings.break_index)}
    found: dict[str, Any] = {
        "population_amplitude": model.amplitude(),
        "amplitude": settings.amplitude,
        "frequency_hz": frequencies.tolist(),
        "rms_unresolved_hc": mean.tolist(),
        "power_law_hc": PowerLaw(settings.amplitude).characteristic_strain(frequencies).tolist(),
    }
    for name, curve in curves.items():
        found[name] = {
            "break_frequency_nhz": curve.break_frequency / NANO,
            "break_index": curve.break_index,
            "hc": curve.characteristic_strain(frequencies).tolist(),
        }
    write_record(record, found)
