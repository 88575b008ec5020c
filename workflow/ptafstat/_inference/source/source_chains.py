"""Markov chains of trial sources, which all step together. See docs/theory.md#the-moves."""

import math
from typing import NamedTuple

import numpy as np

from ptafstat._inference.source.source_likelihood import (
    Fit,
    SourceLikelihood,
    Templates,
    quantiles_of,
)
from ptafstat._inference.source.source_space import (
    AMPLITUDES,
    ANGLES,
    SourceSpace,
    Trials,
    snr_of,
    uniforms,
)
from ptafstat._inference.source.wave_basis import Sinusoid
from ptafstat._physics.arrays import Array

FAINT = 2.0  # the SNR below which draws from the prior serve as they are, and chains do not go

_ACCEPTANCE = 0.3  # near the best for a few dimensions (Gelman, Roberts & Gilks 1996)
# Of ln Lambda after mixing: its correlation with the start. With more, the islands of a loud source
# of 1e10 solar masses disagree on ln B by over 2.
_MAX_CORRELATION, _MOST_CYCLES = 0.25, 12


def ln_tilt(snr: Array, beta: float) -> Array:
    """A bias towards an SNR of 8, which the final weights undo.

    Without it few chains would lie near the upper limit, or find a faint source. Its power and its
    ends were tuned for the error of limits on real data.
    """
    return 2.5 * np.log(np.clip(snr * math.sqrt(beta), FAINT, 8))


class _Score(NamedTuple):
    """ln Lambda of each chain, and ln of its phases' prior density in terms of their quantiles."""

    ln_ratios: Array
    ln_jacobians: Array

    def ln_target(self, trials: Trials, beta: float) -> Array:
        return beta * self.ln_ratios + self.ln_jacobians + ln_tilt(snr_of(trials), beta)


class SourceChains:
    """Their target is Lambda^beta times `ln_tilt`'s bias, over the sources louder than `FAINT`.

    `strides` are the steps' sizes by kind of move. They are tuned in place as the chains run.
    """

    def __init__(
        self,
        space: SourceSpace,
        likelihood: SourceLikelihood,
        trials: Trials,
        beta: float,
        rng: np.random.Generator,
        strides: dict[str, float],
    ) -> None:
        self.space, self.likelihood, self.trials = space, likelihood, trials
        self.beta, self.rng, self.strides = beta, rng, strides
        self.count = len(trials["right"])
        self.templates = self._templates(trials)
        self._score = self._score_of(self.fit())

    @property
    def noise_draws(self) -> np.ndarray:
        """The draw of the noise under which each chain runs."""
        draws = self.likelihood.draws
        return np.repeat(draws, self.count // len(draws))

    def _templates(self, trials: Trials) -> Templates:
        return self.likelihood.templates(self.space.binaries(trials), self.count)

    def _fit(self, trials: Trials, templates: Templates, beta: float) -> Fit:
        return self.likelihood.fit(templates, self.space.amplitudes(trials), trials["phases"], beta)

    def _score_of(self, fit: Fit) -> _Score:
        return _Score(self.likelihood.ln_likelihood_ratio(fit), fit.ln_jacobians.sum(axis=0))

    def ln_target(self, beta: float) -> Array:
        """ln of the tempered density of the chains as they are."""
        if beta == self.beta:
            return self._score.ln_target(self.trials, beta)
        fit = self._fit(self.trials, self.templates, beta)
        return self._score_of(fit).ln_target(self.trials, beta)

    def fit(self) -> Fit:
        return self._fit(self.trials, self.templates, self.beta)

    def expand_anew(self) -> Array:
        """Expand the likelihood about the chains' signals, which stay. Gives their ln weights."""
        fit, old = self.fit(), self.likelihood
        self.likelihood = old.about(old.signals(self.space.binaries(self.trials), fit))
        self.templates = self._templates(self.trials)
        if self.space.prior.pulsar_terms:
            amplitudes = self.space.amplitudes(self.trials)
            phases = quantiles_of(fit, self.templates, amplitudes, self.beta)
            self.trials = self.trials | {"phases": phases}
        before, self._score = self._score, self._score_of(self.fit())
        return self.beta * (self._score.ln_ratios - before.ln_ratios)

    def cycle(self, thorough: bool) -> None:
        """Every kind of move. If not `thorough`, most keep the templates, which can be costly."""
        evolves = self.space.has_distances
        if isinstance(self.likelihood.in_basis.basis, Sinusoid):
            rounds = [(False, ["all", "amplitudes", "all", "all"])]
        elif thorough:
            rounds = [(evolves, ["all"]), (evolves, ["all", "amplitudes", "all"])]
        else:
            rounds = [(False, ["amplitudes", "amplitudes", "all"]), (False, 2 * ["amplitudes"])]
        for with_distances, kinds in rounds:
            if self.space.prior.pulsar_terms:
                self._move_pulsars(with_distances)
            for kind in kinds:
                self._move_source(kind)

    def mix(self, thorough: bool) -> None:
        """Cycle until the chains have forgotten how well they fitted.

        That takes longest where they pass from one mode to another, which is where it matters.
        """
        start = self._score.ln_ratios
        for _ in range(_MOST_CYCLES if thorough else 1):
            self.cycle(thorough)
            # Each noise draw has a level of its own, which chains do not forget.
            both = np.reshape([start, self._score.ln_ratios], (2, len(self.likelihood.draws), -1))
            before, after = (both - both.mean(axis=-1, keepdims=True)).reshape(2, -1)
            if before @ after <= _MAX_CORRELATION * math.sqrt((before @ before) * (after @ after)):
                break

    def _move_source(self, kind: str) -> None:
        """Differential evolution (ter Braak 2006): step by the difference of two other chains."""
        space, rng, old = self.space, self.rng, self.trials
        # From all islands. Those of its own are a chain's close kin, and stepping by them alone
        # made a loud source's ln B too high by 1.2.
        first, second = rng.integers(self.count, size=(2, self.count))
        # Short steps suit narrow modes, and whole ones jump between modes.
        stride = self.strides.get(kind, 0.5)
        scale = np.minimum(stride * np.exp(rng.uniform(-1, 1, self.count)), 1)
        steps = {}
        for name in AMPLITUDES + (space.geometry if kind == "all" else []):
            step = old[name][first] - old[name][second]
            steps[name] = scale * ((step + np.pi) % math.tau - np.pi if name in ANGLES else step)
        if kind == "amplitudes" and space.prior.distance:
            steps["left"] = -steps["right"]  # another h0 would be another mass, and new templates
        new = old | {name: old[name] + step for name, step in steps.items()}
        inside = space.holds(new)
        new |= {name: np.where(inside, new[name], old[name]) for name in steps}
        (low, high), snr = space.snr_range(new), snr_of(new)
        inside &= (np.maximum(low, FAINT) <= snr) & (snr <= high)

        templates, ln_ratio = self.templates, np.where(inside, 0.0, -np.inf)
        if kind == "all":
            if space.has_distances:
                new["distances"], ln_prior_ratio = self._following(new)
                ln_ratio += ln_prior_ratio
            templates = self._templates(new)
        score = self._score_of(self._fit(new, templates, self.beta))
        gain = score.ln_target(new, self.beta) - self.ln_target(self.beta)
        accepted = gain + ln_ratio > -rng.exponential(size=self.count)
        pairs = zip(score, self._score, strict=True)
        self._score = _Score(*(np.where(accepted, *pair) for pair in pairs))
        self.trials = {
            name: old[name] if values is old[name] else np.where(accepted, values, old[name])
            for name, values in new.items()
        }
        self.templates = templates.where(accepted, self.templates)
        self.strides[kind] = min(stride * math.exp(accepted.mean() - _ACCEPTANCE), 1)

    def _following(self, new: Trials) -> tuple[Array, Array]:
        """Distances that follow a step of the source, and ln of their part of Hastings's ratio.

        Where the data fix a pulsar term's frequency, ln L falls as `ln_lookback` rises. So ln L
        moves by its regression on that, over the chains. It is a shear, whose Jacobian is L'/L.
        """
        space, old = self.space, self.trials["distances"]
        lookback, distances = space.ln_lookback(self.trials), space.distances(old)
        centred = lookback - lookback.mean(axis=1, keepdims=True)
        slopes = np.sum(centred * np.log(distances), axis=1) / (np.sum(centred**2, axis=1) + 1e-9)
        shifts = slopes.clip(-1, 0)[:, None] * (space.ln_lookback(new) - lookback)
        moved = old + distances * np.expm1(shifts) / space.by_draw.distance_errors[:, None]
        inside = space.holds_distances(moved).all(axis=0)
        ln_ratio = np.sum((old**2 - moved**2) / 2 + shifts, axis=0)
        return np.where(inside, moved, old), np.where(inside, ln_ratio, -np.inf)

    def _move_pulsars(self, with_distances: bool) -> None:
        """A step in each pulsar's phase and distance. Both leave their priors as they are."""
        rng, old, templates = self.rng, self.trials, self.templates
        step, reach, chance = uniforms(rng, 3, *old["phases"].shape)
        # Half of the steps draw the quantile afresh. The rest go down to a 500th of its range.
        moved = old["phases"] + (step - 0.5) * np.exp(np.minimum(12 * reach - 6, 0))
        new = old | {"phases": moved - np.floor(moved)}
        if with_distances:
            # Crank-Nicolson steps (Cotter et al. 2013), of sizes from 0.05 to a fresh draw, which
            # two in five are: a pulsar term's frequency can have several modes.
            sizes = np.minimum(0.05 ** rng.uniform(-0.7, 1, step.shape), 1)
            moved = np.sqrt(1 - sizes**2) * old["distances"] + sizes * rng.normal(size=step.shape)
            new["distances"] = np.where(self.space.holds_distances(moved), moved, old["distances"])
            templates = self._templates(new)
        before, after = self.fit(), self._fit(new, templates, self.beta)
        gains = self.beta * (after.own - before.own) + after.ln_jacobians - before.ln_jacobians
        accepted = self.likelihood.accept_in_turn(
            gains - np.log(chance), before.projections, after.projections, self.beta
        )
        changed = ["phases", "distances"][: 1 + with_distances]
        self.trials = old | {name: np.where(accepted, new[name], old[name]) for name in changed}
        self._score = self._score_of(after.where(accepted, before))
        self.templates = templates.where(accepted, self.templates)
