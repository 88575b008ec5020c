"""What a search prints. Names come from users' files, so nothing is read as markup."""

import re
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress as Bars

from ptafstat._search.files import REPORT
from ptafstat._search.progress import Progress
from ptafstat._search.report import background, pulsars, sources
from ptafstat._search.report.evidence import evidence
from ptafstat._search.report.methods import scope
from ptafstat._search.report.table import GAMMA, NONE, Table

_WIDTH, _MOST_GALAXIES = 100, 5
# Numbers are printed so that they can be pasted into a program.
_SPELLED = {
    "\N{MULTIPLICATION SIGN}10": "e",
    "10⁹": "1e9",
    "⁻": "-",
    "\N{MINUS SIGN}": "-",
    NONE: "-",
}
_SPELLED |= {
    "±": "+-",
    "°": "",
    "☉": "sun",
    "χ": "chi",
    GAMMA: "gamma",
    "\N{GREEK SMALL LETTER RHO}": "rho",
}


def _printable(text: str) -> str:
    text = "".join(character if character.isprintable() else "?" for character in text)
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "replace").decode(encoding)


def note(text: str) -> None:
    print(f"note: {_printable(text)}", file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """The bars appear with the first stage, so that an early error stands alone."""
    with ExitStack() as stack:
        bars = Bars(console=Console(stderr=True))

        def start(stage: str, total: int) -> Callable[[int], None]:
            if not bars.tasks:
                stack.enter_context(bars)
            task = bars.add_task(stage, total=total)
            return lambda steps: bars.advance(task, steps)

        yield start


def written(names: list[str], out: Path, replaced: bool) -> None:
    tops = ("".join(name.partition("/")[:2]) for name in names)  # a folder stands for its files
    results = [name for name in dict.fromkeys(tops) if not name.endswith((".pdf", ".png", ".html"))]
    figures = sum(name.endswith(".pdf") for name in names)
    print(f"\nWrote {', '.join(results)} and {figures or 'no'} figures to {out}")
    if REPORT in names:
        print(f"Start with {out / REPORT}, which has it all on one page.")
    if replaced:
        print("This replaced the earlier result there.")


def source(found: dict[str, Any]) -> None:
    print(f"  frequency    {found['frequency_hz'] * 1e9:.3f} nHz")
    print(f"  RA, Dec      {found['ra_deg']:.2f}, {found['dec_deg']:+.2f} deg")
    print(f"  h_s, h0      {found['strain']:.3g}, {found['h0']:.3g}")
    print(
        f"  orientation  inclination {found['inclination_deg']:.1f}, "
        f"polarisation {found['polarisation_deg']:.1f}, phase {found['phase_deg']:.1f} deg"
    )


def findings(record: dict[str, Any]) -> None:
    """The verdict and the report's main tables. Under a failed noise model, none is on a source."""
    for paragraph in record["verdict"]["sentence"], scope(record):
        print(textwrap.fill(_printable(paragraph), _WIDTH, break_on_hyphens=False))
    tables = [evidence(record)]
    if not record["noise_failure"]:
        first = *sources.binaries(record), *sources.limits(record)
        tables = [*first, *sources.galaxies(record, _MOST_GALAXIES), *tables, *sources.scan(record)]
    for table in *tables, *background.background(record), *pulsars.noise_terms(record):
        _show(table)


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[A-Za-zχ])²", "^2", text)
    for symbol, spelling in _SPELLED.items():
        text = text.replace(symbol, spelling)
    return _printable(unicodedata.normalize("NFKC", text))


def _show(table: Table) -> None:
    """Rows are not wrapped, so that a name or a number can be searched for."""
    names, _, units = zip(*(_plain(name).partition(" [") for name in table.header), strict=True)
    header = [names, [unit and f"[{unit}" for unit in units]] * (names != ("Quantity", "Value"))
    rows = [*filter(any, header), *(list(map(_plain, row)) for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{_plain(table.title)}")
    for row in rows:
        cells = zip(row, widths, table.align, strict=True)
        line = "  ".join(
            c.ljust(width) if side == "l" else c.rjust(width) for c, width, side in cells
        )
        print(f"  {line}".rstrip())
    if table.note:
        print(textwrap.indent(textwrap.fill(_plain(table.note).strip(), _WIDTH - 2), "  "))


def pulsar_fits(summaries: list[dict[str, Any]]) -> None:
    rows = [
        [one["name"], f"{one['toas']:,}", str(one["outliers"]), ", ".join(one["terms"])]
        for one in summaries
    ]
    _show(
        Table("Fitted pulsars", ["Pulsar", "TOAs", "Outliers", "Beyond white noise"], rows, "lrrl")
    )
