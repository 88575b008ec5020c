# These are local: each takes about a second, far less than a wait in a queue.


rule gather:
    """Join an experiment's realisations into one table."""
    input:
        runner.inputs("results/{experiment}/estimates.csv"),
        runner.batches,
    output:
        "results/{experiment}/estimates.csv",
        "results/{experiment}/settings.json",
    log:
        "logs/{experiment}/gather.log",
    priority: 1
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=shares.small_job,
    run:
        runner.make(output, log)


rule summarise:
    """Reduce the estimates to quantiles with bootstrap intervals."""
    input:
        runner.inputs("results/{experiment}/summary.csv"),
    output:
        "results/{experiment}/summary.csv",
    log:
        "logs/{experiment}/summarise.log",
    priority: 1
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=shares.small_job,
    run:
        runner.make(output, log)


rule claims:
    """Judge the paper's claims."""
    input:
        runner.inputs("results/claims.md"),
    output:
        page=report("results/claims.md", caption="../report/claims.rst", category="Claims"),
        table="results/claims.csv",
    log:
        "logs/claims.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=shares.small_job,
    run:
        runner.make(output, log)


rule provenance:
    """Record the resolved config, the commit and the package versions."""
    input:
        runner.inputs("results/provenance.json"),
    output:
        "results/provenance.json",
    log:
        "logs/provenance.log",
    localrule: True
    conda:
        "../../envs/environment.yaml"
    run:
        runner.make(output, log)
