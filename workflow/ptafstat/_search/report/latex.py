"""The report's text and tables as LaTeX that needs no package."""

import re
import unicodedata
from collections.abc import Sequence

from ptafstat._search.report.table import Table

_ROWS_PER_PAGE, _WIDEST = 50, 32  # a longer table is continued, and a column of more letters wraps
_ALPHA, _OMEGA = "\N{GREEK SMALL LETTER ALPHA}", "\N{GREEK SMALL LETTER OMEGA}"
_TEXT = {
    **{character: "\\" + character for character in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "\N{EN DASH}": "--",
}
_MATHS = {
    **{character: character for character in "<>|"},
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "±": r"\pm",
    "°": r"^\circ",
    "☉": r"_\odot",
    **{
        letter: "\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        for letter in map(chr, range(ord(_ALPHA), ord(_OMEGA) + 1))
        if letter != "\N{GREEK SMALL LETTER OMICRON}"  # LaTeX has none
    },
}
_ESCAPES = str.maketrans(_TEXT | {key: f"${maths}$" for key, maths in _MATHS.items()})
_SCRIPTS = re.compile("([⁻⁰¹²³⁴-⁹]+)|[₀-₉]+")


def escaped(text: str) -> str:
    """LaTeX that prints `text`, whatever commands a user's name may hold."""
    text = "".join(filter(str.isprintable, " ".join(text.split())))
    return _SCRIPTS.sub(_script, unicodedata.normalize("NFC", text).translate(_ESCAPES))


def _script(digits: re.Match[str]) -> str:
    plain = unicodedata.normalize("NFKC", digits[0]).replace("\N{MINUS SIGN}", "-")
    return f"${'^' if digits[1] else '_'}{{{plain}}}$"


def as_latex(table: Table) -> str:
    """One float across the page, or several for a long table."""
    columns = "".join(
        rf"p{{{0.92 / len(table.align):.2f}\textwidth}}" if max(map(len, cells)) > _WIDEST else side
        for side, *cells in zip(table.align, *table.rows, strict=True)
    )
    # A heading's unit goes on a second line.
    header = [rf"\shortstack{{{escaped(name)}}}".replace(" [", r"\\{}[") for name in table.header]
    lines = []
    for first in range(0, len(table.rows), _ROWS_PER_PAGE):
        caption = f"{table.title}, continued." if first else f"{table.title}. {table.note}"
        lines += [
            r"\begin{table*}\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{escaped(caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}\hline",
            " & ".join(header) + r" \\\hline",
            *map(_line, table.rows[first : first + _ROWS_PER_PAGE]),
            r"\hline\end{tabular}\end{table*}",
        ]
    return "\n".join(lines)


def _line(cells: Sequence[str]) -> str:
    """The line break before it would take a leading [ or * for its own."""
    return (
        "{}" * cells[0].lstrip().startswith(("[", "*")) + " & ".join(map(escaped, cells)) + r" \\"
    )
