"""The terms of tempo2's timing model that PINT lacks, or defines in another way."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ptafstat._files.timing.sites import site_name
from ptafstat._files.timing.tempo2.par import Line, Par, number
from ptafstat._files.timing.tempo2.tim import Tim
from ptafstat._physics.arrays import Array
from ptafstat._physics.units import DAY

_DM_CONSTANT = 2.41e-4  # pc / cm^3 that delay 1 MHz by 1 s
_YEAR_DAYS = 365.25
_EARTH = 6.4e6  # m
_ZENITH_DELAY = 0.02268 * 101.325 / 299792458  # s: tempo2's, of dry air at sea level's pressure
_LOW = 20 * _ZENITH_DELAY  # the delay at 2 degrees, below which no telescope observes
_MAS = math.radians(1e-3 / 3600)
# TDB = TCB - L_B (TCB - T_0) + TDB_0 (IAU 2006, resolution B3), with T_0 as an MJD.
_L_B, _T_0, TDB_0 = 1.550519768e-8, 43144.0003725, -6.55e-5


def selection(line: Line, tim: Tim, by_tempo2: bool) -> NDArray[np.bool_]:
    """The TOAs that a line such as JUMP applies to."""
    kind, *words = line.selector
    if kind in ("MJD", "FREQ"):
        values = tim.dates if kind == "MJD" else np.array([toa.frequency for toa in tim.toas])
        low, high = map(number, words)
        return (values >= low) & ((values < high) if by_tempo2 else (values <= high))
    if kind == "NAME":
        names = [toa.name for toa in tim.toas]
        return np.array([words[0] in name if by_tempo2 else words[0] == name for name in names])
    if kind == "TEL":
        sites = {toa.site: toa.place for toa in tim.toas}
        wanted = site_name(words[0], line.place, by_tempo2)
        own = [site for site, at in sites.items() if site_name(site, at, by_tempo2) == wanted]
        # tempo2 moves the TOAs of all other sites, and its fitted values are for that.
        return np.isin([toa.site for toa in tim.toas], own, invert=by_tempo2 and "JUMP" in line.key)
    return tim.places_of(kind.lstrip("-"), words[0], any_case=not by_tempo2) >= 0


def clock_jumps(par: Par, tim: Tim) -> Array:
    """What SATJUMP adds to the TOAs, in s."""
    total = np.zeros(len(tim.toas))
    for line in par.all("SATJUMP"):
        total[selection(line, tim, par.by_tempo2)] += _value(line)
    return total


def _value(line: Line) -> float:
    return line.number() if line.words else 0.0


@dataclass
class Terms:
    """`delay` in s is on the way from the pulsar, and `offset` in s is added to the residuals."""

    delay: Array
    offset: Array
    columns: list[tuple[str, Array]] = field(default_factory=list)  # of the design matrix

    def linear(self, line: Line, column: Array) -> Array:
        """The term, whose column is kept if it is fitted."""
        if line.fitted:
            self.columns.append((line.key, column))
        return _value(line) * column

    def curved(self, term: Callable[[Mapping[str, Any]], Any], lines: dict[str, Line]) -> Array:
        """`term` takes the lines' values. A complex step gives its derivatives to rounding."""
        values = {name: line.number() for name, line in lines.items()}
        for name, line in lines.items():
            if line.fitted:
                self.columns.append((line.key, term(values | {name: values[name] + 1e-30j}).imag))
        return np.asarray(term(values), dtype=float)


def own_terms(par: Par, tim: Tim, model: Any, toas: Any, units: str) -> Terms:
    radio = np.asarray(model.barycentric_radio_freq(toas).to_value("MHz"), dtype=float)
    spin = float(model.F0.value)
    terms = Terms(np.zeros(len(toas)), tim.total("radd") + tim.total("padd") / spin)
    _jumps(terms, par, tim, radio)
    terms.delay += tim.total("dmo") / (_DM_CONSTANT * radio**2)
    at_barycentre = np.asarray(toas.get_obss()) == "barycenter"
    if at_barycentre.any() and hasattr(model, "solar_wind_delay"):  # PINT would take it literally
        terms.delay -= at_barycentre * model.solar_wind_delay(toas).to_value("s").astype(float)
    if not par.by_tempo2:  # PINT writes the command PHASE as a flag
        terms.offset += tim.total("phase") / spin
        return terms
    _dispersion(terms, par, tim, model, toas, radio)
    if model.CORRECT_TROPOSPHERE.value:
        terms.delay += _troposphere_below_horizon(model, toas)
    if units == "TCB":
        terms.delay += at_barycentre * (_L_B * (tim.dates - _T_0) * DAY - TDB_0)
        if par.word("DILATEFREQ")[:1] not in ("1", "Y"):
            terms.delay -= 2 * _L_B * par.value("DM") / (_DM_CONSTANT * radio**2)
    if any(re.match(r"(EXP|GAUS)EP_|BINARY", key) for key in par.lines):
        dates = np.asarray(model.get_barycentric_toas(toas).value, dtype=float)
        dates += _L_B * (dates - _T_0) * (units == "TCB")
        _events(terms, par, dates, radio)
        if model.BINARY.value in ("ELL1", "ELL1H"):
            terms.offset += _beyond_tempo2s_ell1(par, dates)
        if {"KIN", "KOM"} <= set(par.lines) and par.word("BINARY") in ("T2", "DDK"):
            terms.offset -= _orientation(terms, par, model, toas, dates)
    return terms


def _jumps(terms: Terms, par: Par, tim: Tim, radio: Array) -> None:
    is_linear = par.word("FDJUMP_SCALE") == "LINEAR" or par.word("FDJUMPLOG") in ("N", "0")
    gigahertz = np.where(np.isfinite(radio), radio / 1000, not is_linear)
    for line in par.listed:
        if not re.fullmatch(r"(SAT|FD\d+)?JUMP|FDJUMP\w+", line.key):
            continue
        chosen = selection(line, tim, par.by_tempo2).astype(float)
        if line.key == "JUMP":
            terms.offset += terms.linear(line, chosen)
        elif line.key == "SATJUMP":
            terms.linear(line, chosen)  # its value is in the TOAs already
        elif line.key == "FDJUMPDM":
            if par.by_tempo2:  # PINT has its own, which wideband DMs see too
                terms.delay += terms.linear(line, chosen / (_DM_CONSTANT * radio**2))
        else:
            power = int(re.sub(r"\D", "", line.key))
            scale = gigahertz if is_linear else np.log(gigahertz)
            terms.offset -= terms.linear(line, chosen * scale**power)
    if "FJUMP" in par.lines:
        values = tim.flags.get("".join(par.lines["FJUMP"].words[:1]).lstrip("-"), np.array([""]))
        others = list(dict.fromkeys(filter(None, values)))[1:]
        terms.columns += [("JUMP", 1.0 * (values == value)) for value in others]
    pairs = tim.flags.get("tim_jump", np.array([""]))
    for column in (1.0 * (pairs == pair) for pair in np.unique(pairs) if pair):
        if not any(np.array_equal(column, other) for _, other in terms.columns):
            terms.columns.append(("JUMP", column))


def _years(par: Par, tim: Tim) -> Array:
    return (tim.dates - par.value("DMEPOCH", par.value("PEPOCH"))) / _YEAR_DAYS


def _dispersion(terms: Terms, par: Par, tim: Tim, model: Any, toas: Any, radio: Array) -> None:
    years, a_dm = _years(par, tim), 1 / (_DM_CONSTANT * radio**2)
    for key, line in par.lines.items():
        if key in ("DM_S1YR", "DM_C1YR"):
            wave = np.sin if key == "DM_S1YR" else np.cos
            terms.delay += terms.linear(line, wave(math.tau * years) * a_dm)
        elif re.fullmatch(r"CM[1-8]?", key) and (index := par.value("TNCHROMIDX")):
            order = int(key[2:] or 0)
            power = years**order / (1 if is_poly(par) else math.factorial(order))
            terms.delay += terms.linear(line, power * (1400 / radio) ** index)
    if "DMMODEL" in par.lines:
        nodes = sorted((line.number(0), line.number(1)) for line in par.all("DMOFF", "_DM"))
        for (_, value), unit in zip(nodes, np.eye(len(nodes)), strict=True):
            column = np.interp(tim.dates, [date for date, _ in nodes], unit) * a_dm
            terms.delay += value * column
            terms.columns += [("DMMODEL", column)] * par.lines["DMMODEL"].fitted
    elif "dm" in tim.flags:
        own = par.value("DM") + (model.dmx_dm(toas).value if hasattr(model, "dmx_dm") else 0)
        terms.delay += (tim.flags["dm"] != "") * (tim.total("dm") - own) * a_dm


def is_poly(par: Par) -> bool:
    return par.word("DM_SERIES").startswith("P")


def polynomial_excess(par: Par, tim: Tim, radio: Array) -> Array:
    """The delay in s by which DM_SERIES POLY exceeds TAYLOR, which is PINT's."""
    years, excess = _years(par, tim), np.zeros(len(radio))
    for order in range(2, 9):
        excess += par.value(f"DM{order}") * (1 - 1 / math.factorial(order)) * years**order
    return excess / (_DM_CONSTANT * radio**2)


def fd_before_orbit(model: Any, toas: Any) -> Array:
    """What the residuals gain in s if the orbit is evaluated after the FD delays are taken off."""
    if "FD" not in model.components or not model.is_binary:
        return np.zeros(len(toas))
    orbit = next(name for name in model.components if name.startswith("Binary"))
    before = model.delay(toas, cutoff_component=orbit, include_last=False)
    delay = model.components[orbit].binarymodel_delay
    change = delay(toas, before) - delay(toas, before + model.components["FD"].FD_delay(toas))
    return np.asarray(change.to_value("s"), dtype=float)


def _troposphere_below_horizon(model: Any, toas: Any) -> Array:
    """The delay in s that tempo2 has there and PINT has not, which simulated TOAs contain.

    Niell's mapping function (1996, JGR 101, 3227) has poles there, worth tens of microseconds. So
    the elevation must be tempo2's too, which has no aberration.
    """
    from astropy import units
    from astropy.coordinates import EarthLocation
    from astropy.time import Time
    from pint.observatory import get_observatory

    troposphere, excess = model.components["TroposphereDelay"], np.zeros(len(toas))
    pints = troposphere.troposphere_delay(toas).to_value("s")
    for name, rows in toas.get_obs_groups():
        place = getattr(get_observatory(name), "location", None)
        if place is None or not (rows := rows[(pints[rows] == 0) | (pints[rows] > _LOW)]).size:
            continue
        lon, lat, height = place.to_geodetic("GRS80")
        up = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        zenith = EarthLocation.from_geocentric(*(axis * _EARTH * units.m for axis in up))
        zenith = zenith.get_gcrs_posvel(Time(list(toas.table["mjd"][rows])))[0].xyz.to_value("m")
        elevation = np.arcsin(np.asarray(model.ssb_to_psb_xyz_ICRS(), float) @ zenith / _EARTH)
        mapping = troposphere.mapping_function(
            elevation * units.rad, lat, height, toas.table["tdbld"][rows]
        )
        gravity = 1 - 0.00266 * np.cos(lat).value - 2.8e-7 * height.to_value("m")
        excess[rows] = _ZENITH_DELAY / gravity * np.asarray(mapping, float) - pints[rows]
    return excess


def _events(terms: Terms, par: Par, dates: Array, radio: Array) -> None:
    scale = np.where(np.isfinite(radio), radio / 1400, 1)

    def dip(v: Mapping[str, Any]) -> Any:
        after = dates > np.real(v["EP"])
        decay = after * np.exp(-(dates - v["EP"]) * after / v["TAU"])
        return v["PH"] * scale ** v.get("INDEX", -2) * decay

    def bump(v: Mapping[str, Any]) -> Any:
        shape = np.exp(-(((dates - v["EP"]) / v["SIG"]) ** 2) / 2)
        return v["AMP"] * scale ** v.get("INDEX", 0) * shape

    for key, line in par.lines.items():
        if event := re.fullmatch(r"(EXP|GAUS)EP(_\d+)", key):
            term, needed = (dip, ["PH", "TAU"]) if event[1] == "EXP" else (bump, ["AMP", "SIG"])
            keys = {name: event[1] + name + event[2] for name in ("EP", "INDEX", *needed)}
            if keys[needed[0]] not in par.lines or not par.value(keys[needed[1]]) > 0:
                first, second = (keys[name] for name in needed)
                raise line.error(f"needs {first}, and {second} above zero; add them")
            lines = {name: par.lines[own] for name, own in keys.items() if own in par.lines}
            terms.offset += terms.curved(term, lines)


def _beyond_tempo2s_ell1(par: Par, dates: Array) -> Array:
    """The delay in s that PINT's ELL1 has and tempo2's lacks (Zhu et al. 2019, MNRAS 482, 3249).

    It is of second order in the eccentricity, or in that and the speed. tempo2's values, such as
    those of the Shapiro delay, were fitted without it.
    """
    turns_a_day = par.value("FB0") * DAY or 1 / par.value("PB")
    phase = math.tau * turns_a_day * (dates - par.value("TASC"))
    one, two = par.value("EPS1"), par.value("EPS2")
    first = (3 * one**2 + 5 * two**2) * np.sin(phase) - 2 * one * two * np.cos(phase)
    third = 3 * (one**2 - two**2) * np.sin(3 * phase) + 6 * one * two * np.cos(3 * phase)
    size, rate = par.value("A1"), math.tau * turns_a_day / DAY
    light_time = size * rate * np.sin(phase) * (two * np.cos(2 * phase) + one * np.sin(2 * phase))
    return -size * ((first + third) / 8 + light_time)


def _orientation(terms: Terms, par: Par, model: Any, toas: Any, dates: Array) -> Array:
    """The delay in s as proper motion and parallax turn the orbit against the line of sight.

    Kopeikin 1995 (ApJ 439, L5) and 1996 (ApJ 467, L93), to first order. It is for any kind of
    orbit, while PINT has it only for DD.
    """
    from pint.pulsar_ecliptic import OBL

    earth = toas.table["ssb_obs_pos"].quantity.to_value("au")
    is_ecliptic = "ELONG" in par.lines
    keys = ("ELONG", "ELAT") if is_ecliptic else ("RAJ", "DECJ")
    lon, lat = (float(model[key].quantity.to_value("rad")) for key in keys)
    if is_ecliptic:
        tilt = OBL[model.ECL.value].to_value("rad")
        earth = earth @ [
            [1, 0, 0],
            [0, np.cos(tilt), -np.sin(tilt)],
            [0, np.sin(tilt), np.cos(tilt)],
        ]
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    years = (dates - par.value("T0", par.value("TASC"))) / _YEAR_DAYS
    # How far the pulsar has moved on the sky, in rad.
    to_east, to_north = (
        _MAS * (par.value(f"PM{key.removesuffix('J')}") * years - par.value("PX") * earth @ axis)
        for key, axis in zip(keys, (east, north), strict=True)
    )

    def slope(key: str) -> Array:
        return np.asarray(model.d_delay_d_param(toas, key).value, dtype=float)

    by_size = par.value("A1") * slope("A1")
    if "ECC" in par.lines:
        by_turn = np.degrees(slope("OM"))
    else:
        by_turn = -slope("TASC") * par.value("PB") / math.tau
    is_linked = par.word("SINI") == "KIN" or par.word("BINARY") == "DDK"
    by_sine = slope("SINI") if is_linked and "SINI" in model.params else 0

    def delay(v: Mapping[str, Any]) -> Any:
        tilt, node = v["KIN"] * math.pi / 180, v["KOM"] * math.pi / 180
        if par.word("BINARY") == "T2":  # the IAU's angles, where DDK has Damour and Taylor's
            tilt, node = math.pi - tilt, math.pi / 2 - node
        tipped = -to_east * np.sin(node) + to_north * np.cos(node)
        turned = (to_east * np.cos(node) + to_north * np.sin(node)) / np.sin(tilt)
        shapiro = by_sine * (np.sin(tilt) - math.sin(math.radians(par.value("KIN"))))
        return by_size * tipped / np.tan(tilt) + by_turn * turned + shapiro

    return terms.curved(delay, {key: par.lines[key] for key in ("KIN", "KOM")})
