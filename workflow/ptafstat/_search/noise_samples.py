"""Repeat a scan over draws of the red noise and the background."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._files.noise.building import fitted_background
from ptafstat._files.noise.chain import read_chain
from ptafstat._files.noise.conventions import NEGATIVE_GAMMA
from ptafstat._files.noise.dictionary import RED, checked, is_red_noise_key, parse_terms
from ptafstat._files.noise.files import require_one_background, sort_keys
from ptafstat._files.noise.layers import errors_name
from ptafstat._inference.detection.significance import highest_on_sky
from ptafstat._machine import for_each
from ptafstat._notes import ArrayNotes, some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.sky import healpix_directions
from ptafstat._physics.spectra import PowerLaw, alpha_from_gamma
from ptafstat._statistic.likelihood import Likelihood, NoiseState


@dataclass(frozen=True)
class ChainRows:
    """The noise in the rows that are used, and how they were chosen."""

    states: list[NoiseState]
    description: dict[str, Any]


def read_draws(pulsars: Sequence[Pulsar], settings: SearchSettings) -> ChainRows:
    """Each is laid over the pulsars' noise model, as a joint fit's dictionary would be."""
    path = settings.noise_samples
    assert path is not None
    chain, notes = (
        read_chain(path, settings.burn_in, settings.noise_draws, settings.chain_model),
        ArrayNotes(),
    )
    column_of, held = _standard_keys(list(chain.draws[0][1]), pulsars)
    found, fitted = sort_keys(column_of, [p.name for p in pulsars]), fitted_background(pulsars)
    red = {
        name: [key for key in keys if is_red_noise_key(key[len(name) + 1 :])]
        for name, keys in found.pulsars.items()
    }
    # A common process that stayed in the pulsars would count twice.
    free = set() if "none" in fitted else settings.open_background_parameters()
    if "log10_A" in free:
        require_one_background(found, path, strict=chain.has_models)
    common = {parameter: key for parameter, key in found.background.items() if parameter in free}
    varied = [*common.values(), *(key for keys in red.values() for key in keys)]
    if not varied:
        raise InputError(
            f"{path}: no column can be varied; it needs PULSAR_red_noise_log10_A and _gamma of "
            "these pulsars, or a gw_log10_A that the options leave open"
        )

    own = [key for keys in found.pulsars.values() for key in keys]
    known = *found.background.values(), *found.strays, *own
    if fixed := [*(column_of[key] for key in known if key not in varied), *held]:
        notes.add(
            f"{path}: only red noise and the background's open parameters are varied, and not "
            f"{some_of(fixed, 10)}"
        )
    if others := list(dict.fromkeys(found.other_pulsars)):
        notes.add(f"{path}: columns of {len(others)} other pulsar(s) are not used")
    if absent := [name for name, keys in red.items() if not keys]:
        notes.add(f"{path} has no red noise for these, so theirs is the same in each draw", *absent)

    states = []
    for place, cells in chain.draws:
        row = {key: cells[column] for key, column in column_of.items()}
        drawn = {name: checked(place, key, name, row[key]) for name, key in common.items()}
        with errors_name(place):
            processes = [_red_noise(p, {k: row[k] for k in red[p.name]}, notes) for p in pulsars]
        states.append(NoiseState(settings.background(fitted | drawn), processes))
    for line in notes.lines():
        warnings.warn(line, stacklevel=2)
    counts = {"rows": chain.rows, "burn_in_rows": chain.burn_in, "draws": len(states)}
    return ChainRows(
        states, {"chain": path, **counts, "varied": [column_of[key] for key in varied]}
    )


def _standard_keys(
    columns: list[str], pulsars: Sequence[Pulsar]
) -> tuple[dict[str, str], list[str]]:
    """The column of each key, and those that an enterprise model says are of other processes."""
    standard = {k: v for pulsar in pulsars for k, v in pulsar.own_noise.standard_keys.items()}
    column_of = {column: column for column in columns if column not in standard}
    column_of |= {standard[column]: column for column in columns if standard.get(column)}
    return column_of, [column for column in columns if column not in column_of.values()]


def _red_noise(pulsar: Pulsar, entries: dict[str, Any], notes: ArrayNotes) -> RedNoise | None:
    own = pulsar.own_noise.red_noise
    if not (drawn := parse_terms(pulsar.name, entries).of(RED)):
        return own
    if own is None:
        # As a joint fit does, a chain gives red noise to a pulsar whose dictionary had none.
        if pulsar.own_noise.standard_keys and (reason := pulsar.own_noise.no_red_fit):
            raise InputError(f"{pulsar.name}: {reason}; leave it out")
        if missing := {"log10_A", "gamma"} - set(drawn):
            raise InputError(f"{pulsar.name}: its red noise has no {missing.pop()}; add that")
        own = RedNoise(PowerLaw(0), pulsar.own_noise.red_modes)
    if drawn.get("gamma", 0) < 0:
        notes.add(NEGATIVE_GAMMA, pulsar.name)
    spectrum = PowerLaw(
        10 ** drawn["log10_A"] if "log10_A" in drawn else own.spectrum.amplitude,
        alpha_from_gamma(abs(drawn["gamma"])) if "gamma" in drawn else own.spectrum.alpha,
    )
    return replace(own, spectrum=spectrum)


def highest_f(
    likelihood: Likelihood,
    draws: ChainRows,
    frequencies: Array,
    nside: int,
    advance: Callable[[int], object],
) -> Array:
    """The highest F over the sky, shape (draws, frequencies)."""
    sky = healpix_directions(nside)

    def scanned(state: NoiseState) -> Array:
        highest = highest_on_sky(likelihood.under(*state), frequencies, sky)
        advance(1)
        return highest

    return np.array(for_each(scanned, draws.states))
