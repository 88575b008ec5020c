rule figure:
    """Draw one figure from results alone."""
    input:
        runner.inputs("figures/{figure}.pdf"),
    output:
        "figures/{figure}.pdf",
        report(
            "figures/{figure}.png",
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        "logs/figures/{figure}.log",
    wildcard_constraints:
        figure=plan.pattern("figure"),
    priority: 1
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=shares.small_job,
    params:
        kind=lambda w: plan.figures[w.figure].arguments["kind"],
        owners=lambda w: [step.owner for step in plan.figures[w.figure].needs],
        notes=lambda w: runner.notes(w.figure),
    run:
        runner.make(output, log)
