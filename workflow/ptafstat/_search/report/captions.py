"""What each kind of a search's figures shows, for report.html and for Snakemake's report."""

from typing import NamedTuple


class Caption(NamedTuple):
    """`section` is the part of report.html that has the figure."""

    section: str
    text: str


_SHADED = "In any shaded bands the timing models absorb a wave."
_LIMIT = (
    "The 95% upper limit on h₀ under a uniform prior, and the Bayes factor under a log-uniform "
    f"one, with the pulsar phases marginalised. {_SHADED}"
)

# In the page's order.
CAPTIONS = {
    "search": Caption(
        "scan",
        "The highest 2F on the sky at each frequency. The informed statistic allows for the "
        f"background, and the standard one does not. {_SHADED} Any green band holds 68% of the "
        "draws of a noise chain.",
    ),
    "search_map": Caption(
        "scan",
        "2F of the Earth term at the peak's frequency, in equatorial coordinates. Stars are "
        "pulsars.",
    ),
    "localisation": Caption(
        "binaries",
        "The candidate's 50% and 90% credible regions, with the pulsar phases marginalised.",
    ),
    "corner": Caption("binaries", "The candidate's posterior, with its 50% and 90% regions."),
    "resolved": Caption(
        "binaries",
        "The 50% and 90% credible regions of each resolved binary, with the other binaries, the "
        "pulsar phases and the noise marginalised. Stars are pulsars.",
    ),
    "rivals": Caption(
        "rivals",
        "The Bayes factor of a source and of each rival against noise. A peak with evidence has "
        "three more panels. (b) The highest 2F beside those of arrays whose pulsars were moved "
        "at random. (c) Dropout factors: a positive logarithm means that the pulsar shows what "
        "the others predict. (d) The S/N of the TOAs up to each date, beside a steady signal's.",
    ),
    "limits": Caption("limits", f"Over the whole sky. {_LIMIT}"),
    "limits_map": Caption(
        "limits",
        "The 95% upper limit on h₀ in each direction, in the bin of the lowest limit. Stars "
        "are pulsars.",
    ),
    "target": Caption("limits", f"In the given directions. {_LIMIT}"),
    "targets": Caption(
        "limits",
        "For each galaxy, the 95% limits on h₀ and on the redshifted chirp mass, and the Bayes "
        "factor under a log-uniform prior.",
    ),
    "search_background": Caption(
        "background",
        "The posterior of the background from the noise fit, with its median and 90% interval.",
    ),
    "correlations": Caption(
        "background",
        "The correlated power of pairs of pulsars against their angle, averaged over the noise "
        "fit, with the Hellings-Downs curve at the optimal statistic's amplitude. The 1-sigma "
        "bars treat the pairs as independent.",
    ),
    "free_spectrum": Caption(
        "background",
        "The posterior of the background's power in each bin, beside every pulsar's red noise, "
        "over the power law. A violin that reaches the bottom, where the prior ends, is only an "
        f"upper limit. {_SHADED}",
    ),
    "search_pulsars": Caption(
        "pulsars",
        "Left: each pulsar's reduced χ² under noise alone, with the scatter that is expected. "
        "Right: the peak's 2F when that pulsar is left out.",
    ),
}
