"""Corrections from an observatory's clock to TT, along a chain of clock files.

As in tempo2 (Edwards, Hobbs & Manchester 2006), a file's first line names the two clocks that it
links and may give its badness. A TOA takes the least bad chain whose files cover its date.
"""

import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.text import read_text
from ptafstat._files.timing.pint_files import clock_digest, public_clock
from ptafstat._files.timing.sites import known_site
from ptafstat._physics.arrays import Array

UTC, GPS = "utc", "gps"
_TT_MINUS_TAI = 32.184  # s
_NOTICEABLE = 2e-8  # s
_LONG_GAP = 365  # days before a clock file's last line, which is then no measurement
# tempo2's names for what is in the chain anyway, at times under PINT's name.
_USUAL = re.compile(r"gps.*|utc2tai\.clk|tai2tt.*|(gbt|ao|vla)2gps\.clk|mk2utc\.clk")


class Link(NamedTuple):
    """The file `name`, times `sign`, leads from one clock to another. Sites have PINT's names."""

    start: str
    end: str
    name: str
    badness: float = 1.001  # a public file loses a tie with a release's own
    sign: int = 1


# The public links that PINT's list of sites lacks. Those with no file are one clock.
_FURTHER = (
    Link(GPS, UTC, "gps2utc.clk"),
    Link("srt", GPS, "srt2gps.clk", sign=-1),
    Link("op", GPS, "obspm2gps.clk"),
    Link("jb_mkii_rch", "jbroach", ""),
    Link("jb_mkii_dfb", "jbdfb", ""),
)
_ONLY_FOR_TEMPO2 = (
    Link("hobart", GPS, "hob2gps.clk"),
    Link("jbafb", GPS, "jbafb2gps.clk"),
    Link("jbafb", UTC, "jbafb2utc.clk"),
    Link("jb_42ft", "jbroach", "jb422jb.clk"),
    Link("jb_42ft", "jbafb", "jb422jbafb.clk"),
    Link("jb_mkii", "jbafb", "jbmk22jb.clk"),
    Link("jodrellm4", GPS, "jbm42gps.clk"),
    Link("meerkat", UTC, "mk2utc_observatory.clk"),
)


def _clock_named(word: str) -> str:
    """The clock that a name such as UTC(PKS) stands for."""
    if not (kept_by := re.fullmatch(r"utc\((.*)\)", word.lower())):
        return word.lower()
    return UTC if kept_by[1] == "usno" else known_site(kept_by[1]) or kept_by[1]


def _link_in(text: str, name: str, place: object) -> Link:
    if not (header := re.match(r"\s*#[ \t]*(\S+)[ \t]+(\S+)[ \t]*(\d+\.?\d*)?", text)):
        raise InputError(
            f"{place}: this is no clock file; start it with its clocks, as in # UTC(PKS) UTC(GPS)"
        )
    return Link(_clock_named(header[1]), _clock_named(header[2]), name, float(header[3] or 1))


class Clocks:
    """The clocks of one pulsar's TOAs.

    Parameters
    ----------
    stated, chain
        The par file's CLK, and the files of its CLK_CORR_CHAIN.
    own
        The clock files that came with the data, the nearest first.

    Attributes
    ----------
    time_scale
        Such as TT(BIPM2019).
    public
        The public files that were used, by name: a digest, and whether TOAs lay past its end.
    """

    def __init__(
        self,
        stated: str,
        chain: Sequence[str],
        own: Sequence[Path],
        by_tempo2: bool,
        notes: list[str],
    ) -> None:
        from pint.observatory import bipm_default

        self.by_tempo2, self._notes = by_tempo2, notes
        self.public: dict[str, tuple[str, bool]] = {}
        self._parsed = cache(_parsed)  # sites and chains share files
        self._own = {file.name: file for file in reversed(own)}
        if not re.fullmatch(r"TT\((TAI|BIPM\d+)\)|UNCORR", stated):
            notes.append(
                f"the par file's CLK is {stated or 'unstated'}, so TT({bipm_default}) is used"
            )
            stated = f"TT({bipm_default})"
        self.time_scale = stated
        texts = {name: read_text(file) for name, file in self._own.items() if name.endswith(".clk")}
        for name in (name for name in chain if name not in texts and not _USUAL.fullmatch(name)):
            texts[name] = public_clock(name)
        links = (_link_in(text, name, self._own.get(name, name)) for name, text in texts.items())
        forwards = [link._replace(badness=0) if link.name in chain else link for link in links]
        backwards = [link._replace(start=link.end, end=link.start, sign=-1) for link in forwards]
        # GPS leads on to UTC, and never back to another observatory.
        self._links = [
            link for link in forwards + backwards if link.start != GPS or not known_site(link.end)
        ]
        to_tt = (link.name for link in self._links if link[:2] == ("tai", stated.lower()))
        self._to_tt = next(to_tt, f"tai2tt_{stated[3:-1].lower()}.clk") if "BIPM" in stated else ""

    def correction(self, site: Any, dates: Array) -> Array:
        """What takes the site's clock to TT, in s, at these MJDs."""
        total = np.zeros(len(dates))
        if site.timescale != "utc":
            return total
        if not (self.by_tempo2 and self.time_scale == "UNCORR"):
            for chain, rows in self._chains_by_date(site.name.removesuffix("_pre_2021"), dates):
                for link in chain:
                    total[rows] += link.sign * self._evaluate(link.name, dates[rows], site)
        return total + (self._evaluate(self._to_tt, dates, site) if self._to_tt else 0)

    def past_the_bipm_file(self, dates: Array) -> Array:
        """The correction in s that is held past its end, where tempo2 goes over to TT(TAI)."""
        if not self._to_tt or self._to_tt not in (*self.public, *self._own):
            return np.zeros(len(dates))
        known, values = self._table(self._to_tt, dates.max())
        return np.asarray(values[-1] * (dates > known[-1]))

    def _chains_by_date(self, site: str, dates: Array) -> Iterator[tuple[tuple[Link, ...], Any]]:
        """Each with a mask of its TOAs. The least bad chain also gets those that none covers."""
        chains = sorted(self._chains(site), key=lambda chain: sum(link.badness for link in chain))
        if not chains:  # a site with no clock file is taken to keep GPS time
            chains = [] if site == "axis" else list(self._chains(GPS))
        taken = np.full(len(dates), -1)
        for number, chain in enumerate(chains):
            if len(chains) > 1 and (open_rows := taken < 0).any():
                try:
                    for known, _ in (self._table(link.name, dates.max()) for link in chain):
                        open_rows &= (known[0] <= dates) & (dates <= known[-1])
                except InputError:
                    if not number:  # the others are only for dates that the first lacks
                        raise
                else:
                    taken[open_rows] = number
        for number, chain in enumerate(chains):
            if (rows := taken.clip(0) == number).any():
                yield chain, rows

    def _chains(self, clock: str, passed: tuple[str, ...] = ()) -> Iterator[tuple[Link, ...]]:
        """All that lead from this `clock` to UTC."""
        if clock == UTC:
            yield ()
            return
        own = [link for link in self._links if link.start == clock]
        replaced = {link.end for link in own}
        for link in own + [link for link in self._public_from(clock) if link.end not in replaced]:
            if link.end not in passed:
                first = (link,) if link.name else ()
                yield from (first + rest for rest in self._chains(link.end, (*passed, clock)))

    def _public_from(self, clock: str) -> list[Link]:
        from pint.observatory import get_observatory

        listed = _FURTHER + _ONLY_FOR_TEMPO2 * self.by_tempo2
        if links := [link for link in listed if link.start == clock]:
            return links
        site = known_site(clock) == clock and get_observatory(clock)
        files = getattr(site, "clock_files", [])
        names = [file if isinstance(file, str) else file["name"] for file in files]
        if not names:
            return []
        # A second file starts at the clock that its name starts with, as jb2gps.clk does.
        end = known_site(names[1].partition("2")[0]) if names[1:] else GPS
        return [Link(clock, str(end), names[0])]

    def _table(self, name: str, latest: float) -> tuple[Array, Array]:
        """MJDs, and corrections in s. A public file that ends before `latest` is fetched anew."""
        if own := self._own.get(name):
            return self._parsed(read_text(own), name, own)
        text = public_clock(name)
        known, _ = self._parsed(text, name, name)
        if is_outrun := bool(latest > known[_measured(known)][-1]):
            text = public_clock(name, refresh=True)
        is_outrun |= name in self.public and self.public[name][1]
        self.public[name] = clock_digest(text), is_outrun
        return self._parsed(text, name, name)

    def _evaluate(self, name: str, dates: Array, site: Any) -> Array:
        """Many files end with a made-up line, far ahead. tempo2 runs towards it, and PINT not."""
        known, values = self._table(name, dates.max())
        if name in self._own:
            self._notes.append(f"the clock file {name} is the one that came with the data")
        measured = _measured(known)
        held = np.interp(dates, known[measured], values[measured])
        is_dropped = not self.by_tempo2 and getattr(site, "bogus_last_correction", False)
        used = held if is_dropped else np.interp(dates, known, values)
        known, values = known[measured], values[measured]
        for side, end, outside in ("starts", 0, dates < known[0]), ("ends", -1, dates > known[-1]):
            if not outside.any() or not values[end]:  # a list of a backend's offsets ends in zero
                continue
            # A clock may have wandered as far as it did in an equal time within the file.
            near = abs(known - known[end]) <= abs(dates[outside] - known[end]).max()
            drawn = abs(used - held)[outside].max()
            size = max(np.quantile(abs(values[near] - values[end]), 0.9), drawn)
            if size > _NOTICEABLE:
                how = "held at that value"
                if drawn > _NOTICEABLE:
                    how = "drawn towards the file's last line, as in tempo2"
                self._notes.append(
                    f"the clock file {name} {side} at MJD {known[end]:.0f}, and {outside.sum()} "
                    f"TOA(s) from MJD {dates[outside].min():.0f} to {dates[outside].max():.0f} are "
                    f"outside it; their correction is {how}, and may be {size * 1e6:.2g} us off"
                )
        return used


def _measured(known: Array) -> slice:
    """All of a file's MJDs but a made-up last one."""
    return slice(-1 if len(known) > 2 and known[-1] - known[-2] > _LONG_GAP else None)


def _parsed(text: str, name: str, place: object) -> tuple[Array, Array]:
    from pint.observatory.clock_file import ClockFile

    kind = "tempo2" if name.endswith(".clk") else "tempo"
    try:
        file = ClockFile.read(io.StringIO(text), format=kind, friendly_name=name)
    except ValueError as error:
        raise InputError(f"{place}: this is no clock file ({error}); replace it") from None
    if not len(file.time):
        raise InputError(f"the clock file {name} is empty; put a whole one beside the par file")
    values = np.asarray(file.clock.to_value("s"), dtype=float)
    # TT's lead over TAI is part of the time scale, and no correction.
    return np.asarray(file.time.mjd, float), values - _TT_MINUS_TAI * (values.min() > 32)
