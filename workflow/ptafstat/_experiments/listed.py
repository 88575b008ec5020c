"""What a catalogue or a data set says of each pulsar, as a row."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ptafstat._config.point import Addition, ArraySettings
from ptafstat._errors import InputError
from ptafstat._files.tables.catalogue import read_catalogue
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.units import DAY, KPC, NANO, YEAR

# For each of a pulsar's quantities: the config's key, and its unit in SI.
KEYS = {
    "white_noise": ("white_noise_ns", NANO),
    "span": ("span_yr", YEAR),
    "cadence": ("cadence_days", DAY),
    "distance": ("distance_kpc", KPC),
    "red_amplitude": ("red_amplitude", 1.0),
    "red_gamma": ("red_gamma", 1.0),
}


class Listed(NamedTuple):
    """One pulsar of a file, in SI units. None is a gap, which the config fills."""

    name: str
    position: tuple[float, ...]
    white_noise: float | None = None
    span: float | None = None
    cadence: float | None = None
    distance: float | None = None
    red_amplitude: float | None = None
    red_gamma: float | None = None
    distance_error: float | None = None


def catalogue_rows(path: str) -> tuple[Listed, ...]:
    catalogue = read_catalogue(Path(path).expanduser())
    columns = np.array([getattr(catalogue, key) for key in Listed._fields[2:]]).T.tolist()
    return tuple(
        Listed(name, tuple(position), *(None if math.isnan(value) else value for value in row))
        for name, position, row in zip(
            catalogue.names, catalogue.positions.tolist(), columns, strict=True
        )
    )


def added_rows(addition: Addition, settings: ArraySettings, span: float) -> list[Listed]:
    """The pulsars that join an array of this `span` in s. A later one has a span below 0."""
    rows = []
    for row in catalogue_rows(addition.catalogue):
        for quantity in "white_noise", "cadence":
            key, unit = KEYS[quantity]
            if getattr(row, quantity) is None and (value := getattr(addition, key)):
                row = row._replace(**{quantity: value * unit})
            elif getattr(row, quantity) is None and key not in settings.model_fields_set:
                raise InputError(
                    f"{addition.catalogue}: {row.name} has no {key}; add that column, or give "
                    f"add: {{catalogue: ..., {key}: ...}}"
                )
        own = row.span or 0.0 if addition.from_yr is None else span - addition.from_yr * YEAR
        if own > span:
            raise InputError(
                f"{addition.catalogue}: {row.name} has a longer span than the array, "
                f"{span / YEAR:.3g} years; give from_yr"
            )
        rows.append(row._replace(span=own))
    return rows


def row_of(pulsar: Pulsar, end: float, settings: ArraySettings) -> Listed:
    """Its span reaches to the array's `end` in s."""
    cadence = float(np.ptp(pulsar.toas)) / max(pulsar.toas.size - 1, 1)
    row = Listed(
        pulsar.name, tuple(pulsar.position.tolist()), None, end - pulsar.toas.min(), cadence
    )
    if pulsar.distance is None or "distance_kpc" in settings.model_fields_set:
        return row
    error = None if "distance_error" in settings.model_fields_set else pulsar.distance[1]
    return row._replace(distance=pulsar.distance[0], distance_error=error)
