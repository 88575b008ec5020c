"""Weigh a source against what else could put a sinusoid into the residuals.

A Bayes factor against noise shows excess power, and not its cause. Each rival gives the pulsars'
sines and cosines the covariance s^2 G, so its evidence follows from d and K in closed form.
See docs/theory.md#a-sources-rivals.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ptafstat._inference.joint.peaks import BINS_AROUND, CANDIDATE_MASSES
from ptafstat._inference.joint.threshold import is_detected
from ptafstat._inference.sampling.weights import ln_mean
from ptafstat._inference.source import aims, stopping_rule
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import GROWTH, SourcePrior, heaviest_chirp_mass
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import H0_MAX
from ptafstat._physics.correlations import PATTERNS
from ptafstat._physics.releases import time_scale_shares
from ptafstat._statistic.band import highest_frequency
from ptafstat._statistic.likelihood import Likelihood

# In ln B, by which a source must beat every rival. docs/theory.md has its calibration.
MARGIN = 1.25
# The rivals' s, in s. It is log-uniform, and reaches as high as a source's residuals can.
SIZES = np.geomspace(1e-9, 1e-3, 139)


class Rival(NamedTuple):
    """`cause` names it in a sentence, and `pattern` is its G, or None for one pulsar alone."""

    cause: str
    pattern: str | None


RIVALS = {
    "clock": Rival("a clock error", "monopole"),
    "ephemeris": Rival("an ephemeris error", "dipole"),
    "one_pulsar": Rival("noise in one pulsar", None),
    "loud_bin": Rival("a loud bin of the background", "hd"),
    "uncorrelated": Rival("uncorrelated excess noise", "uncorrelated"),
}
RIGID = ("clock", "ephemeris")  # they have too few amplitudes to mimic any source


@dataclass(frozen=True)
class Rivalry:
    """ln B against noise alone at one `frequency` in Hz, for a `source` and each of `RIVALS`.

    `pulsar` is the likeliest one to be the cause on its own.
    """

    frequency: float
    source: float
    source_kind: str
    rivals: dict[str, float]
    pulsar: str

    @property
    def strongest(self) -> str:
        return max(self.rivals, key=self.rivals.__getitem__)

    @property
    def lead(self) -> float:
        """The source's ln B less that of its strongest rival."""
        return self.source - self.rivals[self.strongest]

    @property
    def source_wins(self) -> bool:
        return self.lead >= MARGIN


def ln_evidence(data: Array, gram: Array, root: Array) -> float:
    """ln B of sines and cosines that each have the covariance s^2 `root` `root`' between pulsars.

    `data` and `gram` are d and K, with all sines first.
    """
    both = np.kron(np.eye(2), root)
    return float(ln_evidences(data @ both, both.T @ gram @ both))


def ln_evidences(overlaps: Array, grams: Array) -> Array:
    """ln B of independent amplitudes of size s, from stacks of their d and K."""
    values, vectors = np.linalg.eigh(grams)
    gains = SIZES[:, None] ** 2 * values.clip(0)[..., None, :]
    powers = (SIZES[:, None] * (overlaps[..., None, :] @ vectors)) ** 2
    return ln_mean(np.sum(powers / (1 + gains) - np.log1p(gains), axis=-1) / 2, axis=-1)


def root_of(pattern: str, positions: Array) -> Array:
    values, vectors = np.linalg.eigh(PATTERNS[pattern].orf(positions))
    return np.asarray(vectors[:, values > 1e-9] * np.sqrt(values[values > 1e-9]))


def roots_of(rival: str, likelihood: Likelihood) -> list[Array]:
    """The roots of a rival's G. A clock or an ephemeris can also err in some of the data alone."""
    root = root_of(str(RIVALS[rival].pattern), likelihood.positions)
    shares = time_scale_shares(likelihood.pulsars) if rival in RIGID else []
    return [root, *(share[:, None] * root for share in shares)]


def _in_each_pulsar(data: Array, gram: Array) -> Array:
    """ln B of a sinusoid in each pulsar alone."""
    own = np.arange(len(data)).reshape(2, -1).T
    return ln_evidences(data[own], gram[own[:, :, None], own[:, None]])


def weigh_rivals(
    likelihood: Likelihood,
    frequency: float,
    rng: np.random.Generator,
    h0_max: float = H0_MAX,
    may_evolve: bool = True,
) -> Rivalry:
    """Weigh each cause of the peak near `frequency` in Hz, under the one noise of `likelihood`.

    Where the data hold another source, `may_evolve` must be False: an evolving binary would take
    that for its pulsar terms, which no rival can.
    """
    likelihood = likelihood.reaching(frequency + BINS_AROUND / likelihood.span)
    frequency, width = _peak_near(likelihood, frequency)
    data, gram = likelihood.products_at(frequency).dense()
    alone = _in_each_pulsar(data, gram)
    rivals = {
        name: max(ln_evidence(data, gram, root) for root in roots_of(name, likelihood))
        if rival.pattern
        else float(ln_mean(alone))
        for name, rival in RIVALS.items()
    }

    def evidence(prior: SourcePrior) -> float:
        by_draw = ProductsByDraw([likelihood], prior.up_to)
        prior = replace(prior, h0_max=h0_max, kind="log-uniform")
        found = stopping_rule.sample(by_draw, prior, rng, aims.RIVAL)
        return found.ln_bayes_factor

    # A heavy binary's pulsar terms lie at other frequencies, which leaves its Earth term alone.
    ln_b, kind = max(
        (evidence(SourcePrior((frequency, frequency), has_terms)), kind)
        for has_terms, kind in ((True, "steady"), (False, "earth_term"))
    )
    found = Rivalry(frequency, ln_b, kind, rivals, likelihood.pulsars[int(np.argmax(alone))].name)
    # Between those two, a source fits neither, and loses to the rivals that can fit anything.
    could_be_chirp = may_evolve and found.strongest not in RIGID
    if found.source_wins or not (could_be_chirp and is_detected(rivals[found.strongest])):
        return found
    if (prior := _evolving_prior(frequency, likelihood.span)) is None:
        return found
    # Its frequency is free, so it gets back what that costs a sinusoid as sharp as this one.
    ln_b = evidence(prior) - math.log(min(width / np.ptp(prior.frequency), 1))
    return replace(found, source=ln_b, source_kind="evolving") if ln_b > found.source else found


def _peak_near(likelihood: Likelihood, frequency: float) -> tuple[float, float]:
    """Where unrelated sinusoids fit best, which favours no cause, and that peak's width, in Hz."""
    from scipy.optimize import minimize_scalar  # slow to import

    step, identity = 1 / likelihood.span, np.eye(len(likelihood.pulsars))

    def ln_b(bins: float) -> float:
        return ln_evidence(*likelihood.products_at(frequency + bins * step).dense(), identity)

    bounds = max(-0.6, -0.5 * frequency / step), 0.6
    best = minimize_scalar(lambda bins: -ln_b(bins), bounds=bounds, options={"xatol": 1e-3})
    nudge = min(0.02, -bounds[0] / 2)
    curvature = -(ln_b(best.x + nudge) + 2 * best.fun + ln_b(best.x - nudge)) / nudge**2
    return frequency + float(best.x) * step, step * math.sqrt(math.tau / max(curvature, 1e-9))


def _evolving_prior(frequency: float, span: float) -> SourcePrior | None:
    """A binary's prior, or None where it would leave the widest band, or every one would merge."""
    low, high = max(frequency - 0.5 / span, frequency / 2), frequency + 1 / span
    prior = SourcePrior((low, high), chirp_mass=CANDIDATE_MASSES)
    exists = heaviest_chirp_mass(low, span) > CANDIDATE_MASSES[0]
    return prior if exists and GROWTH * high < highest_frequency(span) else None
