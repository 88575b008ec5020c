"""The stages that map the limits over the sky, and say how far the array sees in each bin."""

import math
from functools import partial
from typing import Any

import numpy as np

from ptafstat._files.storing.maps import MapColumn, write_map
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.source.aims import PIXEL_ERROR
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.screened_rule import map_each
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.stage_table import Task
from ptafstat._search.stages import posteriors
from ptafstat._search.stages.limits import highest_needed
from ptafstat._search.stages.posteriors import REFERENCE_MASS_MSUN, prior_at, reach_mpc

_NONE_SEEN = -math.log(0.05)  # the Poisson mean under which none is seen one time in 20
_MASS_CARD = "MCHIRP", REFERENCE_MASS_MSUN, "[solMass] redshifted chirp mass for distances"


def map_chunk(analysis: Analysis, task: Task) -> Row:
    """Maps in a share of the bins: of all, or else of that with the lowest limit."""
    settings, limits = analysis.settings, analysis.gathered("limits_chunk")
    numbers = range(len(limits)) if settings.limit_maps else [_lowest_bin(limits)]
    numbers = [numbers[index] for index in task.share(len(numbers))]
    priors = {n: prior_at(analysis, (limits[n]["low_hz"], limits[n]["high_hz"])) for n in numbers}
    advance = analysis.progress("Maps of limits", len(priors) * 12 * settings.limits_nside**2)

    def pixel_of(found: Posterior) -> tuple[float, float, bool]:
        advance(1)
        return found.upper_limit(), found.upper_limit_error(), bool(found.bounded_by_prior)

    sample = partial(map_each, nside=settings.limits_nside, summary=pixel_of)
    maps = posteriors.with_others_subtracted(analysis, priors, highest_needed(analysis), sample)
    return {"maps": [{"bin": number, "pixels": maps[number][0]} for number in numbers]}


def _lowest_bin(limits: list[Row]) -> int:
    return int(np.argmin([row["h0_95"] for row in limits]))


class _Map:
    """One bin's limit on h0 towards each pixel, beside its `row` of limits.csv."""

    def __init__(self, row: Row, pixels: list[Any]) -> None:
        self.row = row
        self.limits, self.errors, self.bounded = np.transpose(pixels)
        self.distances = reach_mpc(row["frequency_hz"], self.limits)
        self.rough = self.errors >= PIXEL_ERROR * self.limits

    def columns(self, suffix: str = "") -> dict[str, MapColumn]:
        return {
            f"H0_95{suffix}": MapColumn(self.limits, "95% limit on the strain amplitude h0"),
            f"H0_95_ERROR{suffix}": MapColumn(self.errors, "its standard Monte Carlo error"),
            f"DISTANCE_MPC{suffix}": MapColumn(self.distances, "least luminosity distance", "Mpc"),
        }

    def horizon(self) -> Row:
        """Its row of horizon.csv, as in Agazie et al. (2023, ApJL 951, L50)."""
        radius = float(np.mean(self.distances**3) ** (1 / 3))  # of a sphere of the same volume
        holds_binary = self.row.get("source_subtracted") is False
        density = None if holds_binary else _NONE_SEEN / (4 / 3 * math.pi * radius**3)
        best, median, worst = np.quantile(self.limits, [0, 0.5, 1]).tolist()
        return {
            **{key: self.row[key] for key in ("low_hz", "high_hz")},
            "h0_95_best": best,
            "h0_95_median": median,
            "h0_95_worst": worst,
            "effective_radius_mpc": radius,
            "number_density_95_per_mpc3": density,
            "distance_best_mpc": float(self.distances.max()),
            "distance_worst_mpc": float(self.distances.min()),
            "unconverged_pixels": int(self.rough.sum()),
            "bounded_by_prior": bool(self.bounded.any()),
            **{key: self.row[key] for key in ("frequency_hz", "absorbed", "reaches_mergers")},
        }


def _maps(analysis: Analysis) -> dict[int, _Map]:
    limits, maps = analysis.gathered("limits_chunk"), analysis.gathered("limits_map_chunk", "maps")
    return {one["bin"]: _Map(limits[one["bin"]], one["pixels"]) for one in maps}


def sky_map(analysis: Analysis) -> Row:
    """Write limits_map.fits, which is of the bin with the lowest limit."""
    maps = _maps(analysis)
    pixels = [
        {"converged": not rough, "bounded_by_prior": bounded, "reaches_mergers": False}
        for one in maps.values()
        if len(maps) == 1 or not one.row["absorbed"]
        for rough, bounded in zip(one.rough, one.bounded.astype(bool), strict=True)
    ]
    posteriors.note_flags("pixels of the limits' maps", pixels, analysis.settings.h0_max)
    lowest = maps[_lowest_bin(analysis.gathered("limits_chunk"))]
    path = analysis.folder / "limits_map.fits"
    write_map(path, lowest.row["frequency_hz"], lowest.columns(), _MASS_CARD)
    return {
        "map_h0_95_min": lowest.limits.min(),
        "map_h0_95_max": lowest.limits.max(),
        "map_unconverged_pixels": np.flatnonzero(lowest.rough).tolist(),
    }


def horizon(analysis: Analysis) -> Row:
    """Write limits_maps.fits and horizon.csv."""
    columns: dict[str, MapColumn] = {}
    cards, maps = [_MASS_CARD], _maps(analysis).values()
    for number, one in enumerate(maps, 1):
        columns |= one.columns(f"_{number}")
        for end in "low", "high":
            cards.append((f"F{end.upper()}{number}", one.row[f"{end}_hz"], f"[Hz] of bin {number}"))
    write_map(analysis.folder / "limits_maps.fits", None, columns, *cards)
    rows = [one.horizon() for one in maps]
    write_rows(analysis.folder / "horizon.csv", rows)
    # Where the prior sets a limit, or such a binary would merge, its distance is none.
    sound = [row for row in rows if not (row["bounded_by_prior"] or row["reaches_mergers"])]
    return {"farthest": max(sound, key=lambda row: row["effective_radius_mpc"], default=None)}
