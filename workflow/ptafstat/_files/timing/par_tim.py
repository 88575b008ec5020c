"""Timing data from par and tim files: tempo2's reading of them, and PINT's physics."""

import copy
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.paths import release_folder
from ptafstat._files.timing.checks import (
    GROSS_OUTLIERS,
    excess_scatter,
    fits_clearly_better,
    likely_cause,
    with_smooth_curves,
)
from ptafstat._files.timing.clocks import Clocks
from ptafstat._files.timing.overrides import AS_WRITTEN, Overrides
from ptafstat._files.timing.par_files import ParTim
from ptafstat._files.timing.par_noise import idle_lines, steps_of_par
from ptafstat._files.timing.pint_files import pint_session, use_ephemeris
from ptafstat._files.timing.pint_timing import (
    DEFAULT_EPHEMERIS,
    WHITENED,
    Additions,
    phases,
    pint_toas,
    timing_of,
)
from ptafstat._files.timing.record import Timing
from ptafstat._files.timing.tempo2.model import (
    as_tempo2s,
    pint_model,
    refuse_unsupported,
    unsupported_noise,
)
from ptafstat._files.timing.tempo2.par import Par, read_par
from ptafstat._files.timing.tempo2.terms import (
    Terms,
    clock_jumps,
    fd_before_orbit,
    is_poly,
    own_terms,
    polynomial_excess,
    selection,
)
from ptafstat._files.timing.tempo2.tim import Tim, read_tim
from ptafstat._physics.units import DAY

_SECONDS_A_TOA = 2e-3  # measured on the PPTA's third data release
_TAYLOR_SINCE = 59000  # MJD of June 2020, when tempo2's series for DM gained its factorials
_TIME_SCALES = {"EPHEM": r"DE(\d+)T?", "CLK": r"TT\((?:TAI|BIPM(\d+))\)"}  # with their versions
_OF_WIDEBAND = "DMJUMP", "DMEFAC", "DMEQUAD"


def warn_if_slow(pairs: Sequence[ParTim]) -> None:
    lines = sum(file.read_bytes().count(b"\n") for pair in pairs for file in pair.tim_files())
    if (minutes := lines * _SECONDS_A_TOA / 60) > 2:
        warnings.warn(
            f"PINT needs about {minutes:.0f} minutes for these par and tim files; ptafstat convert "
            "reads them once, on every core",
            stacklevel=2,
        )


def on_one_time_scale(overrides: Overrides, items: Iterable[object]) -> Overrides:
    """The `overrides` with the newest ephemeris and clock of these par files, if they differ."""
    pars, agreed = [], []
    for item in items:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # reading says so
            pars += [read_par(item.par)] if isinstance(item, ParTim) else []
    for key, known in _TIME_SCALES.items():
        named = {par.word(key) for par in pars} - {"UNCORR"}
        versions = {
            word: int(found[1] or 0) for word in named if (found := re.fullmatch(known, word))
        }
        if len(named) > 1 and versions and not (key == "EPHEM" and overrides.ephem):
            agreed.append((key, max(sorted(versions), key=versions.__getitem__)))
    return overrides._replace(agreed=tuple(agreed))


def parsed(pair: ParTim, overrides: Overrides) -> tuple[Par, Tim, dict[str, int]]:
    """The files' text, and what was freed. This finds most mistakes, and needs no PINT."""
    par, freed = read_par(pair.par).overridden(overrides)
    par = as_tempo2s(par) if par.by_tempo2 else par
    refuse_unsupported(par)
    return par, _toas_for(pair, par), freed


def read_par_tim(pair: ParTim, overrides: Overrides = AS_WRITTEN) -> Timing:
    place, (par, tim, freed) = str(pair), parsed(pair, overrides)
    stated = {"SI": "TCB"}.get(par.word("UNITS"), par.word("UNITS"))
    if stated not in ("", "TCB", "TDB"):
        raise par.lines["UNITS"].error(f"is {stated}; write TCB or TDB")
    with pint_session(place):
        read = _Reading(pair, par, tim, stated or ("TCB" if par.by_tempo2 else "TDB"))
        # Only in its own units does a par file predict the TOAs before any fit.
        if not stated and (other := read.in_other_units()).scatter() < 0.9 * read.scatter():
            read = other if other.par.by_tempo2 or other.units == "TDB" else other.as_tempo2s()
        timing = read.timing(place)
        scatter, kept = excess_scatter(timing)
        if not kept.all():
            read = _Reading(pair, read.par, read.tim.only(kept, GROSS_OUTLIERS), read.units)
            timing = read.timing(place)
        if scatter:
            cause = likely_cause(timing, read.model.F0.value)
            if (other := read.in_other_units()).scatter() < read.scatter() / 3:
                units = other.units
                cause = f"they fit if the par file is in {units}, so write UNITS {units} in it"
            raise InputError(f"{place}: {scatter}; {cause}")
    notes = *read.tim.notes, *read.on_toas, *read.notes, *_replaced(read)
    notes += tuple(f"the par file has no {name} to free" for name in freed if not freed[name])
    notes += tuple(
        f"the par files differ in {key}, which can pass for a wave, so all are read with {value}"
        for key, value in overrides.agreed
    )
    return replace(
        timing,
        folder=release_folder(pair.par),
        clock=read.clocks.time_scale,
        freed=freed,
        clocks=read.clocks.public,
        notes=tuple(dict.fromkeys(notes)),
    )


def _toas_for(pair: ParTim, par: Par) -> Tim:
    """The TOAs of its tim files that count."""
    if not pair.tims:
        raise InputError(
            f"{pair.par}: this par file has no tim file; put {pair.stem}.tim beside it"
        )
    tim, stated = read_tim(pair.tims, par.by_tempo2), int(par.value("NTOA"))
    for key, sign in ("START", 1), ("FINISH", -1):
        if key in par.lines and par.lines[key].fitted:  # in tempo and tempo2, that makes it a cut
            within = sign * (tim.dates - par.value(key)) >= -1e-10
            tim = tim.only(within, f"are left out by the par file's {key}, which has a fit flag")
    if "cut" in tim.flags and len(tim.toas) != stated:
        tim = tim.only(tim.flags["cut"] == "", "with the flag -cut are left out")
    if not tim.toas:
        raise InputError(f"{pair.tims[0]}: this tim file has no TOAs; leave the pulsar out")
    if stated and (excess := len(tim.toas) - stated):
        tim.notes.append(
            f"{abs(excess)} TOA(s) {'more' if excess > 0 else 'fewer'} are used than the par "
            "file's NTOA says that it was fitted to"
        )
    return tim


class _Reading:
    """The files, with the par file taken to be in these `units`."""

    def __init__(self, pair: ParTim, par: Par, tim: Tim, units: str) -> None:
        self.pair, self.par, self.tim = pair, par, tim
        if par.by_tempo2 and tim.jumps and (jumps := par.all("JUMP")):
            raise jumps[0].error(
                "would in tempo2 also apply after the JUMP commands of its tim file; give "
                "those TOAs a flag and a JUMP in the par file instead"
            )
        # PINT gets a flag for each line that chooses TOAs, and no other but those of wideband DMs.
        flags = [{k: v for k, v in toa.flags if k in ("pp_dm", "pp_dme")} for toa in tim.toas]
        if 0 < sum("pp_dm" in own for own in flags) < len(flags):
            raise InputError(f"{pair}: only some TOAs have -pp_dm; give it to all or to none")
        self._selected = []
        for index, line in enumerate(par.all(*_OF_WIDEBAND, *["FDJUMPDM"] * (not par.by_tempo2))):
            self._selected.append(" ".join([line.key, f"-line{index}", "1", *line.words]))
            for row in np.flatnonzero(selection(line, tim, par.by_tempo2)):
                flags[row][f"line{index}"] = "1"
        self._use(units)
        self.on_toas: list[str] = []
        if not (ephemeris := par.word("EPHEM")):
            ephemeris = DEFAULT_EPHEMERIS
            self.on_toas.append(f"the par file has no EPHEM, so {ephemeris} is assumed")
        use_ephemeris(ephemeris, str(pair.par), pair.par.parent)
        chain = par.lines["CLK_CORR_CHAIN"].words if "CLK_CORR_CHAIN" in par.lines else ()
        files = pair.clock_files()
        self.clocks = Clocks(par.word("CLK"), chain, files, par.by_tempo2, self.on_toas)
        offsets = tim.offsets + clock_jumps(par, tim)
        self._toas = pint_toas(tim, offsets, flags, self.clocks, ephemeris)

    def _use(self, units: str) -> None:
        self.units = units
        self.notes = ["the par file was converted from TCB to TDB"] * (units == "TCB")
        self.model = pint_model(self.par, units, self._selected, self.notes)

    def in_other_units(self) -> "_Reading":
        other = copy.copy(self)
        other._use("TCB" if self.units == "TDB" else "TDB")
        return other

    def as_tempo2s(self) -> "_Reading":
        """The files read again as tempo2's, since only that writes TCB."""
        refuse_unsupported(par := as_tempo2s(self.par))
        return _Reading(self.pair, par, _toas_for(self.pair, par), self.units)

    def _delayed(self) -> tuple[Any, Terms]:
        """PINT's TOAs less the delays that it does not know, which the orbit must see too."""
        terms = own_terms(self.par, self.tim, self.model, self._toas, self.units)
        toas = copy.copy(self._toas)
        toas.table = toas.table.copy(copy_data=False)
        toas.table.replace_column("tdbld", toas.table["tdbld"] - terms.delay / DAY)
        return toas, terms

    def scatter(self) -> float:
        """The residuals' deviation in turns, before any fit."""
        toas, terms = self._delayed()
        turns = phases(self.model, toas)[1] + terms.offset * float(self.model.F0.value)
        return float(((turns - turns[0] + 0.5) % 1).std())

    def timing(self, place: str) -> Timing:
        par, tim, (toas, terms) = self.par, self.tim, self._delayed()
        track, numbers = par.value("TRACK", -2), None
        if track == -2 and "pn" in tim.flags and (tim.flags["pn"] != "").all():
            tim.total("pn")  # checks that they are numbers
            numbers = tim.flags["pn"].astype(np.longdouble) + tim.total("pnadd").cumsum()
        elif "TRACK" in par.lines and track < 0:
            self.notes.append(f"TRACK {track:g} is not used, and each TOA takes its nearest pulse")
        turns = np.zeros(len(tim.toas))
        for line in (line for line in (*par.listed, *tim.lines) if line.key == "PHASE"):
            turns[tim.dates > line.number(1)] += line.number(0)
        try:
            white, fault = list(steps_of_par(par, tim, self.notes)), unsupported_noise(par)
        except InputError as error:
            white, fault = [], str(error)
        additions = Additions(
            flags=tim.flags,
            white=white,
            offset=terms.offset,
            numbers=numbers,
            turns=turns,
            follow=track > 0,
            columns=terms.columns,
            by_tempo2=par.by_tempo2,
        )
        timing = timing_of(self.model, toas, additions, place, self.notes)
        if par.by_tempo2:
            timing = self._with_order_of_fd(self._with_dm_series(timing), toas)
            timing = self._with_end_of_bipm(timing)
        assert timing.radio_frequencies is not None
        assert timing.par_noise
        # TOAs at the barycentre were timed at infinite frequency, and get their own back.
        stated = np.array([toa.frequency or np.inf for toa in tim.toas])
        radio = np.where(np.isinf(timing.radio_frequencies), stated, timing.radio_frequencies)
        noise = replace(timing.par_noise, fault=fault, idle=idle_lines(par, tim))
        return replace(timing, radio_frequencies=radio, par_noise=noise)

    def _with_end_of_bipm(self, timing: Timing) -> Timing:
        """TOAs that tempo2 has simulated past that clock file hold a step of 27 us."""
        if not np.ptp(held := self.clocks.past_the_bipm_file(self.tim.dates)):
            return timing
        dropped = timing.residuals - held + held.mean()
        smooth = replace(timing, design_matrix=with_smooth_curves(timing))
        if not fits_clearly_better(smooth, dropped, timing.residuals):
            return timing
        self.notes.append(
            f"{np.count_nonzero(held)} TOA(s) past the BIPM's clock file fit TT(TAI), as when "
            "tempo2 has simulated them, and are read so"
        )
        return replace(timing, residuals=dropped)

    def _with_order_of_fd(self, timing: Timing, toas: Any) -> Timing:
        """tempo2 applied FD before the orbit until 2025, and later versions follow PINT."""
        if not (change := fd_before_orbit(self.model, toas)).any():
            return timing
        before = timing.residuals + change - change.mean()
        if fits_clearly_better(timing, timing.residuals, before):
            self.notes.append("its TOAs ask for FD after the orbit, as in PINT and a recent tempo2")
            return timing
        return replace(timing, residuals=before)

    def _with_dm_series(self, timing: Timing) -> Timing:
        """Settle DM_SERIES. With no such line the file's age does, unless the TOAs disagree."""
        assert timing.radio_frequencies is not None
        par, excess = self.par, polynomial_excess(self.par, self.tim, timing.radio_frequencies)
        choices = {"TAYLOR": timing.residuals, "POLY": timing.residuals - excess + excess.mean()}
        if "DM_SERIES" in par.lines or not excess.any():
            series = "POLY" if is_poly(par) else "TAYLOR"
            return replace(timing, residuals=choices[series])
        is_new = self.tim.dates.max() > _TAYLOR_SINCE or re.search(r"BIPM20[2-9]", par.word("CLK"))
        series, other = ("TAYLOR", "POLY") if is_new else ("POLY", "TAYLOR")
        series = other if fits_clearly_better(timing, choices[other], choices[series]) else series
        if any(re.fullmatch(r"DM[2-8]", k) and not line.fitted for k, line in par.lines.items()):
            self.notes.append(
                f"the par file freezes DM2 and has no DM_SERIES line, so {series} is assumed from "
                "its age and its TOAs; tempo2 took POLY until June 2020, and TAYLOR since"
            )
        return replace(timing, residuals=choices[series])


def _replaced(read: _Reading) -> list[str]:
    """Notes on what was not taken as the files state it, and on what they leave open."""
    par, notes = read.par, []
    kinds = {"WAVE": r"WAVE(_SIN|_COS)?\d+", "IFUNC": r"IFUNC\d+"}
    found = [kind for kind, keys in kinds.items() if any(re.fullmatch(keys, k) for k in par.lines)]
    notes += [WHITENED.format(kind) for kind in found]
    if "DMMODEL" in par.lines and par.lines["DMMODEL"].fitted and par.all("DMOFF", "_CM"):
        notes.append("the common mode of DMMODEL could hide a source, so it is not fitted")
    if par.word("T2CMETHOD") == "TEMPO":
        notes.append("T2CMETHOD TEMPO is replaced by IAU 2000, which moves TOAs by tens of ns")
    is_observed = any(toa.site.lower() not in ("@", "bat", "ssb") for toa in read.tim.toas)
    if is_observed and not par.by_pint and "NE_SW" not in par.lines:
        notes.append(
            "the par file is not marked as tempo2's, so it has PINT's defaults and no solar wind; "
            "for tempo2's, add the line EPHVER 5"
        )
    if "UNITS" not in par.lines:
        notes.append(f"the par file has no UNITS line, and fits its TOAs in {read.units}")
    if read.tim.jumps:
        notes.append("each pair of JUMP commands in the tim file is a fitted offset, as in tempo")
    return notes
