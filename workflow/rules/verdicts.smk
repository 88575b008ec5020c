# Whole searches of data whose truth is known: the mocks of `verdicts` and `pp_test`, and a search's
# own data with a binary added. Each set of these trials has a folder in results/.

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


rule trial:
    """Search one mock, or a search's data with one binary added."""
    input:
        if_injected(users_files),
        if_injected(up_to_the_scan),
        stamp=stamp("trial"),
        data=if_injected(data_files),
        noise=if_injected(noise_files),
    output:
        record="results/{entry}/trials/{truth}-{number}.json",
    log:
        "logs/{entry}/{truth}-{number}.log",
    wildcard_constraints:
        entry=one_of(["verdicts", *drawn]),
        truth=one_of([*dict(settings.verdicts.trials), "prior", "injection"]),
        number=r"\d+",
    threads: lambda w: threads_for(trial_needs(w)[0])
    resources:
        mem_mb=lambda w, attempt: attempt * trial_needs(w)[0],
        runtime=lambda w, attempt: attempt * trial_needs(w)[1],
    params:
        truth=lambda w: w.truth,
        number=lambda w: int(w.number),
        options=trial_options,
    run:
        perform(input, output, params, log)


rule tally:
    """Set the trials' findings beside their truths, and count them."""
    input:
        stamp=stamp("tally"),
        records=trial_records("verdicts", settings.verdicts.trials),
    output:
        counts="results/verdicts/verdicts.csv",
        trials="results/verdicts/trials.csv",
    log:
        "logs/verdicts/tally.log",
    localrule: True
    run:
        perform(input, output, params, log)


use rule tally as tally_injections with:
    input:
        stamp=stamp("tally_injections", job="tally"),
        records=lambda w: trial_records(w.entry, [drawn[w.entry]]),
    output:
        counts="results/{entry}/injections.json",
        trials="results/{entry}/injections.csv",
    log:
        "logs/{entry}/injections.log",
    wildcard_constraints:
        entry=one_of(drawn),


rule verdicts_figure:
    """Draw truth against finding."""
    input:
        stamp=stamp("verdicts_figure", job="figure"),
        results=tallied,
        styles=user_files(plan.styles),
    output:
        pdf="figures/{figure}.pdf",
        png=report(
            "figures/{figure}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        "logs/figures/{figure}.log",
    wildcard_constraints:
        figure=one_of(trial_figures),
    localrule: True
    params:
        kind=lambda w: trial_figures[w.figure][1],
        caption=lambda w, output: jobs.caption(output),
    run:
        perform(input, output, params, log)
