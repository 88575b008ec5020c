"""Sources, backgrounds and residuals as they stand in records and tables."""

import math
from collections.abc import Sequence
from typing import Any

from ptafstat._files.releases import names_in
from ptafstat._physics.binary import Source
from ptafstat._physics.noise import visits
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.releases import release_shares
from ptafstat._physics.spectra import Background, gamma_from_alpha
from ptafstat._physics.units import DAY


def describe_source(source: Source) -> dict[str, float]:
    return {
        "frequency_hz": source.frequency,
        "ra_deg": math.degrees(source.phi),
        "dec_deg": 90 - math.degrees(source.theta),
        "strain": source.strain,
        "h0": source.h0,
        "inclination_deg": math.degrees(source.inclination),
        "polarisation_deg": math.degrees(source.polarisation),
        "phase_deg": math.degrees(source.phase),
        "enterprise_phase0_rad": (2 * source.phase + math.pi) % math.tau,
    }


def describe_background(background: Background | None) -> dict[str, Any] | None:
    if background is None:
        return None
    return {
        "correlation": background.correlation,
        "amplitude": background.spectrum.amplitude,
        "alpha": background.spectrum.alpha,
        "gamma": gamma_from_alpha(background.spectrum.alpha),
        "modes": background.n_modes,
        "pulsar_term": background.pulsar_term,
    }


def describe_releases(pulsars: Sequence[Pulsar]) -> list[dict[str, Any]]:
    """What each release brings to each pulsar. Empty if there is only one."""
    rows, names = [], names_in(pulsars)
    for pulsar in pulsars if len(names) > 1 else ():
        shares = release_shares(pulsar).tolist()
        for index, release in enumerate(pulsar.measured.releases):
            days = (pulsar.toas[pulsar.measured.release_codes == index] / DAY).tolist()
            row = {"pulsar": pulsar.name, "release": names[release.folder], "toas": len(days)}
            dates = {"first_mjd": min(days, default=None), "last_mjd": max(days, default=None)}
            rows.append(row | dates | {"weight": shares[index], "shared_toas": release.shared})
    return rows


def by_epoch(toas: Any) -> Any:
    """Each epoch's weighted mean of a fit's residuals and delays in s, without the outliers."""
    kept = toas[~toas["outlier"]].sort_values("mjd")
    weights, epoch = kept["error"] ** -2, visits(kept["mjd"].to_numpy() * DAY)
    delays = kept.columns[kept.columns.get_loc("outlier") + 1 :]
    sums = kept[["mjd", "residual", *delays]].mul(weights, axis=0).groupby(epoch).sum()
    return sums.div(weights.groupby(epoch).sum(), axis=0)
