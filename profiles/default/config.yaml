# A realisation takes milliseconds, so its job must be a thread and scheduling must be cheap.
force-use-threads: true
scheduler: greedy
rerun-incomplete: true
# Receipts decide what is stale, so Snakemake's own records need not be compared.
rerun-triggers: mtime
