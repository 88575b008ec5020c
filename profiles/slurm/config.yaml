# snakemake --profile profiles/slurm
# Memory and time come from the rules. They grow with the array, the map and each retry.
executor: slurm
jobs: 50
local-cores: 2
retries: 2
keep-going: true
latency-wait: 60

# Most clusters need one or both of these:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition

# Only where there is no accounting (sacct fails), or finished jobs go unnoticed:
# slurm-status-command: squeue
