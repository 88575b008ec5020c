"""Draw the binary population, and fit its unresolved spectrum."""

from pathlib import Path

from ptafstat._config.workflow import SpectrumSettings
from ptafstat._experiments.spectrum import population_spectra
from ptafstat._files.storing.atomic import write_record
from ptafstat._files.storing.results import write_rows
from ptafstat._physics.population import AgnosticModel


def run(
    table: Path,
    record: Path,
    model: AgnosticModel,
    settings: SpectrumSettings,
    seed: int,
) -> None:
    draws, fit = population_spectra(model, settings, seed)
    write_rows(table, draws)
    write_record(record, fit)
