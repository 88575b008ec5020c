"""Put a search's tables, figures and notes on one page that needs no other file."""

import base64
import io
import shlex
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from ptafstat._config.search_options import SearchOptions
from ptafstat._files.storing.atomic import write_text
from ptafstat._search.report import background, latex, methods, pulsars, sources
from ptafstat._search.report.captions import CAPTIONS, caption
from ptafstat._search.report.evidence import evidence
from ptafstat._search.report.table import Flag, Record, Table

_TEMPLATE = Path(__file__).with_name("page.html.jinja")
RESIDUALS = "residuals.csv"  # by epoch, of the pulsars whose own noise was fitted
_PIXELS_PER_INCH = 220 / 130  # of the PNG over the page's, so that all figures' type is one size

_FINDINGS = {
    "noise_model_failed": "The noise model fails",
    "none": "No source",
    "inconclusive": "Inconclusive",
    "doubtful_candidate": "A doubtful candidate",
    "candidate": "A candidate",
}
# Each section's heading, its tables, and whether it presumes that the noise model holds.
_SECTIONS: dict[str, tuple[str, Callable[[Record], Iterable[Table]], bool]] = {
    "binaries": ("The binaries", sources.binaries, True),
    "limits": ("Upper limits", sources.limits, True),
    "galaxies": ("The galaxies", sources.galaxies, True),
    "scan": ("The scan", sources.scan, True),
    "rivals": ("The candidate's rivals", lambda record: (), True),
    "background": ("The background", background.background, False),
    "pulsars": ("The pulsars", pulsars.pulsars, False),
    "methods": ("Methods", methods.priors, False),
}
# Notes rank by where they arose. Those of any other stage concern only that stage's result.
_ON_THE_VERDICT = {
    "record", "pulsar_noise", "binaries", "resolve", "noise_fit", "scan", "candidate", "rivals",
    "simulations",
}  # fmt: skip
_OF_A_PEAK = "search_map", "rivals"  # figures that a peak of noise does not deserve
_RANKS = "Bearing on the verdict", "Qualifying one result", "On the data and their model"
_LINE = 80  # characters; a browser would break lines within a flag


def write_report(path: Path, record: Record, figures: Mapping[Path, str]) -> None:
    """`figures` maps PNG files to their kinds. One that could not be drawn is left out."""
    left_out, sections = list(record.get("not_drawn", [])), []
    left_out += _OF_A_PEAK if record["verdict"]["finding"] == "none" else ()
    if record["localisation"] and len((record.get("resolved") or {}).get("sources", [])) == 1:
        left_out.append("resolved")  # it would show the same regions again
    drawn = {
        kind: file for file, kind in figures.items() if file.is_file() and kind not in left_out
    }
    for name, (heading, tables, needs_model) in _SECTIONS.items():
        void = needs_model and bool(record.get("noise_failure"))
        own = [
            _figure(drawn[kind].read_bytes(), caption(kind, record), f"{drawn[kind].stem}.pdf")
            for kind in CAPTIONS
            if CAPTIONS[kind].section == name and kind in drawn
        ]
        if name == "pulsars" and RESIDUALS in record.get("files", []):
            own.append(_residuals(path.with_name(RESIDUALS)))
        section = {"tables": [] if void else list(tables(record)), "figures": own}
        if any(section.values()) or name == "methods":
            sections.append({"name": name, "heading": heading, "void": void, **section})

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["flag"] = lambda cell: isinstance(cell, Flag)
    environment.filters |= {"latex": latex.as_latex, "latex_text": latex.escaped}
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        record=record,
        finding=_FINDINGS[record["verdict"]["finding"]],
        scope=methods.scope(record),
        methods=methods.methods(record),
        evidence=evidence(record),
        sections=sections,
        leading=[one for one in sections if one["name"] in ("binaries", "limits", "galaxies")][:1],
        notes=_ranked_notes(record),
        command=command(record["settings"]),
    )
    # A file's name may hold bytes that are no text.
    write_text(path, page.encode(errors="replace").decode())


def _figure(png: bytes, text: str, file: str) -> Record:
    width = round(int.from_bytes(png[16:20]) / _PIXELS_PER_INCH)  # from the PNG's header
    return {"png": base64.b64encode(png).decode(), "width": width, "caption": text, "file": file}


def _residuals(table: Path) -> Record:
    from ptafstat._figures.pulsar_noise import residuals_figure  # slow to import
    from ptafstat._figures.style import journal_style

    with journal_style(), io.BytesIO() as png:
        residuals_figure(table).savefig(png)
        text = (
            "The residuals of each pulsar whose own noise was fitted, averaged over each epoch and "
            "without outliers (grey), and the sum of the delays that were fitted to them (blue)."
        )
        return _figure(png.getvalue(), text, table.name)


def _ranked_notes(record: Record) -> dict[str, list[str]]:
    ranked: dict[str, list[str]] = {rank: [] for rank in _RANKS}
    origins = record.get("notes_from") or ["data"] * len(record["notes"])
    for note, origin in zip(record["notes"], origins, strict=True):
        ranked[_RANKS[2 if origin == "data" else origin not in _ON_THE_VERDICT]].append(note)
    return {rank: notes for rank, notes in ranked.items() if notes}


def command(settings: Record) -> str:
    """The command that repeats the search. It is Python if the pulsars were objects."""
    given = {
        name: value
        for name, value in settings.items()
        if name != "files" and not _goes_without_saying(name, value)
    }
    if not settings["files"]:
        options = "".join(f", {name}={value!r}" for name, value in given.items())
        return f"pf.search(pulsars, out{options})"
    files = [f"./{file}" if file.startswith("-") else file for file in settings["files"]]
    flags = [word for name, value in given.items() for word in _flags(name, value)]
    lines = ["ptafstat search"]
    for word in *map(shlex.quote, files), "--out DIR", *map(shlex.quote, flags):
        if len(lines[-1]) + len(word) > _LINE:
            lines.append(" ")
        lines[-1] += f" {word}"
    return " \\\n".join(lines)


def _goes_without_saying(name: str, value: Any) -> bool:
    """The record always has the seed, which the command refuses where nothing is drawn."""
    default = getattr(SearchOptions, name, None)
    return value is None or (value == default and (name in ("seed", "nside") or value is False))


def _flags(name: str, value: Any) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    each = value if isinstance(value, list) else [value]
    if name == "target":
        each = [f"{ra},{dec}" for ra, dec in (each if isinstance(each[0], list) else [each])]
    return [f"--{flag}={one}" for one in each]
