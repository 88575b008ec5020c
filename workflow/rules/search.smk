include: "search_common.smk"


wildcard_constraints:
    search=one_of(settings.searches),


rule search:
    """Scan a real data set, as `ptafstat search` does. Its options may add further files."""
    input:
        lambda w: search_inputs(w.search),
        stamp=stamp("search"),
    output:
        "results/{search}/frequencies.csv",
        "results/{search}/skymap.fits",
        "results/{search}/pulsars.csv",
        record="results/{search}/search.json",
    log:
        "logs/{search}/search.log",
    threads: lambda w: threads_for(search_needs(search_bytes, w.search) / 1e6, parallel=True)
    resources:
        mem_mb=lambda w, attempt: attempt * math.ceil(search_needs(search_bytes, w.search) / 1e6),
        runtime=lambda w, attempt: attempt * search_needs(search_minutes, w.search),
    params:
        settings=lambda w: settings.searches[w.search],
    run:
        perform(input, output, params, log, threads)


rule search_figure:
    """Draw one figure of a search."""
    input:
        lambda w: search_inputs(search_figures[w.figure][0]),
        stamp=stamp("search_figure", job="figure"),
        results=lambda w: [f"results/{search_figures[w.figure][0]}/search.json"],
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
        caption=lambda w, output: jobs.caption(output),
    run:
        perform(input, output, params, log)
