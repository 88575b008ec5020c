"""The one peak that a search's verdict, checks and figures are about."""

import warnings
from collections.abc import Iterable

import numpy as np

from ptafstat._files.storing.maps import MapColumn, write_map
from ptafstat._files.storing.results import write_rows
from ptafstat._inference.joint.peaks import OUTSTANDING_TWO_F, REMARKABLE_TWO_F
from ptafstat._notes import some_of
from ptafstat._physics.binary import Source
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.units import NANO
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.describe import describe_source
from ptafstat._statistic.fstatistic import peak_of, statistic_of
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.whitening import is_cut_short

_FROM_ITS_ROW = ("absorbed", "two_fp", "fp_false_alarm", "two_f_q16", "two_f_q50", "two_f_q84")


def choose(analysis: Analysis) -> Row:
    """Write skymap.fits and pulsars.csv."""
    settings, scan = analysis.settings, analysis.result("scan")
    row = _row_of_candidate(analysis, scan["rows"])
    skymap = statistic_of(analysis.scanned).skymap(row["frequency_hz"], settings.nside)
    source, f = peak_of(skymap, settings.refine)
    f_without, carriers = weigh_pulsars(analysis.scanned, source, f)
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
    """The row where the evidence is. F leaves out pulsar terms, so it can miss a source there."""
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


def weigh_pulsars(
    likelihood: Likelihood, candidate: Source, f: float
) -> tuple[list[float], list[bool]]:
    """The candidate's F without each pulsar, and whether that carries it. Doubts are warnings."""
    f_without = likelihood.f_without_each(candidate.frequency, candidate.theta, candidate.phi)
    remarkable = REMARKABLE_TWO_F / 2
    carries = (f > remarkable) & (f_without < min(f / 2, max(remarkable, f / 10)))
    for index in np.flatnonzero(carries):
        warnings.warn(
            f"{likelihood.pulsars[index].name} {'alone ' * int(carries.sum() == 1)}carries the "
            f"scan's peak: without it, 2F falls from {2 * f:.1f} to {2 * f_without[index]:.1f}",
            stacklevel=2,
        )
    _warn_if_above_modes(likelihood, candidate.frequency, np.argsort(f_without, kind="stable"))
    return f_without.tolist(), carries.tolist()


def _warn_if_above_modes(likelihood: Likelihood, frequency: float, order: Iterable[int]) -> None:
    """`order` has the pulsars' indices, the weightiest first."""
    span, culprits = likelihood.span, []

    def ends_at(process: RedNoise) -> str:
        return f"({process.n_modes / (process.span or span) / NANO:.3g} nHz)"

    for index in order:
        pulsar = likelihood.pulsars[index]
        own = [process for process in pulsar.own_noise.red if isinstance(process, RedNoise)]
        # The red noise is the likelihood's, since a fit replaces the pulsar's own.
        for process in *likelihood.red[index], *(p for p in own if p.scale is not None):
            if is_cut_short(process, pulsar, frequency, span):
                other = "chromatic" if process.is_chromatic else "other achromatic"
                kind = "red" if process.scale is None else other
                culprits.append(f"{kind} noise of {pulsar.name} {ends_at(process)}")
    if model := likelihood.background:
        common = RedNoise(model.spectrum, model.n_modes, span=model.span)
        if any(is_cut_short(common, pulsar, frequency, span) for pulsar in likelihood.pulsars):
            culprits.append(f"background {ends_at(common)}")
    if culprits:
        warnings.warn(
            f"the peak, at {frequency / NANO:.3g} nHz, lies above the last mode of noise "
            f"that still matters there, so its 2F may be too high: the {some_of(culprits)}; give "
            "that more modes (--red-modes, PULSAR_red_components, or --modes for the background)",
            stacklevel=2,
        )
