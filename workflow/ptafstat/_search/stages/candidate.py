"""The one peak that a search's verdict, checks and figures are about."""

import numpy as np

from ptafstat._joint.peaks import OUTSTANDING_TWO_F
from ptafstat._search import trust
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_source
from ptafstat._statistic.fstatistic import peak_of, statistic_of
from ptafstat._storing.maps import MapColumn, write_map
from ptafstat._storing.results import write_rows

_FROM_ITS_ROW = ("absorbed", "two_fp", "fp_false_alarm", "two_f_q16", "two_f_q50", "two_f_q84")


def choose(analysis: Analysis) -> Row:
    """Write skymap.fits and pulsars.csv."""
    settings, scan = analysis.settings, analysis.result("scan")
    row = _row_of_candidate(analysis, scan["rows"])
    skymap = statistic_of(analysis.scanned).skymap(row["frequency_hz"], settings.nside)
    source, f = peak_of(skymap, settings.refine)
    f_without, carriers = trust.weigh_pulsars(analysis.scanned, source, f)
    failed = (scan["noise_failure"] or {}).get("pulsars", [])
    pulsars = [
        own
        | {
            "two_f_without": 2 * without,
            "carries_candidate": carries,
            "noise_model_fails": own["name"] in failed,
        }
        for own, without, carries in zip(scan["pulsars"], f_without, carriers, strict=True)
    ]
    write_rows(analysis.folder / "pulsars.csv", pulsars)
    two_f = MapColumn(2 * skymap.values, "2F, which is dimensionless")
    write_map(analysis.folder / "skymap.fits", skymap.frequency, {"TWO_F": two_f})
    return {
        "candidate": {
            **describe_source(source),
            "two_f": 2 * f,
            "carried_by": [own["name"] for own in pulsars if own["carries_candidate"]],
            **{key: row[key] for key in _FROM_ITS_ROW if key in row},
        },
        "pulsars": [own | more for own, more in zip(pulsars, scan["pulsar_models"], strict=True)],
    }


def _row_of_candidate(analysis: Analysis, rows: list[Row]) -> Row:
    """Where the evidence is. F leaves out pulsar terms, so it can miss a source or peak there."""
    frequencies, two_f = np.array([(row["frequency_hz"], row["two_f"]) for row in rows]).T
    likeliest = None
    if peaks := analysis.peaks:
        likeliest = peaks[0].source.frequency
    elif "binaries" in analysis.earlier and two_f.max() < OUTSTANDING_TWO_F:
        likeliest = analysis.result("binaries").get("likeliest_hz")
    if likeliest:
        offsets = abs(frequencies - likeliest)
        two_f[offsets > max(0.5 / analysis.given.span, offsets.min())] = -np.inf
    return rows[two_f.argmax()]
