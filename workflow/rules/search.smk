# A search as the stages of `ptafstat search`, with the same numbers. Each job leaves its findings
# in results/NAME/stages/, and has as params only the options that can change them.


include: "search_common.smk"


rule search_noise_fit:
    """Sample the red noise and the background."""
    input:
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_noise_fit", job="search"),
    output:
        "results/{search}/noise_chain.csv",
        "results/{search}/noise_best.json",
        "results/{search}/correlations.csv",
        found="results/{search}/stages/noise_fit.json",
    log:
        "logs/{search}/noise_fit.log",
    wildcard_constraints:
        search=searches_with("noise_fit"),
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("noise_fit"),
    params:
        task=task("noise_fit"),
    run:
        perform(input, output, params, log, threads)


rule search_scan:
    """Scan sky and frequency, and check the best candidate and the noise model."""
    input:
        chain_files,
        fitted_noise,
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_scan", job="search"),
    output:
        "results/{search}/frequencies.csv",
        "results/{search}/pulsars.csv",
        "results/{search}/skymap.fits",
        found="results/{search}/stages/scan.json",
    log:
        "logs/{search}/scan.log",
    wildcard_constraints:
        search=searches_with("scan"),
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("scan"),
    params:
        task=task("scan"),
    run:
        perform(input, output, params, log, threads)


rule search_simulations_chunk:
    """Search a batch of noise simulations."""
    input:
        noise_model,
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_simulations_chunk", job="search"),
    output:
        found="results/{search}/stages/simulations_chunk-{chunk}.json",
    log:
        "logs/{search}/simulations_chunk-{chunk}.log",
    wildcard_constraints:
        search=searches_with("simulations_chunk"),
        chunk=r"\d+",
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("simulations_chunk"),
    params:
        task=task("simulations_chunk"),
    run:
        perform(input, output, params, log, threads)


rule search_sources:
    """Fit several sources at the candidate's frequency."""
    input:
        noise_model,
        simulations_for_auto,
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_sources", job="search"),
    output:
        found="results/{search}/stages/sources.json",
    log:
        "logs/{search}/sources.log",
    wildcard_constraints:
        search=searches_with("sources"),
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("sources"),
    params:
        task=task("sources"),
    run:
        perform(input, output, params, log, threads)


rule search_limits_chunk:
    """Limits over the sky, at some of the frequencies."""
    input:
        noise_model,
        table_given_as("distances"),
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_limits_chunk", job="search"),
    output:
        found="results/{search}/stages/limits_chunk-{chunk}.json",
    log:
        "logs/{search}/limits_chunk-{chunk}.log",
    wildcard_constraints:
        search=searches_with("limits_chunk"),
        chunk=r"\d+",
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("limits_chunk"),
    params:
        task=task("limits_chunk"),
    run:
        perform(input, output, params, log, threads)


rule search_limits:
    """Gather them, and weigh the whole band."""
    input:
        users_files,
        chunks("limits_chunk"),
        stamp=stamp("search_limits", job="search"),
    output:
        "results/{search}/limits.csv",
        found="results/{search}/stages/limits.json",
    log:
        "logs/{search}/limits.log",
    wildcard_constraints:
        search=searches_with("limits"),
    localrule: True
    params:
        task=task("limits"),
    run:
        perform(input, output, params, log)


rule search_limits_map_chunk:
    """Limits in some directions, at the frequency of the lowest one."""
    input:
        "results/{search}/stages/limits.json",
        noise_model,
        table_given_as("distances"),
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_limits_map_chunk", job="search"),
    output:
        found="results/{search}/stages/limits_map_chunk-{chunk}.json",
    log:
        "logs/{search}/limits_map_chunk-{chunk}.log",
    wildcard_constraints:
        search=searches_with("limits_map_chunk"),
        chunk=r"\d+",
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("limits_map_chunk"),
    params:
        task=task("limits_map_chunk"),
    run:
        perform(input, output, params, log, threads)


rule search_limits_map:
    """Gather them into a map."""
    input:
        users_files,
        chunks("limits_map_chunk"),
        stamp=stamp("search_limits_map", job="search"),
    output:
        "results/{search}/limits_map.fits",
        found="results/{search}/stages/limits_map.json",
    log:
        "logs/{search}/limits_map.log",
    wildcard_constraints:
        search=searches_with("limits_map"),
    localrule: True
    params:
        task=task("limits_map"),
    run:
        perform(input, output, params, log)


rule search_localisation:
    """Measure the candidate, with its pulsar terms."""
    input:
        noise_model,
        table_given_as("distances"),
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_localisation", job="search"),
    output:
        "results/{search}/localisation.fits",
        "results/{search}/localisation.csv",
        found="results/{search}/stages/localisation.json",
    log:
        "logs/{search}/localisation.log",
    wildcard_constraints:
        search=searches_with("localisation"),
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("localisation"),
    params:
        task=task("localisation"),
    run:
        perform(input, output, params, log, threads)


rule search_target_chunk:
    """Limits in the given directions, at some of the frequencies."""
    input:
        noise_model,
        table_given_as("distances"),
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_target_chunk", job="search"),
    output:
        found="results/{search}/stages/target_chunk-{chunk}.json",
    log:
        "logs/{search}/target_chunk-{chunk}.log",
    wildcard_constraints:
        search=searches_with("target_chunk"),
        chunk=r"\d+",
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("target_chunk"),
    params:
        task=task("target_chunk"),
    run:
        perform(input, output, params, log, threads)


rule search_target:
    """Gather them."""
    input:
        users_files,
        chunks("target_chunk"),
        stamp=stamp("search_target", job="search"),
    output:
        "results/{search}/target.csv",
        found="results/{search}/stages/target.json",
    log:
        "logs/{search}/target.log",
    wildcard_constraints:
        search=searches_with("target"),
    localrule: True
    params:
        task=task("target"),
    run:
        perform(input, output, params, log)


rule search_targets_chunk:
    """Limits on some of the listed galaxies."""
    input:
        noise_model,
        table_given_as("distances"),
        table_given_as("targets"),
        data=data_files,
        noise=noise_files,
        stamp=stamp("search_targets_chunk", job="search"),
    output:
        found="results/{search}/stages/targets_chunk-{chunk}.json",
    log:
        "logs/{search}/targets_chunk-{chunk}.log",
    wildcard_constraints:
        search=searches_with("targets_chunk"),
        chunk=r"\d+",
    threads: search_threads
    resources:
        mem_mb=search_mem_mb,
        runtime=search_runtime("targets_chunk"),
    params:
        task=task("targets_chunk"),
    run:
        perform(input, output, params, log, threads)


rule search_targets:
    """Gather them."""
    input:
        users_files,
        chunks("targets_chunk"),
        stamp=stamp("search_targets", job="search"),
    output:
        "results/{search}/targets.csv",
        found="results/{search}/stages/targets.json",
    log:
        "logs/{search}/targets.log",
    wildcard_constraints:
        search=searches_with("targets"),
    localrule: True
    params:
        task=task("targets"),
    run:
        perform(input, output, params, log)


rule search:
    """Write the verdict and the record, from what the stages found."""
    input:
        users_files,
        all_stages,
        stamp=stamp("search", job="search_record"),
    output:
        record="results/{search}/search.json",
    log:
        "logs/{search}/search.log",
    wildcard_constraints:
        search=one_of(settings.searches),
    localrule: True
    params:
        settings=lambda w: settings.searches[w.search],
    run:
        perform(input, output, params, log)


rule search_figure:
    """Draw one figure of a search."""
    input:
        lambda w: search_inputs(search_figures[w.figure][0]),
        stamp=stamp("search_figure", job="figure"),
        results=lambda w: search_results(search_figures[w.figure][0]),
        styles=user_files(plan.styles),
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
        figure=one_of(search_figures),
    localrule: True
    params:
        kind=lambda w: search_figures[w.figure][1],
        caption=lambda w, output: jobs.caption(output),
    run:
        perform(input, output, params, log)
