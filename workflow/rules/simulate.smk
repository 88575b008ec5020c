wildcard_constraints:
    experiment=plan.pattern("gather"),
    digest="[0-9a-f]+",
    first=r"\d+",
    last=r"\d+",


rule realise:
    """Simulate and search realisations FIRST to LAST, each over the whole sweep."""
    output:
        "results/{experiment}/realisations/{digest}/{first}-{last}.csv",
    log:
        "logs/{experiment}/{digest}/{first}-{last}.log",
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: shares.megabytes(w.experiment, attempt),
        runtime=lambda w, attempt: attempt
        * plan.minutes(w.experiment, int(w.last) - int(w.first) + 1),
    run:
        runner.realise(wildcards, output, log)


rule example_map:
    """Make the sky maps of a typical realisation again."""
    input:
        runner.inputs("results/{experiment}/example_map.npz"),
    output:
        "results/{experiment}/example_map.npz",
    log:
        "logs/{experiment}/example_map.log",
    wildcard_constraints:
        experiment=plan.pattern("example_map"),
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: shares.megabytes(w.experiment, attempt),
        runtime=lambda w, attempt: attempt * plan.minutes(w.experiment),
    run:
        runner.make(output, log)


rule sensitivity:
    """Work out the detectable strain against frequency and over the sky, with no simulation."""
    input:
        runner.inputs("results/{experiment}/sensitivity.csv"),
    output:
        multiext("results/{experiment}/sensitivity", ".csv", ".fits", ".json"),
    log:
        "logs/{experiment}/sensitivity.log",
    wildcard_constraints:
        experiment=plan.pattern("sensitivity"),
    priority: 1
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: shares.megabytes(w.experiment, attempt),
        runtime=lambda w, attempt: attempt * plan.minutes(w.experiment),
    run:
        runner.make(output, log)


if plan.config.spectrum is not None:

    rule spectrum:
        """Draw the binary population, and fit its unresolved spectrum."""
        input:
            runner.inputs("results/spectrum/draws.csv"),
        output:
            "results/spectrum/draws.csv",
            "results/spectrum/fit.json",
        log:
            "logs/spectrum.log",
        conda:
            "../../envs/environment.yaml"
        resources:
            mem_mb=lambda w, attempt: shares.megabytes("spectrum", attempt),
            runtime=lambda w, attempt: attempt * plan.minutes("spectrum"),
        run:
            runner.make(output, log)
