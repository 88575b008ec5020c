"""Reduce an experiment's estimates to quantiles and shares, each with a 95% interval."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ptafstat._experiments.bootstrap import Bootstrap, Interval
from ptafstat._experiments.resolved_sources import SNR_EDGES
from ptafstat._inference.detection.significance import binomial_interval
from ptafstat._physics.binary import H0_PER_STRAIN

_WELL_PLACED_DEG = 15  # half of the gap between the sources of `multiple_sources`
_DETECTION_RATE = 0.01  # the false-alarm probability at which a search, too, claims a source


def summarise(estimates: pd.DataFrame, bootstrap: Bootstrap) -> list[dict[str, Any]]:
    rows = []
    for (value, series), group in estimates.groupby(["sweep_value", "series"], sort=False):
        row = {"sweep_value": value, "series": series, "realisations": len(group)}
        if is_population := "resolved" in group:
            quantities = _of_population(group, bootstrap)
        else:
            row["strain_true"] = group["strain_true"].median()
            quantities = _quantities(group.dropna(axis=1, how="all"), bootstrap)
        for name, interval in quantities:
            row |= {
                name: interval.value,
                f"{name}_low": interval.low,
                f"{name}_high": interval.high,
            }
        rows.append(row if is_population else row | {"h0_q50": row["strain_q50"] * H0_PER_STRAIN})
    return rows


def _of_population(group: pd.DataFrame, bootstrap: Bootstrap) -> Iterator[tuple[str, Interval]]:
    """Shares pool the binaries of all realisations, and are left out where there are none."""
    yield "resolved_mean", Interval.of(bootstrap.mean(group["resolved"].to_numpy()))
    ratio = (group["amplitude_left"] / group["amplitude_whole"]).to_numpy()
    yield "amplitude_ratio_mean", Interval.of(bootstrap.mean(ratio))
    pairs = {"real_share": ("real", "resolved")} | {
        f"found_share_snr_{low}": (f"found_snr_{low}", f"binaries_snr_{low}") for low in SNR_EDGES
    }
    for name, columns in pairs.items():
        hits, total = (int(group[column].sum()) for column in columns)
        if total:
            yield name, Interval(hits / total, *binomial_interval(hits, total))


def _quantities(group: pd.DataFrame, bootstrap: Bootstrap) -> Iterator[tuple[str, Interval]]:
    def quantiles(name: str, values: pd.Series, *percents: int) -> Iterator[tuple[str, Interval]]:
        draws = bootstrap.quantiles(values.to_numpy(), *(percent / 100 for percent in percents))
        return zip(map(name.format, percents), map(Interval.of, draws), strict=True)

    yield from quantiles("delta_theta_q{}_deg", group["delta_theta_deg"], 68)
    yield from quantiles("strain_q{}", group["strain"], 16, 50, 84)
    if (group["strain_true"] > 0).all():
        ratio = group["strain"] / group["strain_true"]
        yield from quantiles("strain_ratio_q{}", ratio, 16, 50, 84)
        yield from quantiles("strain_error_q{}", (ratio - 1).abs(), 68)
    if "region_holds_source" in group:
        yield "region_holds_share", _share(group["region_holds_source"] == 1)
    if "region_deg2" in group:
        yield from quantiles("region_q{}_deg2", group["region_deg2"], 50)
    if "doubted" in group:
        yield "doubted_share", _share(group["doubted"] == 1)
    if "converged" in group:
        yield "converged_share", _share(group["converged"] == 1)
    if "chirp_mass_msun" in group:
        ratio = group["chirp_mass_msun"] / group["chirp_mass_true_msun"]
        yield from quantiles("chirp_mass_ratio_q{}", ratio, 16, 50, 84)
    if "amplitude" in group:
        yield from quantiles("amplitude_q{}", group["amplitude"], 16, 50, 84)
        covered = group["amplitude_true"].between(group["amplitude_low"], group["amplitude_high"])
        yield "amplitude_covered_share", _share(covered)
    if "sources_found" in group:
        yield "all_within_15deg_share", _share(group["delta_theta_deg"] <= _WELL_PLACED_DEG)
        yield "count_right_share", _share(group["sources_found"] == group["sources_true"])
    if "false_alarm" in group:
        yield "detected_share", _share(group["false_alarm"] <= _DETECTION_RATE)


def _share(outcomes: pd.Series) -> Interval:
    # Binomial, because a bootstrap gives no width to a share of 0 or 1.
    return Interval(outcomes.mean(), *binomial_interval(int(outcomes.sum()), len(outcomes)))
