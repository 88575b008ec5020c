"""The paper's claims, each as a number to measure and the range in which the claim holds."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
import pandas as pd

from ptafstat._experiments.bootstrap import Bootstrap
from ptafstat._physics.arrays import Array


class NotRunError(LookupError):
    """The results lack the sweep value or series that a claim is about."""


@dataclass(frozen=True)
class Evidence:
    """One experiment's table. Methods return the data's value, then each paired resample's."""

    table: pd.DataFrame
    bootstrap: Bootstrap

    def column(self, name: str, series: str, value: float) -> Array:
        rows = self.table[(self.table["series"] == series) & (self.table["sweep_value"] == value)]
        if rows.empty or name not in rows:
            raise NotRunError
        return rows[name].to_numpy(dtype=float)

    def angle(self, series: str, value: float = 0) -> Array:
        return self.bootstrap.quantiles(self.column("delta_theta_deg", series, value), 0.68)[0]

    def strain(self, series: str, value: float, level: float = 0.5) -> Array:
        return self.bootstrap.quantiles(self._ratio(series, value), level)[0]

    def strain_error(self, series: str) -> Array:
        return self.bootstrap.quantiles(np.abs(self._ratio(series, 0) - 1), 0.68)[0]

    def region_share(self, series: str, value: float) -> Array:
        return self.bootstrap.mean(self.column("region_holds_source", series, value))

    def region_area(self, series: str, value: float) -> Array:
        return self.bootstrap.quantiles(self.column("region_deg2", series, value), 0.5)[0]

    def worst_angle(self, *values: float) -> Array:
        return np.max([self.angle("informed", value) for value in values], axis=0)

    def strain_margin(self, *values: float) -> Array:
        """How far the truth lies inside the 16-84% range, at the worst of `values`."""
        below = [1 - self.strain("informed", value, 0.16) for value in values]
        above = [self.strain("informed", value, 0.84) - 1 for value in values]
        return np.min(below + above, axis=0)

    def _ratio(self, series: str, value: float) -> Array:
        return self.column("strain", series, value) / self.column("strain_true", series, value)


@dataclass(frozen=True)
class Claim:
    experiment: str
    statement: str
    measure: str
    holds_within: tuple[float, float]
    compute: Callable[[Evidence], Array]


POSITIVE, ABOVE_ONE = (0, inf), (1, inf)
# The paper puts no number on "the same" or "slightly". These are this project's readings.
SAME, SLIGHTLY_MORE = (0.8, 1.25), (1, 2)

CLAIMS = [
    Claim("case1", "A background spoils the standard statistic at low white noise",
          "68% angle at 10 ns, with minus without it (deg)", POSITIVE,
          lambda e: e.angle("with_gwb", 10) - e.angle("no_gwb", 10)),
    Claim("case1", "It makes no difference at high white noise",
          "68% angle at 100 ns, with over without it", SAME,
          lambda e: e.angle("with_gwb", 100) / e.angle("no_gwb", 100)),
    Claim("case1", "A background makes the standard statistic overestimate the strain",
          "median strain over truth at 10 ns", ABOVE_ONE,
          lambda e: e.strain("with_gwb", 10)),
    Claim("case1", "White noise alone does so too",
          "median strain over truth at 100 ns", ABOVE_ONE,
          lambda e: e.strain("no_gwb", 100)),
    Claim("case2", "The informed statistic is better at low white noise",
          "68% angle at 10 ns, standard minus informed (deg)", POSITIVE,
          lambda e: e.angle("standard", 10) - e.angle("informed", 10)),
    Claim("case2", "The two are the same at high white noise",
          "68% angle at 100 ns, standard over informed", SAME,
          lambda e: e.angle("standard", 100) / e.angle("informed", 100)),
    Claim("case2", "The standard map is wrong",
          "share of its regions that hold the source at 10 ns", (-inf, 0.5),
          lambda e: e.region_share("standard", 10)),
    Claim("case2", "The informed map is right",
          "share of its regions that hold the source at 10 ns", (0.5, inf),
          lambda e: e.region_share("informed", 10)),
    Claim("case2", "The informed map is wider",
          "median area of the region at 10 ns, informed over standard", ABOVE_ONE,
          lambda e: e.region_area("informed", 10) / e.region_area("standard", 10)),
    *(Claim(case, "The source is placed within 30 degrees for lambda >= 0.7",
            "largest informed 68% angle there (deg)", (-inf, 30),
            lambda e: e.worst_angle(0.7, 0.8, 0.9)) for case in ("case3", "case4")),
    Claim("case3", "The true strain is in the 16-84% range for lambda >= 0.5",
          "its least distance inside that range, over truth", POSITIVE,
          lambda e: e.strain_margin(0.5, 0.6, 0.7, 0.8, 0.9)),
    Claim("case5", "Too low an amplitude costs a little accuracy",
          "68% angle at 0.1 times the truth, over that at the truth", SLIGHTLY_MORE,
          lambda e: e.angle("informed", 1e-16) / e.angle("informed", 1e-15)),
    Claim("case5", "Too high an amplitude costs a little accuracy",
          "68% angle at 10 times the truth, over that at the truth", SLIGHTLY_MORE,
          lambda e: e.angle("informed", 1e-14) / e.angle("informed", 1e-15)),
    Claim("case5", "Too low an amplitude raises the strain",
          "rise of the median strain at 0.1 times the truth, over truth", POSITIVE,
          lambda e: e.strain("informed", 1e-16) - e.strain("informed", 1e-15)),
    Claim("case5", "Too high an amplitude widens the strain downwards",
          "fall of its 16% quantile at 10 times the truth, over truth", POSITIVE,
          lambda e: e.strain("informed", 1e-15, 0.16) - e.strain("informed", 1e-14, 0.16)),
    Claim("hard", "The two statistics place the source equally well",
          "68% angle, standard over informed", SAME,
          lambda e: e.angle("standard") / e.angle("informed")),
    Claim("hard", "They give the strain equally well",
          "68% strain error, standard over informed", SAME,
          lambda e: e.strain_error("standard") / e.strain_error("informed")),
    Claim("easy", "The informed statistic places the source better",
          "68% angle, standard minus informed (deg)", POSITIVE,
          lambda e: e.angle("standard") - e.angle("informed")),
    Claim("easy", "It gives the strain better",
          "68% strain error, standard minus informed", POSITIVE,
          lambda e: e.strain_error("standard") - e.strain_error("informed")),
]  # fmt: skip
