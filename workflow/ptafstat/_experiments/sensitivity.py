"""The strain that an experiment's arrays can detect, with no simulation."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ptafstat._config.experiment import SensitivitySettings
from ptafstat._experiments.design import NO_TIMING_MODEL, Design, Setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.detection.sensitivity import loss_without_each, sensitivity
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.units import NANO, YEAR
from ptafstat._statistic.fstatistic import FStatistic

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


def distinct_setups(
    design: Design, settings: SensitivitySettings
) -> dict[tuple[float, str], Setup]:
    """One for each pair of an array and a background. The source and statistic do not count."""
    found: dict[object, tuple[tuple[float, str], Setup]] = {}
    # A curve is for the filter that knows the background, so such a series names it first.
    for key, given in sorted(design.setups.items(), key=lambda item: not item[1].is_matched):
        setup = given.continuous_up_to(settings.fmax_nhz * NANO)
        found.setdefault((setup.pool, setup.actual), (key, setup))
    return dict(found.values())


def curves(design: Design, settings: SensitivitySettings) -> list[Curve]:
    """A random array is that of the first realisation."""
    return [
        _curve(design, settings, *key, setup)
        for key, setup in distinct_setups(design, settings).items()
    ]


def _across_peaks(design: Design, low: float, high: float) -> Array:
    """Further frequencies in nHz between `low` and `high`, the same for every curve."""
    pools = [setup.pool for setup in design.setups.values()]
    if not any(one.settings.data or one.settings.timing_model == "astrometry" for one in pools):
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
        warnings.warn(f"{design.name}: {NO_TIMING_MODEL}", stacklevel=2)
    if not setup.is_matched:
        warnings.warn(
            f"{design.name}: a sensitivity curve is for the informed statistic with the true "
            f"background, so it is too optimistic for the series {series}",
            stacklevel=2,
        )
    band = settings.band(setup.point.span)
    grid = np.geomspace(*band, settings.frequencies)
    nanohertz = np.union1d(grid, _across_peaks(design, *band))
    statistic = FStatistic(realisation.without_data(setup), setup.actual)
    curve, rates = (
        sensitivity(statistic, nanohertz * NANO),
        (settings.detection, settings.false_alarm),
    )
    h0, key = curve.h0(*rates), {"sweep_value": value, "series": series}
    columns = {
        "frequency_nhz": nanohertz,
        "h0": h0,
        "strain": h0 / H0_PER_STRAIN,
        "rms_snr": curve.snr(h0),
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
    record = rows[best] | {"pulsars": realisation.positions(setup.pool).tolist()}
    return Curve(rows, skymap, record, contributions)
