"""Fit the own noise of the pulsar in one file, or of each in a residual table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._files.pulsars import read_pulsars
from ptafstat._files.storing.atomic import write_record
from ptafstat._notes import collected_notes
from ptafstat._search.analysis import is_to_be_fitted, reading_options, stated_model
from ptafstat._search.selection import selected
from ptafstat._search.stages.pulsar_noise import fitted_record


def run(data: Path, fits: Path, options: dict[str, Any]) -> None:
    settings = SearchSettings.model_construct(None, **options)
    model, reading = stated_model(settings), reading_options(settings)
    if model and reading["noise_model"]:  # its terms may be for other files' pulsars
        reading["noise_model"] = replace(model, skips_unmatched=True)
    # The search reads the same file, so it gives these notes and errors, for the whole array.
    with collected_notes():
        try:
            pulsars = selected(read_pulsars(data, **reading), settings)
        except InputError:
            pulsars = []
    records = [fitted_record(p, model) for p in pulsars if is_to_be_fitted(p, settings)]
    write_record(fits, {"data": str(data), "fits": records})
