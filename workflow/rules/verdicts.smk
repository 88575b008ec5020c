# Whole searches of data whose truth is known: the mocks of `verdicts` and `pp_test`, and a search's
# own data with a binary added. Each set of these trials has a folder in results/.


include: "verdicts_common.smk"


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
