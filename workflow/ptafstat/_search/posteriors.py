"""A search's upper limits and sky regions, from posteriors that allow for pulsar terms."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from ptafstat._config.search import SearchSettings
from ptafstat._inference.posterior import log_uniform, sample
from ptafstat._inference.posterior_summary import Posterior, doubts
from ptafstat._inference.wave_model import Direction, WaveModel
from ptafstat._machine import for_each
from ptafstat._physics.binary import H0_PER_STRAIN, ageing_rate, averaged_strain
from ptafstat._physics.sky import from_equatorial, healpix_directions
from ptafstat._physics.units import KPC, LIGHT_SPEED, MPC, NANO, SOLAR_MASS
from ptafstat._search.scan import Progress, SearchResult
from ptafstat._statistic.fstatistic import likelihood_of
from ptafstat._statistic.products import Products
from ptafstat._storing.maps import write_map
from ptafstat._storing.results import write_rows

_LOUD = 50  # 2F; noise hardly reaches 40 in a whole search
_CHIRP_MASS_MSUN = 1e9  # for which limits are also given as distances
_LIMITS_NSIDE = 8
_REGION_PIXELS, _REGION_NSIDE = 1000, 512  # the aim for the 90% region, and the finest grid
_MAP_EFFORT, _REGION_EFFORT = 0.4, 4.0
_EVIDENCE_ERROR = 0.1
_HARMLESS_DRIFT = 0.07  # in bins at 1 kpc; regions were found calibrated at this, and not at 0.5

Row = dict[str, Any]
_Job = tuple[Products, float, Direction | None]  # with the products' frequency


def write_posteriors(
    folder: Path, result: SearchResult, settings: SearchSettings, progress: Progress
) -> Row:
    """Write the tables and maps that `settings` ask for, and return their part of the record."""
    work = _Posteriors(folder, result, settings, progress)
    if work.is_loud and not settings.localise:
        warnings.warn(
            "the candidate's position and strain ignore pulsar terms, which can put a real source "
            "this loud tens of degrees off; --localise allows for them",
            stacklevel=2,
        )
    if settings.needs_posteriors:
        work.note_assumptions()
    return {
        "limits": work.limits() if settings.limits else None,
        "localisation": work.localisation() if settings.localise else None,
        "target": work.target(*settings.target) if settings.target else None,
    }


class _Posteriors:
    def __init__(
        self, folder: Path, result: SearchResult, settings: SearchSettings, progress: Progress
    ) -> None:
        self.folder, self.settings, self.progress = folder, settings, progress
        self.likelihood, self.candidate = likelihood_of(result.scan.statistic), result.candidate
        self.frequencies = np.array([source.frequency for source, _ in result.scan.peaks])
        self.is_loud = 2 * result.candidate_f >= _LOUD

    def note_assumptions(self) -> None:
        # The drift in frequency grows as f^(11/3); this is where it becomes too large.
        drift = 3 / 8 * ageing_rate(_CHIRP_MASS_MSUN * SOLAR_MASS, 1.0) * KPC / LIGHT_SPEED
        highest = (self.likelihood.span * drift / _HARMLESS_DRIFT) ** (-3 / 11)
        warnings.warn(
            "limits and regions hold the noise model fixed, and take pulsar terms at the source's "
            f"frequency; for a chirp mass of 1e9 solar masses that holds up to "
            f"{highest / NANO:.0f} nHz, and for a heavier one less far",
            stacklevel=2,
        )

    def limits(self) -> Row:
        rows = self._scan("Limits", None)
        for row in rows:
            row["distance_mpc"] = _distance_mpc(row["frequency_hz"], row["h0_95"])
        found = self._write_table("limits.csv", rows)
        frequency, nside = found["lowest"]["frequency_hz"], min(self.settings.nside, _LIMITS_NSIDE)
        products, pixels = self.likelihood.products_at(frequency), healpix_directions(nside)
        jobs: list[_Job] = [
            (products, frequency, at) for at in zip(pixels.theta, pixels.phi, strict=True)
        ]
        cells = self._rows("Map of limits", [jobs], len(jobs), _MAP_EFFORT)
        limits, errors = np.array([[cell["h0_95"], cell["h0_95_error"]] for cell in cells]).T
        distances = _distance_mpc(frequency, limits)
        write_map(
            self.folder / "limits_map.fits",
            frequency,
            {"H0_95": limits, "H0_95_ERROR": errors, "DISTANCE_MPC": distances},
            ("MCHIRP", _CHIRP_MASS_MSUN, "[solMass] chirp mass for DISTANCE_MPC"),
        )
        return found | {"map_h0_95_min": limits.min(), "map_h0_95_max": limits.max()}

    def target(self, ra_deg: float, dec_deg: float) -> Row:
        rows = self._scan("Target", from_equatorial(ra_deg, dec_deg))
        if distance := self.settings.target_distance_mpc:
            for row in rows:
                reach = _distance_mpc(row["frequency_hz"], row["h0_95"])
                row["chirp_mass_95_msun"] = _CHIRP_MASS_MSUN * (distance / reach) ** 0.6
        place = {"ra_deg": ra_deg, "dec_deg": dec_deg, "distance_mpc": distance}
        return place | self._write_table("target.csv", rows)

    def localisation(self) -> Row:
        advance, frequency = self.progress("Localising", 1), self._candidate_frequency()
        products = self.likelihood.products_at(frequency)
        found, row = self._sample((products, frequency, None), 0, _REGION_EFFORT)
        for doubt in doubts(found):
            warnings.warn(f"in localising the candidate, {doubt}", stacklevel=2)
        if row["ln_bayes_factor"] < 3:
            warnings.warn(
                f"the candidate has little evidence (ln B = {row['ln_bayes_factor']:.1f}); "
                "its regions and its interval on h0 suppose that it is real",
                stacklevel=2,
            )
        half, most = found.area_deg2(0.5), found.area_deg2(0.9)
        wanted = math.degrees(math.sqrt(math.pi / 3 * _REGION_PIXELS / most))
        nside = min(2 ** math.ceil(math.log2(max(wanted, 64))), _REGION_NSIDE)
        probability, pixels = found.skymap(nside), healpix_directions(nside)
        level, near = np.ones(len(pixels)), probability > 0
        level[near] = found.credible_level(pixels.theta[near], pixels.phi[near])
        write_map(
            self.folder / "localisation.fits",
            frequency,
            {"PROB": probability, "LEVEL": level},
            ("AREA50", half, "[deg2] of the 50% region"),
            ("AREA90", most, "[deg2] of the 90% region"),
        )
        advance(1)
        return row | {
            "ra_deg": math.degrees(found.best.phi),
            "dec_deg": 90 - math.degrees(found.best.theta),
            "area_50_deg2": half,
            "area_90_deg2": most,
            "earth_term_level": found.credible_level(self.candidate.theta, self.candidate.phi),
        }

    def _candidate_frequency(self) -> float:
        """The grid is too coarse for a loud source, so that one moves to the peak of Fp nearby."""
        grid, frequency = self.frequencies, self.candidate.frequency
        if not self.is_loud or len(grid) == 1:
            return frequency
        step = min(grid[1] - grid[0], 1 / self.likelihood.span)
        shift = minimize_scalar(
            lambda steps: -self.likelihood.products_at(frequency + steps * step).fp(),
            bounds=(-1 * (frequency > grid[0]), 1 * (frequency < grid[-1])),
            options={"xatol": 1e-3},
        )
        return frequency + float(shift.x) * step

    def _scan(self, stage: str, direction: Direction | None) -> list[Row]:
        batches = (
            [(*pair, direction) for pair in zip(members, chunk, strict=True)]
            for chunk, members in self.likelihood.batches(self.frequencies)
        )
        rows = self._rows(stage, batches, len(self.frequencies))
        absorbed = self.likelihood.absorbed(self.frequencies).tolist()
        return [row | {"absorbed": each} for row, each in zip(rows, absorbed, strict=True)]

    def _rows(
        self, stage: str, batches: Iterable[list[_Job]], total: int, effort: float = 1
    ) -> list[Row]:
        advance = self.progress(stage, total)

        def row_of(numbered: tuple[int, _Job]) -> Row:
            _, row = self._sample(numbered[1], numbered[0], effort)
            advance(1)
            return row

        rows: list[Row] = []
        for jobs in batches:
            rows += for_each(row_of, enumerate(jobs, len(rows)))
        if rough := sum(not row["converged"] for row in rows):
            warnings.warn(f"{stage.lower()}: {rough} of {total} have not converged", stacklevel=2)
        if bounded := sum(row["bounded_by_prior"] for row in rows):
            warnings.warn(
                f"{stage.lower()}: the prior's upper end, h0 = {self.settings.h0_max:g}, bounds "
                f"{bounded} of {total}, which are then too low; raise --h0-max if you need those",
                stacklevel=2,
            )
        return rows

    def _sample(self, job: _Job, number: int, effort: float) -> tuple[Posterior, Row]:
        """Each job has its own seed, so that the number of cores changes nothing."""
        products, frequency, direction = job
        model = WaveModel(products, self.likelihood.positions, frequency, direction=direction)
        rng = np.random.default_rng([self.settings.seed, number])
        found = sample(model, rng, "uniform", self.settings.h0_max, effort, _EVIDENCE_ERROR)
        for_detection = log_uniform(found, rng)
        return found, {
            "frequency_hz": float(frequency),
            "h0_95": found.upper_limit(0.95),
            "h0_95_error": found.upper_limit_error(0.95),
            "strain_95": found.upper_limit(0.95) / H0_PER_STRAIN,
            "h0_50": found.upper_limit(0.5),
            "h0_05": found.upper_limit(0.05),
            "ln_bayes_factor": for_detection.ln_bayes_factor,
            "ln_bayes_factor_error": for_detection.ln_bayes_factor_error,
            "ln_bayes_factor_uniform": found.ln_bayes_factor,
            "converged": found.converged,
            "bounded_by_prior": found.bounded_by_prior,
        }

    def _write_table(self, name: str, rows: list[Row]) -> Row:
        """Return its rows of the lowest limit and of the highest Bayes factor."""
        write_rows(self.folder / name, rows)
        loudest = max(rows, key=lambda row: row["ln_bayes_factor"])
        return {
            "lowest": min(rows, key=lambda row: row["h0_95"]),
            "highest_bayes_factor": loudest,
            "h0_max": self.settings.h0_max,
        }


def _distance_mpc(frequency: float, h0: Any) -> Any:
    """The luminosity distance at which a binary of `_CHIRP_MASS_MSUN` has this h0."""
    return averaged_strain(_CHIRP_MASS_MSUN * SOLAR_MASS, MPC, frequency) * H0_PER_STRAIN / h0
