rule figure:
    """Draw one figure of the experiments, from their results alone."""
    input:
        stamp=stamp("figure"),
        results=figure_inputs,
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
        figure=one_of(plan.figures),
    priority: 1
    localrule: True
    threads: table_threads
    params:
        kind=figure_kind,
        options=figure_options,
        caption=lambda w, output: jobs.caption(output),
    run:
        perform(input, output, params, log)
