"""The paper's formulas written out with full matrices. Shares no code with the library."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from astropy import constants
from astropy.cosmology import FlatLambdaCDM

import ptafstat as pf

G, C, M_SUN = constants.G.value, constants.c.value, constants.M_sun.value
MPC = 1e6 * constants.pc.value
COSMOLOGY = FlatLambdaCDM(70, 0.3)
DAY = 86400.0
YEAR = 365.25 * DAY
SPAN = 10 * YEAR
PAPER_TOAS = np.arange(261) * 14 * DAY
PAPER_BACKGROUND = pf.Background(pf.PowerLaw(1e-15), span=SPAN, pulsar_term=False)


def directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def degrees_between(first, second):
    return np.degrees(np.arccos(np.clip(first.position @ second.position, -1, 1)))


def patterns(position, theta, phi):
    omega = -np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    u = np.array([-np.sin(phi), np.cos(phi), 0])
    v = np.array([-np.cos(theta) * np.cos(phi), -np.cos(theta) * np.sin(phi), np.sin(theta)])
    tensors = np.outer(u, u) - np.outer(v, v), np.outer(u, v) + np.outer(v, u)
    return np.array([0.5 * position @ e @ position / (1 + omega @ position) for e in tensors])


def red_covariance(first, second, strain_at, modes, span):
    f = np.arange(1, modes + 1) / span
    phi = strain_at(f) ** 2 / (12 * np.pi**2 * f**3 * span)
    return np.cos(2 * np.pi * np.subtract.outer(first, second)[..., None] * f) @ phi


def covariance(pulsars, background, own=None):
    """`own` holds each pulsar's covariance, by default that of its error bars."""
    matrix = scipy.linalg.block_diag(*(own or [np.diag(p.errors**2) for p in pulsars]))
    if background is None:
        return matrix
    span = background.span or np.ptp(np.concatenate([p.toas for p in pulsars]))

    def block(a, b):
        if a is b:
            zeta = 1.0 if background.pulsar_term else 0.5
        else:
            x = max((1 - a.position @ b.position) / 2, 1e-300)
            zeta = (1.5 * x * np.log(x) - x / 4 + 0.5) * (background.correlation == "hd")
        strain_at = background.spectrum.characteristic_strain
        return zeta * red_covariance(a.toas, b.toas, strain_at, background.n_modes, span)

    return matrix + np.block([[block(a, b) for b in pulsars] for a in pulsars])


class Dense:
    def __init__(self, pulsars, background, own=None, residuals=None):
        self.pulsars = pulsars
        self.keep = scipy.linalg.block_diag(*map(self._left_by_timing_model, pulsars))
        self.covariance = self.keep.T @ covariance(pulsars, background, own) @ self.keep
        self.factor = scipy.linalg.cho_factor(self.covariance)
        self.x = self.keep.T @ np.concatenate(residuals or [p.residuals for p in pulsars])

    @staticmethod
    def _left_by_timing_model(pulsar):
        if pulsar.design_matrix is None:
            return np.eye(pulsar.toas.size)
        lengths = np.linalg.norm(pulsar.design_matrix, axis=0)
        return scipy.linalg.null_space(
            (pulsar.design_matrix[:, lengths > 0] / lengths[lengths > 0]).T
        )

    def inner(self, first, second):
        return first.T @ scipy.linalg.cho_solve(self.factor, second)

    def templates(self, frequency, theta, phi):
        blocks = []
        for p in self.pulsars:
            phase = 2 * np.pi * frequency * p.toas
            blocks.append(
                np.kron(patterns(p.position, theta, phi), np.c_[np.sin(phase), np.cos(phase)])
            )
        return self.keep.T @ np.vstack(blocks)

    def f(self, frequency, *places):
        templates = np.hstack([self.templates(frequency, *place) for place in places])
        x = self.inner(templates, self.x)
        return 0.5 * x @ np.linalg.solve(self.inner(templates, templates), x)

    def log_likelihood(self, frequency, place):
        log_determinant = np.linalg.slogdet(2 * np.pi * self.covariance)[1]
        return self.f(frequency, place) - 0.5 * (log_determinant + self.inner(self.x, self.x))


def regular_array(rng, count, noise, sources=(), background=None, toas=PAPER_TOAS):
    positions, noise = directions(rng, count), np.broadcast_to(noise, count)
    residuals = pf.simulate_residuals(positions, toas, noise, sources, background, seed=rng)
    return [pf.Pulsar(f"P{i}", positions[i], toas, residuals[i], noise[i]) for i in range(count)]


def irregular_array(rng, count=5, timing_model=True):
    pulsars = []
    for i, position in enumerate(directions(rng, count)):
        size = rng.integers(12, 60)
        toas = 53000 * DAY + rng.uniform(0, SPAN, size)
        errors = 10 ** rng.uniform(-7.7, -6.5, size)
        design = np.vander(toas - toas.mean(), 3) if timing_model else None
        pulsars.append(
            pf.Pulsar(f"P{i}", position, toas, 2 * errors * rng.normal(size=size), errors, design)
        )
    return pulsars


def with_drawn_noise(pulsars, background, rng, root=None):
    """The same pulsars with residuals drawn from the dense covariance."""
    root = np.linalg.cholesky(covariance(pulsars, background)) if root is None else root
    parts = np.split(
        root @ rng.normal(size=len(root)), np.cumsum([p.toas.size for p in pulsars])[:-1]
    )
    return [replace(p, residuals=part) for p, part in zip(pulsars, parts, strict=True)]


def regular_or_irregular_array(shared, rng, count=6):
    return (
        regular_array(rng, count, 3e-8, toas=PAPER_TOAS[::7])
        if shared
        else irregular_array(rng, count)
    )
