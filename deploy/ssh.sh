#!/usr/bin/env bash
# A scheduler here and workers on other machines, over TLS, until Ctrl-C.
# usage: ssh.sh CERTIFICATES ADDRESS HOST...
# ADDRESS is this machine's, as the hosts see it. Each host lets `ssh HOST distoi --version` run without a prompt,
# and has the same distoi, and the output of make-certificates.sh at the same path.
set -euo pipefail
if [ $# -lt 3 ]; then
    echo "usage: $0 CERTIFICATES ADDRESS HOST..." >&2
    exit 2
fi
folder=$(realpath -- "$1")
address=$2
hosts=("${@:3}")
for file in "$folder"/{ca,cert,key}.pem; do
    if [ ! -r "$file" ]; then
        echo "Cannot read $file. Make it with make-certificates.sh." >&2
        exit 2
    fi
done

tls=(--protocol tls --tls-ca-file "$folder/ca.pem" --tls-cert "$folder/cert.pem" --tls-key "$folder/key.pem"
    --preload distoi.preload)
# Even without a dashboard, a worker serves plain HTTP, by default on every interface.
worker=(dask worker "tls://$address:8786" "${tls[@]}" --preload-nanny distoi.preload
    --nworkers -1 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0 --death-timeout 60)
case $address in
    127.* | localhost) worker+=(--host "$address") ;;
esac

trap 'jobs -p | xargs kill 2> /dev/null || true; wait' EXIT
# distoi sorts out which trial killed a worker; Dask's retries would only kill more of them.
DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=0 \
    dask scheduler --host "$address" --port 8786 --dashboard-address 127.0.0.1:8787 "${tls[@]}" &
scheduler=$!
links=()
for host in "${hosts[@]}"; do
    # With a terminal (-tt), the host hangs up on the workers when ssh ends. Without one they would live on.
    ssh -n -tt -o BatchMode=yes -- "$host" "$(printf '%q ' "${worker[@]}")" &
    links+=($!)
done

while sleep 1; do
    if ! kill -0 "$scheduler" 2> /dev/null; then
        echo "The scheduler has ended." >&2
        exit 1
    fi
    for index in "${!links[@]}"; do
        if ! kill -0 "${links[index]}" 2> /dev/null; then
            echo "No workers on ${hosts[index]}: its ssh has ended." >&2
            unset 'links[index]'
        fi
    done
    [ ${#links[@]} -gt 0 ] || exit 1
done
