# Where a search fits the pulsars' own noise, each data file has a job of its own.

PULSAR_FIT_MB = 2500  # allows for 60,000 TOAs with 400 timing parameters


rule fit_pulsar:
    """Fit one pulsar's own noise, and find its outliers."""
    input:
        lambda w: model_file(pulsar_fits[w.pulsar].search),
        stamp=stamp("fit_pulsar"),
        data=lambda w: pulsar_fits[w.pulsar].file,
    output:
        fits="results/_fitted/{pulsar}.json",
    log:
        "logs/_fitted/{pulsar}.log",
    wildcard_constraints:
        pulsar=one_of(pulsar_fits),
    threads: lambda w: threads_for(PULSAR_FIT_MB)
    resources:
        mem_mb=lambda w, attempt: attempt * PULSAR_FIT_MB,
        runtime=lambda w, attempt: attempt * 30,
    params:
        options=lambda w: pulsar_fits[w.pulsar].options,
    run:
        perform(input, output, params, log)
