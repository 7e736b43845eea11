#!/usr/bin/env bash
# The tests of queues, on a private one-node SLURM on loopback. Further arguments go to pytest.
# Needs root, Debian's slurm-wlm, munge and iproute2, and the .venv of `make test`.
set -euo pipefail
if [ "${1:-}" != inside ]; then
    # SLURM's daemons bind every interface, so they get a network with only loopback, and their own /run.
    exec unshare --net --uts --mount --pid --fork --mount-proc --kill-child "$0" inside "$@"
fi
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver reports no IPv4 at all
hostname localhost
root=$(cd "$(dirname "$0")/../.." && pwd)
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
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
PartitionName=check Nodes=localhost Default=YES State=UP
END
mkdir state spool
slurmctld
slurmd

cd "$root"
DISTOI_REAL_SLURM=1 .venv/bin/pytest tests/sweep/cluster/queue/test_queues.py -rP --basetemp "$work/tests" "${@:2}"
