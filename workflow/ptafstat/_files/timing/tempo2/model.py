"""Give PINT the part of a par file that it can read, in words that mean to it what tempo2 means.

The rest is left to `terms` and `white`, or refused.
"""

import io
import re
import warnings
from dataclasses import replace
from decimal import Decimal
from typing import Any

from ptafstat._errors import InputError
from ptafstat._files.timing.tempo2.binary import as_frequency, orbit_for_pint
from ptafstat._files.timing.tempo2.par import NEVER_FITTED, Line, Par, number
from ptafstat._files.timing.tempo2.table import (
    DEFAULTS,
    HARMLESS,
    NOISE,
    OWN,
    PINT,
    REFUSED,
    REPLACED,
    refusal,
    rule_for,
)
from ptafstat._files.timing.tempo2.terms import TDB_0
from ptafstat._notes import some_of
from ptafstat._physics.units import DAY

# The lines that are no number with a fit flag.
_WORDS = "PSR", "BINARY", "EPHEM", "PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"
# PINT has its own meaning for these, which holds in a par file that is not tempo2's.
_ALSO_PINTS = re.compile(r"CM\d*|EXP.*|KIN|KOM|DTHETA|TN.*FLOG.*")
_LINKS = {"SINI": "KIN", "DMMODEL": "DM"}
_TEMPOS = {"UNITS": "TDB", "PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N", "DILATEFREQ": "N"}
_FREE_OF_CONSTRAINT = re.compile(r"DMMODEL\w*|IFUNC\w*|AUTO", re.IGNORECASE)


def as_tempo2s(par: Par) -> Par:
    """The par file with tempo2's defaults written out."""
    stated = dict(par.lines)
    if "TEMPO1" in stated:  # it overrides the lines above it
        order = list(stated)
        above = order[: order.index("TEMPO1")]
        stated |= {k: Line(k, (v,)) for k, v in _TEMPOS.items() if k in above or k not in stated}
    if par.word("EPHVER") in ("2", "TEMPO1"):
        forced = _TEMPOS | {"NE_SW": "9.961", "ECL": "IERS1992"}
        stated |= {key: Line(key, (value,)) for key, value in forced.items()}
    lines = {key: Line(key, (value,)) for key, value in DEFAULTS.items()} | stated
    return replace(par, lines=lines, by_tempo2=True)


def refuse_unsupported(par: Par) -> None:
    """Refuse what cannot be honoured. In PINT's files that is left to `pint_model`."""
    for line in *par.lines.values(), *par.listed:
        rule = rule_for(line.key)
        if line.key == "CONSTRAIN" and not _FREE_OF_CONSTRAINT.fullmatch("".join(line.words[:1])):
            raise line.error(f"{''.join(line.words[:1])} is not supported; refit without it")
        if par.by_tempo2 and rule and rule.fate is REFUSED and not _is_off(line):
            raise InputError(refusal(line.place, line.written, rule))


def unsupported_noise(par: Par) -> str:
    """What is wrong with the first noise line that cannot be honoured, or "" if there is none."""
    for line in par.lines.values():
        rule = rule_for(line.key)
        if rule and rule.fate is NOISE and not (_is_off(line) or _is_for_pint(line, par.by_tempo2)):
            return str(line.error("is not supported; give the noise as --noise"))
    return ""


def _is_off(line: Line) -> bool:
    rule = rule_for(line.key)
    if not (rule and rule.unless_zero and line.words) or line.fitted:
        return False
    return bool(re.fullmatch(r"[-+]?0*\.?0*([ed][-+]?\d+)?", line.words[0], re.IGNORECASE))


def pint_model(par: Par, units: str, selected: list[str], notes: list[str]) -> Any:
    """`selected` has the lines of wideband DMs, whose TOAs were chosen for PINT by flags."""
    from pint.models import get_model

    lines = {key: line for key, line in par.lines.items() if _is_for_pint(line, par.by_tempo2)}
    lines = {key: _plain(line) for key, line in lines.items()}
    for process in "TNRED", "TNDM", "TNCHROM":
        if not par.value(f"{process}C", 1):  # no modes
            unused = process + "AMP", process + "GAM", process + "C"
            lines = {key: line for key, line in lines.items() if key not in unused}
    _from_period(lines)
    _complete(par, lines)
    after = {}
    if par.by_tempo2:
        after = orbit_for_pint(par, lines, notes)
        _switches(par, lines)
    elif "FB1" in lines and "FB0" not in lines:
        as_frequency(lines)
    rows = [" ".join([key, *line.words]) for key, line in lines.items()]
    text = "\n".join([f"UNITS {units}", *rows, *selected, *_whitening(par), ""])
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = get_model(
            io.StringIO(text),
            allow_name_mixing=True,
            allow_tcb=True,
            allow_T2=True,
            ell1h_shapiro="absorbed" if par.by_tempo2 else "full",
        )
    _account_for_unknown(par, [str(each.message) for each in caught or ()], notes)
    if "DMXR1_0001" in model.params and model.DMXR1_0001.value is None:
        model.remove_DMX_range(1)  # PINT makes it even if the par file's windows start later
    for key in {"T0", "TASC"} & set(model.params) if units == "TCB" else ():
        if model[key].value is not None:  # PINT's conversion leaves out the scales' offset
            model[key].value += TDB_0 / DAY
    for key, change in after.items():
        model[key].value = change(model[key].value)
    return model


def _is_for_pint(line: Line, by_tempo2: bool) -> bool:
    rule = rule_for(line.key)
    if line.key in ("UNITS", "CLK", "IPM", "PHOFF", "FDJUMPLOG") or _is_off(line):
        return False
    if not by_tempo2 and _ALSO_PINTS.fullmatch(line.key):
        return True
    return not rule or rule.fate not in (OWN, HARMLESS, REPLACED, NOISE)


def _plain(line: Line) -> Line:
    """The line with a fit flag that PINT reads as tempo2 does, and a checked value."""
    rule = rule_for(line.key)
    if not rule or rule.fate is not PINT:
        return line
    if not line.words:
        raise line.error("has no value; correct the line")
    if line.key in _WORDS:
        return line._replace(words=line.words[:1])
    if line.key in ("RAJ", "DECJ"):
        if not re.fullmatch(r"[-+]?\d+(:\d+){0,2}(\.\d*)?", line.words[0]):
            raise line.error(f"is {line.words[0]!r}; write it as in 17:13:49.53")
    elif line.words[0].upper() != _LINKS.get(line.key):
        line.number()
        line = line._replace(words=(line.words[0].lower().replace("d", "e"), *line.words[1:]))
    if NEVER_FITTED.fullmatch(line.key):
        return line._replace(words=line.words[:1])
    return line.with_flag(line.fitted)


def _from_period(lines: dict[str, Line]) -> None:
    if period := lines.pop("P0", None):
        if period.number() <= 0:
            raise period.error("must be above zero; correct the line")
        lines["F0"] = period._replace(words=(str(1 / Decimal(period.words[0])), period.words[1]))
    if slope := lines.pop("P1", None):
        value = -1e-15 * slope.number() * lines["F0"].number() ** 2
        lines["F1"] = slope._replace(words=(repr(value), slope.words[1]))


def _complete(par: Par, lines: dict[str, Line]) -> None:
    """tempo2 does without what PINT requires."""
    if "PEPOCH" not in lines and (par.by_tempo2 or "F1" in lines):
        raise InputError(f"{par.path}: this par file has no PEPOCH line; add it")
    if not ({"RAJ", "DECJ"} <= set(lines) or {"ELONG", "ELAT"} <= set(lines)):
        raise InputError(f"{par.path}: the pulsar has no position; add RAJ and DECJ")
    if "ELONG" not in lines:
        lines.pop("ECL", None)
    if "TNCHROMAMP" not in lines and (par.by_tempo2 or "CM" not in lines):
        lines.pop("TNCHROMIDX", None)
    elif "TNCHROMAMP" in lines:
        lines.setdefault("CM", Line("CM", ("0",)))  # PINT keeps the index with this term
    for start, first in ("F", 1), ("DM", 1), ("FD", 1), ("FB", 1):
        orders = [int(m[1]) for key in lines if (m := re.fullmatch(rf"{start}(\d+)", key))]
        for key in (f"{start}{order}" for order in range(first, max(orders, default=0))):
            lines.setdefault(key, Line(key, ("0", "0")))
    if any(re.fullmatch(r"DM\d+|DMX_\d+", key) for key in lines):
        lines.setdefault("DM", Line("DM", ("0", "0")))
    for key in ["POSEPOCH", *["DMEPOCH"] * ("DM" in lines)] if "PEPOCH" in lines else ():
        lines.setdefault(key, lines["PEPOCH"])
    if "DM" not in lines:
        lines.pop("DMEPOCH", None)
    for key in [key for key in lines if re.fullmatch(r"DMX(R[12])?_\d+", key)]:
        window = key.partition("_")[2]
        if f"DMX_{window}" not in lines:
            del lines[key]
        elif not {f"DMXR1_{window}", f"DMXR2_{window}"} <= set(lines):
            raise lines[f"DMX_{window}"].error(f"needs DMXR1_{window} and DMXR2_{window}; add them")


def _switches(par: Par, lines: dict[str, Line]) -> None:
    for key in "PLANET_SHAPIRO", "CORRECT_TROPOSPHERE":
        lines[key] = Line(key, ("Y" if par.word(key)[:1] in ("1", "Y") else "N",))
    if par.word("IPM") == "0":
        lines["NE_SW"] = Line("NE_SW", ("0",))
    if "ELONG" in lines and (lines["ELONG"].fitted or lines["ELAT"].fitted):
        lines |= {key: lines[key].with_flag(True) for key in ("ELONG", "ELAT")}
    if "DMMODEL" in par.lines:  # it takes the place of DM and DMX
        for key in [key for key in lines if key.startswith("DMX")]:
            del lines[key]
        if par.word("DMMODEL") != "DM":
            flag = lines["DM"].words[1] if "DM" in lines else "0"
            lines["DM"] = Line("DM", (repr(par.value("DMMODEL")), flag))
    if "RNAMP" in lines:
        lines.setdefault("TNREDC", Line("TNREDC", ("100",)))


def _whitening(par: Par) -> list[str]:
    """The lines of whitening that PINT has. They may be needed to tell which pulse a TOA is."""
    rows = []
    waves = {int(key[4:]): line for key, line in par.lines.items() if re.fullmatch(r"WAVE\d+", key)}
    if waves and par.value("WAVE_OM"):
        rows += [f"WAVE_OM {par.value('WAVE_OM')!r}"]
        rows += [f"WAVEEPOCH {par.value('WAVEEPOCH', par.value('PEPOCH'))!r}"]
        for order in range(1, max(waves) + 1):
            sine, cosine = (waves[order].number(i) if order in waves else 0 for i in (0, 1))
            rows.append(f"WAVE{order} {sine!r} {cosine!r}")
    nodes = [line for key, line in par.lines.items() if re.fullmatch(r"IFUNC\d+", key)]
    if nodes and number(par.word("SIFUNC", "1")) == 2:
        rows.append("SIFUNC 2")
        rows += [f"IFUNC{i} {n.number(0)!r} {n.number(1)!r}" for i, n in enumerate(nodes, 1)]
    return rows


def _account_for_unknown(par: Par, said: list[str], notes: list[str]) -> None:
    """A line that PINT passes over must be one that tempo2 passes over too."""
    found = (re.match(r"Unrecognized parfile line '([^\s']+)", text) for text in said)
    unknown = []
    for key in dict.fromkeys(match[1].upper() for match in found if match):
        line, rule = par.lines.get(key), rule_for(key)
        if line and rule and rule.fate is REFUSED:
            raise InputError(refusal(line.place, line.written, rule))
        if line and rule:
            raise line.error("does not go with the other lines of this par file; remove it")
        if line and key != "NPRNT":
            unknown.append(line.written)
    if unknown:
        notes.append(
            f"neither tempo2 nor PINT knows these par lines, so they are skipped: "
            f"{some_of(unknown, 10)}"
        )
