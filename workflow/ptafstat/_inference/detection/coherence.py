"""Whether a peak comes from the whole array and the whole span, as a source's would.

These are the checks that papers show. See docs/theory.md#a-sources-rivals.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ptafstat._inference.detection.rivals import SIZES
from ptafstat._physics.arrays import Array
from ptafstat._physics.pulsar import Pulsar, time_range
from ptafstat._physics.sky import Antenna, healpix_directions, isotropic
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.products import Products
from ptafstat._statistic.sky_maps import sky_peaks

_NSIDE, _MOST_PULSARS_AT_THAT = 8, 100  # larger arrays take half of it, to save time
_SIZES = SIZES[::3]


def sky_scrambles(
    products: Products, positions: Array, count: int, rng: np.random.Generator
) -> tuple[float, Array]:
    """The highest F on the sky, and the same for `count` arrays whose pulsars lie at random.

    Each pulsar keeps its data and its noise, so only the coherence between them is lost.
    """
    sky = healpix_directions(_NSIDE)
    arrays = [positions, *(isotropic(rng, len(positions)) for _ in range(count))]
    highest = np.concatenate([sky_peaks([products], Antenna(each), sky) for each in arrays])
    return float(highest[0]), highest[1:]


def ln_dropout_factors(products: Products, antenna: Antenna) -> Array:
    """For each pulsar, ln B of a source in the whole array less that without this pulsar's wave.

    It is positive if the pulsar shows what the others predict. The source's four amplitudes and
    its pulsar terms are taken as Gaussian here, which leaves a sum over directions and sizes.
    """
    (data, gram), count = products.dense(), len(antenna.positions)
    sky = healpix_directions(_NSIDE // (1 + (count > _MOST_PULSARS_AT_THAT)))
    own = np.einsum("satb->abst", gram.reshape(2, count, 2, count))[range(count), range(count)]
    floor = 1e-10 * np.einsum("ass->a", own)[:, None, None] * np.eye(2)  # for absorbed waves

    def ln_own_density(precision: Array, linear: Array) -> Array:
        """ln density of each pulsar's best sine and cosine given the others'."""
        solved = np.linalg.solve(precision + floor, linear[..., None])[..., 0]
        return (np.linalg.slogdet(precision + floor)[1] - np.sum(linear * solved, axis=-1)) / 2

    under_noise, whole, without = ln_own_density(own, data.reshape(2, count).T), [], []
    for patterns in antenna.patterns(sky).T:
        earth = patterns @ patterns.T
        root = np.kron(np.eye(2), np.linalg.cholesky(earth + np.diag(earth.diagonal() + 1e-12)))
        values, vectors = np.linalg.eigh(root.T @ gram @ root)
        modes, gains = root @ vectors, _SIZES[:, None] ** 2 * values.clip(0)
        overlaps, variances = data @ modes, _SIZES[:, None] ** 2 / (1 + gains)
        ln_b = np.sum(variances * overlaps**2 - np.log1p(gains), axis=1) / 2
        # By Woodbury's identity, K and d less what the source's posterior explains.
        weighted = (gram @ modes).reshape(2, count, -1)
        pairs = np.einsum("sak,tak->kast", weighted, weighted)
        precision = own - np.tensordot(variances, pairs, 1)
        linear = data.reshape(2, count).T - np.tensordot(variances * overlaps, weighted.T, 1)
        whole.append(ln_b)
        without.append(ln_b[:, None] - ln_own_density(precision, linear) + under_noise)
    return np.asarray(logsumexp(whole) - logsumexp(without, axis=(0, 1)))


def snr_against_time(likelihood: Likelihood, frequency: float, steps: int) -> Array:
    """Rows of: a time in s, the S/N of the TOAs up to it, and that of a steady signal.

    The template is the sinusoid at `frequency` in Hz that fits each pulsar over the whole span, so
    the two agree at the end. Noise that came and went departs from a steady signal before that.
    """
    data, gram = likelihood.products_at(frequency).dense()
    # A prior as wide as a typical pulsar's signal keeps insensitive pulsars from fitting noise.
    variance = max(np.sum(data**2) / np.sum(gram**2), 1 / gram.diagonal().max())
    template = np.linalg.solve(gram + np.eye(len(gram)) / variance, data).reshape(2, -1)
    whole = template.ravel() @ data / (template.ravel() @ gram @ template.ravel())
    (start, end), rows = time_range(likelihood.pulsars), []
    for until in np.linspace(start, end, steps + 1)[1:]:
        if kept := [n for n, pulsar in enumerate(likelihood.pulsars) if _outlast(pulsar, until)]:
            early = likelihood if until == end else _up_to(likelihood, kept, until)
            (data, gram), own = early.products_at(frequency).dense(), template[:, kept].ravel()
            del early  # it holds a copy of the design matrices, and the next step makes another
            norm = np.sqrt(max(own @ gram @ own, 1e-300))
            rows.append([until, own @ data / norm, whole * norm])
    return np.array(rows)


def _outlast(pulsar: Pulsar, until: float) -> bool:
    """Whether its TOAs up to then leave anything, once the timing model is fitted."""
    rows, design = pulsar.toas <= until, pulsar.design_matrix
    spread = rows.any() and np.ptp(pulsar.toas[rows]) > 0
    return bool(spread and rows.sum() > (0 if design is None else design[rows].any(axis=0).sum()))


def _up_to(likelihood: Likelihood, kept: list[int], until: float) -> Likelihood:
    """The early TOAs, with red noise and background still on the modes of the whole span."""
    span, background = likelihood.span, likelihood.background
    pulsars = [likelihood.pulsars[n].select(likelihood.pulsars[n].toas <= until) for n in kept]
    own = (next(iter(likelihood.red[n]), None) for n in kept)
    red = [one and replace(one, span=one.span or span) for one in own]
    background = background and replace(background, span=background.span or span)
    return Likelihood(pulsars).under(background, red)
