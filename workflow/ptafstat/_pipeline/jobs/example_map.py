"""Make the sky maps of a typical realisation again. It is picked by a rule, and not by eye."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import statistic_for
from ptafstat._experiments.realisation import Realisation
from ptafstat._files.storing.atomic import FORMAT_VERSION, atomic
from ptafstat._files.storing.results import read_frame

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


def run(estimates: Path, maps: Path, design: Design, value: float) -> None:
    """Save F in RING order, and the directions of the pulsars and the source as unit vectors."""
    rows = read_frame(estimates)
    rows = rows[rows["sweep_value"] == value]
    index, share = choose(rows)
    realisation, skymaps = Realisation(design, index), dict[str, Any]()
    for name in _SERIES:
        setup = realisation.drawn(design.setups[value, name])
        statistic, _ = statistic_for(realisation, setup)
        skymaps[name] = statistic.skymap(setup.point.frequency, design.nside).values
    holds = rows[rows["realisation"] == index].set_index("series")["region_holds_source"]
    about: dict[str, Any] = {
        "realisation": index,
        "share": share,
        "region_two_f": setup.point.region_two_f,
        "pulsars": realisation.positions(setup.pool),
        "source": realisation.searched(setup)[0].position,
        "holds_source": holds[list(_SERIES)].to_numpy(dtype=bool),
    }
    with atomic(maps) as scratch:
        np.savez(scratch, format_version=FORMAT_VERSION, **about, **skymaps)
