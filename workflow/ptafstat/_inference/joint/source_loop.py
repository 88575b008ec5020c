"""The one loop that adds sources to a fit of the noise. See docs/theory.md#several-sources.

Signals are each pulsar's weights in one band, in s.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptafstat._inference.joint.gibbs import SIGNALS, GibbsSampler, NoiseEvidence, likeliest_pilot
from ptafstat._inference.joint.joint_fit import FittedSource, given_the_rest
from ptafstat._inference.joint.peaks import Sought, highest_two_f, strong_peaks
from ptafstat._inference.joint.threshold import is_detected, over_band
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.noise.noise_fit import FittedNoise
from ptafstat._inference.source import stopping_rule
from ptafstat._inference.source.aims import DETECTION, SURVEY, Aim
from ptafstat._inference.source.posterior import Posterior
from ptafstat._inference.source.products_by_draw import ISLANDS, MOST_DRAWS, ProductsByDraw
from ptafstat._inference.source.sampler_run import SamplerRun
from ptafstat._inference.source.saved_chains import SavedChains
from ptafstat._inference.source.screened_rule import sample_each
from ptafstat._inference.source.source_prior import Range, SourcePrior
from ptafstat._physics.arrays import Array
from ptafstat._statistic.likelihood import Likelihood

_FAILURES = 3  # peaks that were tried and are no source, after which the rest are left
# ln B over the whole band from which a bin is tried. It is far below the threshold, since noise
# that was fitted without a source has absorbed some of it.
_PROMISING_LN_B = -1.0
_NEARLY_LN_B = 1.0  # the same under noise that is held, allowing for a rough run's error
_PRICE = 15  # of a source: about how far ln B lies below its mean ln Lambda, at the threshold
# Of the sources' ln Lambda: what their draws can leave unfitted. At an SNR of 1,100 it was 5e-5.
_MISFIT = 2e-4
_LEAST_GAIN = 5  # the mean ln Lambda below which a fitted source is too faint to be worth weighing
_NOISE_DRAWS = 100  # effective ones under which a source is weighed, in a full run


@dataclass(eq=False)
class _Member:
    """A source in the fit: its chains, and a draw of its signal for each island."""

    chains: SavedChains
    signals: Array


class SourceLoop:
    """A fit that grows by one source at a time, from draws of the `noise` with none.

    Signals reach `up_to` Hz. Noise with no model is held at its draws.

    Attributes
    ----------
    survey
        Once it has grown: ln B of one further source in each bin, by the bin's ends in Hz.
    left_over
        Or else the frequency in Hz of a significant peak for which there was no room.
    """

    def __init__(
        self, noise: NoiseDraws, up_to: float, rng: np.random.Generator, aim: Aim = DETECTION
    ) -> None:
        self._up_to, self._rng, self._aim = up_to, rng, aim
        self._gibbs = GibbsSampler(noise, rng, up_to) if noise.model else None
        self._members: list[_Member] = []
        self._use(noise)
        self._shape = self._by_draw.in_band(0).data.shape
        self._filter = noise.likelihood  # one draw that fits well, for scans
        self.survey: dict[Range, float] = {}
        self.left_over: float | None = None

    def __len__(self) -> int:
        return len(self._members)

    def _use(self, noise: NoiseDraws) -> None:
        """A draw for each island. Fixed noise is repeated, since each has signals of its own."""
        each = [noise.likelihood_under(index) for index in noise.indices(ISLANDS)]
        self._draws = ProductsByDraw(each, self._up_to)
        self._draws.prepare()
        self._by_draw = self._draws.repeated(ISLANDS)
        if self._gibbs:
            self._filter = each[0]

    def _sum(self, *but: _Member) -> Array:
        """The sum of the members' signals, for each island."""
        none = np.zeros((ISLANDS, *self._shape))
        return sum((one.signals for one in self._members if one not in but), none)

    def _frequency(self, member: _Member) -> float:
        return member.chains.frequency(self._by_draw)

    def _own_gain(self, member: _Member) -> float:
        """Its mean ln Lambda, given the others."""
        return _gain(self._by_draw.less(self._sum(member)), member.signals)

    def less(self, signal: Array) -> Likelihood:
        """The data less a `signal`, under noise that leaves room for every source."""
        return self._filter.less(signal, self._up_to) if signal.any() else self._filter

    def grow(self, sought: Sought) -> Iterator[int]:
        """Add sources until no peak is worth one. It gives their number after each."""
        closed: list[float] = []  # in Hz
        failures = 0
        while (peak := self._next_peak(sought, closed)) and failures < _FAILURES:
            if len(self) == sought.most:
                ln_bs = self._survey_over(sought.band)
                self.left_over = peak if is_detected(max(ln_bs, default=math.inf)) else None
                break
            # Two sources at one frequency cannot be parted, so a third would add nothing.
            is_second = any(
                abs(self._frequency(one) - peak) * sought.span < 1 for one in self._members
            )
            if is_added := self._try(peak, sought):
                self.survey = {}
                yield len(self)
            failures += not is_added
            closed += [peak] * (is_second or not is_added)
        self._try_from_below(sought)
        self._try_as_pulsar_terms(sought)
        if not (self.survey or self.left_over):
            self.survey = self._surveyed(sought)

    def _next_peak(self, sought: Sought, closed: list[float]) -> float | None:
        """The next frequency in Hz to try: where F stands out, or else where the evidence is."""

        def is_open(frequencies: Array) -> Any:
            return (abs(frequencies[:, None] - closed) * sought.span > 1).all(axis=1)

        grid, misfit = sought.frequencies, _MISFIT * _gain(self._by_draw, self._sum())
        two_f = highest_two_f(self.less(self._sum()[0]), grid) - 2 * misfit
        if peaks := strong_peaks(grid, two_f * is_open(grid)):
            return peaks[-1]  # a lower one may be only its pulsar terms, and then goes with it
        self.survey = self.survey or self._surveyed(sought)
        middles = np.mean(list(self.survey), axis=1)
        ln_bs = np.array(self._survey_over(sought.band))
        ln_bs[~is_open(middles)] = -np.inf
        is_promising = ln_bs.max() - misfit > (_PROMISING_LN_B if self._gibbs else _NEARLY_LN_B)
        return float(middles[ln_bs.argmax()]) if is_promising else None

    def _survey_over(self, band: Range) -> list[float]:
        """Each bin's ln B, as its share of that for the whole `band`."""
        return [over_band(ln_b, own, band) for own, ln_b in self.survey.items()]

    def _surveyed(self, sought: Sought) -> dict[Range, float]:
        """F leaves out pulsar terms, and so can miss a source that has evidence."""
        left = self._by_draw.less(self._sum()) if self._members else self._draws
        priors, seed = dict(enumerate(sought.priors_in_bins())), [int(self._rng.integers(2**63))]
        found = sample_each(
            left, priors, self._up_to, seed, SURVEY, lambda one: one.ln_bayes_factor
        )
        return {prior.frequency: found[number] for number, prior in priors.items()}

    def _try(self, peak: float, sought: Sought, may_follow: bool = True) -> bool:
        """Add a source near this `peak` in Hz, if what the others leave may hold one."""
        left, priors = self._by_draw.less(self._sum()), _priors_around(peak, sought)
        if self._gibbs:
            # Any gain is followed up, and `settle` chooses the prior once the noise has made room.
            pilots = (stopping_rule.pilot(left, prior, self._rng) for prior in priors)
            chains = next((run.chains for run in pilots if run.ln_bayes_factor > 0), None)
        else:
            run = likeliest_pilot(left, priors, self._rng)
            ln_b = over_band(run.ln_bayes_factor, run.prior.frequency, sought.band)
            chains = run.chains if ln_b > _NEARLY_LN_B else None
        if not chains:
            return False
        self.add(chains, priors)
        if self._own_gain(self._members[-1]) < _LEAST_GAIN:
            self._members.pop()
            return False
        found = self._frequency(self._members[-1])
        is_near_an_end = abs(min(found, sought.band[1]) - peak) * sought.span > 1
        if may_follow and is_near_an_end:
            first = self._members.pop()
            if not self._try(found, sought, may_follow=False):
                self._members.append(first)
        return True

    def add(self, chains: SavedChains, priors: Sequence[SourcePrior]) -> None:
        """A source under the likeliest of the `priors`, from `chains` under the present noise."""
        others = self._sum()
        signals = chains.signals(self._by_draw.less(others), ISLANDS, self._rng)
        if self._gibbs:
            chains, signal = self._gibbs.settle(chains, signals, priors, others.mean(axis=0))
            signals = np.array(ISLANDS * [signal])
        self._members.append(_Member(chains, signals))
        self._sweep()

    def _sweep(self) -> None:
        """The noise given all sources, and then each source given the rest, the newest first."""
        if self._gibbs:
            self._use(self._gibbs.given(self._sum()))
        for member in self._members[::-1]:
            own = self._by_draw.less(self._sum(member))
            member.chains, member.signals = member.chains.under(own, self._rng)

    def _try_from_below(self, sought: Sought) -> None:
        """Where a source may be another's misfit, fit one to each peak instead, the lowest first.

        A source can put its pulsar terms on a lower source that is not yet in the fit. What it
        then leaves looks like a further one, at its frequency or above. The better fit stays.
        """
        own, grid = list(map(self._frequency, self._members)), sought.frequencies
        if (np.diff(own) * sought.span < -1).all():  # each was added well below the one before
            return
        peaks = _distinct(own + strong_peaks(grid, highest_two_f(self._filter, grid)), sought.span)
        if len(peaks) == 1:
            return
        members, by_draw, before = self._members, self._by_draw, self._sum()
        self._members, self.survey = [], {}
        for peak in sorted(peaks):
            self._try(peak, sought)
        # Each fit is favoured by its own noise, so both judge.
        gain = np.mean([_gain(noise, self._sum(), before) for noise in (by_draw, self._by_draw)])
        if gain < -_PRICE * (len(members) - len(self)):
            self._members = members
            self._sweep()

    def _try_as_pulsar_terms(self, sought: Sought) -> None:
        """Drop each source that the loudest one at or above its frequency explains as well."""
        for lower in sorted(self._members, key=self._frequency):
            least = self._frequency(lower) - 1 / sought.span
            above = [m for m in self._members if m is not lower and self._frequency(m) > least]
            if not above:
                continue
            upper = max(above, key=self._own_gain)
            own = self._by_draw.less(self._sum(lower, upper))
            peak = max(self._frequency(upper), self._frequency(lower))
            if chains := likeliest_pilot(own, _priors_around(peak, sought), self._rng).chains:
                chains, signals = chains.under(own, self._rng)
                if _gain(own, signals, lower.signals + upper.signals) > -_PRICE:
                    upper.chains, upper.signals = chains, signals
                    self._members.remove(lower)
                    self._sweep()

    def weigh(
        self, is_admitted: Callable[[SamplerRun], bool]
    ) -> Iterator[tuple[FittedSource, Posterior]]:
        """Sample each source afresh given the others, and drop any that is not admitted.

        The newest go first, since they are the likeliest to be dropped. Draws of the noise given a
        signal s, weighted by Z(s) / Z(0) over its likelihood ratio under each, stand for the
        noise-only posterior, and lie where the source's Bayes factor is largest. The posteriors
        are rough; `posteriors_of` makes those to quote.
        """
        pivots = {member: self._best_signal(member) for member in self._members}
        with_all = self._evidence(pivots, _NOISE_DRAWS * self._aim.work) if pivots else None
        by_draw = None
        for member, pivot in reversed([*pivots.items()]):
            by_draw = by_draw or self._products_under(with_all)
            others = {one: signal for one, signal in pivots.items() if one is not member}
            without = self._evidence(others)
            ln_gain, error = None, 0.0
            if with_all and without:
                ln_gain, error = (
                    with_all.ln_z - without.ln_z,
                    math.hypot(with_all.error, without.error),
                )
            own = given_the_rest(by_draw, self._sum(member), pivot, ln_gain)
            own.ln_weights_error, prior = error, member.chains.prior
            found = stopping_rule.sample(own, prior, self._rng, self._aim, keep_chains=True)
            if is_admitted(found.run):
                signals = (found.run.chains or member.chains).signals(own, SIGNALS, self._rng)
                member.signals = signals[:ISLANDS]
                ln_b, ln_b_error = found.ln_bayes_factor, found.ln_bayes_factor_error
                rest = signals, self._up_to, pivot, ln_gain
                yield FittedSource(prior, found.frequency, ln_b, ln_b_error, *rest), found
            else:
                self._members.remove(member)
                self.survey = _with_ln_b(self.survey, prior.frequency, found.ln_bayes_factor)
                pivots, with_all, by_draw = others, without, None

    def _evidence(self, pivots: dict[_Member, Array], wanted: float = 0) -> NoiseEvidence | None:
        """The noise in the data less these signals. None if it is held."""
        whole = sum(pivots.values(), np.zeros(self._shape))
        return self._gibbs.evidence(whole, wanted) if self._gibbs else None

    def _products_under(self, noise: NoiseEvidence | None) -> ProductsByDraw:
        """The whole data under that noise's draws, from which later chains then go on."""
        if not (self._gibbs and noise):
            return self._by_draw
        self._gibbs.go_on_from(drawn := noise.draws)
        self._filter = self._gibbs.likelihood_at(drawn.parameters[drawn.best])
        most = MOST_DRAWS * self._aim.work / 4  # a loud source differs little between them
        return self._gibbs.products(drawn.parameters, most)

    def _best_signal(self, member: _Member) -> Array:
        own = self._by_draw.less(self._sum(member))
        return max(member.signals, key=lambda signal: own.ln_likelihood_ratios(signal).mean())

    def fit_noise(self, signals: Array, wanted: float) -> FittedNoise:
        """Fit the noise with sources marginalised, of whose sum `signals` are draws."""
        assert self._gibbs
        return self._gibbs.fit_noise(signals, wanted)


def _priors_around(peak: float, sought: Sought) -> list[SourcePrior]:
    """The cheaper first: a steady Earth term alone, as in the paper's mocks, and a real binary."""
    prior = sought.prior_around(peak)
    return [replace(prior, pulsar_terms=False, chirp_mass=None), prior]


def _distinct(frequencies: list[float], span: float) -> list[float]:
    """The frequencies, less each that lies within 1/T of an earlier one."""
    kept: list[float] = []
    for frequency in frequencies:
        if all(abs(frequency - other) * span > 1 for other in kept):
            kept.append(frequency)
    return kept


def _gain(by_draw: ProductsByDraw, new: Array, old: Array | None = None) -> float:
    """The mean ln Lambda of the signals `new`, less that of the `old`."""
    gain = np.mean([by_draw.ln_likelihood_ratios(signal) for signal in new])
    return float(gain) - (0 if old is None else _gain(by_draw, old))


def _with_ln_b(survey: dict[Range, float], part: Range, ln_b: float) -> dict[Range, float]:
    """A source that was refused goes back into the data, and its ln B into the bins that it had."""
    return {own: ln_b if part[0] <= np.mean(own) <= part[1] else old for own, old in survey.items()}
