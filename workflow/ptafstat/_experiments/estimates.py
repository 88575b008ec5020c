"""Search one realisation: a row of estimates for each sweep value and series."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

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
    return [row for index in indices for row in _rows_of(design, index)]


def _rows_of(design: Design, index: int) -> list[Row]:
    search, rows = RealisationSearch(Realisation(design, index)), []
    wanted = (
        (key, setup)
        for key, setup in design.setups.items()
        if index < (setup.series.realisations or math.inf)
    )
    # All maps of one set of pulsars are made in one pass over the sky.
    for _, same_array in groupby(wanted, lambda item: (item[1].pool.sky, item[1].pool.count)):
        keys, setups = zip(*same_array, strict=True)
        for (value, name), row in zip(keys, search.rows(setups), strict=True):
            rows.append({"realisation": index, "sweep_value": value, "series": name, **row})
    return rows


class RealisationSearch:
    def __init__(self, realisation: Realisation) -> None:
        self._realisation, self._design = realisation, realisation.design
        self._nulls: dict[object, NullDistribution] = {}

    def rows(self, setups: Sequence[Setup]) -> Iterator[Row]:
        """The table's rows for set-ups whose pulsars have the same positions."""
        if setups[0].series.statistic == "resolve":  # then all are
            yield from (resolved_columns(self._realisation, setup) for setup in setups)
            return
        searches = [(one, *self.statistic(one)) for one in map(self._realisation.drawn, setups)]
        requests = [
            (statistic, setup.point.frequency)
            for setup, statistic, _ in searches
            if not setup.point.source.count and not setup.series.is_posterior
        ]
        maps = iter(joint_skymaps(requests, self._design.nside) if requests else ())
        for setup, statistic, fit in searches:
            if setup.point.source.count:
                yield self._several_sources(setup, statistic)
            elif setup.series.is_posterior:
                yield self._posterior(setup, statistic)
            else:
                skymap = next(maps)
                significance = self._significance(setup, statistic, skymap)
                yield self._one_source(setup, skymap) | fit | significance

    def statistic(self, setup: Setup) -> tuple[FStatistic, Row]:
        """The series' statistic, and the columns of its background fit if it has one."""
        likelihood, series = self._realisation.likelihood(setup), setup.series
        if series.statistic != "fitted":
            return statistic_of(likelihood), {}
        fit = refit_background(
            likelihood, setup.point.frequency, self._design.nside, series.fit_slope
        )
        return statistic_of(likelihood.under(fit.background)), {
            "amplitude": fit.amplitude,
            "amplitude_low": fit.interval[0],
            "amplitude_high": fit.interval[1],
            "amplitude_true": setup.amplitude,
            "alpha": fit.background.spectrum.alpha,
        }

    def _posterior(self, setup: Setup, statistic: FStatistic) -> Row:
        (truth,) = self._realisation.targets(setup)
        best, columns = posterior_columns(self._realisation, setup, likelihood_of(statistic))
        f_there = statistic.at(setup.point.frequency, best.theta, best.phi)
        return _compared(best, f_there, truth) | columns

    def _one_source(self, setup: Setup, skymap: SkyMap) -> Row:
        point, (truth,) = setup.point, self._realisation.targets(setup)
        region = skymap.values >= skymap.values.max() - point.region_two_f / 2
        return _compared(*peak_of(skymap, point.refine), truth) | {
            "region_holds_source": int(region[pixel_of(skymap.nside, truth.theta, truth.phi)]),
            "region_deg2": np.count_nonzero(region) * math.degrees(pixel_size(skymap.nside)) ** 2,
        }

    def _several_sources(self, setup: Setup, statistic: FStatistic) -> Row:
        """The worst-placed source when their number is given, and the rule's count."""
        from scipy.optimize import linear_sum_assignment  # slow to import

        point = setup.point
        truths = self._realisation.targets(setup)
        search = JointSearch(statistic, point.frequency, self._design.nside)
        found, joint_f = search.fit(len(truths), point.refine)
        gaps = np.array(
            [[separation(one.position, truth.position) for truth in truths] for one in found]
        )
        worst, its_truth = max(
            zip(*linear_sum_assignment(gaps), strict=True), key=lambda pair: gaps[pair]
        )
        threshold = self._null(setup, statistic, statistic.background).threshold(FALSE_ALARM_RATE)
        limit = min(max(MAX_SOURCES, len(truths) + 1), len(statistic.pulsars) // 3)
        return _compared(found[worst], joint_f, truths[its_truth]) | {
            "sources_true": len(truths),
            "sources_found": search.count_above(threshold, limit),
        }

    def _significance(self, setup: Setup, statistic: FStatistic, skymap: SkyMap) -> Row:
        if setup.series.null_background is None:
            return {}
        actual = setup.series.null_background == "actual"
        null = self._null(setup, statistic, setup.actual if actual else statistic.background)
        return {"false_alarm": null.false_alarm(skymap.values.max()).probability}

    def _null(
        self, setup: Setup, statistic: FStatistic, background: Background | None
    ) -> NullDistribution:
        point = setup.point
        key = setup.pool, setup.grid, point.frequency, statistic.background, background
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
