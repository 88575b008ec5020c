localrules:
    figure,


rule figure:
    """Draw one figure from results alone."""
    input:
        results=lambda w: plan.figures[w.figure].inputs,
        stamp=lambda w: plan.stamps[f"figure/{w.figure}"],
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
    conda:
        "../../envs/environment.yaml"
    params:
        kind=lambda w: plan.figures[w.figure].kind,
        owner=lambda w: plan.figures[w.figure].owner,
        styles=plan.styles,
    script:
        "../scripts/figure.py"
