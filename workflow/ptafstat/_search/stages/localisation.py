"""The stage that measures the candidate: its sky regions, h0, frequency, mass and distance."""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ptafstat._joint.marginalised_noise import marginal_posterior
from ptafstat._joint.peaks import (
    BINS_AROUND,
    LOUD_TWO_F,
    band_around,
    candidate_prior,
)
from ptafstat._joint.threshold import is_detected
from ptafstat._physics.sky import from_equatorial, healpix_directions
from ptafstat._physics.units import MPC, SOLAR_MASS
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.grid import WIDEST_BAND
from ptafstat._search.stages import posteriors
from ptafstat._source.posterior import Posterior, doubts, mass_is_measured
from ptafstat._source.products_by_draw import ProductsByDraw
from ptafstat._source.source_prior import GROWTH, SourcePrior
from ptafstat._source.stopping_rule import sample
from ptafstat._storing.maps import MapColumn, write_map
from ptafstat._storing.results import write_rows

_EFFORT = 4.0  # regions need more draws than a limit does
_MARGINAL_EFFORT = 2.0  # this also scales the rounds of the noise fit
_SCREENED_EFFORT = 1.0  # about a thousand effective draws, for a faint peak's wide regions
_JOINT_EFFORT = 1.0  # the source is loud there, so its draws are nearly all effective
_EVIDENCE_ERROR = 0.1  # in ln B, at an effort of 1
_REGION_PIXELS, _REGION_NSIDE = 1000, 512  # the aim for the 90% region, and the finest grid
_EXACT_PIXELS = 50_000  # 50 such regions, or the whole sky on the coarsest grid
_QUANTILES = {"05": 0.05, "50": 0.5, "95": 0.95}


def localisation(analysis: Analysis) -> Row:
    """Write localisation.fits and localisation.csv."""
    candidate, settings = analysis.result("candidate")["candidate"], analysis.settings
    evolving, advance = _evolves(analysis), analysis.progress("Localising", 1)
    posteriors.note_assumptions(analysis, evolving)
    rng = np.random.default_rng([settings.seed, 0])
    prior, found = _sampled(analysis, evolving, rng)
    row, samples = posteriors.summary(found, prior), sample_columns(found)
    for doubt in doubts(found):
        warnings.warn(f"in localising the peak, {doubt}", stacklevel=2)
    if not is_detected(row["ln_bayes_factor"]):
        warnings.warn(
            f"the peak has little evidence (ln B = {row['ln_bayes_factor']:z.1f}); "
            "its regions and its intervals suppose that it is real",
            stacklevel=2,
        )
    epoch = {"epoch_mjd": analysis.epoch_mjd} if evolving else {}
    rows = np.column_stack(list(samples.values())).tolist()
    write_rows(
        analysis.folder / "localisation.csv",
        (dict(zip(samples, r, strict=True)) | epoch for r in rows),
    )
    areas = _write_regions(analysis, found)
    advance(1)
    return row | areas | epoch | {
        "ra_deg": math.degrees(found.best.phi),
        "dec_deg": 90 - math.degrees(found.best.theta),
        "earth_term_level": found.credible_level(
            *from_equatorial(candidate["ra_deg"], candidate["dec_deg"])
        ),
        "evolving": evolving,
        "frequency_prior_hz": prior.frequency,
        **_intervals(found, samples, prior),
    }  # fmt: skip


def _peaks(analysis: Analysis) -> list[float]:
    """In Hz: the candidate's, and the strong peaks above it whose pulsar terms it may be."""
    own = analysis.result("candidate")["candidate"]["frequency_hz"]
    peaks = analysis.result("scan")["peaks_hz"]
    return peaks if own == peaks[0] else [own]


def _evolves(analysis: Analysis) -> bool:
    """By default it does, unless its chirp would leave the core's widest band."""
    if analysis.settings.evolving is not None:
        return analysis.settings.evolving
    cycles = max(_peaks(analysis)) * analysis.given.span
    if GROWTH * (cycles + BINS_AROUND) < WIDEST_BAND:
        return True
    warnings.warn("the peak's frequency is too high to let it evolve", stacklevel=2)
    return False


def _sampled(
    analysis: Analysis, evolving: bool, rng: np.random.Generator
) -> tuple[SourcePrior, Posterior]:
    settings = analysis.settings
    source = next(iter(analysis.marginalised.sources), None)
    if source and evolving and source.prior.chirp_mass and source.prior.h0_max == settings.h0_max:
        # The noise fit has marginalised this very source, and knows its Bayes factor.
        products = analysis.products(source.prior.up_to)
        return source.prior, products.posterior(source, rng, _JOINT_EFFORT)
    prior = _evolving_prior(analysis, rng) if evolving else _steady_prior(analysis)
    if settings.marginalised:
        if not source and analysis.result("candidate")["candidate"]["two_f"] < LOUD_TWO_F:
            aims = _SCREENED_EFFORT, _EVIDENCE_ERROR
            if found := analysis.products(prior.up_to).faint_posterior(prior, rng, *aims):
                return prior, found
        analysis.drop_products()
        return prior, marginal_posterior(analysis.marginalised, prior, rng, _MARGINAL_EFFORT)[0]
    by_draw = ProductsByDraw([analysis.scanned], prior.up_to)
    return prior, sample(by_draw, prior, rng, _EFFORT, _EVIDENCE_ERROR)


def _evolving_prior(analysis: Analysis, rng: np.random.Generator) -> SourcePrior:
    """Around the candidate's frequency, or around a higher peak that explains the data better."""
    priors = [
        replace(
            candidate_prior(band_around(peak, analysis.frequencies, analysis.given.span)),
            h0_max=analysis.settings.h0_max,
            kind="uniform",
        )
        for peak in _peaks(analysis)
    ]
    if len(priors) == 1:
        return priors[0]
    by_draw = ProductsByDraw([analysis.scanned], max(prior.up_to for prior in priors))
    return max(priors, key=lambda prior: sample(by_draw, prior, rng, 0.25).ln_bayes_factor)


def _steady_prior(analysis: Analysis) -> SourcePrior:
    candidate = analysis.result("candidate")["candidate"]
    grid, frequency, span = analysis.frequencies, candidate["frequency_hz"], analysis.given.span
    if candidate["two_f"] >= LOUD_TWO_F and len(grid) > 1:
        # The grid is too coarse for a loud source, so that one moves to the peak of Fp nearby.
        step = min(grid[1] - grid[0], 1 / span)
        shift = minimize_scalar(
            lambda steps: -analysis.scanned.products_at(frequency + steps * step).fp(),
            bounds=(-1 * (frequency > grid[0]), 1 * (frequency < grid[-1])),
            options={"xatol": 1e-3},
        )
        frequency += float(shift.x * step)
    return posteriors.prior_at(analysis, frequency, False)


def sample_columns(found: Posterior) -> dict[str, np.ndarray]:
    """In the units of the other tables."""
    drawn = {name: column.to_numpy() for name, column in found.samples.items()}
    units = {"frequency": ("hz", 1), "chirp_mass": ("msun", SOLAR_MASS), "distance": ("mpc", MPC)}
    return {
        "ra_deg": np.degrees(drawn["phi"]),
        "dec_deg": 90 - np.degrees(drawn["theta"]),
        "h0": drawn["h0"],
        **{f"{n}_{unit}": drawn[n] / size for n, (unit, size) in units.items() if n in drawn},
        **{f"{n}_deg": np.degrees(drawn[n]) for n in ("inclination", "polarisation", "phase")},
    }


def _intervals(posterior: Posterior, samples: dict[str, np.ndarray], prior: SourcePrior) -> Row:
    """Such as `chirp_mass_05_msun`, and whether the data bound the mass from below."""
    found: Row = {}
    for column in ("frequency_hz", "chirp_mass_msun", "distance_mpc"):
        name, _, unit = column.rpartition("_")
        for label, level in _QUANTILES.items() if column in samples else ():
            found[f"{name}_{label}_{unit}"] = float(np.quantile(samples[column], level))
    if prior.chirp_mass:
        found["mass_is_measured"] = mass_is_measured(posterior)
        if not found["mass_is_measured"]:
            warnings.warn(
                "no evolution is seen at the peak, so its chirp mass and distance are bounded "
                "only from above; their lower ends are the prior's",
                stacklevel=2,
            )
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
        analysis.folder / "localisation.fits",
        found.frequency,
        {
            "PROB": MapColumn(probability, "probability in this pixel", "pix-1"),
            "LEVEL": MapColumn(level, "probability of the smallest region that holds it"),
        },
        ("AREA50", half, "[deg2] of the 50% region"),
        ("AREA90", most, "[deg2] of the 90% region"),
    )
    return {"area_50_deg2": half, "area_90_deg2": most}
