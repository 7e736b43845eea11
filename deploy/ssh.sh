#!/usr/bin/env bash
# A scheduler here and workers on other machines, over TLS, until Ctrl-C.
# usage: ssh.sh CERTIFICATES ADDRESS HOST...
# ADDRESS is this machine's, as the hosts see it. Each host has the same distoi on its PATH,
# and the output of make-certificates.sh at the same path.
set -euo pipefail
folder=$(realpath "${1:?give the folder of certificates}")
address=${2:?give the address to listen on}
shift 2
tls=(--protocol tls --tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem")
worker=$(printf '%q ' dask worker "tls://$address:8786" "${tls[@]}" \
    --nworkers -1 --nthreads 1 --no-dashboard --death-timeout 60)

trap 'jobs -p | xargs -r kill' EXIT
dask scheduler --host "$address" --port 8786 --dashboard-address 127.0.0.1:8787 "${tls[@]}" &
for host in "$@"; do
    ssh -n -- "$host" "$worker" &
done
wait
