"""Turn stored timing data and its noise terms into a Pulsar."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.noise.conventions import Conventions, require_efacs, terms_of
from ptafstat._files.noise.dictionary import RED, Entries
from ptafstat._files.timing.record import ParNoise, Timing
from ptafstat._files.timing.wideband import constrain
from ptafstat._notes import ArrayNotes
from ptafstat._physics.arrays import Array
from ptafstat._physics.binary import sinusoids
from ptafstat._physics.measurements import BACKEND, DM_A_SECOND, Flag, Mask, Measurements, Wideband
from ptafstat._physics.noise import DEFAULT_MODES, Ecorr, FixedProcess, OwnNoise, RedNoise
from ptafstat._physics.noise_terms import (
    Delay,
    Efac,
    EpochNoise,
    NoiseTerm,
    Process,
    WhiteNoise,
    dm_mask,
    white_parts,
    white_variances,
)
from ptafstat._physics.pulsar import Pulsar, array_span, with_noise
from ptafstat._physics.units import DAY

# A sinusoid overlaps the Fourier modes within a few 1/T of it, so red noise must reach that far.
_MODES_BEYOND = 8
_MOST_DEFAULT_MODES = 256  # the core's widest band; every further mode is a function of its own
_POOR_DM_FIT = 3  # reduced chi-squared
_MOST_LABELS = 200  # in a sample of a flag's values
_LONGEST_DELAY = 3600  # s from the telescope to the barycentre, with dispersion
_SAME_TIME = 1.0  # s. Another ephemeris moves a TOA by microseconds
_SAME_RADIO = 1e-3  # relative; programs differ in the Doppler shift that they apply


def fitted_background(pulsars: Iterable[Pulsar]) -> dict[str, float]:
    """What the pulsars' noise model says of the background. Of several, the last pulsar's wins."""
    return {key: value for p in pulsars for key, value in p.own_noise.background.items()}


def red_modes_for(highest: float, pulsars: Sequence[Pulsar]) -> int:
    """Enough to continue red noise past `highest` Hz. Cut off below, it would pass for a source."""
    top = math.ceil(highest * np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars])))
    return min(max(top + _MODES_BEYOND, DEFAULT_MODES), _MOST_DEFAULT_MODES)


def with_red_modes(pulsars: Iterable[Pulsar], n_modes: int, *, asked: bool) -> list[Pulsar]:
    """The pulsars with `n_modes` of red noise, wherever no file states the number.

    `asked` says that the user chose `n_modes`. If not, an earlier choice of theirs stands too.
    """
    pulsars, wanted, changed = list(pulsars), n_modes, []
    for pulsar in pulsars:
        noise, n_modes = pulsar.own_noise, wanted
        if noise.red_modes_from == "fit" and not asked:  # the same frequency, on a shorter span
            span = noise.red_noise and noise.red_noise.span
            share = span / array_span(pulsars) if span else 1
            n_modes = max(math.ceil(round(wanted * share, 6)), DEFAULT_MODES)
        if noise.red_modes_from in ("default", "fit", "caller" if asked else ""):
            noise = replace(
                noise,
                red=tuple(
                    replace(p, n_modes=n_modes) if p is noise.red_noise else p for p in noise.red
                ),
                description=tuple(
                    re.sub(rf"(?<=^{RED})( \(.*) \d+ modes", rf"\1 {n_modes} modes", line)
                    for line in noise.description
                ),
                red_modes=n_modes,
                red_modes_from="caller" if asked else noise.red_modes_from,
            )
        changed.append(with_noise(pulsar, noise))
    return changed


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
    return with_noise(plain, OwnNoise(measured=Measurements(flags, radio, wideband, site_times)))


def labels_of(flags: Mapping[str, NDArray[np.str_]], backends: NDArray[np.str_]) -> dict[str, Flag]:
    """The flags by which a noise term can select TOAs."""
    kept = {
        name: own for name, own in flags.items() if own.shape == backends.shape and _is_label(own)
    }
    return {name: Flag.of(texts) for name, texts in (kept | {BACKEND: backends}).items()}


def _is_label(texts: NDArray[np.str_]) -> bool:
    """A flag such as snr differs at nearly every TOA. It selects nothing, and is slow to keep."""
    return np.unique(texts[:: max(texts.size // _MOST_LABELS // 2, 1)]).size <= _MOST_LABELS


def build_pulsar(
    timing: Timing,
    entries: Entries | None,
    origin: str,
    conventions: Conventions,
    stated: Sequence[NoiseTerm] = (),
) -> Pulsar:
    """`entries` of None takes the error bars as they are. `origin` says where they are from."""
    raw, entries = raw_pulsar(timing), entries or Entries()
    par = None if entries.par_spans is None else timing.par_noise
    if par and par.fault:
        raise InputError(f"{par.fault}, or have the noise fitted (--fit-pulsars)")
    if entries.outliers:
        kept = _less_outliers(raw, entries.outliers, conventions.notes)
        raw = raw.select(kept)
        if par:
            arrays: dict[str, Any] = {
                key: v[kept] for key, v in vars(par).items() if isinstance(v, np.ndarray)
            }
            par = replace(par, **arrays)
    red_is_pars = bool(par) and f"{raw.name}_red_noise_log10_A" in (timing.noise_dictionary or {})
    terms = terms_of(raw, entries, stated, conventions, red_is_pars=red_is_pars)
    if origin and timing.needs_dictionary and not (par and par.errors is not None):
        require_efacs(raw, [term for term in terms if isinstance(term, Efac)])
    if par and not conventions.intrinsic_noise:
        par = replace(par, basis=None)
    dm_errors = timing.wideband.scaled_errors if timing.wideband and origin else None
    pulsar = with_terms(raw, terms, conventions.notes, entries.at_telescope, par, dm_errors)

    noise, count = pulsar.own_noise, entries.of(RED).get("components", 0)
    has_intrinsic = any(issubclass(kind, Process | Delay) for kind, _ in entries.values)
    left_out = ("intrinsic noise left out",) * (has_intrinsic and not conventions.intrinsic_noise)
    noise = replace(
        noise,
        description=(*noise.description, *left_out, *([f"from {origin}"] if origin else [])),
        kinds=(*noise.kinds, *left_out),
        no_red_fit="its dictionary's red_components is null" * (count is None),
    )
    if count:
        noise = replace(noise, red_modes=int(count), red_modes_from="file")
    elif "Tspan" in entries.of(RED) and noise.red_modes_from == "default":
        noise = replace(noise, red_modes_from="fit")
    return with_noise(pulsar, noise)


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
    dispersive = [term for term in processes if measured.wideband and term.is_dm_noise]
    built = [term.built(raw) for term in processes if term not in dispersive]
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
        offset, design, basis = _with_dms(raw, terms, dispersive, dm_errors, notes)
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
        measured=replace(measured, raw_errors=raw.errors, scaled_errors=errors, subtracted=delay),
    )
    changes = {"residuals": raw.residuals - delay, "errors": errors, "design_matrix": design}
    return with_noise(raw, noise, **changes)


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


def _with_dms(
    raw: Pulsar,
    terms: Sequence[NoiseTerm],
    dispersive: Sequence[Process],
    errors: Array | None,
    notes: ArrayNotes,
) -> tuple[Array, Array, Array]:
    """What wideband DMs leave: a delay to subtract, the timing model, and a process's basis."""
    dms = raw.measured.wideband
    assert dms is not None
    errors = dms.errors if errors is None else errors
    if white := [term for term in terms if isinstance(term, WhiteNoise) and term.OF_DM]:
        masks = [dm_mask(term, raw) for term in white]
        scaled = np.sqrt(white_variances(dms.errors, white_parts(white, masks, errors.size)))
        errors = np.where(np.any(masks, axis=0), scaled, errors)
    design, dm_design = dms.toa_design_matrix, dms.design_matrix
    for process in dispersive:
        # The measurements see DM noise too, so it is constrained with the timing parameters.
        frequencies = process.frequencies(raw)
        deviations = np.sqrt(process.variances(frequencies))
        design = np.hstack([design, process.basis(raw) * deviations])
        in_dms = sinusoids(dms.toas, frequencies) * deviations * DM_A_SECOND
        dm_design = np.hstack([dm_design, in_dms])
    n_normal = design.shape[1] - dms.design_matrix.shape[1]
    found = constrain(design, dm_design, dms.residuals, errors, n_normal)
    if found.reduced_chi_squared > _POOR_DM_FIT:
        notes.add(
            f"the wideband DM measurements do not fit (reduced chi-squared above {_POOR_DM_FIT}), "
            "which biases the residuals; check DMX, DMJUMP and DMEFAC",
            raw.name,
        )
    return found.delay, found.design_matrix, found.basis
