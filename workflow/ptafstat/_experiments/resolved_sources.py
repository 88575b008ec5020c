"""Resolve the binaries of one whole population. See docs/extensions.md#resolved-binaries."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ptafstat._experiments.design import Setup
from ptafstat._experiments.realisation import Realisation, random_direction
from ptafstat._inference.detection.peaks_found import binaries_in, find_peaks
from ptafstat._inference.detection.resolving import Resolved
from ptafstat._inference.joint.joint_fit import sum_of
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.source_prior import heaviest_chirp_mass
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import Source
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.population import draw_universe
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.simulation.simulator import draw_background
from ptafstat._physics.spectra import mode_frequencies
from ptafstat._statistic.likelihood import Likelihood

SINGLES = 5  # in each bin; the others are its Gaussian rest
SNR_EDGES = (3, 5, 7, 10, 15)  # where each class of S/N begins
_SAME_BINS, _SAME_LEVEL = 0.5, 0.99  # within which a resolved binary is taken for an injected one


def population_of(realisation: Realisation, setup: Setup) -> tuple[list[Source], Array]:
    """The loudest binaries of each bin, anywhere within it, and the h_c of the rest."""
    assert realisation.design.population
    span, rng = setup.point.span, realisation.stream("population")
    centres = mode_frequencies(setup.point.background.modes, span)
    universe = draw_universe(realisation.design.population, centres, span, SINGLES, rng)
    sources = []
    for centre, strain, mass in zip(
        centres[universe.bins], universe.strains, universe.chirp_masses, strict=True
    ):
        frequency = centre + rng.uniform(-0.5, 0.5) / span
        theta, phi = random_direction(rng)
        # The rare binary that would merge too soon for the leading order keeps its frequency.
        evolves = bool(mass < heaviest_chirp_mass(frequency, span))
        orbit: dict[str, Any] = {"evolve": evolves, "chirp_mass": mass, "epoch": setup.epoch}
        orbit |= random_orientation(rng)
        sources.append(Source(theta, phi, frequency, strain, **orbit))
    return sources, universe.rest


def observed(
    realisation: Realisation, setup: Setup, sources: list[Source], rest: Array
) -> list[Pulsar]:
    """The pulsars with these `sources`, over a background whose h_c in each bin is `rest`."""
    model, span, positions = setup.model(1.0), setup.point.span, realisation.positions(setup.pool)
    unit = draw_background(model, positions, span, realisation.stream("background"))
    factors = rest / model.spectrum.characteristic_strain(mode_frequencies(len(rest), span))
    background = unit._replace(coefficients=unit.coefficients * factors.repeat(2))
    return realisation.observed(setup, sources, background)


def resolved_columns(realisation: Realisation, setup: Setup) -> dict[str, Any]:
    """The pulsars' own noise is known, and the background is held at its amplitude in the data."""
    (truths, rest), span = population_of(realisation, setup), setup.point.span
    measured = realisation.measured_distances(setup).tolist()
    timed = zip(observed(realisation, setup, truths, rest), measured, strict=True)
    pulsars = [replace(pulsar, distance=tuple(distance)) for pulsar, distance in timed]
    whole = _amplitude(pulsars, setup)
    likelihood, top = Likelihood(pulsars, setup.model(whole)), int(setup.point.source.frequency_bin)
    sought, noise = Sought((1 / span, top / span), span), NoiseDraws.fixed_at(likelihood)
    rng = realisation.stream("posterior")
    peaks = find_peaks(noise, sought, rng).peaks
    found, left = Resolved(noise, peaks, sought.band, rng), whole
    if signal := sum_of(binaries_in(peaks)):
        band = likelihood.reduced(np.array([signal.up_to]))[0]
        each = zip(pulsars, signal.weights[0], strict=True)
        less = [replace(p, residuals=p.residuals - band.at(p.toas) @ own) for p, own in each]
        left = _amplitude(less, setup)

    searched = [truth for truth in truths if sought.band[0] <= truth.frequency <= sought.band[1]]
    matches = [_match(source, searched, span) for source in found.sources]
    row = {
        "resolved": len(matches),
        "real": sum(match is not None for match in matches),
        "unresolved": len(found.unresolved),
        "amplitude_whole": whole,
        "amplitude_left": left,
    }
    alone = (Likelihood(realisation.noiseless(setup, one), setup.model(whole)) for one in searched)
    snrs = [math.sqrt(one.chi_squared().chi_squared) for one in alone]
    classes, is_found = np.digitize(snrs, SNR_EDGES), [truth in matches for truth in searched]
    for index, low in enumerate(SNR_EDGES, 1):
        row[f"binaries_snr_{low}"] = int(np.sum(classes == index))
        row[f"found_snr_{low}"] = int(np.sum(classes[is_found] == index))
    return row


def _match(found: Posterior, truths: list[Source], span: float) -> Source | None:
    """The loudest of those that have its frequency and lie in its region."""
    near = [
        truth
        for truth in truths
        if abs(truth.frequency - found.frequency) * span < _SAME_BINS
        and found.credible_level(truth.theta, truth.phi) <= _SAME_LEVEL
    ]
    return max(near, key=lambda truth: truth.strain, default=None)


def _amplitude(pulsars: list[Pulsar], setup: Setup) -> float:
    """The likeliest amplitude of the config's background, with no source."""
    from scipy.optimize import minimize_scalar  # slow to import

    first = Likelihood(pulsars, setup.model(1e-15))

    def misfit(log10_amplitude: float) -> float:
        return -first.under(setup.model(10**log10_amplitude)).noise_log_likelihood()

    return float(10 ** minimize_scalar(misfit, bounds=(-18, -12), options={"xatol": 1e-4}).x)
