"""Work out the strain that an experiment's arrays can detect, with no simulation."""

from pathlib import Path
from typing import Any, NamedTuple

import healpy
import numpy as np
from scipy.special import chdtrc

from ptafstat._config.experiment import SensitivitySettings
from ptafstat._experiments.checks import NO_TIMING_MODEL, note
from ptafstat._experiments.design import Design, Setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._files.storing.atomic import atomic, write_record
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.detection.sensitivity import loss_without_each, sensitivity
from ptafstat._inference.detection.significance import blind_threshold
from ptafstat._inference.joint.threshold import FALSE_ALARM
from ptafstat._machine import pulsars_in_parallel
from ptafstat._notes import collected_notes
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN, h0_of
from ptafstat._physics.units import MPC, NANO, SOLAR_MASS, YEAR
from ptafstat._software import software
from ptafstat._statistic.fstatistic import FStatistic, likelihood_of

_MOST_NSIDE = 16  # sensitivity changes slowly over the sky
# The fit of a pulsar's position absorbs 1/yr and that of its parallax part of 2/yr. Each peak is
# about 1/T wide, and is sampled at these distances from it, in 1/T. At 1/yr itself h0 has no bound.
_AROUND_A_PEAK = np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1, 1.25, 1.5, 2, 3])


class Curve(NamedTuple):
    """Rows of the table, the map of h0 at the best frequency, and what describes both.

    `contributions` has a row for each pulsar at the lowest, best and highest frequency.
    """

    rows: list[dict[str, Any]]
    skymap: Array
    record: dict[str, Any]
    contributions: list[dict[str, Any]]


def run(
    table: Path,
    maps: Path,
    record: Path,
    contributions: Path,
    design: Design,
    settings: SensitivitySettings,
    notes: list[str],
) -> list[str]:
    with collected_notes() as warned, pulsars_in_parallel():
        found = curves(design, settings)
    notes = list(dict.fromkeys(notes + warned))
    write_rows(table, (row for curve in found for row in curve.rows))
    write_rows(contributions, (row for curve in found for row in curve.contributions))
    with atomic(maps) as scratch:
        names = [f"H0_{number}" for number in range(len(found))]
        values = [curve.skymap for curve in found]
        healpy.write_map(str(scratch), values, coord="C", column_names=names, dtype=np.float64)
    own = settings.model_dump() | {
        "false_alarm": settings.in_one_trial,
        "blind_false_alarm": FALSE_ALARM,
        "is_blind": settings.false_alarm is None,
        "curves": [curve.record for curve in found],
        "notes": notes,
    }
    write_record(record, own | design.inputs() | software())
    return notes


def curves(design: Design, settings: SensitivitySettings) -> list[Curve]:
    """A random array is that of the first realisation."""
    return [_curve(design, settings, *key, setup) for key, setup in design.curves.items()]


def _across_peaks(design: Design, low: float, high: float) -> Array:
    """Further frequencies in nHz between `low` and `high`, the same for every curve."""
    pools = [setup.pool for setup in design.setups.values()]
    if not any(pool.fits_astrometry for pool in pools):
        return np.empty(0)
    offsets = np.r_[-_AROUND_A_PEAK, _AROUND_A_PEAK] / max(pool.span for pool in pools)
    nanohertz = np.add.outer(np.array([1, 2]) / YEAR, offsets).ravel() / NANO
    return nanohertz[(low < nanohertz) & (nanohertz < high)]


def _curve(
    design: Design, settings: SensitivitySettings, value: float, series: str, setup: Setup
) -> Curve:
    realisation = Realisation(design, 0)
    setup = realisation.drawn(setup)
    if setup.amplitude and not setup.pool.has_timing_model:
        note(design.name, NO_TIMING_MODEL)
    if not setup.is_matched:
        note(
            design.name,
            "a sensitivity curve is for the informed statistic with the true background, so it is "
            f"too optimistic for the series {series}",
        )
    band = settings.band(setup.point.span)
    grid = np.geomspace(*band, settings.frequencies)
    nanohertz = np.union1d(grid, _across_peaks(design, *band))
    statistic = FStatistic(realisation.noiseless(setup), setup.actual)
    curve = sensitivity(statistic, nanohertz * NANO)
    hertz, rng = (band[0] * NANO, band[1] * NANO), realisation.stream("null")
    threshold = blind_threshold(likelihood_of(statistic), hertz, FALSE_ALARM, rng)
    blind = float(chdtrc(4, threshold))  # in one trial
    rates = settings.detection, settings.false_alarm or blind
    h0, key = curve.h0(*rates), {"sweep_value": value, "series": series}
    columns = {
        "frequency_nhz": nanohertz,
        "h0": h0,
        "strain": h0 / H0_PER_STRAIN,
        "rms_snr": curve.snr(h0),
        "h0_blind": curve.h0(settings.detection, blind),
        "h0_known": curve.h0(settings.detection, settings.in_one_trial),
        "horizon_mpc": h0_of(settings.chirp_mass_msun * SOLAR_MASS, MPC, curve.frequencies) / h0,
    }
    table = np.column_stack(list(columns.values())).tolist()
    rows = [key | dict(zip(columns, row, strict=True)) for row in table]
    best = int(np.where(np.isin(nanohertz, grid), h0, np.inf).argmin())
    skymap = curve.skymap(curve.frequencies[best], min(design.nside, _MOST_NSIDE), *rates)
    contributions = [
        key | {"frequency_nhz": frequency, "pulsar": name, "snr_squared_lost": lost}
        for frequency in np.unique(nanohertz[[0, best, -1]]).tolist()
        for lost, name in sorted(
            zip(loss_without_each(statistic, frequency * NANO), setup.pool.names, strict=True),
            reverse=True,
        )
    ]
    pulsars = realisation.positions(setup.pool).tolist()
    record = rows[best] | {"blind_two_f": threshold, "pulsars": pulsars}
    return Curve(rows, skymap, record, contributions)
