#!/usr/bin/env bash
# Run a command beside a one-node SLURM that sees only loopback.
# Usage, as root: unshare --net --uts --mount bash with_slurm.sh SCRATCH COMMAND...
set -euo pipefail
scratch=$1
shift
mkdir -p "$scratch"/{etc,state,spool,munge}

cat >"$scratch/etc/slurm.conf" <<END
ClusterName=ptafstat
SlurmUser=root
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$scratch/munge/socket
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
MailProg=/bin/true
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=only Nodes=ALL Default=YES State=UP
END

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # name look-ups fail with 127.0.0.1 alone
hostname localhost
mount --bind "$scratch/etc" /etc/slurm # job steps read this path, whatever SLURM_CONF says

daemons=()
trap 'scancel --user root || true; kill "${daemons[@]}"; wait' EXIT
start() {
    "$@" >"$scratch/$1.log" 2>&1 &
    daemons+=($!)
}
await() {
    for _ in $(seq 150); do
        if eval "$1"; then return; fi
        sleep 0.2
    done
    tail "$scratch"/*.log
    exit 1
}

mungekey --create --force --keyfile "$scratch/munge/key"
start munged --foreground --force --socket "$scratch/munge/socket" --key-file "$scratch/munge/key" \
    --pid-file "$scratch/munge/pid" --seed-file "$scratch/munge/seed"
await '[ -S "$scratch/munge/socket" ]'
start slurmctld -D
start slurmd -D -N localhost
await '[ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ]'

"$@"
squeue --noheader --states all --format 'submission %T'
