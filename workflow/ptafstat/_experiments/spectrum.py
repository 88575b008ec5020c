"""Draws of the binary population, and the broken power law that fits what is not resolved."""

from functools import partial
from typing import Any

import numpy as np

from ptafstat._config.workflow import SpectrumSettings
from ptafstat._experiments.design import random_stream
from ptafstat._physics.population import AgnosticModel, fit_broken_power_law
from ptafstat._physics.spectra import BrokenPowerLaw, PowerLaw, mode_frequencies
from ptafstat._physics.units import NANO, YEAR


def population_spectra(
    model: AgnosticModel, settings: SpectrumSettings, seed: int
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A row for each realisation and bin, and a record of the mean spectrum and its fits."""
    span = settings.span_yr * YEAR
    frequencies = mode_frequencies(settings.bins, span)
    draws = np.array(
        [
            model.draw(frequencies, span, random_stream(seed, "spectrum", index, "population"))
            for index in range(settings.realisations)
        ]
    )
    loudest, unresolved = draws[:, 0] * np.sqrt(frequencies * span), draws[:, 1]
    rows = [
        {"realisation": index, "frequency_hz": frequency, "loudest_hc": one, "unresolved_hc": rest}
        for index in range(settings.realisations)
        for frequency, one, rest in zip(frequencies, loudest[index], unresolved[index], strict=True)
    ]
    mean = np.sqrt(np.mean(unresolved**2, axis=0))  # power is what adds
    paper = BrokenPowerLaw(
        settings.amplitude,
        break_frequency=settings.break_frequency_nhz * NANO,
        break_index=settings.break_index,
    )
    refit = partial(fit_broken_power_law, frequencies, mean, settings.amplitude)
    curves = {"paper": paper, "fit": refit(), "fit_index_held": refit(settings.break_index)}
    return rows, {
        "population_amplitude": model.amplitude(),
        "amplitude": settings.amplitude,
        "frequency_hz": frequencies.tolist(),
        "rms_unresolved_hc": mean.tolist(),
        "power_law_hc": PowerLaw(settings.amplitude).characteristic_strain(frequencies).tolist(),
        **{
            name: {
                "break_frequency_nhz": curve.break_frequency / NANO,
                "break_index": curve.break_index,
                "hc": curve.characteristic_strain(frequencies).tolist(),
            }
            for name, curve in curves.items()
        },
    }
