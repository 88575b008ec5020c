"""Arrays so small that their noise posterior can be integrated on a grid."""

from dataclasses import replace

import numpy as np

import dense
import ptafstat as pf
from dense import SPAN
from ptafstat._physics.noise import OwnNoise, RedNoise
from ptafstat._physics.pulsar import with_noise

BACKGROUND = pf.Background(pf.PowerLaw(3e-15), n_modes=4, span=SPAN)
NO_RED = OwnNoise(no_red_fit="its dictionary says so")


def red_noise(log10_amplitude, gamma, modes=6, span=SPAN):
    return RedNoise(pf.PowerLaw(10**log10_amplitude, (3 - gamma) / 2), modes, span=span)


def small_array(seed, count=4, background=BACKGROUND, red=(), source=None, error=1e-7):
    """The first pulsars have the `red` noise, and the others none to fit."""
    rng, pulsars, own = np.random.default_rng(seed), [], []
    for index, position in enumerate(dense.directions(rng, count)):
        toas = np.sort(np.r_[0, SPAN, rng.uniform(0, SPAN, 22)])
        plain = pf.Pulsar(f"P{index}", position, toas, 0 * toas, error, np.vander(toas / SPAN, 3))
        noise = OwnNoise(red=(red[index],)) if index < len(red) else NO_RED
        pulsars.append(with_noise(plain, noise))
        own.append(own_covariance(plain, *noise.red))
    root = np.linalg.cholesky(dense.covariance(pulsars, background, own))
    drawn = np.split(root @ rng.normal(size=len(root)), count)
    if source:
        drawn = [x + source.residuals(p.position, p.toas) for p, x in zip(pulsars, drawn)]  # noqa: B905
    return [replace(p, residuals=x) for p, x in zip(pulsars, drawn, strict=True)]


def own_covariance(pulsar, red=None):
    white = np.diag(pulsar.errors**2)
    if red is None:
        return white
    strain = red.spectrum.characteristic_strain
    return white + dense.red_covariance(pulsar.toas, pulsar.toas, strain, red.n_modes, red.span)


def dense_ln_likelihood(pulsars, background, red=()):
    red = [*red, *[None] * len(pulsars)]
    found = dense.Dense(pulsars, background, list(map(own_covariance, pulsars, red)))
    return -0.5 * found.inner(found.x, found.x) - np.log(found.factor[0].diagonal()).sum()


def with_amplitude(background, log10_amplitude, gamma=13 / 3):
    return replace(background, spectrum=pf.PowerLaw(10**log10_amplitude, (3 - gamma) / 2))


def grid_quantiles(grid, weights, levels=(0.05, 0.5, 0.95)):
    return np.interp(levels, (np.cumsum(weights) - weights / 2) / weights.sum(), grid)
