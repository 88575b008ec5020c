"""Turn stored timing data and its noise terms into a Pulsar."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.noise.conventions import Conventions, require_efacs, terms_of
from ptafstat._files.noise.dictionary import RED, Entries
from ptafstat._files.noise.wideband import constrained_by_dms
from ptafstat._files.timing.record import ParNoise, Timing
from ptafstat._notes import ArrayNotes
from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import BACKEND, Flag, Mask, Measurements, Release, Wideband
from ptafstat._physics.noise import DEFAULT_MODES, Ecorr, FixedProcess, OwnNoise, RedNoise
from ptafstat._physics.noise_terms import (
    Delay,
    EpochNoise,
    NoiseTerm,
    Process,
    Red,
    WhiteNoise,
    white_parts,
    white_variances,
)
from ptafstat._physics.pulsar import Pulsar, array_span, modelled, noise_changed, with_noise
from ptafstat._physics.units import DAY

# A sinusoid overlaps the Fourier modes within a few 1/T of it, so red noise must reach that far.
_MODES_BEYOND = 8
_MOST_DEFAULT_MODES = 256  # the core's widest band; every further mode is a function of its own
_HIGHEST_FREQUENCY = 1e-7  # Hz; that of a search by default
_MOST_LABELS = 200  # in a sample of a flag's values
_LONGEST_DELAY = 3600  # s from the telescope to the barycentre, with dispersion
_SAME_TIME = 1.0  # s. Another ephemeris moves a TOA by microseconds
_SAME_RADIO = 1e-3  # relative; programs differ in the Doppler shift that they apply


def fitted_background(pulsars: Iterable[Pulsar]) -> dict[str, float]:
    """What the pulsars' noise model says of the background. Of several, the last pulsar's wins."""
    return {key: value for p in pulsars for key, value in p.own_noise.background.items()}


def red_modes_for(pulsars: Sequence[Pulsar], highest: float = _HIGHEST_FREQUENCY) -> int:
    """Enough to continue red noise past `highest` Hz. Cut off below, it would pass for a source."""
    top = math.ceil(highest * np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars])))
    return min(max(top + _MODES_BEYOND, DEFAULT_MODES), _MOST_DEFAULT_MODES)


def with_red_modes(pulsars: Iterable[Pulsar], n_modes: int, *, asked: bool) -> list[Pulsar]:
    """The pulsars with `n_modes` of red noise, wherever no file states the number.

    `asked` says that the user chose `n_modes`. If not, an earlier choice of theirs stands too.
    """
    pulsars, changed = list(pulsars), []
    for pulsar in pulsars:
        noise, count = pulsar.own_noise, n_modes
        red, origin = noise.red_noise, noise.red_modes_from
        if origin == "fit" and not asked:  # the same frequency, on a shorter span
            share = red.span / array_span(pulsars) if red and red.span else 1
            count = max(math.ceil(round(n_modes * share, 6)), DEFAULT_MODES)
        if origin in ("default", "fit") or (asked and origin == "caller"):
            pulsar = with_red_count(pulsar, count, "caller" if asked else origin)
        changed.append(pulsar)
    return changed


def with_red_count(pulsar: Pulsar, count: int, chosen_by: str) -> Pulsar:
    """The pulsar with `count` modes of red noise. `chosen_by` becomes its `red_modes_from`."""
    noise, red = pulsar.own_noise, pulsar.own_noise.red_noise
    old, new = rf"^({Red.LABEL} \(.*) \d+ modes", rf"\1 {count} modes"
    return noise_changed(
        pulsar,
        red=tuple(replace(red, n_modes=count) if red and p is red else p for p in noise.red),
        description=tuple(re.sub(old, new, line) for line in noise.description),
        red_modes=count,
        red_modes_from=chosen_by,
    )


def raw_pulsar(timing: Timing) -> Pulsar:
    """The pulsar with the labels of its TOAs, and no noise model."""
    plain = Pulsar(
        timing.name,
        timing.position,
        timing.toas,
        timing.residuals,
        timing.errors,
        timing.design_matrix,
        distance=timing.distance,
    )
    shape, radio, wideband = plain.toas.shape, timing.radio_frequencies, None
    backends = np.full(shape, "") if timing.backends is None else timing.backends
    if backends.shape != shape:
        raise InputError(f"{timing.name}: there must be one backend flag for each TOA")
    flags = labels_of(timing.flags, backends)
    if (dms := timing.wideband) and plain.design_matrix is not None:
        if not (dms.errors > 0).all():
            raise InputError(
                f"{timing.name}: a DM measurement has no error above zero; correct -pp_dme"
            )
        measured = dms.residuals, dms.errors, dms.design_matrix
        wideband = Wideband(plain.toas, flags[BACKEND], *measured, plain.design_matrix)
    radio, site_times = (
        np.asarray(own, dtype=float) if own is not None and np.shape(own) == shape else None
        for own in (radio, timing.site_times)
    )
    if site_times is not None and not abs(site_times - plain.toas).max() < _LONGEST_DELAY:
        site_times = None  # a placeholder, or in another unit
    time_scale = " and ".join(filter(None, [timing.ephemeris, timing.clock]))
    release = Release(timing.origin, timing.folder, time_scale)
    labels = Measurements(flags, radio, wideband, site_times, releases=(release,))
    return with_noise(plain, OwnNoise(measured=labels))


def labels_of(flags: Mapping[str, NDArray[np.str_]], backends: NDArray[np.str_]) -> dict[str, Flag]:
    """The flags by which a noise term can select TOAs."""
    # A flag such as snr differs at nearly every TOA. It selects nothing, and is slow to keep.
    sample = slice(None, None, max(backends.size // _MOST_LABELS // 2, 1))
    kept = {
        name: own
        for name, own in flags.items()
        if own.shape == backends.shape and np.unique(own[sample]).size <= _MOST_LABELS
    }
    return {name: Flag.of(texts) for name, texts in (kept | {BACKEND: backends}).items()}


def build_pulsar(
    timing: Timing,
    entries: Entries,
    origin: str,
    conventions: Conventions,
    stated: Sequence[NoiseTerm] = (),
) -> Pulsar:
    """The pulsar with the noise of these `entries`. `origin` says where they are from."""
    raw, par = raw_pulsar(timing), entries.par
    if par and par.fault:
        raise InputError(f"{par.fault}, or have the noise fitted (--fit-pulsars)")
    if entries.outliers:
        kept = _less_outliers(raw, entries.outliers, conventions.notes)
        raw, par = raw.select(kept), par and par.at(kept)
    terms = terms_of(raw, entries, stated, conventions)
    if origin and timing.needs_dictionary and not (par and par.errors is not None):
        require_efacs(raw, terms)
    if par and not conventions.intrinsic_noise:
        par = replace(par, basis=None)
    dm_errors = timing.wideband.scaled_errors if timing.wideband and origin else None
    pulsar = with_terms(raw, terms, conventions.notes, entries.at_telescope, par, dm_errors)

    noise, count = pulsar.own_noise, entries.of(RED).get("components", 0)
    has_intrinsic = any(issubclass(kind, Process | Delay) for kind, _ in entries.values)
    left_out = ("intrinsic noise left out",) * (has_intrinsic and not conventions.intrinsic_noise)
    is_fitted = "Tspan" in entries.of(RED) and noise.red_modes_from == "default"
    return noise_changed(
        pulsar,
        description=(*noise.description, *left_out, *([f"from {origin}"] if origin else [])),
        kinds=(*noise.kinds, *left_out),
        no_red_fit="its dictionary's red_components is null" * (count is None),
        red_modes=int(count or noise.red_modes),
        red_modes_from="file" if count else "fit" if is_fitted else noise.red_modes_from,
    )


def _less_outliers(raw: Pulsar, listed: list[list[float]], notes: ArrayNotes) -> Mask:
    """A mask of the TOAs that stay. Within an epoch, a TOA is known by frequency and residual."""
    kept, radio = np.ones(raw.toas.size, dtype=bool), raw.measured.radio_frequencies
    for mjd, megahertz, residual in listed:
        fits = kept & (np.abs(raw.toas - mjd * DAY) < _SAME_TIME)
        if radio is not None and megahertz:
            fits &= np.abs(radio / megahertz - 1) < _SAME_RADIO
        rows = np.flatnonzero(fits)
        if rows.size:
            kept[rows[np.abs(raw.residuals[rows] - residual).argmin()]] = False
        else:
            notes.add("some outliers that its dictionary lists are not among its TOAs", raw.name)
    if not kept.all():
        notes.add("the outlying TOAs that its dictionary lists are left out", raw.name)
    return kept


def with_terms(
    raw: Pulsar,
    terms: Sequence[NoiseTerm],
    notes: ArrayNotes,
    at_telescope: bool,
    par: ParNoise | None = None,
    dm_errors: Array | None = None,
) -> Pulsar:
    """A pulsar that has no noise model, with this one.

    `at_telescope` groups epochs by the time there. `par` adds what a par file says beyond terms.
    `dm_errors` are its scaled errors of wideband DMs, which stand where no term weighs those.
    """
    measured = raw.measured
    columns = 0 if raw.design_matrix is None else raw.design_matrix.shape[1]
    # Each term's kind, and its details.
    said = [("timing model", f"{columns} timing columns") if columns else ("no timing model",) * 2]
    if (times := measured.site_times if at_telescope else raw.toas) is None:
        raise InputError(
            f"{raw.name}: its ECORR goes by the times at the telescope, which these data lack; "
            "give the files to which it was fitted"
        )
    errors, ecorr = _white_noise(raw, terms, times, par, said)
    processes = [term for term in terms if isinstance(term, Process)]
    built = [term.built(raw) for term in processes if not (measured.wideband and term.is_dm_noise)]
    said += [term.describe(raw) for term in processes]
    if par and par.basis is not None:
        built.append(FixedProcess(par.basis))
        said.append(("solar-wind noise",) * 2)
    delay, design = np.zeros_like(raw.toas), raw.design_matrix
    for term in terms:
        if isinstance(term, Delay):
            delay += term.mask(raw) * term.delay(raw)
            said.append(term.describe(raw))
    if measured.wideband:
        offset, design, basis = constrained_by_dms(raw, terms, dm_errors, notes)
        delay += offset
        built += [FixedProcess(basis)] if basis.size else []
        said.append(("wideband DM measurements",) * 2)

    red = next((p for p in built if isinstance(p, RedNoise) and p.scale is None), None)
    is_stated = any(p.is_red_noise and (p.every or p.modes != DEFAULT_MODES) for p in processes)
    noise = OwnNoise(
        ecorr,
        tuple(built),
        tuple(details for _, details in said),
        red_modes=red.n_modes if red else DEFAULT_MODES,
        red_modes_from="file" if is_stated else "default",
        kinds=tuple(dict.fromkeys(kind for kind, _ in said)),
        measured=measured,
    )
    return modelled(raw, noise, errors, delay, design)


def _white_noise(
    raw: Pulsar,
    terms: Sequence[NoiseTerm],
    times: Array,
    par: ParNoise | None,
    said: list[tuple[str, str]],
) -> tuple[Array, Ecorr | None]:
    if par and par.errors is not None:
        groups = [] if par.ecorrs is None else [(np.flatnonzero(c), c.max()) for c in par.ecorrs.T]
        said.append(("the par file's white noise" + " and ECORR" * bool(groups),) * 2)
        return par.errors, Ecorr.of_backends(times, groups)
    white = [term for term in terms if isinstance(term, WhiteNoise) and not term.OF_DM]
    errors = raw.errors
    if white:
        parts = white_parts(white, [term.mask(raw) for term in white], errors.size)
        errors = np.sqrt(white_variances(errors, parts))
        kinds = " + ".join(sorted({term.parameter.removeprefix("log10_") for term in white}))
        said.append((kinds, f"{kinds} for {len({term.name for term in white})} backend(s)"))
    else:
        said.append(("error bars as given",) * 2)
    groups = [
        (np.flatnonzero(term.mask(raw)), 10 ** term.values[term.parameter])
        for term in terms
        if isinstance(term, EpochNoise)
    ]
    ecorr = Ecorr.of_backends(times, groups)
    if groups:
        said.append(("ECORR", f"ECORR in {ecorr.deviation.size if ecorr else 0} epochs"))
    return errors, ecorr
