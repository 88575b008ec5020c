"""Search one realisation: a row of estimates for each sweep value and series."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ptafstat._config.point import Point, Series
from ptafstat._experiments.design import Design
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.background_fit import fit_background
from ptafstat._inference.multiple_sources import FALSE_ALARM_RATE, MAX_SOURCES, JointSearch
from ptafstat._inference.significance import NullDistribution, simulate_null
from ptafstat._physics.binary import Source
from ptafstat._physics.sky import pixel_of, pixel_size, separation
from ptafstat._physics.spectra import Background
from ptafstat._statistic.fstatistic import FStatistic, SkyMap, joint_skymaps, peak_of

Row = dict[str, Any]


def estimates(design: Design, indices: Iterable[int]) -> list[Row]:
    return [row for index in indices for row in _rows_of(design, index)]


def _rows_of(design: Design, index: int) -> list[Row]:
    search = RealisationSearch(Realisation(design, index))
    tasks = [(value, name) for value, point in design.points.items() for name in point.series]
    rows = []
    # All maps of one set of pulsars are made in one pass over the sky.
    for _, same_array in groupby(tasks, lambda task: design.n_pulsars(design.points[task[0]])):
        group = list(same_array)
        for (value, name), row in zip(group, search.rows(group), strict=True):
            rows.append({"realisation": index, "sweep_value": value, "series": name, **row})
    return rows


class RealisationSearch:
    def __init__(self, realisation: Realisation) -> None:
        self._realisation, self._design = realisation, realisation.design
        self._nulls: dict[object, NullDistribution] = {}

    def rows(self, tasks: list[tuple[float, str]]) -> Iterator[Row]:
        """`tasks` are pairs of a sweep value and the name of a series."""
        points = [self._design.points[value] for value, _ in tasks]
        entries = [
            (point, point.series[name]) for point, (_, name) in zip(points, tasks, strict=True)
        ]
        statistics, fits = zip(*(self.statistic(*entry) for entry in entries), strict=True)
        if points[0].source.count:
            yield from map(self._several_sources, points, statistics)
            return
        requests = [
            (statistic, point.frequency)
            for statistic, point in zip(statistics, points, strict=True)
        ]
        maps = joint_skymaps(requests, self._design.nside)
        for (point, series), statistic, skymap, fit in zip(
            entries, statistics, maps, fits, strict=True
        ):
            significance = self._significance(point, series, statistic, skymap)
            yield self._one_source(point, skymap) | fit | significance

    def statistic(self, point: Point, series: Series) -> tuple[FStatistic, Row]:
        """The series' statistic, and the columns of its background fit if it has one."""
        pulsars, background = self._realisation.pulsars(point, series), point.assumed(series)
        if series.statistic != "fitted" or background is None:
            return FStatistic(pulsars, background), {}
        fit = fit_background(
            pulsars, background, point.frequency, self._design.nside, fit_slope=series.fit_slope
        )
        return FStatistic(pulsars, fit.background), {
            "amplitude": fit.amplitude,
            "amplitude_low": fit.interval[0],
            "amplitude_high": fit.interval[1],
            "amplitude_true": point.background.amplitude if series.background_in_data else 0.0,
            "alpha": fit.background.spectrum.alpha,
        }

    def _one_source(self, point: Point, skymap: SkyMap) -> Row:
        (truth,) = self._realisation.targets(point)
        region = skymap.values >= skymap.values.max() - point.region_two_f / 2
        return _compared(*peak_of(skymap, point.refine), truth) | {
            "region_holds_source": int(region[pixel_of(skymap.nside, truth.theta, truth.phi)]),
            "region_deg2": np.count_nonzero(region) * math.degrees(pixel_size(skymap.nside)) ** 2,
        }

    def _several_sources(self, point: Point, statistic: FStatistic) -> Row:
        """The worst-placed source when their number is given, and the rule's count."""
        from scipy.optimize import linear_sum_assignment  # slow to import

        truths = self._realisation.targets(point)
        search = JointSearch(statistic, point.frequency, self._design.nside)
        found, joint_f = search.fit(len(truths), point.refine)
        gaps = np.array(
            [[separation(one.position, truth.position) for truth in truths] for one in found]
        )
        worst, its_truth = max(
            zip(*linear_sum_assignment(gaps), strict=True), key=lambda pair: gaps[pair]
        )
        threshold = self._null(point, statistic, statistic.background).threshold(FALSE_ALARM_RATE)
        limit = min(max(MAX_SOURCES, len(truths) + 1), len(statistic.pulsars) // 3)
        return _compared(found[worst], joint_f, truths[its_truth]) | {
            "sources_true": len(truths),
            "sources_found": search.count_above(threshold, limit),
        }

    def _significance(
        self, point: Point, series: Series, statistic: FStatistic, skymap: SkyMap
    ) -> Row:
        if series.null_background is None:
            return {}
        background = (
            point.actual(series) if series.null_background == "actual" else statistic.background
        )
        null = self._null(point, statistic, background)
        return {"false_alarm": null.false_alarm(skymap.values.max()).probability}

    def _null(
        self, point: Point, statistic: FStatistic, background: Background | None
    ) -> NullDistribution:
        key = point.array, point.frequency, statistic.background, background
        if key not in self._nulls:
            self._nulls[key] = simulate_null(
                statistic,
                point.frequency,
                self._design.nside,
                point.null_simulations,
                true_background=background,
                seed=self._realisation.stream("null"),
            )
        return self._nulls[key]


def _compared(found: Source, f_max: float, truth: Source) -> Row:
    return {
        "delta_theta_deg": math.degrees(separation(found.position, truth.position)),
        "strain": found.strain,
        "strain_true": truth.strain,
        "f_max": f_max,
        "h0": found.h0,
        "h0_true": truth.h0,
    }
