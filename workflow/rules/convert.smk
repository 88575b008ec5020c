rule convert:
    """Turn one pulsar's par and tim files into a feather file, for every search that reads them."""
    input:
        lambda w: user_files(conversions[w.pulsar].pair.files()),
        stamp=stamp(
            "convert",
            is_outdated=has_old_clocks,
        ),
        par=lambda w: local(str(conversions[w.pulsar].pair.par)),
        tims=lambda w: user_files(conversions[w.pulsar].pair.tims),
    output:
        feather="results/_converted/{pulsar}.feather",
    log:
        "logs/_converted/{pulsar}.log",
    wildcard_constraints:
        pulsar=one_of(conversions),
    threads: lambda w: threads_for(CONVERSION_MB)
    resources:
        mem_mb=lambda w, attempt: attempt * CONVERSION_MB,
        runtime=lambda w, attempt: attempt * 30,
    params:
        overrides=lambda w: conversions[w.pulsar].overrides,
    run:
        perform(input, output, params, log)
