wildcard_constraints:
    experiment=one_of(plan.designs),
    digest="[0-9a-f]+",
    first=r"\d+",
    last=r"\d+",


rule realise:
    """Simulate and search realisations FIRST to LAST, each over the whole sweep."""
    output:
        table="results/{experiment}/realisations/{digest}/{first}-{last}.csv",
    log:
        "logs/{experiment}/{digest}/{first}-{last}.log",
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: attempt * plan.megabytes(w.experiment),
        runtime=lambda w, attempt: attempt
        * plan.minutes(w.experiment, int(w.last) - int(w.first) + 1),
    run:
        jobs.realise(plan, wildcards, output, log)


rule example_map:
    """Make the sky maps of a typical realisation again."""
    input:
        estimates="results/{experiment}/estimates.csv",
        stamp=lambda w: plan.stamps[f"example_map/{w.experiment}"],
    output:
        maps="results/{experiment}/example_map.npz",
    log:
        "logs/{experiment}/example_map.log",
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: attempt * plan.megabytes(w.experiment),
        runtime=lambda w, attempt: attempt * plan.minutes(w.experiment),
    run:
        jobs.example_map(plan, wildcards.experiment, input, output, log)


rule spectrum:
    """Draw the binary population, and fit its unresolved spectrum."""
    input:
        stamp=plan.stamps["spectrum"],
    output:
        draws="results/spectrum/draws.csv",
        fit="results/spectrum/fit.json",
    log:
        "logs/spectrum.log",
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: attempt * 1000,
        runtime=lambda w, attempt: attempt * 15,
    run:
        jobs.spectrum(plan, input, output, log)
