"""The strain that an experiment's arrays can detect, with no simulation."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ptafstat._config.experiment import SensitivitySettings
from ptafstat._experiments.design import NO_TIMING_MODEL, Design, Setup
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.sensitivity import sensitivity
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.units import NANO
from ptafstat._statistic.fstatistic import FStatistic

_MOST_NSIDE = 16  # sensitivity changes slowly over the sky


class Curve(NamedTuple):
    """Rows of the table, the map of h0 at the best frequency, and what describes both."""

    rows: list[dict[str, Any]]
    skymap: Array
    record: dict[str, Any]


def distinct_setups(
    design: Design, settings: SensitivitySettings
) -> dict[tuple[float, str], Setup]:
    """One for each pair of an array and a background. The source and statistic do not count."""
    found: dict[object, tuple[tuple[float, str], Setup]] = {}
    # A curve is for the filter that knows the background, so such a series names it first.
    for key, given in sorted(design.setups.items(), key=lambda item: not item[1].is_matched):
        setup = given.continuous_up_to(settings.fmax_nhz * NANO)
        found.setdefault((setup.roster, setup.actual), (key, setup))
    return dict(found.values())


def curves(design: Design, settings: SensitivitySettings) -> list[Curve]:
    """A random array is that of the first realisation."""
    return [
        _curve(design, settings, *key, setup)
        for key, setup in distinct_setups(design, settings).items()
    ]


def _curve(
    design: Design, settings: SensitivitySettings, value: float, series: str, setup: Setup
) -> Curve:
    realisation = Realisation(design, 0)
    if setup.amplitude and not setup.roster.has_timing_model:
        warnings.warn(f"{design.name}: {NO_TIMING_MODEL}", stacklevel=2)
    if not setup.is_matched:
        warnings.warn(
            f"{design.name}: a sensitivity curve is for the informed statistic with the true "
            f"background, so it is too optimistic for the series {series}",
            stacklevel=2,
        )
    nanohertz = np.geomspace(*settings.band(setup.point.span), settings.frequencies)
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
    best = int(h0.argmin())
    skymap = curve.skymap(curve.frequencies[best], min(design.nside, _MOST_NSIDE), *rates)
    return Curve(
        rows, skymap, rows[best] | {"pulsars": realisation.positions(setup.roster).tolist()}
    )
