"""Look through the whole band for a sinusoid of the clock, the ephemeris or one pulsar.

F can pass over these, above all once fitted red noise has absorbed the sinusoid and taken the
weight off its pulsar. See docs/theory.md#a-sources-rivals.
"""

from typing import NamedTuple

import numpy as np

from ptafstat._inference.detection.rivals import RIGID, ln_evidence, ln_evidences, roots_of
from ptafstat._inference.joint.threshold import whole_band
from ptafstat._inference.sampling.weights import ln_mean
from ptafstat._physics.arrays import Array, inverse_factor
from ptafstat._physics.spectra import mode_deviations, mode_frequencies
from ptafstat._statistic.band import groups
from ptafstat._statistic.likelihood import Likelihood

# Factors on a pulsar's red amplitude, over which a sinusoid in it is weighed.
_RED_FACTORS = np.logspace(-1.5, 0.3, 13)


class Artefact(NamedTuple):
    """One of `RIVALS`, its best `frequency` in Hz and `pulsar`, and ln B over the whole band."""

    kind: str
    frequency: float
    pulsar: str
    ln_bayes_factor: float


def likeliest_artefact(likelihood: Likelihood, frequencies: Array) -> Artefact:
    """The likeliest false source at any of `frequencies` in Hz."""
    roots = [roots_of(name, likelihood) for name in RIGID]
    dense = (products.dense() for products in likelihood.products(frequencies))
    shared = np.transpose(
        [[max(ln_evidence(*each, root) for root in own) for own in roots] for each in dense]
    )
    alone = np.hstack([_alone(likelihood, some) for some in groups(likelihood.span, frequencies)])
    ln_b = dict(zip(RIGID, shared, strict=True)) | {"one_pulsar": ln_mean(alone, axis=0)}
    in_band = {kind: whole_band(own, [(f, f) for f in frequencies]) for kind, own in ln_b.items()}
    kind = max(in_band, key=in_band.__getitem__)
    at = int(ln_b[kind].argmax())
    pulsar = likelihood.pulsars[int(alone[:, at].argmax())].name
    return Artefact(kind, float(frequencies[at]), pulsar, in_band[kind])


def _alone(likelihood: Likelihood, frequencies: Array) -> Array:
    """ln B of a sinusoid, shape (pulsars, frequencies), with each red amplitude marginalised."""
    band, responses, data = likelihood.reduced(frequencies)
    common, found = likelihood.common(likelihood.background), []
    background = (
        band.sinusoids(common.frequencies) * common.deviations * common.autocorrelation**0.5
    )
    sinusoids = band.sinusoids(frequencies)
    for response, own, red in zip(responses, data, likelihood.red, strict=True):
        whitener = inverse_factor(response @ background)
        response, own, roots = whitener @ response, whitener @ own, [np.zeros((band.size, 1))]
        for process in red:
            grid = process.n_modes, process.span or likelihood.span
            deviations = mode_deviations(process.spectrum, *grid)
            roots.append(band.sinusoids(mode_frequencies(*grid)) * deviations)
        # In its eigenvectors, red noise of any amplitude is diagonal.
        root = response @ np.hstack(roots)
        values, vectors = np.linalg.eigh(root @ root.T)
        weights = 1 / (1 + _RED_FACTORS[:, None] ** 2 * values.clip(0))
        own, waves = own @ vectors, (vectors.T @ response @ sinusoids).reshape(band.size, -1, 2)
        ln_noise = (np.log(weights).sum(axis=1) - weights @ own**2) / 2
        pairs = waves[..., None] * waves[..., None, :]
        ln_b = ln_evidences(np.tensordot(weights * own, waves, 1), np.tensordot(weights, pairs, 1))
        found.append(ln_mean(ln_b + ln_noise[:, None], axis=0) - ln_mean(ln_noise))
    return np.array(found)
