# A realisation takes milliseconds, so its job must be a thread and scheduling must be cheap.
force-use-threads: true
scheduler: greedy
rerun-incomplete: true
# Each rule's stamp covers its params, its code and its list of inputs.
rerun-triggers: mtime
logger: ptafstat
