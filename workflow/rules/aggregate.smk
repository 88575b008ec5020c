# These are local: each takes about a second, far less than a wait in a queue.


rule gather:
    """Join an experiment's realisations into one table."""
    input:
        stamp=stamp("gather", if_stale=lambda w: admit(w.experiment)),
        batches=batches,
    output:
        table="results/{experiment}/estimates.csv",
        record="results/{experiment}/settings.json",
    log:
        "logs/{experiment}/gather.log",
    wildcard_constraints:
        experiment=one_of(plan.simulated),
    priority: 1
    localrule: True
    threads: table_threads
    params:
        design=lambda w: design(w.experiment),
        realisations=lambda w: design(w.experiment).realisations,
        digest=lambda w: plan.digest(design(w.experiment).name),
        notes=lambda w: plan.notes[design(w.experiment).name],
    run:
        perform(input, output, params, log)


rule summarise:
    """Reduce the estimates to quantiles with bootstrap intervals."""
    input:
        stamp=stamp("summarise"),
        estimates="results/{experiment}/estimates.csv",
    output:
        table="results/{experiment}/summary.csv",
    log:
        "logs/{experiment}/summarise.log",
    priority: 1
    localrule: True
    threads: table_threads
    params:
        name=lambda w: w.experiment,
        seed=settings.seed,
        samples=settings.bootstrap_samples,
    run:
        perform(input, output, params, log)


rule claims:
    """Judge the paper's claims."""
    input:
        stamp=stamp("claims"),
        estimates=lambda w: expand("results/{name}/estimates.csv", name=judged_experiments()),
        spectrum=(
            ["results/spectrum/draws.csv", "results/spectrum/fit.json"]
            if settings.spectrum
            else []
        ),
    output:
        page=report("results/claims.md", caption="../report/claims.rst", category="Claims"),
        table="results/claims.csv",
    log:
        "logs/claims.log",
    localrule: True
    threads: table_threads
    params:
        departures=judged_departures,
        seed=settings.seed,
        samples=settings.bootstrap_samples,
    run:
        perform(input, output, params, log)


rule provenance:
    """Record the resolved config, the commit and the package versions."""
    input:
        stamp=stamp("provenance"),
    output:
        record="results/provenance.json",
    log:
        "logs/provenance.log",
    localrule: True
    params:
        content=lambda w: {"config": settings.model_dump(), **software(), "digests": plan.digests},
    run:
        perform(input, output, params, log)
