"""Draws of the noise, with the sources that were fitted together with it.

See docs/theory.md#a-loud-source.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ptafstat._joint.peaks import candidate_prior
from ptafstat._joint.threshold import is_detected
from ptafstat._noise.noise_draws import NoiseDraws
from ptafstat._physics.arrays import Array
from ptafstat._source import screened_rule, stopping_rule
from ptafstat._source.posterior import Posterior, run_of, under_prior
from ptafstat._source.products_by_draw import ISLANDS, ProductsByDraw, products_under
from ptafstat._source.sampler_run import SamplerRun
from ptafstat._source.source_prior import SourcePrior

if TYPE_CHECKING:
    from ptafstat._source.screen import Spectra

_EVIDENCE_ERROR = 0.4  # where the Bayes factor is known already, it only shows convergence


@dataclass(frozen=True)
class FittedSource:
    """A source that a noise fit has marginalised: its prior, median `frequency` in Hz, and ln B."""

    prior: SourcePrior
    frequency: float
    ln_bayes_factor: float
    ln_bayes_factor_error: float

    @classmethod
    def of(cls, found: Posterior) -> "FittedSource":
        evidence = found.ln_bayes_factor, found.ln_bayes_factor_error
        return cls(run_of(found).prior, found.frequency, *evidence)

    def as_record(self) -> dict[str, Any]:
        return {
            "frequency_hz": self.frequency,
            "band_hz": self.prior.frequency,
            "pulsar_terms": self.prior.pulsar_terms,
            "ln_bayes_factor": self.ln_bayes_factor,
            "ln_bayes_factor_error": self.ln_bayes_factor_error,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "FittedSource":
        prior = candidate_prior(tuple(record["band_hz"]), record["pulsar_terms"])
        evidence = record["ln_bayes_factor"], record["ln_bayes_factor_error"]
        return cls(prior, record["frequency_hz"], *evidence)


@dataclass(frozen=True)
class JointFit:
    """The draws of the `noise` presuppose the `sources`, of which there may be none."""

    noise: NoiseDraws
    sources: tuple[FittedSource, ...] = ()

    def source_in(self, prior: SourcePrior) -> FittedSource | None:
        """The one that lies within half a bin of the prior's band, if any does."""
        (low, high), margin = prior.frequency, 0.5 / self.noise.likelihood.span
        near = (one for one in self.sources if low - margin < one.frequency < high + margin)
        return next(near, None)

    def highest_needed(self, up_to: float) -> float:
        """In Hz, for its own sources and for priors that reach `up_to`."""
        return max([up_to, *(source.prior.up_to for source in self.sources)])


class JointProducts:
    """The data under a joint fit, for priors up to `up_to` Hz.

    A prior at another frequency than its sources' is that of a further source. So each draw of the
    noise gets a draw of their signals, which is subtracted from the data.
    """

    def __init__(self, fit: JointFit, up_to: float, rng: np.random.Generator) -> None:
        by_draw = products_under(fit.noise, fit.highest_needed(up_to), prepare=bool(fit.sources))
        self.fit = fit
        self._with_source: dict[FittedSource, ProductsByDraw] = {}
        whole, found = by_draw, {}
        # From below, since a source's pulsar terms could settle on a lower one that is still there.
        for source in sorted(fit.sources, key=lambda one: one.frequency):
            saved = stopping_rule.pilot(by_draw, [source.prior], rng).chains
            assert saved, "the prior of a detected source has loud ones"
            own = with_bayes_factor_cancelled(by_draw, saved.signals(by_draw, ISLANDS, rng))
            found[source] = saved.weighted(own.ln_weights).under(by_draw, rng)
            self._with_source[source], by_draw = own, by_draw.less(found[source][1])
        if len(found) > 1:  # each again, now given all the others
            for source, (saved, _) in found.items():
                own = whole.less(np.sum([found[one][1] for one in found if one != source], axis=0))
                found[source] = saved.under(own, rng)
                self._with_source[source] = with_bayes_factor_cancelled(
                    own, found[source][1][:ISLANDS]
                )
            by_draw = whole.less(np.sum([signals for _, signals in found.values()], axis=0))
        self._without_sources = by_draw
        self._spectra: dict[SourcePrior, Spectra] = {}

    def for_prior(self, prior: SourcePrior) -> ProductsByDraw:
        """With every source subtracted but the prior's own."""
        source = self.fit.source_in(prior)
        return self._with_source[source] if source else self._without_sources

    def family_of(self, prior: SourcePrior, up_to: float) -> SourcePrior | None:
        """`screened_rule.family_of`. A fitted source is too loud to have one."""
        if self.fit.source_in(prior):
            return None
        return screened_rule.family_of(prior, self._without_sources, up_to)

    def spectra(self, family: SourcePrior) -> "Spectra":
        """With every source subtracted. The last are kept, for a map that follows a table."""
        if family not in self._spectra:
            self.drop_spectra()
            self._spectra[family] = screened_rule.spectra_for(self._without_sources, family)
        return self._spectra[family]

    def drop_spectra(self) -> None:
        """They can take over a gigabyte."""
        self._spectra = {}

    def faint_posterior(
        self, prior: SourcePrior, rng: np.random.Generator, effort: float, evidence_error: float
    ) -> Posterior | None:
        """By the screen. None if that cannot serve, or if the noise may have absorbed a source."""
        if not (family := self.family_of(prior, prior.up_to)):
            return None
        aims = effort, evidence_error
        found = screened_rule.sample_screened(self.spectra(family), prior, rng, *aims)
        self.drop_spectra()
        if not found or is_detected(under_prior(found, "log-uniform").ln_bayes_factor):
            return None
        draw = run_of(found).samples.likeliest_draw
        products = self._without_sources.for_prior(prior)[draw]  # for its `doubts`
        return Posterior(replace(run_of(found), products=(draw, products)))

    def posterior(self, source: FittedSource, rng: np.random.Generator, effort: float) -> Posterior:
        """Of one of its sources under a uniform prior on h0, with the fit's Bayes factor."""
        run = under_joint_fit(self._with_source[source], source.prior, rng, effort)
        # These draws presuppose the source, so they know only how B changes with the prior on h0.
        ln_weights = run.evidence.ln_weights + (source.ln_bayes_factor - run.ln_bayes_factor)
        evidence, error = replace(run.evidence, ln_weights=ln_weights), source.ln_bayes_factor_error
        run = replace(run, evidence=evidence, ln_weights_error=error)
        return Posterior(run.under_prior("uniform"))


def with_bayes_factor_cancelled(by_draw: ProductsByDraw, signals: Array) -> ProductsByDraw:
    """Draws of a joint fit, with weights that nearly cancel its source's Bayes factor under each.

    They have been weighted by that once already. `signals` are draws of the source.
    """
    ln_ratios = np.mean([by_draw.ln_likelihood_ratios(signal) for signal in signals], axis=0)
    return by_draw.weighted(ln_ratios.mean() - ln_ratios)


def under_joint_fit(
    by_draw: ProductsByDraw,
    prior: SourcePrior,
    rng: np.random.Generator,
    effort: float,
    overtime: float = stopping_rule.OVERTIME,
) -> SamplerRun:
    """One Gibbs step: the source under draws `with_bayes_factor_cancelled`, which count equally."""
    return run_of(
        stopping_rule.sample(
            by_draw, prior, rng, effort, _EVIDENCE_ERROR, overtime, equal_draws=True
        )
    )
