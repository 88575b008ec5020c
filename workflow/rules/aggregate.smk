# Each takes about a second, far less than a wait in a queue.
localrules:
    gather,
    summarise,
    claims,
    provenance,


rule gather:
    """Join an experiment's realisations into one table."""
    input:
        batches=lambda w: plan.batches(w.experiment, on_cluster=workflow.non_local_exec),
        stamp=lambda w: plan.stamps[f"estimates/{w.experiment}"],
    output:
        estimates="results/{experiment}/estimates.csv",
        settings="results/{experiment}/settings.json",
    log:
        "logs/{experiment}/gather.log",
    priority: 1
    conda:
        "../../envs/environment.yaml"
    run:
        jobs.gather(plan, wildcards.experiment, input, output, log)


rule summarise:
    """Reduce the estimates to quantiles with bootstrap intervals."""
    input:
        estimates="results/{experiment}/estimates.csv",
        stamp=lambda w: plan.stamps[f"summary/{w.experiment}"],
    output:
        summary="results/{experiment}/summary.csv",
    log:
        "logs/{experiment}/summarise.log",
    priority: 1
    conda:
        "../../envs/environment.yaml"
    run:
        jobs.summarise(plan, wildcards.experiment, input, output, log)


rule claims:
    """Judge the paper's claims."""
    input:
        results=plan.claim_inputs(),
        stamp=plan.stamps["claims"],
    output:
        page=report("results/claims.md", caption="../report/claims.rst", category="Claims"),
        table="results/claims.csv",
    log:
        "logs/claims.log",
    conda:
        "../../envs/environment.yaml"
    run:
        jobs.claims(plan, input, output, log)


rule provenance:
    """Record the resolved config, the commit and the package versions."""
    input:
        stamp=plan.stamps["provenance"],
    output:
        record="results/provenance.json",
    log:
        "logs/provenance.log",
    conda:
        "../../envs/environment.yaml"
    run:
        jobs.provenance(plan, input, output, log)
