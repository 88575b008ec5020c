rule search:
    """Scan a real data set, as `ptafstat search` does."""
    input:
        stamp=lambda w: plan.stamps[f"search/{w.search}"],
    output:
        [f"results/{{search}}/{name}" for name in SEARCH_FILES],
    log:
        "logs/{search}/search.log",
    wildcard_constraints:
        search=one_of(plan.config.searches),
    conda:
        "../../envs/environment.yaml"
    resources:
        mem_mb=lambda w, attempt: attempt * plan.megabytes(w.search),
        runtime=lambda w, attempt: attempt * plan.minutes(w.search),
    params:
        settings=lambda w: plan.config.searches[w.search].model_dump(exclude_unset=True),
    script:
        "../scripts/search.py"
