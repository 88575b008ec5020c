"""A pulsar's fit as plain values: for files, for tables, and to give the pulsar back its noise."""

import json
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._files.noise.building import with_terms
from ptafstat._files.noise.conventions import Conventions, terms_of
from ptafstat._files.noise.dictionary import MODEL, OUTLIERS, RED, parse_terms
from ptafstat._files.noise.model_file import StatedModel
from ptafstat._files.storing.atomic import write_text
from ptafstat._files.storing.results import read_rows, write_rows
from ptafstat._inference.pulsar_noise.fit import FITTED, PulsarFit
from ptafstat._physics.noise_terms import KINDS, OneVariance, Red
from ptafstat._physics.pulsar import Pulsar, noise_changed, without_noise

Record = dict[str, Any]

TERMS, VALUES, OUTLIER_TABLE = "noise_terms.csv", "noise_values.csv", "outliers.csv"
_COLUMNS = {
    TERMS: ("pulsar", "term", "kind", "evidence", "needed", "kept", "reason"),
    VALUES: ("pulsar", "key", "value", "error"),
    OUTLIER_TABLE: ("pulsar", "index", "mjd", "freq_mhz", "backend", "raw_residual", "sigmas"),
}


def record_of(fit: PulsarFit) -> Record:
    def rows(table: Any) -> list[Record]:
        return [
            {key: None if isinstance(v, float) and math.isnan(v) else v for key, v in row.items()}
            for row in table.to_dict("records")
        ]

    outliers = fit.residuals.iloc[fit.outliers].reset_index()
    return {
        "name": fit.pulsar.name,
        "toas": len(fit.residuals),
        "converged": fit.converged,
        "reduced_chi_squared": fit.reduced_chi_squared,
        "noise": fit.noise,
        "errors": fit.errors,
        "terms": rows(fit.terms),
        "outliers": rows(outliers[list(_COLUMNS[OUTLIER_TABLE][1:])]),
        "notes": list(fit.notes),
    }


def summary_of(record: Record) -> Record:
    """A short record, with the count of its outliers and the names of its processes and events."""
    kept = [row for row in record["terms"] if row["kept"]]
    return {key: record[key] for key in ("name", "toas", "converged", "reduced_chi_squared")} | {
        "outliers": len(record["outliers"]),
        "terms": [row["term"] for row in kept if not issubclass(KINDS[row["kind"]], OneVariance)],
    }


def write_dictionary(path: Path, records: Sequence[Record], model: StatedModel | None) -> None:
    """Write fits for `--noise` and for enterprise, which skips keys that are no parameters."""
    entries: dict[str, Any] = {}
    for record in records:
        entries |= record["noise"]
        if listed := [[o["mjd"], o["freq_mhz"], o["raw_residual"]] for o in record["outliers"]]:
            entries[f"{record['name']}_{OUTLIERS}"] = listed
        if model:
            entries[f"{record['name']}_{MODEL}"] = model.name
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def write_tables(folder: Path, records: Sequence[Record], others: Collection[str] = ()) -> None:
    """The rows of the pulsars named in `others` stay as they are in the folder's tables."""

    def values(record: Record) -> Iterable[Record]:
        for key, error in record["errors"].items():
            yield {"key": key, "value": record["noise"][key], "error": error}

    sources = {TERMS: lambda r: r["terms"], VALUES: values, OUTLIER_TABLE: lambda r: r["outliers"]}
    for name, rows_of in sources.items():
        rows = [{"pulsar": each["name"], **row} for each in records for row in rows_of(each)]
        if others and (folder / name).exists():
            rows += [row for row in read_rows(folder / name) if row["pulsar"] in others]
        write_rows(folder / name, sorted(rows, key=lambda row: row["pulsar"]), _COLUMNS[name])


def for_the_array(pulsar: Pulsar, record: Record, model: StatedModel | None) -> Pulsar:
    """The pulsar with the noise of its record, less its outliers, for a fit of the array.

    That samples the red noise afresh. So unless a model gave it modes, it gets the array's span,
    on which a short pulsar's modes do not widen the band of all the others.
    """
    raw = without_noise(pulsar)
    stated = model.terms_for(raw) if model else []
    if left_out := [outlier["index"] for outlier in record["outliers"]]:
        raw = raw.select(np.delete(np.arange(raw.toas.size), left_out))
    conventions, entries = Conventions(), parse_terms(raw.name, record["noise"], stated)
    terms = terms_of(raw, entries, stated, conventions)
    if "components" not in entries.of(RED):
        terms = [
            replace(t, span="array") if isinstance(t, Red) and t.is_red_noise else t for t in terms
        ]
    fitted = with_terms(raw, terms, conventions.notes, entries.at_telescope)
    description = *fitted.own_noise.description, FITTED
    return noise_changed(fitted, description=description, background=pulsar.own_noise.background)
