rule search:
    """Scan a real data set, as `ptafstat search` does. Its options may add further files."""
    input:
        runner.inputs("results/{search}/search.json"),
    output:
        "results/{search}/search.json",
        "results/{search}/frequencies.csv",
        "results/{search}/skymap.fits",
        "results/{search}/pulsars.csv",
    log:
        "logs/{search}/search.log",
    wildcard_constraints:
        search=plan.pattern("search"),
    conda:
        "../../envs/environment.yaml"
    threads: shares.search_threads
    resources:
        mem_mb=lambda w, attempt: shares.megabytes(w.search, attempt),
        runtime=lambda w, attempt: attempt * plan.minutes(w.search),
    run:
        runner.make(output, log, threads)
