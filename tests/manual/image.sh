#!/usr/bin/env bash
# Builds deploy/Dockerfile with buildah, and runs the commands of compose.yaml and kubernetes.yaml in the image.
# The base is a local stand-in for python:3.12-slim: a minimal Debian with conda-forge's Python. No image is pulled.
# Needs root, micromamba, several GB of disk, and Debian's buildah, debootstrap and iproute2.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
export BUILDAH_ISOLATION=chroot

builder() { buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }

make_base() {
    local python name
    python=$(sed -n 's/^ARG PYTHON=//p' "$root/deploy/Dockerfile")
    debootstrap --variant=minbase --include=ca-certificates bookworm "$work/debian" > /dev/null
    micromamba create --quiet --yes --root-prefix "$work/mamba" --prefix "$work/python" --relocate-prefix /usr/local \
        --channel conda-forge "python=$python" pip
    builder from --name base scratch
    builder add --quiet base "$work/debian" /
    builder add --quiet base "$work/python" /usr/local
    builder config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin --env LANG=C.UTF-8 base
    for name in PIP_INDEX_URL PIP_EXTRA_INDEX_URL PIP_TRUSTED_HOST PIP_DEFAULT_TIMEOUT; do
        [ -z "${!name:-}" ] || builder config --env "$name=${!name}" base
    done
    if [ -n "${PIP_CERT:-}" ]; then
        builder add --quiet base "$PIP_CERT" /etc/pip-authorities.pem
        builder config --env PIP_CERT=/etc/pip-authorities.pem base
    fi
    builder commit --quiet --rm base "python:$python-slim"
}

# usage: words ARRAY FILE KEY... reads a value of a recipe, so that what runs is what the recipe says.
words() {
    local text
    text=$(builder run --volume "$root/deploy:/deploy:ro" distoi -- python -c '
import sys, yaml
value = yaml.safe_load(open("/deploy/" + sys.argv[1]))
for key in sys.argv[2:]:
    value = value[int(key) if key.isdigit() else key]
print(*(value if isinstance(value, list) else [value]), sep="\n")' "${@:2}")
    mapfile -t "$1" <<< "$text"
}

# usage: sweep USER COMMAND... submits four trials from a mounted folder, as compose.yaml does.
sweep() {
    local folder
    folder=$(mktemp -d "$work/sweep.XXXX")
    printf '[sweep]\nimage = "spikes:4"\nsize = 16\nratio = 1.0\nseed = 2\nmethod = ["am", "map"]\n' > "$folder/tiny.toml"
    chown -R "$1" "$folder"
    builder run --user "$1" --volume "$folder:/work" distoi -- timeout 600 "${@:2}" tiny.toml
    builder run --user "$1" --volume "$folder:/work" distoi -- distoi status results/tiny.zarr --json | grep '"done": 4\b'
}

wait_for_scheduler() {
    builder run distoi -- timeout 300 python -c '
import sys, time, urllib.request
while True:
    try:
        urllib.request.urlopen("http://127.0.0.1:8787" + sys.argv[1])
        break
    except OSError:
        time.sleep(1)' "$1"
}

check_alone() {
    local release image file
    [ "$(builder run distoi -- id -un)" = distoi ]
    builder run distoi -- touch /work/mine /scratch/mine
    builder run distoi -- python -c 'import optuna, s3fs'
    release=$(builder run distoi -- distoi --version)
    echo "$release"
    image=${release/ /:}
    for file in Dockerfile compose.yaml kubernetes.yaml; do
        [ "$(grep -o 'distoi:[0-9][0-9.]*' "$root/deploy/$file" | sort -u)" = "${image%+*}" ] ||
            { echo "$file does not name the image ${image%+*}" >&2; exit 1; }
    done
    sweep 1000 distoi submit --workers 1
}

check_compose() {
    local scheduler worker submit
    words scheduler compose.yaml services scheduler command
    words worker compose.yaml services worker command
    words submit compose.yaml services submit entrypoint
    builder run distoi -- "${scheduler[@]}" &
    builder run distoi -- "${worker[@]}" &
    sweep 4321 "${submit[@]}"  # DISTOI_USER may be a number that the image does not know
}

check_kubernetes() {
    local scheduler worker probe
    words scheduler kubernetes.yaml spec scheduler spec containers 0 args
    words probe kubernetes.yaml spec scheduler spec containers 0 readinessProbe httpGet path
    words worker kubernetes.yaml spec worker spec containers 0 args
    builder run distoi -- "${scheduler[@]}" &
    wait_for_scheduler "${probe[0]}"
    # The operator gives a worker its name and the scheduler's address.
    builder run --env DASK_SCHEDULER_ADDRESS=tcp://scheduler:8786 distoi -- "${worker[@]/\$(DASK_WORKER_NAME)/one}" &
    sweep 1000 distoi submit --scheduler tcp://127.0.0.1:8786
}

if [ "${1:-}" = inside ]; then
    work=$2
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo  # with 127.0.0.1 alone, the resolver reports no IPv4 at all
    "check_$3"
    echo "$3: passed"
    exit
fi

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
export TMPDIR=$work
make_base
builder bud --pull-never --file "$root/deploy/Dockerfile" --ignorefile "$root/deploy/Dockerfile.dockerignore" \
    --tag distoi "$root"
for check in alone compose kubernetes; do
    builder from --pull-never --name distoi --add-host scheduler:127.0.0.1 distoi
    # The recipes' servers bind every interface, so they get a network with only loopback. They end with the check.
    unshare --net --mount --pid --fork --mount-proc --kill-child "$0" inside "$work" "$check"
    builder rm distoi
done
