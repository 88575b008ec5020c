# The functions that the rules of a search share.

from types import SimpleNamespace

from ptafstat._config.base import listed
from ptafstat._config.verdicts import INJECTION_FIGURES
from ptafstat._files.noise.model_file import model_path
from ptafstat._search.report.captions import CAPTIONS
from ptafstat._search import files as search_files
from ptafstat._search.cost import JobResources
from ptafstat._search.stage_table import STAGES

GATHERING_MB = 1000  # for a stage that reads no data
TABLES = dict.fromkeys(option for stage in STAGES.values() for option in stage.tables)


def injection_figures(name):
    """Each one's stem, with its search and kind."""
    kinds = INJECTION_FIGURES if settings.searches[name].injections else ()
    return [(f"{name}_{kind}", (name, kind)) for kind in kinds]


injection_stems = [stem for name in settings.searches for stem, _ in injection_figures(name)]
# Each figure's search and kind. That of the frequencies takes the search's own name.
search_figures = [
    (name if stem == "frequencies" else f"{name}_{stem}", (name, kind))
    for name, search in settings.searches.items()
    for stem, kind in search_files.figure_kinds(search).items()
]
with ending_on_bad_input():
    require_distinct([*plan.figures, *(stem for stem, _ in search_figures), *injection_stems])
search_figures = dict(search_figures)


def figures_of(name):
    """The kinds of one search's figures, by their stems."""
    return {stem: kind for stem, (search, kind) in search_figures.items() if search == name}


def search_caption(wildcards, output):
    return jobs.caption(output) | {"text": CAPTIONS[search_figures[wildcards.figure][1]].text}


def searches_with(stage):
    return one_of(name for name, search in settings.searches.items() if stage.is_in(search))


def task(stage):
    """A job's one param: its stage, its chunk, and the options that can change its numbers."""

    def of(wildcards):
        search, chunk = settings.searches[wildcards.search], int(wildcards.get("chunk", 0))
        return stage.task(search, chunk, stage.jobs(search))

    return of


# The user's files, which a rule of theirs may yet have to make


def listed_files(paths, within):
    """A folder that holds the results too stands for those of its files that are `within` it."""
    found = []
    for path in paths or []:
        with ending_on_bad_input():
            found += within(path) if Path.cwd().is_relative_to(Path(path).resolve()) else [path]
    return user_files(found)


def timing_files(wildcards):
    return listed_files(settings.searches[wildcards.search].files, search_files.data_files)


def data_files(wildcards):
    """Par and tim files are converted once, for all stages."""
    return converted_files[wildcards.search] or timing_files(wildcards)


def noise_files(wildcards):
    return listed_files(settings.searches[wildcards.search].noise, search_files.noise_files)


def noise_model_file(wildcards):
    return model_file(settings.searches[wildcards.search])


def chain_files(wildcards):
    if not (chain := settings.searches[wildcards.search].noise_samples):
        return []
    beside = []
    with suppress(InputError):  # a chain's names are in a file beside it
        beside = search_files.chain_files(chain)
    return user_files([chain, *beside])


def table_given_as(option):
    return lambda w: user_files(listed(getattr(settings.searches[w.search], option) or []))


def users_files(wildcards):
    """All of them. Without these, Snakemake would pass over a missing one behind an old result."""
    kinds = timing_files, noise_files, noise_model_file, chain_files
    kinds += tuple(map(table_given_as, TABLES))
    return [path for kind in kinds for path in kind(wildcards)]


def further_files(stage):
    """What a stage reads besides the data and their noise."""
    own = [noise_model_file, chain_files, *map(table_given_as, stage.tables)]
    kinds = own if stage.seconds else [users_files]
    return lambda w: [path for kind in kinds for path in kind(w)]


def search_inputs(name):
    return users_files(SimpleNamespace(search=name))


# What one stage takes from another


def made_by(stages, name):
    """The findings and the files of those `stages` that this search has."""
    search = settings.searches[name]
    return [
        f"results/{name}/{file}"
        for stage in stages
        if stage.is_in(search)
        for file in (*map(stage.findings, range(stage.jobs(search))), *stage.files)
    ]


def earlier_stages(stage):
    return lambda w: made_by([STAGES[name] for name in stage.needs], w.search)


def all_stages(wildcards):
    return made_by(STAGES.values(), wildcards.search)


def search_results(name):
    """The record comes first."""
    return [f"results/{name}/{file}" for file in search_files.result_files(settings.searches[name])]


def search_targets():
    reports = [f"results/{name}/{search_files.REPORT}" for name in settings.searches]
    inputs = [path for name in settings.searches for path in search_inputs(name)]
    return figure_files([*search_figures, *injection_stems]) + reports + inputs


# Resources


def job_resources(name):
    """From those of the search's files that are there."""
    search, files = settings.searches[name], []
    with suppress(InputError):
        files = search_files.data_files(search.files)
    return JobResources(search, files)


def search_mem_mb(wildcards, attempt):
    return attempt * math.ceil(job_resources(wildcards.search).bytes() / 1e6)


def search_threads(wildcards):
    return threads_for(search_mem_mb(wildcards, 1), parallel=True)


def search_runtime(stage):
    def minutes_of(wildcards, attempt):
        needs = job_resources(wildcards.search)
        seconds = stage.seconds(needs.costs) if stage.seconds else 0
        return attempt * needs.minutes(seconds / stage.jobs(needs.costs.settings))

    return minutes_of


def fit_jobs(name):
    """By the stem of its output. Searches that fit a file in the same way share the job."""
    search = settings.searches[name]
    keys = "fit_pulsars", "noise_model", "timing_model", "mjd_min", "mjd_max"
    options, found = {key: getattr(search, key) for key in keys}, {}
    files = converted_files[name] or user_files(pulsar_files(search.files))
    # Feather files and dictionaries mostly have white noise. The search fits any that lack it.
    may_lack_noise = search.may_fit_pulsars and converted_files[name] and not search.noise
    for file in files if search.fit_pulsars or may_lack_noise else []:
        if str(file).lower().endswith(".par"):  # an excluded pulsar's
            continue
        stem = re.sub(r"[^\w+-]", "_", Path(file).stem) + f"_{digest([str(file), options])[:8]}"
        found[stem] = SimpleNamespace(file=file, options=options, search=search)
    return found


pulsar_fits = {stem: job for name in settings.searches for stem, job in fit_jobs(name).items()}


def fit_files(wildcards):
    return [f"results/_fitted/{stem}.json" for stem in fit_jobs(wildcards.search)]


def model_file(search):
    """A shipped noise model is an input too."""
    return user_files(filter(None, [search.noise_model and model_path(search.noise_model)]))
