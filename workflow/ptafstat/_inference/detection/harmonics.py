"""Tell the harmonics of one eccentric binary from separate binaries.

See docs/theory.md#harmonics.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ptafstat._inference.joint.threshold import is_detected
from ptafstat._inference.source.posterior import Posterior, ln_sky_overlap
from ptafstat._inference.source.source_prior import Range

_HIGHEST = 6  # that the loudest can be; in residuals it is lower unless e is above 0.9
_STEPS = 1, 2  # between neighbours: one may be missed, but wider gaps would fit any two frequencies
# Of the orbit's frequency. An advancing periastron shifts the harmonics by about this share.
_SHIFT = 0.04


class Binary(NamedTuple):
    """Each of its peaks' index and harmonic number, the loudest first. A lone peak is number 2."""

    harmonics: dict[int, int]
    orbital_frequency: float  # Hz


def binaries_among(peaks: Sequence[Posterior], band: Range) -> list[Binary]:
    """The `peaks` come loudest first, and were sought in this `band`, in Hz."""
    if len(peaks) < 2:
        return [Binary({0: 2}, peak.frequency / 2) for peak in peaks]
    lines = [(peak.frequency, float(peak.samples["frequency"].std())) for peak in peaks]
    left, found = list(range(len(peaks))), []
    while left:
        first, *others = left
        on_sky = {other: ln_sky_overlap(peaks[first], peaks[other]) for other in others}
        binary = _likeliest(lines, first, on_sky, band)
        found.append(binary)
        left = [index for index in others if index not in binary.harmonics]
    return found


def _likeliest(
    lines: Sequence[tuple[float, float]], first: int, on_sky: dict[int, float], band: Range
) -> Binary:
    """The binary whose loudest peak is `first`. `lines` are frequencies and their errors in Hz.

    `on_sky` is ln B that each other peak has its direction.
    """
    (frequency, error), best, most = lines[first], {first: 2}, -math.inf
    for number in range(1, _HIGHEST + 1):
        orbit, harmonics, total = frequency / number, {first: number}, -math.log(_HIGHEST)
        for other in sorted(on_sky, key=lambda index: abs(lines[index][0] - frequency)):
            own, own_error = lines[other]
            multiple = round(own / orbit)
            steps = min(abs(multiple - taken) for taken in harmonics.values())
            width = math.hypot(own_error, error * multiple / number, _SHIFT * orbit)
            # Its density as a harmonic, over that as a log-uniform frequency. Each step from the
            # nearest harmonic halves the odds, so that 2 and 3 are preferred to 4 and 6.
            ln_b = math.log(own * math.log(band[1] / band[0]) / (math.sqrt(math.tau) * width))
            ln_b -= ((own - multiple * orbit) / width) ** 2 / 2 + steps * math.log(2)
            if multiple and steps in _STEPS and min(ln_b, on_sky[other]) > 0:
                harmonics[other], total = multiple, total + ln_b + on_sky[other]
        if is_detected(total) and total > most:
            best, most = harmonics, total
    weights = {index: (number / lines[index][1]) ** 2 for index, number in best.items()}
    orbit = sum(weights[index] * lines[index][0] / best[index] for index in best)
    return Binary(best, orbit / sum(weights.values()))
