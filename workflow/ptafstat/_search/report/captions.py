"""What each kind of a search's figures shows, for report.html and for Snakemake's report."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple


class Caption(NamedTuple):
    """`section` is the part of report.html that has the figure. `text` holds for any search."""

    section: str
    text: str


_LIMIT = (
    "The 95% upper limit on h₀ under a uniform prior, and the Bayes factor under a log-uniform "
    "one, with the pulsar phases marginalised."
)

# In the page's order.
CAPTIONS = {
    "search": Caption("scan", "The highest 2F on the sky at each frequency."),
    "search_map": Caption(
        "scan",
        "2F of the Earth term in equatorial coordinates, where it peaks on the scan's own grid of "
        "frequencies.",
    ),
    "localisation": Caption("binaries", "The candidate's 50% and 90% credible regions."),
    "corner": Caption("binaries", "The candidate's posterior, with its 50% and 90% regions."),
    "resolved": Caption("binaries", "The 50% and 90% credible regions of each resolved binary."),
    "rivals": Caption("rivals", "What else could have made the peak."),
    "limits": Caption("limits", f"Over the whole sky. {_LIMIT}"),
    "limits_map": Caption(
        "limits", "The 95% upper limit on h₀ in each direction, in the bin of the lowest limit."
    ),
    "horizon": Caption(
        "limits",
        "From each bin's map. Top: the 95% limit on h₀. Middle: the luminosity distance within "
        "which that excludes a binary of redshifted chirp mass 10⁹ M☉, and the radius of a sphere "
        "of the same volume. Bottom: the 95% limit on such binaries' number density in the bin.",
    ),
    "target": Caption("limits", f"In the given directions. {_LIMIT}"),
    "targets": Caption("galaxies", "Each galaxy's 95% upper limit on h₀, and its Bayes factor."),
    "search_background": Caption(
        "background",
        "The posterior of the background, with its median and 90% interval (dashed).",
    ),
    "correlations": Caption(
        "background",
        "The correlated power of pairs of pulsars against their angle, averaged over the noise "
        "fit. The 1-sigma bars treat the pairs as independent.",
    ),
    "free_spectrum": Caption(
        "background",
        "The posterior of the background's power in each bin, beside every pulsar's red noise. "
        "A violin that reaches the bottom, where the prior ends, is only an upper limit.",
    ),
    "search_pulsars": Caption(
        "pulsars",
        "Left: each pulsar's reduced χ² under noise alone, with the scatter that is expected. "
        "Right: the peak's 2F when that pulsar is left out.",
    ),
}


def caption(kind: str, record: Mapping[str, Any]) -> str:
    """Its text, and a sentence on each part that this search's figure has besides."""
    return " ".join([CAPTIONS[kind].text, *_further_parts(kind, record)])


def _further_parts(kind: str, record: Mapping[str, Any]) -> Iterator[str]:
    if kind == "search" and record["background"]:
        yield "The informed statistic allows for the background, and the standard one does not."
    if kind == "search" and record["noise_samples"]:
        yield "The green band holds 68% of the noise chain's draws."
    if kind in ("search", "limits", "horizon", "target"):
        grid = record["frequencies"]
        drawn = kind != "search" and (record.get("limits") or {}).get("range_hz")
        first, last = drawn or (grid["min_hz"], math.inf)
        if any(low < last and high > first for low, high in record["absorbed_hz"]):
            yield "In the grey bands the timing models absorb a wave."
    if kind == "limits" and record.get("compare"):
        yield "The other curves of h₀ are those of the tables that were given for comparison."
    if kind == "rivals" and "sky_scrambles" in record["rivals"]:
        yield (
            "(a) A source's lead over each rival, and the lead that it needs (dashed). (b) The "
            "highest 2F beside those of arrays whose pulsars were moved at random. (c) Dropout "
            "factors: a positive logarithm means that the pulsar shows what the others predict. "
            "(d) The S/N of the TOAs up to each date, beside a steady signal's."
        )
    rows = record[kind]["each"] if kind in ("target", "targets") else []
    if any("chirp_mass_95_msun" in row.get("lowest", row) for row in rows):
        yield "The middle panel has the limit on the redshifted chirp mass at a known distance."
    if kind == "targets" and any(row["excluded"] and row["frequency_hz"] for row in rows):
        yield "A line joins it to the proposed mass, redshifted if that is of the rest frame."
    if kind == "correlations" and record["noise_fit"]["optimal_statistic"]["amplitude_squared"] > 0:
        yield "The Hellings-Downs curve has the optimal statistic's amplitude."
    elif kind == "correlations":
        yield "The optimal statistic is negative, so it fits no Hellings-Downs curve."
