"""Timing data from a model and TOAs of PINT (Luo et al. 2021, ApJ 911, 45)."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._errors import InputError
from ptafstat._files.noise.dictionary import AT_TELESCOPE
from ptafstat._files.timing.checks import GROSS_OUTLIERS, excess_scatter, likely_cause
from ptafstat._files.timing.clocks import Clocks
from ptafstat._files.timing.par_noise import Step, backends_of, read_par_noise, steps_of_pint
from ptafstat._files.timing.pint_files import pint_session, require_pint, use_ephemeris
from ptafstat._files.timing.record import DmMeasurements, Timing
from ptafstat._files.timing.sites import site_name
from ptafstat._files.timing.tempo2.tim import Tim
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.distance import from_dispersion, from_parallax
from ptafstat._physics.noise import splits_epochs
from ptafstat._physics.units import DAY

DEFAULT_EPHEMERIS = "DE421"  # PINT's
WHITENED = (
    "the par file's whitening ({}) could hide a source, so it was taken out; the red noise that it "
    "stood for must be in the noise model, or be fitted, as a search does"
)
_WHITENING = {"Wave": "WAVE", "WaveX": "WaveX", "IFunc": "IFUNC"}

_PLANETS = "mercury venus earth mars jupiter saturn uranus neptune pluto".split()  # noqa: SIM905


@dataclass(frozen=True)
class Additions:
    """What PINT's objects do not say of the TOAs."""

    flags: dict[str, NDArray[np.str_]]
    white: Sequence[Step]
    offset: Array  # s, added to the residuals
    numbers: NDArray[np.longdouble] | None  # of the pulses
    turns: Array | int = 0  # added to the residuals once each TOA has its pulse
    follow: bool = False  # whether each TOA takes the pulse that continues the residuals
    columns: Sequence[tuple[str, Array]] = field(default_factory=list)
    by_tempo2: bool = False


def is_pint_pair(item: Any) -> bool:
    """Whether this is PINT's (model, toas)."""
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and hasattr(item[0], "designmatrix") and hasattr(item[1], "get_mjds")


def from_pint(model: Any, toas: Any) -> Timing:
    """The objects are left as they are."""
    place = f"PINT's model of {model.PSR.value}"
    with pint_session(place):
        notes: list[str] = []
        model, toas = copy.deepcopy(model), copy.deepcopy(toas)
        use_ephemeris(toas.ephem or DEFAULT_EPHEMERIS, place)
        if not hasattr(model, "ssb_to_psb_xyz_ICRS"):
            raise InputError(f"{place}: the pulsar has no position; add RAJ and DECJ")
        names = {name for flags in toas.get_flags() for name in flags}
        flags = {name: np.array(toas.get_flag_value(name, "")[0], dtype=str) for name in names}
        numbers = toas.get_pulse_numbers() if model.TRACK.value in (None, "-2") else None
        turns = np.asarray(toas.table["delta_pulse_number"], dtype=float)
        jumps = flags.get("tim_jump", np.array([""]))
        additions = Additions(
            flags={"B" if name == "b" else name: flags[name] for name in sorted(flags)},
            white=steps_of_pint(model, toas),
            offset=turns / float(model.F0.value),
            numbers=None if numbers is None or np.isnan(numbers).any() else np.asarray(numbers),
            columns=[("JUMP", 1.0 * (jumps == jump)) for jump in np.unique(jumps) if jump],
        )
        timing = timing_of(model, toas, additions, place, notes)
        scatter, kept = excess_scatter(timing)
        if scatter:
            raise InputError(f"{place}: {scatter}; {likely_cause(timing, model.F0.value)}")
        if not kept.all():
            timing = from_pint(model, toas[kept])
            notes += [*timing.notes, f"{np.sum(~kept)} TOA(s) {GROSS_OUTLIERS}"]
    return replace(timing, notes=tuple(dict.fromkeys(notes)))


def timing_of(model: Any, toas: Any, additions: Additions, place: str, notes: list[str]) -> Timing:
    """`model` loses its whitening."""
    name, spin = str(model.PSR.value), float(model.F0.value)
    whole, fraction = phases(model, toas)
    unwhitened = np.zeros(len(toas))
    if whitening := [key for key in _WHITENING if key in model.components]:
        for key in whitening:
            notes.append(WHITENED.format(_WHITENING[key]))
            model.remove_component(key)
        plain = phases(model, toas)
        unwhitened = (plain[0] - whole) + (plain[1] - fraction)
    fraction = fraction + additions.offset * spin
    # Phase counts from the first TOA, or from one just after it if that is an outlier.
    apart = abs((fraction[:5, None] - fraction[:5] + 0.5) % 1 - 0.5)
    fraction -= fraction[(np.median(apart, axis=1) < 0.1).argmax()]
    nearest = fraction - fraction.round()
    counted = nearest.copy()
    if additions.numbers is not None:
        pulses = whole - additions.numbers
        counted = np.asarray(pulses - pulses[0] + fraction, dtype=float)
    elif additions.follow:
        order = np.argsort(toas.get_mjds().value, kind="stable")
        counted[order] = np.unwrap(nearest[order], period=1)
    counted += additions.turns

    errors = toas.get_errors().to_value("s")

    def residuals(turns: Array) -> Array:
        seconds = np.asarray(turns + unwhitened, dtype=float) / spin
        return seconds - np.average(seconds, weights=errors**-2)

    times = np.asarray(model.get_barycentric_toas(toas).value * DAY, dtype=float)
    backends = backends_of(additions.flags, len(toas))
    entries, noise = read_par_noise(
        model, toas, additions.white, backends, times, additions.by_tempo2, notes
    )
    site_times = np.asarray(toas.get_mjds().value * DAY, dtype=float)
    has_ecorr = any(step.kind == "ecorr" for step in additions.white)
    if has_ecorr and not additions.by_tempo2 and splits_epochs(times, site_times):
        entries[AT_TELESCOPE] = 1  # as PINT groups them
    design, names = _design_matrix(model, toas, additions.columns, notes)
    wideband = _dm_measurements(model, toas, len(names)) if toas.is_wideband() else None
    # A JUMP or a DMX may have no TOAs, and enterprise would fit an arbitrary vector for it.
    used = design.any(axis=0)
    if wideband:
        used |= wideband.design_matrix.any(axis=0)
        wideband = replace(wideband, design_matrix=wideband.design_matrix[:, used])
    parallax = model.PX.value or 0, model.PX.uncertainty_value or 0
    dm = float(model.DM.value) if "DM" in model.params else 0.0
    timing = Timing(
        origin=place,
        name=name,
        position=np.asarray(model.ssb_to_psb_xyz_ICRS(), dtype=float),
        toas=times,
        residuals=residuals(counted),
        errors=errors,
        design_matrix=design[:, used],
        backends=backends,
        radio_frequencies=np.asarray(model.barycentric_radio_freq(toas).to_value("MHz"), float),
        site_times=site_times,
        flags=additions.flags,
        noise_dictionary={f"{name}_{key}": value for key, value in entries.items()},
        distance=from_parallax(*map(float, parallax)) or from_dispersion(dm),
        par_noise=noise,
        wideband=wideband,
        ephemeris=str(toas.ephem).upper(),
        pint_version=require_pint(),
        other_columns=_for_enterprise(model, toas),
        other_metadata={"dm": dm, "fitpars": np.array(names)[used].tolist()},
    )
    if np.ptp(counted - nearest) > 0.5 and excess_scatter(timing)[0]:
        notes.append("the files' pulse numbers do not fit, so each TOA takes its nearest pulse")
        return replace(timing, residuals=residuals(nearest))
    return timing


def phases(model: Any, toas: Any) -> tuple[NDArray[np.longdouble], Array]:
    """Whole turns and the rest, from an arbitrary zero."""
    phase = model.phase(toas, abs_phase=False)
    return np.asarray(phase.int.value), np.asarray(phase.frac.value, dtype=float)


def _design_matrix(
    model: Any, toas: Any, more: Sequence[tuple[str, Array]], notes: list[str]
) -> tuple[Array, list[str]]:
    """PINT's columns and then `more`, with their names."""
    of_noise = model.get_params_of_component_type("NoiseComponent")
    if stuck := [p for p in model.free_params if p not in (*model.fittable_params, *of_noise)]:
        notes.append(f"{some_of(stuck)} cannot be fitted, and stay fixed")
        model.free_params = [p for p in model.free_params if p not in stuck]
    windows = [model[p] for p in model.params if re.fullmatch(r"DMX_\d+", p) and model[p].value]
    if sum(window.frozen for window in windows) > len(windows) / 2:
        notes.append(
            "the par file's DMX are frozen, so their errors are in no noise model and 2F can be "
            "far too high at every frequency; give --free DMX"
        )
    if held := [p for p in ("F0", "F1") if p not in model.free_params]:
        notes.append(
            f"the par file does not fit {' or '.join(held)}, so an error there can pass for a "
            "wave; use --free for every parameter that came from these TOAs"
        )
    design, names, _ = model.designmatrix(toas)
    # PINT's own derivatives are wrong for these. The steps are relative.
    steps = {"T0": 1e-12} if "FB0" in model.params and model.FB0.value else {}
    steps |= {"EPS1": 1e-2, "EPS2": 1e-2, "OMDOT": 1e-3} if model.BINARY.value == "ELL1k" else {}
    for key in steps.keys() & names:
        design[:, names.index(key)] = model.d_delay_d_param_num(toas, key, steps[key]).value
    if not {"Offset", "PHOFF"} & set(names):
        more = [*more, ("Offset", np.ones(len(toas)))]
    design = np.column_stack([design, *(column for _, column in more)]).astype(float)
    # The squares of a high derivative's column, such as FB17's, would overflow.
    sizes = abs(design).max(axis=0)
    return design / np.where(sizes > 1e100, sizes, 1), [*names, *(name for name, _ in more)]


def _dm_measurements(model: Any, toas: Any, columns: int) -> DmMeasurements:
    from pint.residuals import WidebandDMResiduals

    # In this order, since PINT's derivatives by DMX fail unless the DMs were evaluated last.
    residuals = np.asarray(WidebandDMResiduals(toas, model).resids_value, dtype=float)
    design = model.dm_designmatrix(toas)[0]
    return DmMeasurements(
        residuals=residuals,
        errors=np.asarray(toas.get_dm_errors().value, dtype=float),
        scaled_errors=np.asarray(model.scaled_dm_uncertainty(toas).value, dtype=float),
        design_matrix=np.pad(design, [(0, 0), (0, columns - design.shape[1])]),
    )


def _for_enterprise(model: Any, toas: Any) -> dict[str, Any]:
    """Its models of the solar wind and the ephemeris need these, in light seconds and ICRS."""
    from astropy.constants import c
    from astropy.coordinates import get_body_barycentric_posvel
    from astropy.time import Time

    dates = np.asarray(toas.table["tdbld"], dtype=float)
    columns = {"telescope": np.array(toas.get_obss(), dtype=str)}
    track = np.broadcast_to(model.ssb_to_psb_xyz_ICRS(epoch=dates).value, (len(dates), 3))
    columns |= {f"pos_t_{axis}": np.array(track[:, axis], dtype=float) for axis in range(3)}
    bodies = {"sunssb": "sun"} | {f"planetssb_{i}": name for i, name in enumerate(_PLANETS)}
    for start, body in bodies.items():
        place, speed = get_body_barycentric_posvel(body, Time(dates, format="mjd", scale="tdb"))
        six = *(place.xyz / c).to_value("s"), *(speed.xyz / c).to_value("")
        columns |= {f"{start}_{index}": values for index, values in enumerate(six)}
    return columns


def pint_toas(
    tim: Tim,
    offsets: Array,
    flags: Sequence[dict[str, str]],
    clocks: Clocks,
    ephemeris: str,
) -> Any:
    """PINT's TOAs in the file's order, with `offsets` in s and the clock corrections applied."""
    from astropy.time import Time, TimeDelta
    from pint.observatory import get_observatory
    from pint.toa import get_TOAs_array, merge_TOAs

    places = {toa.site: toa.place for toa in reversed(tim.toas)}
    names = {code: site_name(code, place, clocks.by_tempo2) for code, place in places.items()}
    sites = np.array([names[toa.site] for toa in tim.toas])
    dates = np.array([[float(part) for part in divmod(Decimal(t.mjd), 1)] for t in tim.toas])
    errors, radio = np.array([(toa.error, toa.frequency) for toa in tim.toas]).T
    if clocks.by_tempo2:
        radio[sites == "barycenter"] = np.inf  # tempo2 takes these to be free of dispersion too
    parts, order = [], np.argsort(sites, kind="stable")
    for site in map(get_observatory, np.unique(sites)):
        rows = np.flatnonzero(sites == site.name)
        shifts = offsets[rows] + clocks.correction(site, tim.dates[rows])
        kind = "pulsar_mjd" if site.timescale == "utc" else "mjd"
        times = Time(*dates[rows].T, format=kind, scale=site.timescale, precision=9)
        parts.append(
            get_TOAs_array(
                times + TimeDelta(shifts, format="sec"),
                site.name,
                errors=errors[rows],
                freqs=radio[rows],
                # This flag tells PINT that the clocks are corrected.
                flags=[
                    flags[int(r)] | {"clkcorr": str(s)} for r, s in zip(rows, shifts, strict=True)
                ],
                ephem=ephemeris,
                planets=True,
            )
        )
    return parts[0] if len(parts) == 1 else merge_TOAs(parts)[np.argsort(order)]
