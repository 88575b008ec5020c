"""Which of PINT's models of an orbit is tempo2's, and with which parameters."""

import operator
import re
from collections.abc import Callable
from decimal import Decimal
from math import radians, sin

from ptafstat._errors import InputError
from ptafstat._files.timing.tempo2.par import Line, Par
from ptafstat._files.timing.tempo2.table import rule_for
from ptafstat._notes import some_of

_ECCENTRIC = "PB A1 ECC T0 OM PBDOT A1DOT OMDOT"
_CIRCULAR = "PB A1 TASC EPS1 EPS2 PBDOT A1DOT"
_DD = f"{_ECCENTRIC} EDOT GAMMA"
_ELL1 = f"{_CIRCULAR} EPS1DOT EPS2DOT"
# For each of tempo2's models: PINT's, and the lines that tempo2 uses. T2 has several forms.
_MODELS = {
    "BT": ("BT", f"{_ECCENTRIC} GAMMA"),
    "BTX": ("BT", f"{_ECCENTRIC} GAMMA FB"),
    "DD": ("DD", f"{_DD} M2 SINI"),
    "DDK": ("DD", f"{_DD} M2 SINI"),
    "DDH": ("DDH", f"{_DD} H3 STIG"),
    "DDS": ("DDS", f"{_DD} M2 SHAPMAX"),
    "DDGR": ("DDGR", "PB A1 ECC T0 OM A1DOT EDOT M2 MTOT"),
    "ELL1": ("ELL1", f"{_ELL1} M2 SINI FB"),
    "ELL1H": ("ELL1H", f"{_ELL1} H3 H4 STIG NHARM"),
    "ELL1K": ("ELL1k", f"{_CIRCULAR} OMDOT M2 SINI"),
    "T2 DD": ("DD", f"{_DD} M2 SINI DR DTH A0 B0"),
    "T2 DDS": ("DDS", f"{_DD} M2 SHAPMAX DR DTH A0 B0"),
    "T2 ELL1": ("ELL1", f"{_ELL1} M2 SINI"),
    "T2 ELL1H": ("ELL1H", f"{_ELL1} H3 H4 STIG NHARM"),
}
_ALSO_NEEDED = {"DDH": ["H3", "STIG"], "DDGR": ["M2", "MTOT"], "ELL1H": ["H3"]}


def orbit_for_pint(
    par: Par, lines: dict[str, Line], notes: list[str]
) -> dict[str, Callable[[float], float]]:
    """Changes `lines`. Gives what must be done to PINT's values once it has checked them."""
    of_orbit = [key for key in lines if rule_for(key) == rule_for("PB")]
    if "BINARY" not in lines:
        if {"PB", "FB0"} & set(lines):
            raise InputError(f"{par.path}: this par file has an orbit but no BINARY line; add it")
        used = ""
    else:
        name, used = _MODELS[_form(par)]
        if par.word("BINARY") == "T2":
            notes.append(f"BINARY T2 was converted to {name}")
        lines["BINARY"] = Line("BINARY", (name,))
    ignored = [key for key in of_orbit if re.sub(r"(?<=^FB)\d+", "", key) not in used.split()]
    ignored += ["STIG"] * ("STIG" in lines and "H4" in lines and "H4" in used)
    ignored += ["PBDOT"] * ("PBDOT" in lines and "FB1" in lines and "FB" in used)
    dropped = [lines.pop(key) for key in dict.fromkeys(ignored)]
    names = [line.written for line in dropped if line.key != "SINI" and line.number()]
    if any(names):
        notes.append(f"tempo2's binary model ignores {some_of(names)}, and so they are left out")
    if not used:
        return {}
    as_frequency(lines)
    needed = ["A1", "T0" if "T0" in used else "TASC", "FB0" if "FB0" in lines else "PB"]
    for key in needed + _ALSO_NEEDED.get(name, []):
        if key not in lines:
            raise par.lines["BINARY"].error(f"{par.word('BINARY')} needs a line {key}; add it")
    if "ECC" in lines and not 0 <= lines["ECC"].number() < 1:
        raise lines["ECC"].error("must be from 0 to 1; correct the line")
    for key in {"EPS1DOT", "EPS2DOT"} & set(lines):
        # tempo2 takes a large one to be in units of 1e-12/s, and PINT takes all so.
        value = lines[key].number()
        _set(lines, key, value if abs(value) > 1e-7 else value * 1e12)
    return _shapiro(par, lines)


def _form(par: Par) -> str:
    name, line = par.word("BINARY"), par.lines["BINARY"]
    if name == "T2":
        if "MTOT" in par.lines:
            raise par.lines["MTOT"].error("is not supported in BINARY T2; refit with DDGR")
        if "ECC" in par.lines:
            return "T2 DDS" if "SHAPMAX" in par.lines else "T2 DD"
        for key in filter(par.value, ("A0", "B0")):
            raise par.lines[key].error("is not supported with EPS1; refit without it")
        return "T2 ELL1H" if "H3" in par.lines and {"H4", "STIG"} & set(par.lines) else "T2 ELL1"
    if name not in _MODELS:
        raise line.error(f"{line.words[0]} is not supported; refit with T2")
    return name


def _set(lines: dict[str, Line], key: str, value: object) -> None:
    lines[key] = lines[key]._replace(words=(str(value), lines[key].words[1]))


def as_frequency(lines: dict[str, Line]) -> None:
    """tempo2 mixes periods and frequencies, and PINT takes either."""
    if not {"FB0", "FB1"} & set(lines):
        return
    if (period := lines.pop("PB", None)) and "FB0" not in lines and period.number() > 0:
        lines["FB0"] = period
        _set(lines, "FB0", 1 / (86400 * Decimal(period.words[0])))
    if "FB0" in lines and (slope := lines.pop("PBDOT", None)):
        lines["FB1"] = slope
        scale = 1e-12 if abs(slope.number()) > 1e-7 else 1
        _set(lines, "FB1", -scale * slope.number() * lines["FB0"].number() ** 2)


def _shapiro(par: Par, lines: dict[str, Line]) -> dict[str, Callable[[float], float]]:
    """A weak Shapiro delay may be fitted with values that no orbit has, which PINT refuses."""
    if par.word("SINI") == "KIN" or par.word("BINARY") == "DDK":
        if "KIN" not in par.lines:
            raise par.lines["BINARY"].error("needs a line KIN for its inclination; add it")
        if lines["BINARY"].words[0] in ("DD", "ELL1"):
            lines["SINI"] = Line("SINI", (repr(sin(radians(par.value("KIN")))), "0"))
    after: dict[str, Callable[[float], float]] = {}
    if lines["BINARY"].words[0] == "DDH" and lines["STIG"].number() < 0:
        # The same delays come from the orbit turned by half, with a negative size.
        after |= {key: operator.neg for key in ("A1", "A1DOT") if key in lines}
        after["OM"] = lambda degrees: degrees + 180
        lines.setdefault("OM", Line("OM", ("0", "0")))
        for key in "STIG", "H3":
            _set(lines, key, -lines[key].number())
    for key, pints in ("M2", "M2"), ("SINI", "SINI"), ("H3", "H3"), ("STIG", "STIGMA"):
        if key in lines and lines[key].number() < 0:
            if key == "SINI":
                raise lines[key].error("is below zero, which is not supported; refit without it")
            _set(lines, key, -lines[key].number())
            after[pints] = operator.neg
    if "SINI" in lines and lines["SINI"].number() > 1:
        _set(lines, "SINI", 1)  # as tempo2 does
    harmonics = lines.pop("NHARM", None)
    if "H4" in lines:
        after["NHARMS"] = lambda _: max(4, int(harmonics.number())) if harmonics else 4
    return after
