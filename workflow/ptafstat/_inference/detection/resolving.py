"""A catalogue of the binaries in a band. See docs/theory.md#several-sources."""

import math
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from ptafstat._errors import InputError
from ptafstat._inference.detection.harmonics import Binary, binaries_among
from ptafstat._inference.detection.peaks_found import (
    ROUGH,
    Peak,
    binaries_in,
    cause_in_words,
    find_peaks,
)
from ptafstat._inference.detection.rivals import RIVALS, Rivalry
from ptafstat._inference.joint.gibbs import fit_given
from ptafstat._inference.joint.joint_fit import posteriors_of, sum_of
from ptafstat._inference.joint.peaks import MOST_SOURCES, Sought, highest_sought
from ptafstat._inference.noise.noise_draws import NoiseDraws, as_draws
from ptafstat._inference.noise.noise_fit import FittedNoise
from ptafstat._inference.source.aims import MEASUREMENT, STEADY_MEASUREMENT
from ptafstat._inference.source.posterior import Posterior, diluted, mass_is_measured
from ptafstat._inference.source.source_prior import Range, note_on_distances
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.units import NANO, SOLAR_MASS
from ptafstat._statistic.fstatistic import (
    FStatistic,
    checked_frequencies,
    require_localisable,
    warn_if_above_red_noise,
)

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

# A posterior leans on an end of its frequencies if this share of it lies so near, in 1/T.
_LEANING_SHARE, _NEAR_THE_END = 0.1, 0.1
_MASS_COLUMNS = {"chirp_mass_05_msun": 0.05, "chirp_mass_msun": 0.5, "chirp_mass_95_msun": 0.95}
COLUMNS = [
    "frequency_hz", "frequency_error_hz", "ra_deg", "dec_deg", "area_90_deg2",
    "h0", "h0_05", "h0_95", *_MASS_COLUMNS, "mass_is_measured", "pulsar_terms",
    "ln_bayes_factor", "ln_bayes_factor_error", *(f"lead_over_{name}" for name in RIVALS),
    "orbital_frequency_hz", "harmonics", "ambiguous", "at_edge", "converged",
]  # fmt: skip


class Resolved:
    """The binaries that the data resolve. Made by `resolve`.

    Attributes
    ----------
    sources
        A posterior for each, by falling Bayes factor, with the others and the noise marginalised.
        That of an eccentric binary is of its loudest harmonic. All have converged.
    """

    def __init__(
        self, noise: NoiseDraws, peaks: list[Peak], band: Range, rng: np.random.Generator
    ) -> None:
        kept = [peak for peak in peaks if not peak.cause]
        evolves = any(peak.source.prior.chirp_mass for peak in kept)
        aim = MEASUREMENT if evolves else STEADY_MEASUREMENT
        posteriors = posteriors_of(noise, binaries_in(peaks), rng, aim)
        self._noise = noise
        self._binaries: list[tuple[Posterior, Row]] = []
        self._refused = [(peak.source, peak.cause) for peak in peaks if peak.cause]
        for binary in binaries_among(posteriors, band):
            loudest = next(iter(binary.harmonics))
            found, rivalry = posteriors[loudest], kept[loudest].rivalry
            if not found.converged:
                self._refused.append((kept[loudest].source, ROUGH))
            if not rivalry.source_wins:
                # A loud bin has no direction, so its share of the probability covers the sky.
                found = diluted(found, 1 / (1 + math.exp(rivalry.lead)), rng)
            self._binaries.append((found, _row(found, rivalry, binary)))
        self.sources = [found for found, row in self._binaries if row["converged"]]

    def __repr__(self) -> str:
        places = ", ".join(f"{source.frequency / NANO:.4g}" for source in self.sources)
        return f"<Resolved: {f'binaries at {places} nHz' if places else 'no binary'}>"

    @cached_property
    def table(self) -> "pd.DataFrame":
        """A row for each of `sources`. docs/resolving.md has the columns."""
        import pandas as pd  # slow to import

        return pd.DataFrame([row for _, row in self._binaries if row["converged"]], columns=COLUMNS)

    @cached_property
    def unresolved(self) -> "pd.DataFrame":
        """Significant peaks that are not shown to be one binary, and so have no region.

        Each has its `frequency_hz`, its `ln_bayes_factor` as a binary, and its likeliest `cause`:
        "shared" by several sources, "not_converged", or the name of a rival.
        """
        import pandas as pd

        rows: list[tuple[float, float, str]] = []
        span = self._noise.likelihood.span
        for source, cause in sorted(self._refused, key=lambda one: -one[0].ln_bayes_factor):
            if all(abs(source.frequency - louder[0]) * span > 1 for louder in rows):
                rows.append((source.frequency, source.ln_bayes_factor, cause))
        return pd.DataFrame(rows, columns=["frequency_hz", "ln_bayes_factor", "cause"])

    @property
    def noise(self) -> FittedNoise:
        """The noise and the background of what the binaries leave."""
        if not isinstance(self._noise, FittedNoise):
            raise InputError("the noise was held fixed; give resolve the result of fit_noise")
        return self._noise


def loudest_binary(found: Resolved) -> tuple[Posterior, Row] | None:
    """Its posterior and its row, even if they have not converged."""
    return next(iter(found._binaries), None)


def require_reach(highest: float, span: float, evolving: bool, cure: str) -> None:
    """Raise if binaries cannot be sampled up to `highest` Hz in data that span `span` s."""
    if highest > (reach := highest_sought(span, evolving)):
        raise InputError(
            f"binaries can be fitted up to {math.floor(reach / NANO)} nHz in these data; {cure}"
        )


def resolve(
    statistic: FStatistic | NoiseDraws,
    frequency: Range,
    seed: int | np.random.Generator | None = None,
) -> Resolved:
    """Find the binaries in a band, and fit them together with their pulsar terms and the noise.

    A source is added while its Bayes factor, given the others, reaches ln B = 3 over the whole
    band, and it is kept unless a rival explains it. It warns of peaks that are no single binary, of
    harmonics, and of posteriors that have not converged.

    Parameters
    ----------
    statistic
        The result of `fit_noise`, whose noise is sampled again with the sources, or an
        `FStatistic`, whose noise is held fixed.
    frequency
        (low, high) of the band, in Hz.
    seed
        For the samplers.
    """
    noise, band = as_draws(statistic), checked_frequencies(frequency).ravel()
    if len(band) != 2 or band[0] >= band[1]:
        raise InputError(f"frequency must be (low, high) in Hz and in order, not {frequency!r}")
    likelihood, rng = noise.likelihood, np.random.default_rng(seed)
    require_localisable(likelihood.pulsars, 1)
    require_reach(band[1], likelihood.span, True, "lower the highest frequency")
    sought = Sought((float(band[0]), float(band[1])), likelihood.span)
    with threadpool_limits(1), pulsars_in_parallel():
        fitted = find_peaks(noise, sought, rng)
        if noise.model:
            noise = fit_given(likelihood, rng, noise.model.prior, sum_of(binaries_in(fitted.peaks)))
        found = Resolved(noise, fitted.peaks, sought.band, rng)
    warn_if_above_red_noise(likelihood, band[1])
    notes = [*doubts(found), *(noise.doubts() if isinstance(noise, FittedNoise) else [])]
    if found.table["mass_is_measured"].any():
        notes += filter(None, [note_on_distances(likelihood.pulsars)])
    if fitted.left_over:
        notes.append(f"no more than {MOST_SOURCES} peaks are fitted, and these data hold more")
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found


def _row(found: Posterior, rivalry: Rivalry, binary: Binary) -> Row:
    samples, prior, is_circular = found.samples, found.run.prior, len(binary.harmonics) == 1
    frequencies = samples.get("frequency", np.full(2, found.frequency))
    from_ends = abs(np.subtract.outer(prior.frequency, np.asarray(frequencies))) * found.run.span
    leaning = (from_ends < _NEAR_THE_END).mean(axis=1).max() * ("frequency" in samples)
    row = {
        "frequency_hz": found.frequency,
        "frequency_error_hz": frequencies.std(),
        "ra_deg": math.degrees(found.best.phi),
        "dec_deg": 90 - math.degrees(found.best.theta),
        "area_90_deg2": found.area_deg2(0.9),
        "h0": found.best.h0,
        "h0_05": found.upper_limit(0.05),
        "h0_95": found.upper_limit(0.95),
        "mass_is_measured": False,
        "pulsar_terms": prior.pulsar_terms,
        "ln_bayes_factor": found.ln_bayes_factor,
        "ln_bayes_factor_error": found.ln_bayes_factor_error,
        **{f"lead_over_{name}": rivalry.source - ln_b for name, ln_b in rivalry.rivals.items()},
        "orbital_frequency_hz": binary.orbital_frequency,
        "harmonics": " ".join(map(str, sorted(binary.harmonics.values()))),
        "ambiguous": not rivalry.source_wins,
        "at_edge": bool(leaning > _LEANING_SHARE),
        "converged": bool(found.converged),
    }
    # A harmonic does not evolve as a circular binary of the same mass would.
    if prior.chirp_mass and is_circular:
        masses = samples["chirp_mass"]
        row |= {name: masses.quantile(q) / SOLAR_MASS for name, q in _MASS_COLUMNS.items()}
        row["mass_is_measured"] = mass_is_measured(found)
    return row


def doubts(found: Resolved) -> Iterator[str]:
    """What a user must know beside the table, each a sentence."""
    for frequency, _, cause in found.unresolved.itertuples(index=False):
        yield (
            f"the peak at {frequency / NANO:.1f} nHz is not shown to be one binary, so it has no "
            f"region; it could be {cause_in_words(cause)}"
        )
    for source, row in zip(found.sources, found.table.itertuples(), strict=True):
        place = f"the binary at {source.frequency / NANO:.1f} nHz"
        if len(numbers := row.harmonics.split()) > 1:
            yield (
                f"{place} is eccentric: harmonics {', '.join(numbers)} of an orbit of "
                f"{row.orbital_frequency_hz / NANO:.2f} nHz come from one direction; its region "
                "and h0 are those of the loudest"
            )
        if row.ambiguous:
            yield (
                f"{place} may as well be several sources that share its frequency, or a loud bin "
                "of the background, so its region is wide"
            )
        if not row.pulsar_terms:
            yield f"{place} has no pulsar terms, unlike a real one, so it is an Earth term alone"
        if row.at_edge:
            yield f"{place} leans on an end of the band, and may be beyond it; widen the band"
