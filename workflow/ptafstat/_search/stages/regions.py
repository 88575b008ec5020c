"""The candidate's posterior as files and numbers: regions, h0, frequency, mass and distance."""

import math

import numpy as np

from ptafstat._files.storing.maps import MapColumn, write_map
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.source.posterior import Posterior, mass_is_measured
from ptafstat._physics.sky import from_equatorial, healpix_directions
from ptafstat._physics.units import MPC, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.stage_table import REGIONS, SAMPLES
from ptafstat._search.stages import posteriors

_REGION_PIXELS, _REGION_NSIDE = 1000, 512  # the aim for the 90% region, and the finest grid
_EXACT_PIXELS = 50_000  # 50 such regions, or the whole sky on the coarsest grid
_QUANTILES = {"05": 0.05, "50": 0.5, "95": 0.95}


def write_localisation(analysis: Analysis, found: Posterior) -> Row:
    """Write localisation.fits and localisation.csv, and give the record's entry."""
    scanned, prior = analysis.result("candidate")["candidate"], found.run.prior
    samples = sample_columns(found)
    epoch = {"epoch_mjd": analysis.epoch_mjd} if prior.chirp_mass else {}
    rows = np.column_stack(list(samples.values())).tolist()
    write_rows(
        analysis.folder / SAMPLES, (dict(zip(samples, r, strict=True)) | epoch for r in rows)
    )
    return posteriors.summary(found) | _write_regions(analysis, found) | epoch | {
        "frequency_hz": found.frequency,
        "ra_deg": math.degrees(found.best.phi),
        "dec_deg": 90 - math.degrees(found.best.theta),
        "earth_term_level": found.credible_level(
            *from_equatorial(scanned["ra_deg"], scanned["dec_deg"])
        ),
        "evolving": bool(prior.chirp_mass),
        "pulsar_terms": prior.pulsar_terms,
        "frequency_prior_hz": prior.frequency,
        "mass_is_measured": mass_is_measured(found),
        **_intervals(samples),
    }  # fmt: skip


def sample_columns(found: Posterior) -> dict[str, np.ndarray]:
    """The samples in the units of the other tables."""
    drawn = {name: column.to_numpy() for name, column in found.samples.items()}
    units = {"frequency": ("hz", 1), "chirp_mass": ("msun", SOLAR_MASS), "distance": ("mpc", MPC)}
    return {
        "ra_deg": np.degrees(drawn["phi"]),
        "dec_deg": 90 - np.degrees(drawn["theta"]),
        "h0": drawn["h0"],
        **{f"{n}_{unit}": drawn[n] / size for n, (unit, size) in units.items() if n in drawn},
        **{f"{n}_deg": np.degrees(drawn[n]) for n in ("inclination", "polarisation", "phase")},
    }


def _intervals(samples: dict[str, np.ndarray]) -> Row:
    """Such as `chirp_mass_05_msun`."""
    found: Row = {}
    for column in ("frequency_hz", "chirp_mass_msun", "distance_mpc"):
        name, _, unit = column.rpartition("_")
        for label, level in _QUANTILES.items() if column in samples else ():
            found[f"{name}_{label}_{unit}"] = float(np.quantile(samples[column], level))
    return found


def _write_regions(analysis: Analysis, found: Posterior) -> Row:
    half, most = found.area_deg2(0.5), found.area_deg2(0.9)
    wanted = math.degrees(math.sqrt(math.pi / 3 * _REGION_PIXELS / most))
    nside = min(2 ** math.ceil(math.log2(max(wanted, 64))), _REGION_NSIDE)
    probability, pixels = found.skymap(nside), healpix_directions(nside)
    # Stray samples can spread over millions of pixels. Out there, the map's own sums will do.
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability)]
    near, far, level = order[:_EXACT_PIXELS], order[_EXACT_PIXELS:], np.ones(len(pixels))
    level[near] = found.credible_level(pixels.theta[near], pixels.phi[near])
    level[far] = np.cumsum(probability[order])[_EXACT_PIXELS:].clip(level[near].max(), 1)
    write_map(
        analysis.folder / REGIONS,
        found.frequency,
        {
            "PROB": MapColumn(probability, "probability in this pixel", "pix-1"),
            "LEVEL": MapColumn(level, "probability of the smallest region that holds it"),
        },
        ("AREA50", half, "[deg2] of the 50% region"),
        ("AREA90", most, "[deg2] of the 90% region"),
    )
    return {"area_50_deg2": half, "area_90_deg2": most}
