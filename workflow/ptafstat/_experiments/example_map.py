"""Pick the realisation whose sky maps are shown, by a rule and not by eye."""

from typing import Any

import numpy as np
import pandas as pd

from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import RealisationSearch
from ptafstat._experiments.realisation import Realisation

_SERIES = ("standard", "informed")


def choose(estimates: pd.DataFrame) -> tuple[int, float]:
    """A realisation, and the share of all that have its outcome.

    The outcome is which of the two regions hold the source. Of the realisations with the most
    common one, take the one with the median angle error of the standard statistic.
    """
    table = estimates.pivot(index="realisation", columns="series")
    outcomes = table.groupby([table["region_holds_source"][series] for series in _SERIES])
    typical = max((group for _, group in outcomes), key=len)
    ordered = typical["delta_theta_deg"]["standard"].sort_values(kind="stable")
    return int(ordered.index[len(ordered) // 2]), len(typical) / len(table)


def example_maps(design: Design, estimates: pd.DataFrame, value: float) -> dict[str, Any]:
    """The arrays that the figure needs: F in RING order, and angles in radians."""
    rows = estimates[estimates["sweep_value"] == value]
    index, share = choose(rows)
    realisation = Realisation(design, index)
    setups = [realisation.drawn(design.setups[value, name]) for name in _SERIES]
    point = setups[0].point
    search, (truth,) = RealisationSearch(realisation), realisation.targets(setups[0])
    chosen = rows[rows["realisation"] == index].set_index("series")
    return {
        "realisation": index,
        "share": share,
        "region_two_f": point.region_two_f,
        "pulsars": realisation.positions(setups[0].pool),
        "source": truth.position,
        "holds_source": np.array(
            [chosen["region_holds_source"][name] for name in _SERIES], dtype=bool
        ),
        **{
            name: search.statistic(setup)[0].skymap(point.frequency, design.nside).values
            for name, setup in zip(_SERIES, setups, strict=True)
        },
    }
