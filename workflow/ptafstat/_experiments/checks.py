"""Before anything is simulated: refuse what is impossible, and note what could mislead."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ptafstat._config.experiment import PAPER_EXPERIMENTS, SensitivitySettings
from ptafstat._config.point import ArraySettings, ends
from ptafstat._errors import InputError
from ptafstat._experiments.listed import KEYS
from ptafstat._experiments.pulsar_pool import PulsarPool
from ptafstat._files.tables.catalogue import below_a_nanosecond
from ptafstat._inference.source.source_prior import heaviest_chirp_mass
from ptafstat._notes import some_of
from ptafstat._physics.binary import inverse_coalescence_time
from ptafstat._physics.simulation.observing import TIMING_COLUMNS
from ptafstat._physics.units import NANO, SOLAR_MASS, YEAR

if TYPE_CHECKING:
    from ptafstat._experiments.design import Design, Setup

_ROUNDED_YEARS = 0.5  # by which a date that is meant as today may lie before the last TOA
NO_TIMING_MODEL = (
    "with no timing model to absorb it, the background's power below 1/(4T) is missing, so the "
    "lowest frequencies are too optimistic; set array.timing_model"
)


def note(name: str, *texts: str) -> None:
    """Warn of something in the experiment `name`."""
    for text in texts:
        warnings.warn(f"{name}: {text}", stacklevel=2)


def check_array(name: str, pool: PulsarPool, uses_distances: bool, swept: str | None) -> None:
    """Check one series' pulsars. `swept` is the key that a sweep overrules, if any."""
    settings, has_red = pool.settings, pool.bounds("red_amplitude").any()
    if "red_gamma" in settings.model_fields_set and not has_red:
        raise InputError(f"{name}: array.red_gamma needs red noise; give red_amplitude too")
    unchanged = replace(pool, settings=settings.model_copy(update={"changes": ()}))
    for change in settings.changes:
        if change.scale.red_amplitude is not None or change.replace.red_gamma is not None:
            red = pool.bounds("red_amplitude") + unchanged.bounds("red_amplitude")
            if not red[:, pool.rows_of(change)].any():
                raise InputError(
                    f"{name}: those pulsars have no red noise to change; give a red_amplitude"
                )
    typed = [change.replace.white_noise_ns or 1 for change in settings.changes]
    if (lowest := min(*ends(settings.white_noise_ns), *typed)) < 1:
        note(name, below_a_nanosecond(lowest))
    in_use = {
        "distance": uses_distances,
        "red_gamma": has_red,
        "white_noise": swept != "white_noise_ns",
    }
    for quantity in KEYS:
        from_data = settings.data and quantity != "distance"
        if pool.listed and in_use.get(quantity, True) and not from_data:
            if name not in PAPER_EXPERIMENTS:
                _require_given(name, pool, quantity, swept)
            note(name, *_file_against_config(pool, quantity, has_no_default=quantity in in_use))


def _require_given(name: str, pool: PulsarPool, quantity: str, swept: str | None) -> None:
    """Refuse to make up the noise, span or cadence of a user's pulsars."""
    key, gaps = KEYS[quantity][0], np.isnan(pool.filled(quantity, np.nan))
    is_given = key in pool.settings.model_fields_set or (key == swept and gaps.all())
    if quantity in ("white_noise", "span", "cadence") and gaps.any() and not is_given:
        lacking = some_of(compress(pool.names, gaps), 3)
        raise InputError(
            f"{pool.origin}: there is no {key} for {lacking}; fill that column, or give "
            f"array.{key} in the entry {name}"
        )


def check_dates(name: str, pool: PulsarPool) -> None:
    """Refuse what would change nothing, in the array at its longest span."""
    settings, years = pool.settings, pool.span / YEAR
    today = years - pool.extension / YEAR
    for change in settings.changes:
        pool.rows_of(change)  # for its check of the names
        if change.from_yr is not None and change.from_yr >= years - 1e-6:
            raise InputError(
                f"{name}: a change starts {change.from_yr:.3g} years after the first TOA, and the "
                f"span ends after {years:.3g}; sweep span_yr further, or lower from_yr"
            )
        if settings.data and (change.from_yr or 0) < today - _ROUNDED_YEARS:
            raise InputError(
                f"{name}: from_yr counts from the first TOA, and the data span {today:.3g} years "
                f"already; give {today:.3g} or more"
            )
    if pool.waiting and {*pool.waiting} <= {*pool.at_its_end().waiting}:
        raise InputError(
            f"{name}: no pulsar of array.add is timed for a year within the span of {years:.3g} "
            "years; sweep span_yr further, or lower from_yr"
        )
    if pool.stopped and pool.extension > 0:
        note(
            name, f"these have no recent TOAs, so they get no further ones: {some_of(pool.stopped)}"
        )


def _file_against_config(pool: PulsarPool, quantity: str, has_no_default: bool) -> Iterator[str]:
    """Say where the config stands in for a file, and where a file overrules the config.

    A whole column may be missing in silence, unless no default would be fair to the quantity.
    """
    key, in_file = KEYS[quantity][0], ~np.isnan(pool.given(quantity))
    setting, is_set = getattr(pool.settings, key), key in pool.settings.model_fields_set
    gaps = np.isnan(pool.filled(quantity, np.nan))
    if quantity == "red_gamma":
        gaps &= pool.bounds("red_amplitude")[1] > 0
    if gaps.any() and setting and (in_file.any() or (has_no_default and not is_set)):
        yield (
            f"{pool.origin} gives no {quantity.replace('_', ' ')} for {gaps.sum()} of "
            f"{pool.count} pulsars, so they get {'' if is_set else 'the default '}"
            f"array.{key}: {np.array(setting).tolist()}"
        )
    elif in_file.all() and setting != ArraySettings.model_fields[key].default:
        cure = "" if quantity == "distance" else "; array.changes replaces them"
        yield f"array.{key} is not used, since {pool.origin} gives every pulsar's{cure}"


def check_design(design: "Design") -> None:
    for setup in design.setups.values():
        _require_enough_pulsars(design.name, setup)
        _require_enough_toas(design.name, setup, design.experiment.sensitivity)
        _require_no_merger(design.name, setup)
    if design.realisations:
        note(design.name, *_on_frequencies(design), *_on_background(design), *_on_priors(design))


def _require_enough_pulsars(name: str, setup: "Setup") -> None:
    pool, count, needed = setup.pool, setup.pool.count, 3 * (setup.point.source.count or 1)
    if pool.listed:
        if count > len(pool.listed):
            raise InputError(
                f"{pool.origin}: {name} sweeps to {count} pulsars, and there are "
                f"{len(pool.listed)}; lower sweep.values"
            )
        count = len(np.unique(np.round([row.position for row in pool.listed[:count]], 9), axis=0))
    if count < needed and pool.is_altered:
        raise InputError(
            f"{name}: only {count} pulsars are timed for a year within a span of "
            f"{pool.span / YEAR:.3g} years; raise the lowest of sweep.values"
        )
    if count < needed:
        raise InputError(
            f"{pool.origin or name}: {count} pulsars at different positions are too few "
            f"to localise the source(s); give at least {needed}"
        )


def _require_enough_toas(name: str, setup: "Setup", curve: SensitivitySettings | None) -> None:
    pool, needed = setup.pool, 4 + TIMING_COLUMNS[setup.pool.settings.timing_model]
    if not pool.settings.data and pool.toas_range()[0] < needed:
        raise InputError(
            f"{name}: a pulsar's span and cadence give fewer than {needed} TOAs; "
            "lengthen span_yr or shorten cadence_days"
        )
    if curve and (lowest := curve.band(pool.span)[0]) >= curve.fmax_nhz:
        raise InputError(f"{name}: sensitivity.fmax_nhz must be above {lowest:.4g} nHz")
    highest = max(setup.point.frequency, curve.fmax_nhz * NANO if curve else 0)
    if highest >= (nyquist := 0.5 / pool.bounds("cadence").min()):
        raise InputError(
            f"{name}: {highest / NANO:.4g} nHz is not below the Nyquist frequency, "
            f"{nyquist / NANO:.4g} nHz; lower the frequency or cadence_days"
        )


def _require_no_merger(name: str, setup: "Setup") -> None:
    point, heaviest = setup.point, ends(setup.point.source.chirp_mass_msun)[1]
    top = point.background.modes / point.span if point.source.population else point.frequency
    # The posterior's rule. A chirp that ends sooner also sweeps beyond any band of frequencies.
    if point.source.evolve and heaviest * SOLAR_MASS > heaviest_chirp_mass(top, point.span):
        left = 1 / inverse_coalescence_time(heaviest * SOLAR_MASS, top)
        raise InputError(
            f"{name}: a binary of {heaviest:.3g} solar masses at {top / NANO:.4g} nHz "
            f"merges {left / YEAR:.3g} years after the middle of the span, which is too soon; "
            "lower chirp_mass_msun or the frequency"
        )


def _on_frequencies(design: "Design") -> Iterator[str]:
    span_at: dict[float, float] = {}
    for (value, _), setup in design.setups.items():
        point = setup.point
        if point.source.frequency_nhz is None:  # it is in bins of 1/T
            if span_at.setdefault(value, point.span) != point.span:
                raise InputError(
                    f"{design.name}: its series differ in span, so a frequency_bin is not one "
                    "frequency; give frequency_nhz"
                )
            if design.quantity == "span_yr":
                yield "the source's frequency follows the span; give frequency_nhz to hold it"
        if setup.pool.fits_astrometry and abs(point.frequency - 1 / YEAR) * point.span < 1:
            yield "the timing models absorb a source near 1/yr, so its estimates are poor"


def _on_background(design: "Design") -> Iterator[str]:
    """Where the simulated noise lacks power that a real background has."""
    between: dict[float, set[float]] = {}  # for each span, frequencies in nHz between the modes
    for setup in design.setups.values():
        point, background = setup.point, setup.point.background
        is_red = background.amplitude or setup.pool.bounds("red_amplitude").any()
        if not is_red or setup.series.statistic == "resolve":  # whose binaries lie between modes
            continue
        cycles = point.frequency * point.span
        # A timing model blurs the modes into a continuum, except near the last.
        if setup.pool.has_timing_model:
            is_between = cycles > 0.7 * background.modes
        else:
            is_between = abs(cycles - np.clip(round(cycles), 1, background.modes)) > 0.05
        if background.continuous and not setup.pool.has_timing_model:
            yield NO_TIMING_MODEL
        elif is_between and not background.continuous:
            between.setdefault(point.span, set()).add(point.frequency / NANO)
    for span, frequencies in between.items():
        listed = ", ".join(f"{nanohertz:.4g}" for nanohertz in sorted(frequencies))
        yield (
            f"the simulated background has power only at some multiples of "
            f"{1 / span / NANO:.4g} nHz, so the forecast at {listed} nHz is too optimistic; "
            "set background.continuous and array.timing_model"
        )


def _on_priors(design: "Design") -> Iterator[str]:
    uses_errors = {"evolving", "resolve"} & {s.statistic for s in design.experiment.series.values()}
    if "distance_error" in design.experiment.array.model_fields_set and not uses_errors:
        yield "array.distance_error is not used, since no series is evolving"
    for setup in design.setups.values():
        source = setup.point.source
        if setup.series.statistic == "evolving" and source.chirp_mass_msun:
            low, high = setup.series.chirp_mass_range(source)
            if not all(low <= mass <= high for mass in ends(source.chirp_mass_msun)):
                yield (
                    f"a chirp mass lies outside the prior, {low:.3g} to {high:.3g}, so the "
                    "regions may be wrong; widen the series' chirp_mass_prior_msun"
                )
