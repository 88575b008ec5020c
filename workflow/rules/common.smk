# The validated config, and the functions that the rules share.

import glob
import math
import re
from contextlib import suppress
from types import SimpleNamespace

from snakemake.logging import logger

import snakemake_logger_plugin_ptafstat
from ptafstat._config.experiment import PAPER_EXPERIMENTS
from ptafstat._errors import InputError
from ptafstat._experiments.paper import departures
from ptafstat._experiments.resources import table_bytes
from ptafstat._machine import MAX_THREADS, usable_cores
from ptafstat._notes import collected_notes
from ptafstat._pipeline.closing import summary
from ptafstat._files.storing.freshness import date_stamp, digest, stamp_of
from ptafstat._pipeline.performing import Jobs
from ptafstat._pipeline.plan import require_distinct
from ptafstat._pipeline.start import ending_on_bad_input, read_plan, show_note
from ptafstat._files.timing.par_files import ParTim
from ptafstat._files.timing.par_tim import on_one_time_scale
from ptafstat._files.timing.loading import paired
from ptafstat._files.timing.overrides import Overrides
from ptafstat._search.selection import is_excluded
from ptafstat._software import software
from ptafstat._files.storing.batches import batch_files
from ptafstat._files.storing.converting import feather_stem, has_old_clocks

CLUSTER_BATCH = 25  # realisations that repay the start of a Snakemake for their job
# Snakemake wakes once a second for every job that it has run, which long runs would feel.
EXTENSION_BATCH = 5
CONVERSION_MB = 2000  # allows for PINT with some tens of thousands of TOAs
MOST_BATCHES = 1000  # scheduling time grows with the square of this

# config.yaml is read here and not by `configfile:`, to accept any encoding and refuse bad keys.
is_module = globals().get("__name__") is not None
plan = read_plan(config, workflow.configfiles, is_module)
settings, jobs = plan.config, Jobs()
perform = jobs.perform
if not is_module:
    snakemake_logger_plugin_ptafstat.idle_summaries[:] = [lambda: summary(jobs)]


def stamp(rule, job=None, if_stale=lambda wildcards: None, is_outdated=lambda output: False):
    """An input that is newer than the rule's outputs exactly while they are out of date.

    `job` is the module in `_pipeline/jobs` that `perform` calls, by default the one of the rule's name.
    `is_outdated` judges the first output by what is no input, such as a download.
    """
    return lambda w: local(
        jobs.stamp(getattr(rules, rule), w, job or rule, lambda: if_stale(w), is_outdated)
    )


def user_files(paths):
    """Paths of the config, as inputs. A module's prefix is not for them.

    A pattern gives its matches. A file or a folder stands for itself, even if it is yet to be made.
    """
    found = []
    for path in (Path(item).expanduser() for item in paths):
        matches = [] if path.exists() else sorted(glob.glob(str(path)))
        found += list(map(Path, matches)) or [path]
    return [local(str(path)) for path in dict.fromkeys(found)]


def one_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def threads_for(megabytes, parallel=False, owner=""):
    """Enough that the jobs that run together fit in memory, or all that a parallel job can use."""
    if not workflow.local_exec:
        return 1
    try:
        cores = workflow.cores
    except WorkflowError:  # a report or a graph is given no cores
        return 1
    wanted = min(usable_cores(), MAX_THREADS) if parallel else 1
    return max(wanted, plan.threads(megabytes, cores, owner))


# Par and tim files


def pulsar_files(paths):
    """With a ParTim for each par file. Files that are missing or wrong are left to the search."""
    with suppress(InputError), collected_notes():
        return paired(paths)
    return []


def converted(search):
    """The inputs for its data if they have par files, each as its feather file, or else none.

    Their jobs are added to `conversions`.
    """
    items, files = pulsar_files(search.files), []
    if not any(isinstance(item, ParTim) for item in items):
        return []
    pairs = [item for item in items if isinstance(item, ParTim) and not is_excluded(item, search)]
    with ending_on_bad_input():
        overrides = on_one_time_scale(Overrides.of(search.ephem, search.free), pairs)
    for item in items:
        if item in pairs:
            stem = feather_stem(item, overrides)
            conversions[stem] = SimpleNamespace(pair=item, overrides=overrides)
            files.append(f"results/_converted/{stem}.feather")
        else:  # of an excluded par file, the search only reads the name
            files.append(local(str(item.par if isinstance(item, ParTim) else item)))
    return files


conversions = {}
converted_files = {name: converted(search) for name, search in settings.searches.items()}


# Experiments


def design(name):
    """An experiment with everything looked up, once any files that it reads are there."""
    if plan.files(name) and not jobs.is_submitted:
        checkpoints.array_files.get(experiment=name)
    with ending_on_bad_input():
        return plan.design(name)


def array_files(names):
    return user_files(
        path for name in names if name in plan.experiments for path in plan.files(name)
    )


def awaited_files(wildcards):
    """The checkpoint's inputs, with a stamp that has it run while one of them is missing.

    Its output is made here, since Snakemake would not make it behind results that exist.
    """
    files = array_files([wildcards.experiment])
    ready = Path(rules.array_files.output[0].format(**wildcards))
    if not ready.exists():
        ready.parent.mkdir(parents=True, exist_ok=True)
        ready.touch()
    date_stamp([ready], stale=not all(Path(file).exists() for file in files))
    return [*files, local(str(stamp_of(ready)))]


def admit(name):
    """Before any job starts, refuse an entry that cannot fit, and show what is known of it."""
    with ending_on_bad_input():
        plan.require_memory(name)
    for note in plan.notes.get(name, []):
        show_note(note)


def experiment_threads(wildcards):
    return threads_for(megabytes(wildcards.experiment), owner=wildcards.experiment)


def forecast_threads(wildcards):
    return threads_for(megabytes(wildcards.experiment), True, wildcards.experiment)


def table_threads(wildcards):
    return threads_for(table_bytes(map(plan.design, plan.notes)) / 1e6)


def megabytes(name):
    """A job that still waits for the checkpoint has no design yet, and is listed again later."""
    return plan.megabytes(name) if name in plan.notes else 1


def minutes(name, realisations=1):
    return plan.minutes(name, realisations) if name in plan.notes else 1


def batches(wildcards):
    """The files that hold an experiment's realisations, keeping every one that is done."""
    own, size = design(wildcards.experiment), settings.realisations_per_job
    execution = workflow.execution_settings
    in_threads = workflow.local_exec and (execution is None or execution.use_threads)
    if size == 1 and "realisations_per_job" not in config:
        local = EXTENSION_BATCH if own.name in settings.extensions else 1
        size = local if in_threads else CLUSTER_BATCH
    size *= math.ceil(own.experiment.realisations_factor)
    size = max(size, math.ceil(own.realisations / MOST_BATCHES))
    folder = f"realisations/{plan.digest(own.name)}"
    stored = Path(rules.gather.output.table.format(experiment=own.name)).parent / folder
    files = batch_files(stored, own.realisations, size)
    return [f"results/{own.name}/{folder}/{path.name}" for path in files]


def judged_experiments():
    return [
        design(name).name
        for name in PAPER_EXPERIMENTS
        if name in settings.experiments and name in plan.simulated
    ]


def judged_departures(wildcards):
    judged = [*judged_experiments(), "spectrum"]
    with ending_on_bad_input(), collected_notes():  # the entries have their notes already
        return {part: keys for part, keys in departures(settings).items() if part in judged}


# Figures


# An entry of the user's may have either name.
verdicts_stem, pp_stem = (
    "_" * (stem in [*plan.figures, *settings.searches]) + stem for stem in ("verdicts", "pp_test")
)


def figure_kind(wildcards):
    names, kind = plan.figures[wildcards.figure]
    return kind or design(names[0]).figure_kind


def figure_inputs(wildcards):
    tables = ["estimates.csv", "settings.json", "summary.csv"]
    curves = ["sensitivity.csv", "sensitivity.fits", "sensitivity.json"]
    files = {
        "spectrum": ["draws.csv", "fit.json"],
        "example_map": ["example_map.npz"],
        "sensitivity": curves,
        "first_binary": ["first_binary.csv"],
        "forecast": tables + curves,
    }.get(figure_kind(wildcards), tables)
    names, _ = plan.figures[wildcards.figure]
    return [f"results/{name}/{file}" for name in names for file in files]


def figure_options(wildcards):
    names, kind = plan.figures[wildcards.figure]
    if kind == "comparison":
        return {"titles": [plan.experiments[name].title or name for name in names]}
    return {}


def figure_files(stems):
    return [f"figures/{stem}.{form}" for stem in stems for form in ("pdf", "png")]


def experiment_targets(names):
    """The figures of these entries, which need all their results.

    The user's files are listed too, or an old result would hide that one is missing.
    """
    stems = [stem for stem, (own, _) in plan.figures.items() if {*own} & {*names}]
    return figure_files(stems) + array_files(names)
