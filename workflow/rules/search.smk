# A search as the stages of `ptafstat search`, with the same numbers: a rule search_STAGE for each
# record in ptafstat/_search/stage_table.py. Each job leaves its findings in
# results/NAME/stages/, and has as params only the options that can change them.


include: "search_common.smk"
include: "fit_pulsars.smk"


for stage in STAGES.values():

    rule:
        name:
            f"search_{stage.name}"
        input:
            earlier_stages(stage),
            further_files(stage),
            data=data_files if stage.seconds else [],
            noise=noise_files if stage.seconds else [],
            fits=fit_files if stage.name == "pulsar_noise" else [],
            stamp=stamp(f"search_{stage.name}", job="search"),
        output:
            [f"results/{{search}}/{file}" for file in stage.files],
            found=f"results/{{search}}/{stage.findings('{chunk}')}",
        log:
            f"logs/{{search}}/{Path(stage.findings('{chunk}')).stem}.log",
        wildcard_constraints:
            search=searches_with(stage),
            chunk=r"\d+",
        priority: int(stage.name == "checks")  # so that bad input is refused before long work
        localrule: not stage.seconds
        threads: search_threads if stage.seconds else 1
        resources:
            mem_mb=search_mem_mb if stage.seconds else GATHERING_MB,
            runtime=search_runtime(stage),
        params:
            task=task(stage),
        run:
            perform(input, output, params, log, threads)


rule search:
    """Write the verdict and the record, from what the stages found."""
    input:
        users_files,
        all_stages,
        stamp=stamp("search", job="search_record"),
    output:
        record="results/{search}/search.json",
    log:
        "logs/{search}/search.log",
    wildcard_constraints:
        search=one_of(settings.searches),
    localrule: True
    params:
        settings=lambda w: settings.searches[w.search].without(),
    run:
        perform(input, output, params, log)


rule search_figure:
    """Draw one figure of a search."""
    input:
        lambda w: search_inputs(search_figures[w.figure][0]),
        stamp=stamp("search_figure"),
        results=lambda w: search_results(search_figures[w.figure][0]),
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
        figure=one_of(search_figures),
    localrule: True
    params:
        kind=lambda w: search_figures[w.figure][1],
        caption=search_caption,
    run:
        perform(input, output, params, log)


rule search_report:
    """Put a search's verdict, tables, figures and notes on one page."""
    input:
        lambda w: search_inputs(w.search),
        stamp=stamp("search_report"),
        record="results/{search}/search.json",
        figures=lambda w: [f"figures/{stem}.png" for stem in figures_of(w.search)],
    output:
        page="results/{search}/report.html",
    log:
        "logs/{search}/report.log",
    wildcard_constraints:
        search=one_of(settings.searches),
    localrule: True
    params:
        kinds=lambda w: list(figures_of(w.search).values()),
    run:
        perform(input, output, params, log)
