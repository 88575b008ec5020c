"""Read pulsars: their timing data, and then the noise model of each."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ptafstat._errors import InputError, require_count
from ptafstat._files.noise.building import raw_pulsar, red_modes_for, with_red_modes
from ptafstat._files.noise.conventions import Conventions
from ptafstat._files.noise.dictionary import MOST_MODES
from ptafstat._files.noise.enterprise_model import EnterpriseModel
from ptafstat._files.noise.files import read_dictionaries
from ptafstat._files.noise.layers import from_dictionaries
from ptafstat._files.releases import as_parts, for_parts, joined, notes_on_releases
from ptafstat._files.tables.distances import Distances, with_distances
from ptafstat._files.timing.loading import read_timings
from ptafstat._files.timing.record import PAR_HAS_NO_EFAC, PAR_LACKS_EFAC, Timing, warn_if_displaced
from ptafstat._notes import ArrayNotes
from ptafstat._physics.noise_terms import NoiseTerm
from ptafstat._physics.pulsar import Pulsar, noise_changed

Noise = str | os.PathLike[str] | Mapping[str, Any]
HAS_BACKGROUND = "the noise model comes with a background"


def read_pulsars(
    paths: Any,
    intrinsic_noise: bool = True,
    *,
    noise: Noise | Sequence[Noise] | None = None,
    noise_model: str | os.PathLike[str] | None = None,
    model: Any = None,
    equad: Literal["t2", "tn"] | None = None,
    dm_convention: Literal["enterprise", "temponest"] | None = None,
    timing_model: Literal["quadratic", "none"] = "quadratic",
    raw_errors: bool | Literal["if_needed"] = False,
    red_modes: int | None = None,
    distances: Distances | None = None,
    ephem: str | None = None,
    free: Sequence[str] | None = None,
    join: bool = True,
) -> list[Pulsar]:
    """Read pulsars with their noise models, and join any that several releases time.

    Parameters
    ----------
    paths
        One or many of: a feather file, a par file (its tim file is found by name, or given too),
        a folder of either, a residual table, a glob pattern, an enterprise Pulsar, or PINT's
        (model, toas).
    intrinsic_noise
        False keeps only white noise, ECORR and the timing model.
    noise
        One or many of: a noise dictionary, its JSON file, or a folder of those. Later ones win.
        If they hold white noise for a pulsar, they replace its own dictionary. Otherwise, as
        for a joint fit, they are laid over it.
    noise_model
        A YAML file of terms, or a shipped one's name such as "ppta_dr3". It says what the
        dictionaries' other keys mean, such as band noise, and how many modes each process has.
    model
        An enterprise PTA of these pulsars, which then gives their whole noise and timing model.
        `noise` holds its parameter values. Its common power law is left to the background.
    equad
        What `log10_equad` means: "t2" is scaled by EFAC and "tn" is not. Never guessed.
    dm_convention
        The normalisation of `dm_gp` amplitudes. None takes "temponest" for dictionaries in the
        EPTA's layout and for tempo2's par files, and "enterprise" for others.
    timing_model
        What is marginalised for tables, which carry no design matrix.
    raw_errors
        Use no noise dictionary, and take the error bars as the whole noise. "if_needed" does so
        only where a pulsar has no white-noise model, and `search` then fits its noise.
    red_modes
        The number of Fourier modes of red noise whose count no file states. None takes enough to
        reach past 100 nHz, and at least 30.
    distances
        A table of pulsars' distances, or {name: (distance, error)} in m. They take the place of
        those in the data.
    ephem
        The solar-system ephemeris, such as "DE440", in place of the par files' own.
    free
        Timing parameters to fit although the par files freeze them, such as ["DMX", "F1"].
    join
        False keeps each release's part of a pulsar apart, under the name PULSAR@RELEASE, so that
        its noise can be fitted alone. `search` joins such parts.
    """
    for key, value, choices in [
        ("equad", equad, ("t2", "tn", None)),
        ("dm_convention", dm_convention, ("enterprise", "temponest", None)),
        ("timing_model", timing_model, ("quadratic", "none")),
        ("raw_errors", raw_errors, (True, "if_needed", False)),
    ]:
        if value not in choices:
            raise InputError(f"{key} must be {choices[0]!r} or {choices[1]!r}, not {value!r}")
    all_raw = bool(raw_errors) and raw_errors != "if_needed"
    if all_raw and (noise is not None or equad or dm_convention):
        raise InputError(
            "raw_errors uses no noise dictionary, so leave out noise, equad and dm_convention"
        )
    if noise_model is not None and (all_raw or model is not None):
        raise InputError("noise_model defines a dictionary's terms; leave out raw_errors and model")
    if model is not None and (all_raw or equad or dm_convention or not intrinsic_noise):
        raise InputError(
            "a model defines the whole noise, so leave out raw_errors, equad, dm_convention and "
            "intrinsic_noise"
        )
    if red_modes is not None:
        require_count("red_modes", red_modes)
        if red_modes > MOST_MODES:
            raise InputError(f"red_modes must be at most {MOST_MODES}, not {red_modes}")

    given, notes = [] if noise is None else read_dictionaries(noise), ArrayNotes()
    timings = read_timings(
        paths, notes, quadratic=timing_model == "quadratic", ephem=ephem, free=free or ()
    )
    timings = as_parts(timings)
    for timing in timings:
        warn_if_displaced(timing)
    if distances is not None:
        timings = with_distances(timings, distances, notes.add)
    conventions = Conventions(intrinsic_noise, equad, dm_convention, notes)
    if model is None:
        stated = {} if noise_model is None else _stated_terms(timings, noise_model)
        given = for_parts(given, timings)
        pulsars, background = from_dictionaries(timings, given, stated, conventions, raw_errors)
    elif shared := [one.name_in_file for one in timings if one.name != one.name_in_file]:
        raise InputError(f"{shared[0]} is given twice, and a model has it once; keep one")
    else:
        values = {key: value for each in given for key, value in each.entries.items()}
        enterprise = EnterpriseModel(model, values, [timing.name for timing in timings], notes)
        pulsars, background = enterprise.pulsars(timings)
    modes = int(red_modes or red_modes_for(pulsars))
    pulsars = with_red_modes(pulsars, modes, asked=bool(red_modes))
    if background and "none" not in background:
        said = ", ".join(f"{key} {value:.5g}" for key, value in background.items() if key != "span")
        notes.add(f"{HAS_BACKGROUND} ({said}), which a search keeps as far as it does not fit it")
    # Where no noise value is used, it does not matter that a par file has none.
    unused = PAR_LACKS_EFAC if all_raw else PAR_HAS_NO_EFAC
    lines = tuple(line for line in notes.lines() if not (raw_errors and unused in line))
    pulsars = [noise_changed(pulsar, background=background, notes=lines) for pulsar in pulsars]
    pulsars = joined(pulsars) if join else pulsars
    for line in *lines, *(notes_on_releases(pulsars) if join else ()):
        warnings.warn(line, stacklevel=2)
    return pulsars


def _stated_terms(timings: list[Timing], noise_model: Any) -> dict[str, list[NoiseTerm]]:
    from ptafstat._files.noise.model_file import read_model  # pydantic is slow to import

    model = read_model(noise_model)
    terms, array = {}, {}
    for raw in map(raw_pulsar, timings):
        terms[raw.name], array[raw.name] = model.terms_for(raw), raw.measured
    model.require_matched(array)
    return terms
