wildcard_constraints:
    experiment=one_of(plan.experiments),


checkpoint array_files:
    """Wait for an experiment's catalogues or data, whose content decides what is simulated."""
    input:
        awaited_files,
    output:
        touch(".snakemake/arrays/{experiment}/ready"),


rule realise:
    """Simulate and search realisations FIRST to LAST, each over the whole sweep."""
    output:
        table="results/{experiment}/realisations/{digest}/{first}-{last}.csv",
    log:
        "logs/{experiment}/{digest}/{first}-{last}.log",
    wildcard_constraints:
        digest="[0-9a-f]+",
        first=r"\d+",
        last=r"\d+",
    threads: experiment_threads
    resources:
        mem_mb=lambda w, attempt: attempt * megabytes(w.experiment),
        runtime=lambda w, attempt: attempt * minutes(w.experiment, int(w.last) - int(w.first) + 1),
    params:
        design=lambda w: plan.design(w.experiment),
        digest=lambda w: plan.digest(w.experiment),
        indices=lambda w: range(int(w.first), int(w.last) + 1),
    run:
        jobs.perform_in_worker("realise", output, params, log)


rule example_map:
    """Make the sky maps of a typical realisation again."""
    input:
        stamp=stamp("example_map"),
        estimates="results/{experiment}/estimates.csv",
    output:
        maps="results/{experiment}/example_map.npz",
    log:
        "logs/{experiment}/example_map.log",
    wildcard_constraints:
        experiment=one_of(
            n for n, one in plan.experiments.items() if one.example_map_at is not None
        ),
    threads: experiment_threads
    resources:
        mem_mb=lambda w, attempt: attempt * megabytes(w.experiment),
        runtime=lambda w, attempt: attempt * minutes(w.experiment),
    params:
        design=lambda w: design(w.experiment),
        value=lambda w: plan.experiments[w.experiment].example_map_at,
    run:
        perform(input, output, params, log)


rule sensitivity:
    """Work out the detectable strain against frequency and over the sky, with no simulation."""
    input:
        stamp=stamp("sensitivity", if_stale=lambda w: admit(w.experiment)),
    output:
        table="results/{experiment}/sensitivity.csv",
        maps="results/{experiment}/sensitivity.fits",
        record="results/{experiment}/sensitivity.json",
        contributions="results/{experiment}/contributions.csv",
    log:
        "logs/{experiment}/sensitivity.log",
    wildcard_constraints:
        experiment=one_of(name for name, one in plan.experiments.items() if one.sensitivity),
    priority: 1
    threads: forecast_threads
    resources:
        mem_mb=lambda w, attempt: attempt * megabytes(w.experiment),
        runtime=lambda w, attempt: attempt * minutes(w.experiment),
    params:
        design=lambda w: design(w.experiment),
        settings=lambda w: plan.experiments[w.experiment].sensitivity,
        notes=lambda w: plan.notes[design(w.experiment).name],
    run:
        perform(input, output, params, log, threads)


rule first_binary:
    """Work out how likely the array is to have resolved a binary of the population, at each date."""
    input:
        stamp=stamp("first_binary"),
    output:
        table="results/{experiment}/first_binary.csv",
    log:
        "logs/{experiment}/first_binary.log",
    wildcard_constraints:
        experiment=one_of(name for name, one in plan.experiments.items() if one.has_dates),
    priority: 1
    threads: forecast_threads
    resources:
        mem_mb=lambda w, attempt: attempt * megabytes(w.experiment),
        runtime=lambda w, attempt: attempt * minutes(w.experiment),
    params:
        design=lambda w: design(w.experiment),
        model=settings.population_model(),
        notes=lambda w: plan.notes[design(w.experiment).name],
    run:
        perform(input, output, params, log, threads)


if settings.spectrum is not None:

    rule spectrum:
        """Draw the binary population, and fit its unresolved spectrum."""
        input:
            stamp=stamp("spectrum", if_stale=lambda w: admit("spectrum")),
        output:
            table="results/spectrum/draws.csv",
            record="results/spectrum/fit.json",
        log:
            "logs/spectrum.log",
        threads: lambda w: threads_for(plan.megabytes("spectrum"))
        resources:
            mem_mb=lambda w, attempt: attempt * plan.megabytes("spectrum"),
            runtime=lambda w, attempt: attempt * 15,
        params:
            model=settings.population_model(),
            settings=settings.spectrum,
            seed=settings.seed,
        run:
            perform(input, output, params, log)
