"""Search one realisation: a row of estimates for each sweep value and series."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ptafstat._config.point import Point
from ptafstat._experiments.design import Design, Setup
from ptafstat._experiments.posteriors import posterior_columns
from ptafstat._experiments.realisation import Realisation
from ptafstat._experiments.resolved_sources import resolved_columns
from ptafstat._inference.detection.multiple_sources import (
    FALSE_ALARM_RATE,
    MAX_SOURCES,
    JointSearch,
)
from ptafstat._inference.detection.significance import NullDistribution, simulate_null
from ptafstat._inference.noise.background_fit import refit_background
from ptafstat._physics.binary import Source
from ptafstat._physics.sky import pixel_of, pixel_size, separation
from ptafstat._physics.spectra import Background
from ptafstat._statistic.fstatistic import (
    FStatistic,
    SkyMap,
    joint_skymaps,
    likelihood_of,
    peak_of,
    statistic_of,
)

Row = dict[str, Any]


def estimates(design: Design, indices: Iterable[int]) -> list[Row]:
    """The rows of estimates.csv for these realisations."""
    rows, setups = [], design.setups
    for index in indices:
        realisation = Realisation(design, index)
        wanted = [key for key in setups if index < (setups[key].series.realisations or math.inf)]
        for _, same_array in groupby(wanted, lambda k: (setups[k].pool.sky, setups[k].pool.count)):
            keys = list(same_array)
            found = _rows(realisation, [realisation.drawn(setups[key]) for key in keys])
            for (value, name), row in zip(keys, found, strict=True):
                rows.append({"realisation": index, "sweep_value": value, "series": name, **row})
    return rows


def _rows(realisation: Realisation, setups: list[Setup]) -> Iterator[Row]:
    """A row for each set-up. They have the same positions, so all maps are made in one pass."""
    if setups[0].series.statistic == "resolve":  # then all are
        yield from (resolved_columns(realisation, setup) for setup in setups)
        return
    searches = [(setup, *statistic_for(realisation, setup)) for setup in setups]
    requests = [
        (statistic, setup.point.frequency)
        for setup, statistic, _ in searches
        if not setup.point.source.count and not setup.series.is_posterior
    ]
    maps = iter(joint_skymaps(requests, realisation.design.nside) if requests else ())
    for setup, statistic, fit in searches:
        truths = realisation.searched(setup)
        if setup.point.source.count:
            yield _several_sources(realisation, setup, statistic, truths)
        elif setup.series.is_posterior:
            best, columns = posterior_columns(realisation, setup, likelihood_of(statistic))
            f_there = statistic.at(setup.point.frequency, best.theta, best.phi)
            yield _compared(best, f_there, truths[0]) | columns
        else:
            skymap = next(maps)
            row = _peak_and_region(setup.point, skymap, truths[0]) | fit
            if kind := setup.series.null_background:
                background = setup.actual if kind == "actual" else statistic.background
                null = _null(realisation, setup, statistic, background)
                row["false_alarm"] = null.false_alarm(skymap.values.max()).probability
            yield row


def statistic_for(realisation: Realisation, setup: Setup) -> tuple[FStatistic, Row]:
    """The series' statistic, and the columns of its background fit if it has one."""
    likelihood, series = realisation.likelihood(setup), setup.series
    if series.statistic != "fitted":
        return statistic_of(likelihood), {}
    nside = realisation.design.nside
    fit = refit_background(likelihood, setup.point.frequency, nside, series.fit_slope)
    return statistic_of(likelihood.under(fit.background)), {
        "amplitude": fit.amplitude,
        "amplitude_low": fit.interval[0],
        "amplitude_high": fit.interval[1],
        "amplitude_true": setup.amplitude,
        "alpha": fit.background.spectrum.alpha,
    }


def _peak_and_region(point: Point, skymap: SkyMap, truth: Source) -> Row:
    region = skymap.values >= skymap.values.max() - point.region_two_f / 2
    return _compared(*peak_of(skymap, point.refine), truth) | {
        "region_holds_source": int(region[pixel_of(skymap.nside, truth.theta, truth.phi)]),
        "region_deg2": np.count_nonzero(region) * math.degrees(pixel_size(skymap.nside)) ** 2,
    }


def _several_sources(
    realisation: Realisation, setup: Setup, statistic: FStatistic, truths: list[Source]
) -> Row:
    """The worst-placed source when their number is given, and the number found when it is not."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    search = JointSearch(statistic, setup.point.frequency, realisation.design.nside)
    found, joint_f = search.fit(len(truths), setup.point.refine)
    gaps = np.array([[separation(a.position, b.position) for b in truths] for a in found])
    pairs = zip(*linear_sum_assignment(gaps), strict=True)
    worst, its_truth = max(pairs, key=lambda pair: gaps[pair])
    null = _null(realisation, setup, statistic, statistic.background)
    most = min(max(MAX_SOURCES, len(truths) + 1), len(statistic.pulsars) // 3)
    return _compared(found[worst], joint_f, truths[its_truth]) | {
        "sources_true": len(truths),
        "sources_found": search.count_above(null.threshold(FALSE_ALARM_RATE), most),
    }


def _null(
    realisation: Realisation, setup: Setup, statistic: FStatistic, background: Background | None
) -> NullDistribution:
    """The sky maximum of F in noise that has this `background`."""
    point, nside, rng = setup.point, realisation.design.nside, realisation.stream("null")
    grid = point.frequency, nside, point.null_simulations
    return realisation.memo(
        ("null", setup.pool, setup.grid, point.frequency, statistic.background, background),
        lambda: simulate_null(statistic, *grid, true_background=background, seed=rng),
    )


def _compared(found: Source, f_max: float, truth: Source) -> Row:
    return {
        "delta_theta_deg": math.degrees(separation(found.position, truth.position)),
        "strain": found.strain,
        "strain_true": truth.strain,
        "f_max": f_max,
        "h0": found.h0,
        "h0_true": truth.h0,
    }
