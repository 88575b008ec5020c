"""A par file as lines. Nothing here needs PINT, and the user's file is never changed."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ptafstat._errors import InputError
from ptafstat._files.text import read_text
from ptafstat._files.timing.overrides import Overrides, frees
from ptafstat._files.timing.tempo2.table import OWN, PINT, rule_for

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE)
# Lines that only tempo2 writes or reads.
_OF_TEMPO2 = re.compile(
    r"(?i:EPHVER|TEMPO1|UNITS (TCB|SI)|TIMEEPH IF99|BINARY T2|DILATEFREQ Y|DM_SERIES|DMMODEL"
    r"|SATJUMP|CLK_CORR_CHAIN|FDJUMP_SCALE|TNGLOBALE[FQ])\b|TN(DM|Chrom)Amp"
)
_SPELLINGS = {
    "PSR": "PSRJ PSRB", "F0": "F", "P0": "P", "P1": "PDOT", "RAJ": "RA", "DECJ": "DEC",
    "ELONG": "LAMBDA", "ELAT": "BETA", "PMELONG": "PMLAMBDA", "PMELAT": "PMBETA",
    "NE_SW": "NE1AU SOLARN0", "ECC": "E", "EDOT": "ECCDOT", "A1DOT": "XDOT", "FB0": "FB",
    "STIG": "STIGMA VARSIGMA", "CLK": "CLOCK", "ECORR": "TNECORR", "TNCHROMIDX": "CHROM_INDEX",
}  # fmt: skip
_KEYS = {other: key for key, others in _SPELLINGS.items() for other in others.split()}
# These start with a choice of TOAs, and may be repeated.
_SELECTING = re.compile(
    r"(SAT|DM|FD\d+)?JUMP|FDJUMP(\d+|DM)|(T2|DM)?(EFAC|EQUAD)|TN(EF|EQ|SQ)|ECORR"
)
NEVER_FITTED = re.compile(
    r"PSR|BINARY|EPH\w+|CLK|UNITS|PLANET_SHAPIRO|CORRECT_TROPOSPHERE|START|FINISH|TRACK|PHASE|NHARM"
    r"|(P|POS|DM)EPOCH|DMXR[12]_\d+|DM_SERIES|DMOFF|_DM|(TN|RN)\w+|\w*(EFAC|EQUAD|ECORR)"
)
_REPEATED = "DMOFF", "_DM", "_CM", "PHASE", "CONSTRAIN"


def number(word: str) -> float:
    return float(word.lower().replace("d", "e"))  # Fortran writes 1D-3


class Line(NamedTuple):
    """`key` is in upper case and one spelling. `selector` is as in ("-f", "L") or ("MJD", a, b)."""

    key: str
    words: tuple[str, ...]
    selector: tuple[str, ...] = ()
    written: str = ""  # the key as the file has it
    place: str = ""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {self.written} {problem}")

    def number(self, index: int = 0) -> float:
        if not NUMBER.fullmatch(word := "".join(self.words[index : index + 1])):
            found = f"has {word!r} where a number belongs" if word else "lacks a number"
            raise self.error(f"{found}; correct the line")
        return number(word)

    @property
    def fitted(self) -> bool:
        """A second word is a fit flag or an error. tempo2 fits a JUMP that has no value."""
        if self.selector:
            return not self.words or self.words[1:2] in (("1",), ("Y",), ("y",))
        return self.words[1:2] in (("1",), ("2",), ("Y",), ("y",))

    def with_flag(self, fitted: bool) -> "Line":
        """The line as value, fit flag and error, which PINT reads in one way only."""
        value, *rest = self.words or ("0",)
        has_flag = len(rest) > 1 or "".join(rest).upper() in ("0", "1", "2", "Y", "N")
        return self._replace(words=(value, str(int(fitted)), *rest[has_flag:][:1]))


@dataclass(frozen=True)
class Par:
    """`lines` has the last of a repeated line, as tempo2 takes it. `listed` has those that add up.

    `by_tempo2` says that the file is tempo2's, and so has tempo2's defaults and meanings.
    """

    path: Path
    lines: dict[str, Line]
    listed: tuple[Line, ...]
    by_tempo2: bool
    by_pint: bool

    @property
    def name(self) -> str:
        return self.lines["PSR"].words[0]

    def word(self, key: str, default: str = "") -> str:
        """The first of that line, in upper case."""
        return "".join(self.lines[key].words[:1]).upper() if key in self.lines else default

    def value(self, key: str, default: float = 0.0) -> float:
        return self.lines[key].number() if key in self.lines else default

    def all(self, *keys: str) -> list[Line]:
        return [line for line in self.listed if line.key in keys]

    def overridden(self, overrides: Overrides) -> tuple["Par", dict[str, int]]:
        """The changed par file, and how many parameters each name of `free` stands for."""
        counts = dict.fromkeys(overrides.free, 0)

        def freed(line: Line) -> Line:
            rule = rule_for(line.key)
            if NEVER_FITTED.fullmatch(line.key) or (rule and rule.fate not in (PINT, OWN)):
                return line
            names = [name for name in counts if frees(_KEYS.get(name, name), line.key)]
            for name in names:
                counts[name] += 1
            return line.with_flag(True) if names else line

        lines = {key: freed(line) for key, line in self.lines.items()}
        for key, value in overrides.agreed:
            if self.word(key) != "UNCORR":  # which is no time scale, but a way to read the TOAs
                lines[key] = Line(key, (value,))
        if overrides.ephem:
            lines["EPHEM"] = Line("EPHEM", (overrides.ephem,))
        return replace(self, lines=lines, listed=tuple(map(freed, self.listed))), counts


def line_of(words: list[str], place: str) -> Line:
    written, *rest = words
    key = _KEYS.get(written.upper(), written.upper())
    if window := re.fullmatch(r"(DMX|DMXR1|DMXR2)_(\d+)", key):
        key = f"{window[1]}_{int(window[2]):04}"
    key = re.sub(r"^DM0+(?=[1-9]\d*$)", "DM", key)  # tempo writes DM001
    if not re.match(r"FDJUMP\d", key) and _SELECTING.fullmatch(key.rstrip("0123456789")):
        key = key.rstrip("0123456789")  # PINT may number them
    if not _SELECTING.fullmatch(key):
        return Line(key, tuple(rest), (), written, place)
    kind = "".join(rest[:1])
    kind = kind.upper() if kind.upper() in ("MJD", "FREQ", "NAME", "TEL") else kind
    size = 3 if kind in ("MJD", "FREQ") else 2
    line = Line(key, tuple(rest[size:]), (kind, *rest[1:size]), written, place)
    if len(rest) < size or (size == 3 and not all(map(NUMBER.fullmatch, rest[1:3]))):
        raise line.error("must choose its TOAs, as in -f NAME or MJD 55000 56000; correct the line")
    return line


def read_par(path: Path) -> Par:
    text = read_text(path)
    lines: dict[str, Line] = {}
    listed, marked = [], False
    for count, row in enumerate(text.split("\n"), 1):
        words = re.split(r"(?:^|\s)#", row)[0].split()
        if not words or words[0] in ("C", "c"):
            continue
        marked |= bool(_OF_TEMPO2.match(" ".join(words)))
        line = line_of(words, f"{path}, line {count}")
        if line.selector or line.key in _REPEATED:
            listed.append(line)
        elif line.key == "NOTRACK":
            lines.pop("TRACK", None)
        else:
            lines[line.key] = line
    for keys in ["PSR"], ["F0", "P0"]:
        if not any(key in lines and lines[key].words for key in keys):
            raise InputError(f"{path}: this par file has no {keys[0]} line, so no timing model")
    by_pint = "PINT_version" in text
    return Par(path, lines, tuple(listed), marked and not by_pint, by_pint)
