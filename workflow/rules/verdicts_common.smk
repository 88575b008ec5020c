# The sets of trials, and the functions that their rules share.

from ptafstat._config.search_options import NOT_FOR_INJECTIONS
from ptafstat._search.cost import trial_resources
from ptafstat._search.stage_table import stages_of

PP_TEST = "verdicts/pp_test"
injected = {name: one.injections for name, one in settings.searches.items() if one.injections}
# The truth and the count of each set whose binaries are drawn from a prior.
drawn = {name: ("injection", one.count) for name, one in injected.items()}
drawn[PP_TEST] = "prior", settings.verdicts.pp_mocks
# Each figure's set and kind.
trial_figures = {verdicts_stem: ("verdicts", "verdicts"), pp_stem: (PP_TEST, "pp")}
trial_figures |= {stem: figure for name in injected for stem, figure in injection_figures(name)}


def trial_options(wildcards):
    """They do not hold the count, so that a higher one only adds trials."""
    if wildcards.truth == "injection":
        search = settings.searches[wildcards.entry].without(*NOT_FOR_INJECTIONS)
        return {"search": search, "ranges": injected[wildcards.entry].ranges}
    pulsars = {} if wildcards.truth == "prior" else {"pulsars": settings.verdicts.pulsars}
    return {"seed": settings.seed, **pulsars}


def if_injected(files):
    """Inputs that an injection takes from its search."""
    return lambda w: files(SimpleNamespace(search=w.entry)) if w.truth == "injection" else []


def up_to_the_scan(wildcards):
    return made_by([STAGES[name] for name in (*STAGES["scan"].needs, "scan")], wildcards.search)


def trial_needs(wildcards):
    """Megabytes and minutes."""
    if wildcards.truth != "injection":
        return trial_resources(settings.verdicts.pulsars)
    needs = job_resources(wildcards.entry)
    stages = stages_of(needs.costs.settings)
    seconds = sum(stage.seconds(needs.costs) for stage in stages if stage.seconds)
    return math.ceil(needs.bytes() / 1e6), needs.minutes(seconds)


def trial_records(entry, counts):
    stems = (f"{truth}-{number}" for truth, count in counts for number in range(count))
    return [f"results/{entry}/trials/{stem}.json" for stem in stems]


def tallied(wildcards):
    entry, kind = trial_figures[wildcards.figure]
    outputs = (rules.tally if kind == "verdicts" else rules.tally_injections).output
    return [file.format(entry=entry) for file in outputs]
