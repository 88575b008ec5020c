"""One sampler for every model of a source. See docs/theory.md#the-sampler.

Sources below an SNR of `FAINT` come from importance sampling alone. For the rest, importance
sampling reaches a power beta of the likelihood, as high as it can. If that is below 1, sequential
Monte Carlo (Del Moral, Doucet & Jasra 2006) takes it from there. The particles form islands that
are never resampled together, each under one draw of the noise. They share only what tunes the moves
and the proposals, which changes no island's expectation, so their scatter gives the errors.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ptafstat._errors import InputError
from ptafstat._inference.sampling.adaptive_proposal import AdaptiveProposal
from ptafstat._inference.sampling.weights import effective_number, resampled
from ptafstat._inference.source.importance_sampling import (
    Proposal,
    faint_snrs,
    ln_faint_tilt,
    loud_snrs,
    weighted_batches,
)
from ptafstat._inference.source.products_by_draw import ISLANDS, ProductsByDraw
from ptafstat._inference.source.sampler_run import WeightedSamples
from ptafstat._inference.source.saved_chains import FEWEST_PARTICLES, SavedChains
from ptafstat._inference.source.source_chains import FAINT, SourceChains, ln_tilt
from ptafstat._inference.source.source_likelihood import Expansion, SourceLikelihood, Work
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.source_space import SourceSpace, Trials, snr_of, taken, with_snr
from ptafstat._inference.source.wave_basis import Sinusoid
from ptafstat._machine import keep_freed_memory
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import NANO
from ptafstat._statistic.waveforms import Real

BATCH = 1024  # trial sources in one call; more leave the cache, and fewer wait on Python
_SECONDS_FOR_A_TRIAL = 1.5e-6  # of `Work`, to draw it; in a small array that is most of its cost

# These were tuned for the least error in a given time, on real data and on loud mock sources.
_LEAST_EFFICIENCY = 0.02  # of importance sampling; below it, tempering is cheaper
_LEAST_FINAL_EFFICIENCY = 0.003  # at beta = 1, where it finds small modes that tempering loses
_COPIES = 2  # particles for each effective trial, where no moves follow to part them
_SURVIVAL = 0.7  # the effective share of particles after a step in beta
_KEPT_STATES = 4  # of each chain, once tempering has reached beta = 1
_THOROUGH_CYCLES = 4  # of moves between those, for a loud source; tempering took about 100
_LOUD_BETA = 0.2  # a first beta below it takes thorough moves, and few islands that are large
# In fewer pulsars, a steady source's run waits on Python. In 8, four times the particles take twice
# as long, and spare the rare island that strays along a ridge in h0 and outweighs the rest.
_PULSARS_TO_FILL_A_RUN, _MOST_FILLING = 32, 4

_SINGLE_PRECISION_SNR = 500  # beyond it, rounding adds over 0.03 to ln Lambda
_HIGHEST_SNR = 5000  # beyond it, the basis and the stored products are too rough


@dataclass(frozen=True)
class Particles:
    """Equally weighted within each island, whose `ln_evidences` are of the tilted target."""

    trials: Trials
    ln_evidences: Array

    def resampled(self, rng: np.random.Generator, ln_weights: Array, each: int) -> "Particles":
        """`ln_weights` have the shape (islands, particles in each)."""
        rows = enumerate(softmax(ln_weights, axis=1))
        chosen = np.hstack([resampled(row, each, rng.random()) + n * len(row) for n, row in rows])
        gains = logsumexp(ln_weights, axis=1) - math.log(ln_weights.shape[1])
        return Particles(taken(self.trials, chosen), self.ln_evidences + gains)


@dataclass(frozen=True)
class WeightedTrials:
    """Trials of importance sampling. `ln_weights` have the shape (islands, trials in each)."""

    trials: Trials
    ln_weights: Array
    effective: float

    def resampled(self, rng: np.random.Generator, count: int) -> Particles:
        islands = len(self.ln_weights)
        unweighted = Particles(self.trials, np.zeros(islands))
        return unweighted.resampled(rng, self.ln_weights, math.ceil(count / islands))


class Sampler:
    """Makes runs for one prior. Each starts from what the earlier ones have learnt."""

    def __init__(
        self,
        by_draw: ProductsByDraw,
        prior: SourcePrior,
        rng: np.random.Generator,
        keep_chains: bool,
    ) -> None:
        keep_freed_memory()
        prior.frequencies(by_draw.span)  # refuses a prior that holds only mergers
        self.rng, self.in_basis, self.work = rng, by_draw.for_prior(prior), Work()
        snr = float(np.linalg.norm(self.in_basis[0].whitened_data()))
        if not snr <= _HIGHEST_SNR:
            raise InputError(
                f"the data have an SNR of {snr:.2g} at {prior.frequency[1] / NANO:.4g} nHz, and a "
                f"posterior takes at most {_HIGHEST_SNR}; check the units of the residuals and "
                "their errors"
            )
        dtype = np.float32 if snr < _SINGLE_PRECISION_SNR else np.float64
        first = SourceLikelihood(
            self.in_basis, [0], prior.pulsar_terms, Expansion(dtype), self.work
        )
        self.space, self._likelihood = _calibrated(by_draw, prior, first, rng)
        # At a known direction and frequency, the prior's own trials do well enough.
        is_wide = bool(set(self.space.geometry) - {"mass"})
        self._adaptive = AdaptiveProposal(self.space.dimensions) if is_wide else None
        self._first_beta, self._islands_so_far = 1.0, 0
        self._strides: dict[str, float] = {}
        self._keep_chains = keep_chains
        self.saved: SavedChains | None = None  # until chains have been needed

    def run(self, size: int) -> WeightedSamples:
        """Follow about `size` particles."""
        low, high = self.space.snr_range({"frequency": np.linspace(0, 1, 4096)})
        parts = []
        if high.max() > FAINT:
            parts.append(self._above_faint(size))
        if low.min() < FAINT:
            parts.append(self._faint(size // 2 if parts else 4 * size))
        self._islands_so_far += self._islands()
        return WeightedSamples.joined(parts, [1] * len(parts))

    def size_taken(self, size: int) -> int:
        """A loud source's run is not smaller than is worth starting."""
        if not self._is_loud:
            return size
        filling = _PULSARS_TO_FILL_A_RUN // len(self.space.by_draw.positions)
        if not isinstance(self.in_basis.basis, Sinusoid):
            filling = 1
        return max(size, 2 * min(size, FEWEST_PARTICLES) * min(max(filling, 1), _MOST_FILLING))

    @property
    def has_used_every_draw(self) -> bool:
        """Whether every draw of the noise has been used, if there are several."""
        return 1 < len(self.space.by_draw) <= self._islands_so_far

    def needs_more_draws(self, wanted: int) -> bool:
        """Whether a source that is not loud has had fewer draws of the noise than it could."""
        return not self._is_loud and self._islands_so_far < min(len(self.space.by_draw), wanted)

    @property
    def _is_loud(self) -> bool:
        return self._first_beta < _LOUD_BETA

    def _islands(self) -> int:
        return ISLANDS if self._is_loud else self.space.by_draw.islands

    def _next_likelihood(self) -> SourceLikelihood:
        """Each run takes the noise draws that follow the last run's."""
        available, first = len(self.space.by_draw), self._islands_so_far
        draws = [(first + n) % available for n in range(self._islands() if available > 1 else 1)]
        if draws != self._likelihood.draws:
            self._likelihood = self._likelihood.under(draws)
        return self._likelihood

    def _faint(self, size: int) -> WeightedSamples:
        weighted = self._importance_sample(Proposal(faint_snrs, 1.0), size, least_efficiency=0)
        assert weighted
        particles = weighted.resampled(self.rng, size)
        chains = self._chains(self._likelihood, particles.trials, 1.0)
        return _draws_of(chains, particles.ln_evidences, ln_faint_tilt(snr_of(chains.trials)))

    def _above_faint(self, size: int) -> WeightedSamples:
        weighted, count = self._first_trials(size)
        # Where many trials count, more of them are cheaper than moves.
        is_enough = self._first_beta == 1 and weighted.effective >= count / 2
        particles = weighted.resampled(self.rng, _COPIES * count if is_enough else count)
        chains = self._chains(self._likelihood, particles.trials, self._first_beta)
        chains, ln_evidences = self._tempered(chains, particles)
        if is_enough:
            draws = _draws_of(chains, ln_evidences, ln_tilt(snr_of(chains.trials), 1))
        else:
            draws = _followed(chains, ln_evidences, self._is_loud)
        if self._keep_chains:
            self.saved = SavedChains.of(chains, ln_evidences).after(self.saved)
        return draws

    def _first_trials(self, size: int) -> tuple[WeightedTrials, int]:
        """Trials at the highest beta that importance sampling reaches, and the count wanted."""
        while True:
            beta = self._first_beta
            # A loud source's error lies in the mixing, more than in the count of particles.
            count = self.size_taken(size) // 2 if self._is_loud else size
            adaptive = self._adaptive if beta == 1 else None
            least = _LEAST_FINAL_EFFICIENCY if beta == 1 else _LEAST_EFFICIENCY
            snrs = loud_snrs(beta, len(self.space.by_draw.positions))
            proposal = Proposal(snrs, beta, adaptive)
            if weighted := self._importance_sample(proposal, count, least):
                return weighted, count
            self._first_beta /= 3

    def _importance_sample(
        self, proposal: Proposal, size: int, least_efficiency: float
    ) -> WeightedTrials | None:
        """Draw until `size` trials are effective, or it is too costly. None if too few count."""
        likelihood, islands = self._next_likelihood(), self._islands()
        # Nearly every faint trial counts, so a whole batch of them would be wasted.
        batch = islands * math.ceil(min(BATCH, 4 * size) / islands)
        batches, ln_weights = [], []
        ln_sums = ln_squares = np.full(islands, -np.inf)  # of each island's weights
        for trials, new in weighted_batches(self.space, likelihood, proposal, batch, self.rng):
            batches.append(trials)
            ln_weights.append(by_island := new.reshape(islands, -1))
            self.work.seconds += _SECONDS_FOR_A_TRIAL * batch
            ln_sums = np.logaddexp(ln_sums, np.logaddexp.reduce(by_island, axis=1))
            ln_squares = np.logaddexp(ln_squares, np.logaddexp.reduce(2 * by_island, axis=1))
            effective = islands * np.exp(2 * ln_sums - ln_squares) @ softmax(ln_sums)
            tried = batch * len(batches)
            # An island's best trial always counts, so more islands must not pass for efficiency.
            if effective - (islands - ISLANDS) < least_efficiency * tried:
                return None
            if effective >= size or size < _LEAST_EFFICIENCY * tried:
                break
        joined = {name: _by_island([one[name] for one in batches], islands) for name in trials}
        return WeightedTrials(joined, np.hstack(ln_weights), effective)

    def _chains(self, likelihood: SourceLikelihood, trials: Trials, beta: float) -> SourceChains:
        return SourceChains(self.space, likelihood, trials, beta, self.rng, self._strides)

    def _tempered(self, chains: SourceChains, particles: Particles) -> tuple[SourceChains, Array]:
        """The chains once beta has risen to 1, and ln of each island's evidence."""
        islands = self._islands()
        expanded_at, rise = 0.0, 0.5
        while chains.beta < 1:
            chains.mix(self._is_loud)
            ln_changes = np.zeros(chains.count)
            if chains.beta > 2 * expanded_at:
                ln_changes, expanded_at = chains.expand_anew(), chains.beta
            beta, rise, ln_weights = _next_beta(chains, islands, rise)
            ln_weights += ln_changes.reshape(islands, -1)
            particles = replace(particles, trials=chains.trials)
            particles = particles.resampled(self.rng, ln_weights, ln_weights.shape[1])
            chains = self._chains(chains.likelihood, particles.trials, beta)
        return chains, particles.ln_evidences


def _followed(chains: SourceChains, ln_evidences: Array, thorough: bool) -> WeightedSamples:
    """The states of chains at beta = 1, with cycles of moves between them."""
    kept = []
    for _ in range(_KEPT_STATES):
        for _ in range(_THOROUGH_CYCLES if thorough else 1):
            chains.cycle(thorough)
        kept.append(_draws_of(chains, ln_evidences, ln_tilt(snr_of(chains.trials), 1)))
    return WeightedSamples.joined(kept, [1 / len(kept)] * len(kept))


def _calibrated(
    by_draw: ProductsByDraw,
    prior: SourcePrior,
    likelihood: SourceLikelihood,
    rng: np.random.Generator,
) -> tuple[SourceSpace, SourceLikelihood]:
    """The unit of h0 and the axes of the coupling, from sources of the prior."""
    low, high = prior.frequencies(by_draw.span)
    steps = min(math.ceil(2 * high * by_draw.span * math.log(high / low)), 255) + 1
    count = steps * max(128 // steps, 16)
    space = SourceSpace(prior, by_draw, np.log([1e-14]))
    trials = space.trials_at(rng.random((space.dimensions, count)), rng)
    if steps > 1:
        trials["frequency"] = np.repeat(np.linspace(0, 1, steps), count // steps)
    if prior.distance:  # h0 sets the mass, so spread it evenly in its logarithm
        lowest, highest = space.snr_range(trials)
        trials = with_snr(trials, lowest * (highest / lowest) ** rng.random(count))
    binaries = space.binaries(trials)
    templates = likelihood.templates(binaries, count)
    fit = likelihood.fit(templates, space.amplitudes(trials), trials["phases"], 0)
    circular = np.sum(space.circular_sizes(trials) ** 2, axis=0)
    # The floor is for data that the timing models absorb, and for a blind direction.
    snrs = np.sqrt(likelihood.mean_power(templates) * circular) + 1e-15
    gains = (snrs / snr_of(trials)).reshape(steps, -1)
    signals = likelihood.signals(binaries, fit) / snrs
    return space.calibrated(gains), likelihood.about(signals, centred=False)


def _effective_counts(ln_weights: Array) -> Array:
    """The effective number of particles in each island."""
    return effective_number(np.exp(ln_weights - ln_weights.max(axis=1, keepdims=True)))


def _by_island(batches: list[Real], islands: int) -> Real:
    """Join batches so that each island's trials stay together."""
    *leading, count = batches[0].shape
    parts = [batch.reshape(*leading, islands, count // islands) for batch in batches]
    return np.concatenate(parts, axis=-1).reshape(*leading, count * len(batches))


def _next_beta(chains: SourceChains, islands: int, rise: float) -> tuple[float, float, Array]:
    """The highest beta that enough particles survive, the next `rise` in ln beta, and weights."""
    ln_target = chains.ln_target(chains.beta)
    while True:
        beta = min(chains.beta * math.exp(rise), 1)
        ln_weights = (chains.ln_target(beta) - ln_target).reshape(islands, -1)
        share = min(_effective_counts(ln_weights).sum() / chains.count, 0.99)
        # -ln(share) grows about as the square of the rise.
        wanted = math.log(beta / chains.beta) * math.log(_SURVIVAL, share) ** 0.6
        if share >= 0.9 * _SURVIVAL or rise < 0.02:
            return beta, float(np.clip(wanted, 0.02, 1)), ln_weights
        rise = wanted


def _draws_of(chains: SourceChains, ln_evidences: Array, ln_tilts: Array) -> WeightedSamples:
    """Weighted to the exact likelihood, without the tilt, and folded into `ISLANDS` islands."""
    space, likelihood, fit = chains.space, chains.likelihood, chains.fit()
    correction = likelihood.correction(space.binaries(chains.trials), fit)
    noise_draws = chains.noise_draws
    ln_ratios = likelihood.ln_likelihood_ratio(fit) + correction
    sources = space.sources(chains.trials) | {
        "noise_draw": noise_draws,
        "ln_likelihood_ratio": ln_ratios - space.by_draw.ln_weights[noise_draws],
    }
    ln_weights = ln_evidences.repeat(chains.count // len(ln_evidences)) + correction - ln_tilts
    ln_weights += np.log(space.unit(chains.trials) * ISLANDS / chains.count)

    def folded(values: Array) -> Array:
        by_island = values.reshape(len(ln_evidences) // ISLANDS, ISLANDS, -1)
        return by_island.swapaxes(0, 1).reshape(ISLANDS, -1)

    return WeightedSamples(
        {name: folded(values) for name, values in sources.items()}, folded(ln_weights)
    )
