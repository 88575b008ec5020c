"""The first stage: it refuses whatever can be refused before any long work."""

from pathlib import Path

from ptafstat._errors import InputError
from ptafstat._files.noise.building import fitted_background
from ptafstat._inference.detection.resolving import require_reach
from ptafstat._inference.joint.peaks import highest_sought
from ptafstat._inference.noise.noise_fit import require_room_to_correlate
from ptafstat._machine import require_memory
from ptafstat._notes import collected_notes, some_of
from ptafstat._physics.pulsar import array_span
from ptafstat._physics.units import NANO
from ptafstat._search.analysis import Analysis, Row
from ptafstat._search.grid import frequency_grid
from ptafstat._search.noise_samples import read_draws
from ptafstat._search.stages.limits import compare
from ptafstat._statistic.fstatistic import require_localisable

_MOST_MAPS = 333  # each takes three of a FITS table's 999 columns


def checks(analysis: Analysis) -> Row:
    """Its notes are those on the data."""
    settings, pulsars = analysis.settings, analysis.as_read
    if model := analysis.noise_model:
        model.require_matched({pulsar.name: pulsar.measured for pulsar in analysis.parts})
    require_localisable(pulsars, 1 if settings.sources == "auto" else settings.sources)
    highest, span = frequency_grid(settings, pulsars)[-1], array_span(pulsars)
    needed = settings.map_bytes(len(pulsars))
    require_memory(needed, f"A map of nside {settings.nside}", "lower nside")
    background = settings.background(fitted_background(pulsars))
    if settings.free_spectrum and background is None:
        raise InputError(
            "the free spectrum takes its bins from the background, which this noise model keeps "
            "in the pulsars; add --fit-noise or give --amplitude"
        )
    if settings.fit_noise and background:
        require_room_to_correlate(len(pulsars), background)
    if settings.noise_samples:
        read_draws(pulsars, settings)
    # One steady frequency can be sampled however high it is.
    is_steady = settings.frequencies and not settings.evolving
    if settings.seeks_binaries or (settings.target and not is_steady):
        cure = "lower --fmax-nhz, or only scan with --quick"
        require_reach(highest, span, settings.evolving, cure)
    _check_limits(analysis)
    if settings.targets:
        _check_galaxies(analysis, highest, span)
    return {"data_notes": analysis.data_notes}


def _check_limits(analysis: Analysis) -> None:
    settings, bins = analysis.settings, len(analysis.limit_bins)
    if settings.limit_bins and (problem := settings.too_many_posteriors(bins)):
        raise InputError(f"{settings.limit_bins}: {problem}")
    if settings.limit_maps and bins > _MOST_MAPS:
        raise InputError(
            f"at most {_MOST_MAPS} bins can be mapped, not {bins}; give fewer with --limit-bins"
        )
    with collected_notes():  # its own stage gives them
        compare(analysis)


def _check_galaxies(analysis: Analysis, highest: float, span: float) -> None:
    evolving, path = analysis.settings.evolving, Path(str(analysis.settings.targets))
    tops = {
        g.name: g.frequencies((0, highest))[1]
        for g in analysis.galaxies[0]
        if evolving or g.frequency_error or not g.frequency
    }
    above = [
        f"{name} ({top / NANO:.4g} nHz)"
        for name, top in tops.items()
        if top > highest_sought(span, evolving)
    ]
    cure = f"leave {some_of(above)} out of {path}" + ", or give --no-evolving" * evolving
    require_reach(max(tops.values(), default=0), span, evolving, cure)
