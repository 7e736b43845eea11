#!/usr/bin/env bash
# A sweep through a private one-node SLURM on loopback, with a worker job cancelled on the way.
# Needs root, Debian's slurm-wlm, munge and iproute2, and distoi with its `jobs` extra on the PATH.
set -euo pipefail
if [ "${1:-}" != inside ]; then
    # SLURM's daemons bind every interface, so they get a network with only loopback, and their own /run.
    exec unshare --net --uts --mount --pid --fork --mount-proc --kill-child "$0" inside
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver reports no IPv4 at all
hostname localhost
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
cd "$work"

mungekey --create --keyfile "$work/munge.key"
munged --force --key-file "$work/munge.key" --socket "$work/munge.socket" --pid-file "$work/munge.pid" \
    --log-file "$work/munge.log" --seed-file "$work/munge.seed"
export SLURM_CONF=$work/slurm.conf
cat > "$SLURM_CONF" <<END
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
SlurmctldLogFile=$work/slurmctld.log
SlurmdLogFile=$work/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=check Nodes=localhost Default=YES State=UP
END
mkdir state spool
slurmctld
slurmd

cat > sweep.toml <<END
[sweep]
image = "m51"
ratio = [0.5, 1.0]
seed = 600
method = "am"

[cluster]
type = "slurm"
queue = "check"
memory = "2GB"
max_jobs = 2
tls = true
END
field() { distoi status results/sweep.zarr --json | python -c "import json, sys; print(json.load(sys.stdin)['$1'])"; }

distoi submit sweep.toml --detach
until [ "$(field "done")" -gt 100 ]; do [ "$(field running)" = True ]; done
squeue
job=$(squeue --noheader --states R --format %i | head -n 1)
scancel "$job"
echo "cancelled job $job with $(field pending) trials pending"
while [ "$(field running)" = True ]; do sleep 2; done
cat results/sweep.zarr.log
scontrol --oneliner show jobs | grep -oE 'JobId=[0-9]+|JobState=\w+' | paste - -
[ "$(field "done")" = 1200 ]
[ -z "$(squeue --noheader --states R,PD)" ]
echo "all 1200 trials are done, and no job is left"
