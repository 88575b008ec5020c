"""The stage that fits each pulsar's own noise, or gathers the fits that the workflow has made."""

import warnings

from ptafstat._errors import InputError
from ptafstat._files.names import pulsar_key
from ptafstat._files.noise.model_file import StatedModel
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.pulsar_noise.fit import fit_quietly
from ptafstat._inference.pulsar_noise.records import (
    Record,
    record_of,
    summary_of,
    write_dictionary,
    write_tables,
)
from ptafstat._machine import for_each
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.pulsar import Pulsar
from ptafstat._search.analysis import Analysis, Row, is_to_be_fitted
from ptafstat._search.describe import by_epoch
from ptafstat._search.stage_table import PULSAR_NOISE

_FEWEST_PULSARS = 3  # to localise a source


def fit_pulsars(analysis: Analysis) -> Row:
    """Write pulsar_noise.json, and the tables of terms, values, outliers and residuals."""
    if not (records := _records(analysis)):
        return {}
    notes = ArrayNotes()
    fitted = [record for record in records if "failure" not in record]
    failures = [record["failure"] for record in records if "failure" in record]
    failed = {record["name"] for record in records if "failure" in record}
    if len({pulsar_key(p.name) for p in analysis.parts if p.name not in failed}) < _FEWEST_PULSARS:
        raise InputError(f"the noise of too few pulsars could be fitted: {some_of(failures, 3)}")
    for record in records:
        if "failure" in record:
            cause = record["failure"].removeprefix(f"{record['name']}: ")
            notes.add(f"left out of the search, as its noise fit failed: {cause}", record["name"])
        for text in record.get("notes", ()):
            notes.add(text, record["name"])
    if counts := {r["name"]: len(r["outliers"]) for r in fitted if r["outliers"]}:
        most = some_of(sorted(counts, key=lambda name: -counts[name]))
        notes.add(
            f"{sum(counts.values())} outlying TOA(s) of {most} are left out; see outliers.csv"
        )
    for line in notes.lines():
        warnings.warn(line, stacklevel=2)
    write_dictionary(analysis.folder / PULSAR_NOISE, fitted, analysis.noise_model)
    write_tables(analysis.folder, fitted)
    epochs = [row for record in fitted for row in record.pop("epochs", [])]
    write_rows(analysis.folder / "residuals.csv", epochs, ["pulsar", "mjd", "residual", "fitted"])
    return {"pulsars": list(map(summary_of, fitted)), "failed": failures, "fits": fitted}


def fitted_record(pulsar: Pulsar, model: StatedModel | None) -> Record:
    """The record of its fit, or only its name and a `failure`, so that other pulsars go on."""
    try:
        fit = fit_quietly(pulsar, model)
    except InputError as error:
        return {"name": pulsar.name, "failure": str(error)}
    means = by_epoch(fit.residuals)
    epochs = means.iloc[:, :2].assign(pulsar=pulsar.name, fitted=means.iloc[:, 2:].sum(axis=1))
    return record_of(fit) | {"epochs": epochs.to_dict("records")}


def _records(analysis: Analysis) -> list[Record]:
    pulsars = [p for p in analysis.parts if is_to_be_fitted(p, analysis.settings)]
    jobs = map(read_record, analysis.pulsar_fits)
    made = {(job["data"], pulsar_key(r["name"])): r for job in jobs for r in job["fits"]}
    keys = {p.name: (p.measured.releases[0].origin, pulsar_key(p.name)) for p in pulsars}
    if all(key in made for key in keys.values()):
        return [_renamed(made[key], name) for name, key in keys.items()]
    advance, model = analysis.progress("Fitting pulsars", len(pulsars)), analysis.noise_model

    def fitted(pulsar: Pulsar) -> Record:
        record = fitted_record(pulsar, model)
        advance(1)
        return record

    return for_each(fitted, pulsars)


def _renamed(record: Record, name: str) -> Record:
    """A job sees one file, so it does not know that its pulsar is a part of a joined one."""
    changed, old = record | {"name": name}, record["name"]
    if "failure" not in record:
        for kind in "noise", "errors":
            changed[kind] = {name + key.removeprefix(old): v for key, v in record[kind].items()}
        changed["epochs"] = [row | {"pulsar": name} for row in record["epochs"]]
    return changed
