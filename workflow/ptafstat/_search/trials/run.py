"""All the injections of `ptafstat inject`, less those that an earlier run has left current."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from ptafstat._config.search import SearchSettings
from ptafstat._config.verdicts import INJECTION_FIGURES, Injections
from ptafstat._errors import InputError
from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render
from ptafstat._files.pulsars import read_pulsars
from ptafstat._files.storing.code import code_digest
from ptafstat._files.storing.converting import with_feathers
from ptafstat._files.storing.folder import replacing, reserved
from ptafstat._files.storing.freshness import Recipe, digest
from ptafstat._files.timing.loading import input_files as data_files
from ptafstat._files.timing.overrides import Overrides
from ptafstat._machine import installed_bytes, pulsars_in_parallel, usable_cores
from ptafstat._notes import collected_notes
from ptafstat._physics.pulsar import Pulsar
from ptafstat._processes import KILLED, on_every_core
from ptafstat._search.analysis import Analysis, reading_options
from ptafstat._search.cost import JobResources
from ptafstat._search.files import input_files
from ptafstat._search.progress import Progress, unreported, with_forecast
from ptafstat._search.resuming import CONVERTED
from ptafstat._search.stage_table import STAGES, stages_of
from ptafstat._search.trials.prior import stated_prior
from ptafstat._search.trials.tally import write_tally
from ptafstat._search.trials.trial import run_stages, run_trial
from ptafstat._search.trials.truths import check_data

_KEPT = ".injections"  # the folder of the data's own fit, and of each injection's record
_FILES = ["injections.json", "injections.csv"]
_FILES += [f"{stem}.{form}" for stem in INJECTION_FIGURES for form in ("pdf", "png")]


def run_injections(
    settings: SearchSettings,
    injections: Injections,
    out: Path,
    show_note: Callable[[str], object],
    progress: Progress = unreported,
) -> list[str]:
    """Write the table, its record and the figures to `out`, and return their names."""
    work = out / _KEPT
    if out.is_file():
        raise InputError(f"{out} is a file; give --out a folder")
    if not work.is_dir() and (taken := [name for name in _FILES if (out / name).exists()]):
        raise InputError(f"{out / taken[0]} would be overwritten; give --out another folder")
    with reserved(out):
        data = _data(settings, work, progress)
        with pulsars_in_parallel():
            for note in data.data_notes:
                show_note(note)
            stated_prior(data, injections.ranges)
            fitted = _fit(data)
        with collected_notes(show_note):
            check_data(data)
        recipes = {
            number: Recipe(
                "trial",
                digest([fitted.digest, injections.ranges, number]),
                fitted.inputs + fitted.outputs,
                (work / f"trials/injection-{number}.json",),
            )
            for number in range(injections.count)
        }
        missing = [number for number, recipe in recipes.items() if recipe.saved_notes() is None]
        advance = with_forecast(progress)("Injections", len(missing))
        search = partial(_inject, settings, injections, work, recipes)
        batches = (on_every_core(search, own) for own in _in_batches(missing, settings))
        for _, is_done in chain.from_iterable(batches):
            if not is_done:
                raise InputError(KILLED)
            advance(1)
        with replacing(out, _FILES) as new:
            records = [recipe.outputs[0] for recipe in recipes.values()]
            write_tally(records, new / "injections.csv", new / "injections.json")
            for kind in INJECTION_FIGURES:
                render(drawer(kind), new, new / kind)
    return _FILES


def _data(settings: SearchSettings, work: Path, progress: Progress = unreported) -> Analysis:
    """The data as they are. Par and tim files are converted once, for all injections."""

    def read(items: list[Any]) -> list[Pulsar]:
        overrides = Overrides.of(settings.ephem, settings.free)
        feathers = with_feathers(items, work / CONVERTED, overrides, progress)
        return read_pulsars(feathers, **reading_options(settings))

    return Analysis(settings, work, progress, read=read)


def _fit(data: Analysis) -> Recipe:
    """Search the data as far as the scan, for the noise that sets the default h0 and each S/N."""
    wanted = "checks", *STAGES["scan"].needs, "scan"
    stages = [stage for stage in stages_of(data.settings) if stage.name in wanted]
    converted = sorted(data.folder.glob(f"{CONVERTED}/*.feather"))
    recipe = Recipe(
        "search",
        digest([data.settings, code_digest("_pipeline.jobs.trial")]),
        (*filter(Path.exists, input_files(data.settings)), *converted),
        tuple(data.folder / name for stage in stages for name in (stage.findings(), *stage.files)),
    )
    if recipe.saved_notes() is None:
        run_stages(data, stages)
        recipe.write_receipt([])
    return recipe


def _in_batches(numbers: list[int], settings: SearchSettings) -> list[list[int]]:
    """One batch, unless the memory would not hold a search on every core."""
    room = max(
        int(installed_bytes() / JobResources(settings, data_files(settings.files)).bytes()), 1
    )
    if room >= usable_cores():
        return [numbers]
    return [numbers[start : start + room] for start in range(0, len(numbers), room)]


def _inject(
    settings: SearchSettings,
    injections: Injections,
    work: Path,
    recipes: dict[int, Recipe],
    number: int,
) -> bool:
    data, recipe = _data(settings, work), recipes[number]
    run_trial(recipe.outputs[0], "injection", number, data=data, ranges=injections.ranges)
    recipe.write_receipt([])
    return True
