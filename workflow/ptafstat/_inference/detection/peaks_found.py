"""The peaks that the evidence admits, each judged against its rivals.

See docs/theory.md#several-sources.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ptafstat._inference.detection.rivals import MARGIN, RIVALS, Rivalry, weigh_rivals
from ptafstat._inference.detection.shared_bin import ln_b_of_company
from ptafstat._inference.joint.joint_fit import FittedSource
from ptafstat._inference.joint.peaks import Sought
from ptafstat._inference.joint.source_loop import SourceLoop
from ptafstat._inference.joint.threshold import is_detected, over_band, whole_band
from ptafstat._inference.noise.noise_draws import NoiseDraws
from ptafstat._inference.source.posterior import Posterior, mass_is_measured
from ptafstat._inference.source.sampler_run import SamplerRun

# Why a peak is no resolved binary, beside the names of `RIVALS`.
SHARED, ROUGH = "shared", "not_converged"
_CAUSES = {
    SHARED: "several sources that share that frequency and cannot be parted, or excess noise",
    ROUGH: "a binary, but its posterior has not converged",
}
_BINS = "loud_bin", "uncorrelated"


@dataclass(frozen=True, eq=False)
class Peak:
    """What was fitted as one circular binary. With a `cause`, it is not one."""

    source: FittedSource
    rivalry: Rivalry
    cause: str | None

    def as_record(self) -> dict[str, Any]:
        source, rivalry = self.source.as_record(), asdict(self.rivalry)
        return {"source": source, "rivalry": rivalry, "cause": self.cause}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Peak":
        source, rivalry = FittedSource.from_record(record["source"]), Rivalry(**record["rivalry"])
        return cls(source, rivalry, record["cause"])


@dataclass(frozen=True)
class PeaksFound:
    """The binaries come first among the `peaks`, by falling Bayes factor.

    Attributes
    ----------
    ln_bayes_factor
        For a source anywhere in the band.
    likeliest_bin
        In Hz: the middle of the bin of highest Bayes factor, beside the peaks.
    left_over
        In Hz: a further significant peak, for which there was no room.
    """

    peaks: list[Peak]
    ln_bayes_factor: float
    likeliest_bin: float | None
    left_over: float | None


def binaries_in(peaks: list[Peak]) -> tuple[FittedSource, ...]:
    """The binaries among the peaks. They are kept out of the noise, and the others stay in it."""
    return tuple(peak.source for peak in peaks if not peak.cause)


def cause_in_words(cause: str) -> str:
    return _CAUSES.get(cause) or RIVALS[cause].cause


def find_peaks(
    noise: NoiseDraws,
    sought: Sought,
    rng: np.random.Generator,
    progress: Callable[[float], object] = lambda share: None,
) -> PeaksFound:
    """Find and judge peaks, from draws of the `noise` that know of no source. It does not warn."""

    def is_admitted(run: SamplerRun) -> bool:
        return is_detected(over_band(run.ln_bayes_factor, run.prior.frequency, sought.band))

    loop, weighed = SourceLoop(noise, sought.up_to, rng), {}
    for count in loop.grow(sought):
        progress(0.6 * count / (count + 1))
    for source, posterior in loop.weigh(is_admitted):
        weighed[source] = posterior
        progress(0.6 + 0.35 * len(weighed) / len(loop))
    peaks = [_judged(source, weighed, loop, sought, rng) for source in weighed]
    peaks.sort(key=lambda peak: (bool(peak.cause), -peak.source.ln_bayes_factor))

    shares = [over_band(one.ln_bayes_factor, one.prior.frequency, sought.band) for one in weighed]
    survey = loop.survey
    likeliest = sum(max(survey, key=survey.__getitem__)) / 2 if survey else None
    # With no survey, the rest of the band is taken to say nothing.
    rest = whole_band(list(survey.values()), list(survey)) if survey else 0.0
    return PeaksFound(peaks, float(logsumexp([*shares, rest])), likeliest, loop.left_over)


def _judged(
    source: FittedSource,
    weighed: dict[FittedSource, Posterior],
    loop: SourceLoop,
    sought: Sought,
    rng: np.random.Generator,
) -> Peak:
    """Against its rivals, in the data less the other `weighed` sources."""
    apart = [one for one in weighed if abs(one.frequency - source.frequency) * sought.span > 1]
    # What was fitted at the same frequency stays in the data, since one cause may have made both.
    own = loop.less(sum((one.signals[0] for one in apart), 0 * source.pivot))
    rivalry = weigh_rivals(own, source.frequency, rng, sought.h0_max, not loop.left_over)
    # Many sources in a bin are a loud bin, whose correlations few pulsars cannot show.
    others = {name: ln_b for name, ln_b in rivalry.rivals.items() if name not in _BINS}
    if rivalry.lead <= -MARGIN and rivalry.strongest in _BINS:
        return Peak(source, rivalry, SHARED)
    if rivalry.source - max(others.values()) < MARGIN:
        return Peak(source, rivalry, max(others, key=others.__getitem__))
    is_steady = source.prior.pulsar_terms and not mass_is_measured(weighed[source])
    is_shared = len(apart) < len(weighed) - 1 or (
        is_steady and is_detected(ln_b_of_company(own, rivalry.frequency, rng))
    )
    return Peak(source, rivalry, SHARED if is_shared else None)
