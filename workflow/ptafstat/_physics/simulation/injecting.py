"""Add sources to pulsars that already have their data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ptafstat._errors import InputError
from ptafstat._physics.binary import Source
from ptafstat._physics.distance import UNKNOWN
from ptafstat._physics.measurements import whole_name
from ptafstat._physics.pulsar import Pulsar


def inject(
    pulsars: Iterable[Pulsar],
    sources: Iterable[Source],
    seed: int | np.random.Generator | None = None,
) -> list[Pulsar]:
    """New pulsars, whose residuals also hold the Earth and pulsar terms of some sources.

    Parameters
    ----------
    pulsars
        They keep their noise models. Each one's distance is drawn once for all the sources, from
        the prior that a search has: a normal about its `distance`, cut at zero.
    sources
        A search gives an evolving binary's frequency and h0 at the middle of the span. To compare
        those, make that its `epoch`.
    seed
        Of the distances.
    """
    pulsars = list(pulsars) if isinstance(pulsars, Iterable) else [pulsars]
    if not all(isinstance(pulsar, Pulsar) for pulsar in pulsars):
        raise InputError("give a list of Pulsar objects; read_pulsars makes them from files")
    sources = list(sources) if isinstance(sources, Iterable) else [sources]
    if not all(isinstance(source, Source) for source in sources):
        raise InputError("sources must be a list of Source objects, such as [source]")
    return with_sources(pulsars, sources, draw_distances(pulsars, np.random.default_rng(seed)))


def draw_distances(pulsars: Sequence[Pulsar], rng: np.random.Generator) -> dict[str, float]:
    """A distance in m from each pulsar's prior, by its name."""
    distances = {}
    for pulsar in pulsars:
        while (distance := rng.normal(*pulsar.distance or UNKNOWN)) <= 0:
            pass
        distances[whole_name(pulsar.name)] = distance
    return distances


def with_sources(
    pulsars: Sequence[Pulsar], sources: Sequence[Source], distances: Mapping[str, float]
) -> list[Pulsar]:
    """The pulsars with the sources added, for `distances` in m by name."""
    changed = []
    for pulsar in pulsars:
        seen_from = pulsar.position, pulsar.toas, distances[whole_name(pulsar.name)]
        waves = sum(source.residuals(*seen_from) for source in sources)
        changed.append(replace(pulsar, residuals=pulsar.residuals + waves))
    return changed
